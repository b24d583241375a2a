"""The ways to compose JAX's transformations into a gradient and a Hessian product."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...arrays.trees import map_leaves
from ...arrays.types import Array, Cost, Gradient, Operator, Point, Vector

# JAX's derivatives are the conjugates of those in the metric Re⟨u, v⟩.
_conjugate = partial(map_leaves, jnp.conj)


class Form(NamedTuple):
    gradient_of: Callable[[Cost], Gradient]
    linearize: Callable[[Gradient, Point], tuple[Vector, Operator]] | None
    remedy: str = ""


def _real_number(cost: Cost) -> Cost:
    return lambda x: jnp.real(jnp.reshape(cost(x), ()))


def _reverse(cost: Cost) -> Gradient:
    gradient = jax.grad(_real_number(cost))
    return lambda x: _conjugate(gradient(x))


def _forward(cost: Cost) -> Gradient:
    def gradient(x: Point) -> Vector:
        joined = partial(from_real_parts, x)
        return joined(jax.jacfwd(lambda parts: _real_number(cost)(joined(parts)))(real_parts(x)))

    return gradient


def real_parts(tree: Any) -> Any:
    """The tree with each complex array as a stack of two real ones, which `jax.jacfwd` needs."""
    return jax.tree.map(lambda a: jnp.stack([a.real, a.imag]) if jnp.iscomplexobj(a) else a, tree)


def from_real_parts(like: Any, parts: Any) -> Any:
    """The inverse of `real_parts`, in the dtypes of `like`."""

    def joined(a: Array, part: Array) -> Array:
        return (jax.lax.complex(*part) if jnp.iscomplexobj(a) else part).astype(a.dtype)

    return jax.tree.map(joined, like, parts)


def pulled_back(gradient: Gradient, x: Point) -> tuple[Vector, Operator]:
    """The gradient and the Hessian product in reverse mode, which a `custom_vjp` allows."""
    value, pull_back = jax.vjp(gradient, x)
    return value, lambda v: _conjugate(pull_back(_conjugate(v))[0])


USUAL = Form(_reverse, jax.linearize)
REVERSE_MODE = Form(_reverse, pulled_back, "Hessian products run reverse over reverse")
EXACT = [USUAL, REVERSE_MODE]
GRADIENT_ALONE = Form(_reverse, None, "Hessian products come from finite differences")
FORWARD_MODE = Form(_forward, jax.linearize, "it runs in forward mode, a pass for each variable")
