"""What one iteration knows of its point, and what it carries to the next."""

from typing import NamedTuple, Self

import jax.numpy as jnp

from ..arrays.trees import map_leaves
from ..arrays.types import Array, Point, Vector
from .model import Model
from .scaling import Blocks, Scale
from .vectors import dot, largest, precision, safe_norm


class State(NamedTuple):
    """The state of the loop. Lengths and slopes refer to the variables of `scale`."""

    point: Point
    cost: Array
    status: Array
    scale: Scale
    radius: Array = 0.0
    gradient_norm: Array = jnp.inf
    curvature_tolerance: Array = jnp.inf
    iterations: Array = 0
    products: Array = 0
    measured_at: Array = 0
    """The count of products when the scale was last measured."""
    last_gradient_norm: Array = jnp.inf
    """The norm of the scaled gradient at the last iteration."""
    last_newton_gain: Array = jnp.inf
    """The decrease that the last step predicted, if it was a whole Newton step."""
    has_escaped: Array = False
    """Whether the last step left a point that failed its test."""
    failed_escapes: Array = 0
    """How often a step along negative curvature gained nothing, even at its shortest."""
    lowest_cost: Array = jnp.inf
    """The cost after the last step that clearly lowered it."""
    stagnant: Array = 0
    """The iterations since that step, not counting those that enlarged the radius."""
    noise: Array = 0.0
    """The largest error that the cost has shown since that step."""


class InitialIterate(NamedTuple):
    """The point at which the run began, and the cost there."""

    point: Point
    cost: Array


class Iterate(NamedTuple):
    """A point with its scaled model. The two gradient fields before `scale` are not scaled."""

    point: Point
    cost: Array
    euclidean_gradient: Vector
    gradient_norm: Array
    scale: Scale
    model: Model
    scaled_gradient_norm: Array
    point_norm: Array
    """The size of the point."""
    long_step: Array
    """The length of a long step: the largest of `point_norm`, the size of the start, and the scaled
    length of a unit step."""
    gain: Array
    """By how much the run has lowered the cost."""
    growth: Array
    """The largest entry of the point, over that of the start or 1."""
    rounding: Array
    """A lower bound on the cost's error: its own rounding, plus the effect of rounding x."""

    @classmethod
    def at(
        cls, state: State, initial: InitialIterate, model: Model, gradient: Vector, blocks: Blocks
    ) -> Self:
        """The iterate of this state, given the unscaled model and the Euclidean gradient."""
        x, scale, real = state.point, state.scale, precision(state.point)
        scaled, point_norm = scale.applied_to(model), blocks.point_norm(x, scale)
        long_step = largest(
            (point_norm, blocks.point_norm(initial.point, scale), 1 / largest(scale.factors))
        )
        eps = float(real.eps)
        sensitivity = dot(map_leaves(abs, x), map_leaves(abs, gradient))
        rounding = eps * (abs(state.cost) + sensitivity) + (eps * point_norm) ** 2
        return cls(
            point=x,
            cost=state.cost,
            euclidean_gradient=gradient,
            gradient_norm=safe_norm(model.inner, model.gradient),
            scale=scale,
            model=scaled,
            scaled_gradient_norm=scaled.norm(scaled.gradient),
            point_norm=point_norm,
            long_step=long_step.astype(real.dtype),
            gain=jnp.maximum(initial.cost - state.cost, 0),
            growth=largest(x) / jnp.maximum(largest(initial.point), 1),
            rounding=rounding.astype(real.dtype),
        )

    @property
    def eps(self) -> float:
        return float(precision(self.point).eps)
