"""The geometry of inner iterations, compiled by JAX."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays.trees import leaves, rebuild
from ..arrays.types import Array, Point, Vector
from ..derivatives.source import CompiledProduct
from ..manifolds.shared.geometry import Geometry
from ..solver.subproblem.batch import Batch, Numbers, iterate
from ..solver.subproblem.device_cg import look_ahead


@dataclass(frozen=True)
class Static:
    """A manifold as a key to compiled code. Two objects of one kind share it."""

    key: Hashable
    manifold: Any = field(compare=False)

    @classmethod
    def of(cls, geometry: Geometry) -> "Static":
        return cls(geometry.signature or geometry.manifold, geometry.manifold)


@partial(jax.jit, static_argnums=(0, 1))
def on_tangent_space(function: Callable[..., Any], static: Static, x: Point, *args: Any) -> Any:
    """function(tangent space at x, *args) as one executable, kept for later runs too."""
    return function(static.manifold.tangent_space(x), *args)


def batch_runner(
    static: Static, product: CompiledProduct, x: Point, gradient: Vector
) -> Callable[[Batch, int], tuple[Batch, int]]:
    """From a state and a limit, the state after so many iterations at most, and their number."""
    if static not in product.loops:
        product.loops[static] = jax.jit(partial(_loop, static.manifold, product.traceable))
    loop = partial(product.loops[static], product.arguments, x, gradient)

    def run(state: Batch, limit: int) -> tuple[Batch, int]:
        vectors, scalars = loop(state, limit)
        *numbers, count = jax.device_get(scalars)
        v, r, p, Hp = vectors
        return state._replace(v=v, r=r, p=p, Hp=Hp, numbers=Numbers(*map(float, numbers))), int(
            count
        )

    return run


def _loop(
    manifold: Any,
    euclidean_product: Callable[..., Any],
    arguments: list[Array],
    x: Point,
    gradient: Vector,
    first: Batch,
    limit: Array,
) -> tuple[Any, Any]:
    space = manifold.tangent_space(x)
    convert = space.hessian(gradient)
    update = partial(look_ahead, space.inner_product, space.reproject)
    real = jnp.result_type(*(np.finfo(part.dtype).dtype for part in leaves(x)))
    first = first._replace(numbers=Numbers(*(jnp.asarray(n, real) for n in first.numbers)))

    def hessian(v: Vector) -> Vector:
        ambient = rebuild(x, euclidean_product(*arguments, *leaves(space.embedding(v))))
        return convert(ambient, v)

    def body(carried: tuple[Batch, Array, Array]) -> tuple[Batch, Array, Array]:
        state, count, _ = carried
        uneventful, take = iterate(jnp, update, space.inner_product, state)

        def taken() -> Batch:
            return jax.tree.map(lambda new, old: new.astype(old.dtype), take(hessian), state)  # type: ignore[no-any-return]

        return jax.lax.cond(uneventful, taken, lambda: state), count + uneventful, uneventful

    start = first, jnp.zeros((), jnp.int32), jnp.ones((), bool)
    last, count, _ = jax.lax.while_loop(lambda c: c[2] & (c[1] < limit), body, start)
    return last[:4], (*last.numbers, count)
