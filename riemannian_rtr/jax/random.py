"""Random numbers from a JAX key, through the interface that manifolds know."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from ..arrays.trees import leaves
from ..arrays.types import Array, Point
from .vectors import precision

Shape = int | tuple[int, ...]
_SMALL = 2**14
"""The most entries of an array that shares a draw. A larger one may be worth sharding."""
_STRIDE = 0x9E3779B9
"""Spreads the streams over 32 bits, away from the keys that the user has split from the same."""


class KeyedGenerator:
    """The common methods of `numpy.random.Generator`, on one numbered stream of a key.

    Each call of JAX's generator takes long to compile. So the small draws for a tangent vector at
    x, of which a product makes two for each factor, are slices of one.
    """

    def __init__(self, key: Array, stream: Array, x: Point) -> None:
        self._key, self._dtype = key, precision(x).dtype
        self._count = (stream + 1).astype(jnp.uint32) * jnp.uint32(_STRIDE)
        sizes = (part.size * (1 + jnp.iscomplexobj(part)) for part in leaves(x))
        size = sum(size for size in sizes if size <= _SMALL) * (1 + isinstance(x, tuple))
        self._stock = jax.random.normal(self._next_key(), (size,), self._dtype)

    def standard_normal(
        self, size: Shape = (), dtype: Any = None, out_sharding: Any = None
    ) -> Array:
        shape = _shape(size)
        count = math.prod(shape)
        if count > min(self._stock.size, _SMALL) or out_sharding is not None:
            return jax.random.normal(
                self._next_key(), shape, self._dtype, out_sharding=out_sharding
            )
        drawn, self._stock = self._stock[:count], self._stock[count:]
        return drawn.reshape(shape)

    def normal_like(self, like: Array) -> Array:
        """An isotropic Gaussian array with the shape, dtype and sharding of `like`."""
        sharding = jax.typeof(like).sharding
        draw = partial(
            self.standard_normal, like.shape, None, sharding if any(sharding.spec) else None
        )
        return (draw() + 1j * draw() if jnp.iscomplexobj(like) else draw()).astype(like.dtype)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Shape = ()) -> Array:
        return loc + scale * self.standard_normal(size)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Shape = ()) -> Array:
        return jax.random.uniform(self._next_key(), _shape(size), self._dtype, low, high)

    def integers(self, low: int, high: int | None = None, size: Shape = ()) -> Array:
        low, high = (0, low) if high is None else (low, high)
        return jax.random.randint(self._next_key(), _shape(size), low, min(high, 2**31 - 1))

    def chisquare(self, df: int) -> Array:
        # JAX's own sampler is a rejection loop, which is slow to compile and to batch.
        return jnp.sum(self.standard_normal(df) ** 2)

    def _next_key(self) -> Array:
        self._count += 1
        # The generators are ciphers, so any other key will do. `fold_in` is slow to compile.
        words = jax.random.key_data(self._key)
        words ^= self._count * (jnp.arange(words.size) == 0)
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(self._key))


def _shape(size: Shape) -> tuple[int, ...]:
    return (size,) if isinstance(size, int) else tuple(size)
