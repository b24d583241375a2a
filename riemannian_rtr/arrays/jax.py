"""JAX arrays, on one device or sharded over several processes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import NamedSharding, PartitionSpec, SingleDeviceSharding

from .library import ArrayLibrary
from .types import Array, Operator, Scalar


@contextmanager
def usual_promotion() -> Iterator[None]:
    """JAX's default rules for mixing dtypes and ranks, which the solver and the manifolds need."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


class JaxLibrary(ArrayLibrary):
    name = "jax"
    xp = jnp
    cannot_be_traced = (
        "This function cannot run under jax.jit, jax.vmap or jax.grad: it decides each step "
        "from concrete values. Use riemannian_rtr.jax.minimize, which can."
    )

    def gram(self, a: Array, b: Array) -> Array:
        sharding = jax.typeof(a).sharding
        spec = tuple(sharding.spec)
        if not sharding.mesh.explicit_axes or spec[-2] is None:
            return super().gram(a, b)
        # On a mesh with explicit axes, a sum over sharded rows must say where it goes.
        stack = PartitionSpec(*spec[:-2])  # type: ignore[no-untyped-call]
        return jnp.matmul(self.adjoint(a), b, out_sharding=NamedSharding(sharding.mesh, stack))

    def constant(self, values: Array, like: Array) -> Array:
        # Callers keep it, and a JAX array that is made during a trace dies with that.
        return (np if self.is_traced(like) else jnp).asarray(values, dtype=like.dtype)

    def expm(self, a: Array) -> Array:
        return jax.scipy.linalg.expm(a)

    def is_complex(self, array: Array) -> bool:
        return bool(array.dtype.kind == "c")

    def floating_copy(self, value: Any, *, complex: bool = False) -> Array:
        dtype = value.dtype if jnp.issubdtype(value.dtype, jnp.inexact) else jnp.result_type(float)
        return value.astype(jnp.promote_types(dtype, jnp.complex64 if complex else jnp.float32))

    def is_traced(self, tree: Any) -> bool:
        return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))

    def is_compiling(self) -> bool:
        return self.is_traced(jax.device_put(np.zeros(1)))

    def usual_promotion(self) -> AbstractContextManager[None]:
        return usual_promotion()

    def is_differentiated(self, array: Array) -> bool:
        return self.is_traced(array)

    def detached(self, array: Array) -> Array:
        return jax.lax.stop_gradient(array)

    def to_second_order(self, array: Array, where: Array = True) -> Array:
        third = jnp.where(where, jnp.nan, 0.0).astype(array.dtype)
        return array + zero_up_to_order(2, array, third)

    def converter(self, like: Array) -> Callable[[Any], Array]:
        if self.is_traced(like):
            return partial(jnp.asarray, dtype=like.dtype)
        dtype, shape, sharding = like.dtype, like.shape, like.sharding
        # Committing an array that was free to move would make `jit` compile again.
        committed = like.committed

        def convert(value: Any) -> Array:
            if not isinstance(value, jax.Array) or value.dtype != dtype:
                value = jnp.asarray(value, dtype=dtype)
            if committed and value.shape == shape and value.sharding != sharding:
                value = jax.device_put(value, sharding)
            return value

        return convert

    def copy(self, array: Array) -> Array:
        return array

    def normal(self, rng: np.random.Generator, like: Array) -> Array:
        if hasattr(rng, "normal_like"):  # that of a compiled solve
            return rng.normal_like(like)
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        return _sampler(like.shape, like.dtype, like.sharding if like.committed else None)(key)

    def while_loop(self, goes_on: Callable[[Any], Any], step: Operator, state: Any) -> Any:
        if self.is_traced(state):
            return jax.lax.while_loop(goes_on, step, state)
        return super().while_loop(goes_on, step, state)

    def fetch(self, scalars: Sequence[Scalar]) -> list[float]:
        return [float(scalar) for scalar in jax.device_get(scalars)]

    def is_better_on_host(self, array: Array) -> bool:
        # JAX would compile each small operation of the geometry, which takes seconds in all.
        default = jax.config.jax_default_device or jax.devices()[0]  # type: ignore[attr-defined]
        is_plain = isinstance(array.sharding, SingleDeviceSharding)
        return is_plain and array.device == default and array.device.platform == "cpu"

    def is_sharded(self, array: Array) -> bool:
        return len(array.sharding.device_set) > 1

    def spans_processes(self, array: Array) -> bool:
        return not array.is_fully_addressable

    def gather(self, values: Array) -> Array:
        return np.asarray(multihost_utils.process_allgather(values))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def zero_up_to_order(order: int, array: Array, beyond: Array) -> Array:
    """Zero, as are its derivatives up to this order. The next one is `beyond`."""
    return jnp.zeros_like(array)


@zero_up_to_order.defjvp
def _(order: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    slope = zero_up_to_order(order - 1, *primals) if order else primals[1]
    return zero_up_to_order(order, *primals), slope * tangents[0]


@lru_cache(maxsize=64)
def _sampler(shape: tuple[int, ...], dtype: Any, sharding: Any) -> Callable[[Array], Array]:
    """A compiled draw in which each device fills only its own shard."""

    def draw(key_data: Array) -> Array:
        key = jax.random.wrap_key_data(key_data, impl="threefry2x32")
        return jax.random.normal(key, shape, dtype)

    return jax.jit(draw, out_shardings=sharding)
