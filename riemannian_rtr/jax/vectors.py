"""Arithmetic on points and tangent vectors that keeps their types, as a compiled loop must."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import library_of
from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from ..manifolds.shared.geometry import as_tuples

T = TypeVar("T")


def axpy(a: Array, x: Vector, y: Vector) -> Vector:
    """ax + y."""
    return map_leaves(lambda x, y: (a * x + y).astype(y.dtype), x, y)


def times(a: Array, x: Vector) -> Vector:
    """ax."""
    return map_leaves(lambda x: (a * x).astype(x.dtype), x)


def dot(u: Vector, v: Vector) -> Array:
    """The real inner product of the arrays themselves, whatever the metric."""
    return sum(library_of(a).dot(a, b) for a, b in zip(leaves(u), leaves(v), strict=True))


def largest(v: Vector) -> Array:
    """The largest modulus of any entry. In a large array, XLA's maximum passes over a NaN."""
    return reduce(jnp.maximum, (jnp.max(abs(leaf), initial=0) for leaf in leaves(v)))


def is_finite(v: Vector) -> Array:
    """Whether every entry is."""
    return reduce(jnp.logical_and, (jnp.isfinite(leaf).all() for leaf in leaves(v)))


def smallest(v: Vector) -> Array:
    """The least modulus of any entry."""
    return reduce(jnp.minimum, (jnp.min(abs(leaf), initial=jnp.inf) for leaf in leaves(v)))


def safe_norm(inner: Callable[[Vector, Vector], Array], v: Vector) -> Array:
    """√⟨v, v⟩, even where the square is out of range."""
    size = nonzero(largest(v))
    unit = times(1 / size, v)
    norm = jnp.sqrt(abs(inner(unit, unit)))
    return (size * norm).astype(norm.dtype)


def nonzero(size: Array, fallback: Any = 1.0) -> Array:
    """`size`, or `fallback` where that is zero."""
    return jnp.where(size == 0, fallback, size)


def select(condition: Array, if_true: T, if_false: T) -> T:
    """One of two trees of arrays."""
    chosen: T = jax.tree.map(partial(jnp.where, condition), if_true, if_false)
    return chosen


def placed_like(scalar: Array, tree: T) -> T:
    """`tree` on the devices of `scalar`. In a sharded batch, those are part of an array's type."""
    placed: T = jax.tree.map(lambda a: a + jnp.zeros_like(scalar, jnp.result_type(a)), tree)
    return placed


def while_loop(goes_on: Callable[[T], Array], body: Callable[[T], T], first: T) -> T:
    """`jax.lax.while_loop`, whose first state may hold constants that are on no device yet."""
    condition = goes_on(first)
    # With all of the state batched from the start, vmap needs fewer passes over the body.
    first = placed_like(condition, first)
    return jax.lax.while_loop(goes_on, body, select(condition, first, first))


def conform(like: Any, tree: Any) -> Any:
    """`tree` with the dtypes and the sharding of `like`."""
    return map_leaves(lambda a, b: (jnp.zeros_like(a) + b).astype(a.dtype), like, as_tuples(tree))


def precision(x: Point) -> Any:
    """The `finfo` of the solver's scalars, which is the coarsest among the parts of the point."""
    return max((np.finfo(leaf.dtype) for leaf in leaves(x)), key=lambda info: float(info.eps))
