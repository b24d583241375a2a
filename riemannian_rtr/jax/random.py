"""Random numbers from a JAX key, through the interface that manifolds know."""

from typing import Any

import jax
import jax.numpy as jnp

from ..arrays.types import Array

Shape = int | tuple[int, ...]
_STRIDE = 0x9E3779B9
"""Spreads the streams over 32 bits, away from the keys that the user has split from the same."""


class KeyedGenerator:
    """The common methods of `numpy.random.Generator`, on one numbered stream of a key."""

    def __init__(self, key: Array, stream: Array, dtype: Any) -> None:
        self._key, self._dtype = key, dtype
        self._count = (stream + 1).astype(jnp.uint32) * jnp.uint32(_STRIDE)

    def next_key(self) -> Array:
        """A key that no other draw uses."""
        self._count += 1
        return jax.random.fold_in(self._key, self._count)

    def standard_normal(self, size: Shape = (), dtype: Any = None) -> Array:
        return jax.random.normal(self.next_key(), _shape(size), self._dtype)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Shape = ()) -> Array:
        return loc + scale * self.standard_normal(size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Shape = ()) -> Array:
        return jax.random.uniform(self.next_key(), _shape(size), self._dtype, low, high)

    def integers(self, low: int, high: int | None = None, size: Shape = ()) -> Array:
        low, high = (0, low) if high is None else (low, high)
        return jax.random.randint(self.next_key(), _shape(size), low, min(high, 2**31 - 1))

    def chisquare(self, df: int) -> Array:
        # JAX's own sampler is a rejection loop, which is slow to compile and to batch.
        return jnp.sum(self.standard_normal(df) ** 2)


def _shape(size: Shape) -> tuple[int, ...]:
    return (size,) if isinstance(size, int) else tuple(size)
