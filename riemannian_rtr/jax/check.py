"""The comparison of a Hessian product with differences of the gradient."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.types import Array, Point, Vector
from ..manifolds.shared.geometry import Geometry
from ..margins import NEGLIGIBLE, SIGNIFICANCE
from ..solver.checks.hessian import BACKWARD
from .iterate import Iterate
from .model import Problem
from .vectors import axpy, conform, times, while_loop


class Check(NamedTuple):
    """What the differences prove. Where they disagree with each other, both fields are 0."""

    hessian_error: Array
    """The relative error of the product."""
    noise: Array
    """The error that the cost has shown beside the gradients."""


def checked_hessian(problem: Problem, here: Iterate, direction: Vector) -> Check:
    """Compare the product with a forward and a backward difference along a unit vector."""
    model, precision = here.model, math.sqrt(here.eps)

    def differenced(state: tuple[Array, Vector, Vector, Array]) -> tuple[Array, ...]:
        count, _, last, noise = state
        t = jnp.where(count == 0, 1, BACKWARD) * precision * here.long_step
        y = here.beside(problem.geometry, times(t, direction))
        gradient = problem.euclidean_gradient(y)
        quotient = _quotient(problem.geometry, here, direction, t, y, gradient)
        error = abs(here.cost - problem.cost(y) - here.decrease_by_gradients(y, gradient))
        return count + 1, last, quotient, jnp.maximum(noise, error)

    first = jnp.int32(0), direction, direction, jnp.zeros_like(here.cost)
    _, ahead, behind, noise = while_loop(lambda state: state[0] < 2, differenced, first)
    size, spread = model.norm(ahead), model.norm(axpy(-1, ahead, behind))
    miss = model.norm(axpy(-1, ahead, model.hessian(direction)))
    # They disagree at a kink, in rounding errors, and over too long a step.
    do_agree = (spread < NEGLIGIBLE * size) & jnp.isfinite(noise)
    # A projection carries a gradient back with an error of its size over the manifold's.
    transport = 0 if problem.geometry.built_in else here.scaled_gradient_norm / here.long_step
    is_proven = do_agree & (miss > SIGNIFICANCE * (spread + precision + transport))
    return Check(jnp.where(is_proven, miss / size, 0), jnp.where(do_agree, noise, 0))


def _quotient(
    geometry: Geometry, here: Iterate, direction: Vector, t: Array, y: Point, gradient: Vector
) -> Vector:
    """The scaled product by a difference, given the Euclidean gradient at the end y of a step."""
    space, scaled = geometry.at(here.point), here.scale.scaled
    convert = space.hessian(here.euclidean_gradient)
    if geometry.built_in and convert is not None:  # then only JAX's part can be wrong
        euclidean = times(1 / t, axpy(-1, here.euclidean_gradient, gradient))
        return scaled(conform(direction, convert(euclidean, scaled(direction))))
    there = geometry.at(y)
    carried = conform(direction, space.projection(there.embedding(there.gradient(gradient))))
    return times(1 / t, axpy(-1, here.model.gradient, scaled(carried)))
