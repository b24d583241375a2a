"""The ways to compose JAX's transformations into a gradient and a Hessian product."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ...arrays.trees import map_leaves
from ...arrays.types import Cost, Gradient, Operator, Point, Vector

# JAX's derivatives are the conjugates of those in the metric Re⟨u, v⟩.
_conjugate = partial(map_leaves, jnp.conj)


class Form(NamedTuple):
    gradient_of: Callable[[Cost], Gradient]
    linearize: Callable[[Gradient, Point], tuple[Vector, Operator]] | None
    remedy: str = ""


def _by(transformation: Callable[[Cost], Gradient], cost: Cost) -> Gradient:
    gradient = transformation(lambda x: jnp.real(jnp.reshape(cost(x), ())))
    return lambda x: _conjugate(gradient(x))


def pulled_back(gradient: Gradient, x: Point) -> tuple[Vector, Operator]:
    """The gradient and the Hessian product in reverse mode, which a `custom_vjp` allows."""
    value, pull_back = jax.vjp(gradient, x)
    return value, lambda v: _conjugate(pull_back(_conjugate(v))[0])


_reverse = partial(_by, jax.grad)
USUAL = Form(_reverse, jax.linearize)
EXACT = [USUAL, Form(_reverse, pulled_back, "Hessian products run reverse over reverse")]
GRADIENT_ALONE = Form(_reverse, None, "Hessian products come from finite differences")
FORWARD_MODE = Form(
    partial(_by, jax.jacfwd), jax.linearize, "it runs in forward mode, a pass for each variable"
)
