"""What one iteration knows of its point, and what it carries to the next."""

from enum import IntEnum
from typing import NamedTuple, Self

import jax.numpy as jnp

from ..arrays.trees import map_leaves
from ..arrays.types import Array, Point, Vector
from ..manifolds.shared.geometry import Geometry
from ..solver.status import Status
from .model import Model
from .scaling import Blocks, Scale
from .solution import RUNNING, code_of
from .vectors import axpy, conform, dot, largest, precision, safe_norm

_UNSHIFTED_EFFORT = 10
"""The products of a solve without a shift, over those of the certificate."""


class Stage(IntEnum):
    """How far a point has come on the route to success."""

    STEPPING = 0
    NEWTON_IS_DUE = 1
    TESTED = 2


class Findings(NamedTuple):
    """What the test of a point leaves for the search of the cost, in the scaled variables."""

    verdict: Array
    """The status if the search finds nothing. `RUNNING` asks for a test with a wider ε."""
    slight: Array
    """A decrease that is not worth another step."""
    products: Array
    """Those of the certificate."""
    sample: Vector
    """A random unit vector."""
    least: Vector
    """The direction of the least curvature that the certificate has met."""
    newton: Vector
    """The Newton step, or zero if none was needed."""

    @property
    def unshifted_limit(self) -> Array:
        """The most products for CG without a shift, which a free direction may keep from ending."""
        return _UNSHIFTED_EFFORT * self.products

    @property
    def has_passed(self) -> Array:
        """Whether the certificate has."""
        return (self.verdict != RUNNING) & (self.verdict != code_of(Status.UNCERTIFIED))


class State(NamedTuple):
    """The state of the loop. Lengths and slopes refer to the variables of `scale`."""

    point: Point
    cost: Array
    status: Array
    scale: Scale
    findings: Findings
    stage: Array = Stage.STEPPING.value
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
    failed_escapes: Array = 0
    """How often the search along negative curvature has gained nothing."""
    nudges: Array = 0
    """How often this point was moved by a few roundings, since its Hessian failed the check."""
    lowest_cost: Array = jnp.inf
    """The cost after the last step that clearly lowered it."""
    stagnant: Array = 0
    """The iterations since that step, not counting those that enlarged the radius."""
    noise: Array = 0.0
    """The largest error that the cost has shown since that step."""

    @property
    def needs_cg(self) -> Array:
        return (self.status == RUNNING) & (self.stage != Stage.TESTED.value)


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
    start_norm: Array
    """The size of the start, or the scaled length of a unit step if that is larger."""
    long_step: Array
    """The length of a long step: the larger of those two."""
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
        start_norm = largest((blocks.point_norm(initial.point, scale), 1 / largest(scale.factors)))
        start_norm = start_norm.astype(real.dtype)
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
            start_norm=start_norm,
            long_step=jnp.maximum(point_norm, start_norm),
            gain=jnp.maximum(initial.cost - state.cost, 0),
            growth=largest(x) / jnp.maximum(largest(initial.point), 1),
            rounding=rounding.astype(real.dtype),
        )

    @property
    def eps(self) -> float:
        return float(precision(self.point).eps)

    def moved(self, geometry: Geometry, step: Vector) -> Point:
        """The end of a step in the scaled variables."""
        return conform(self.point, geometry.retraction(self.point, self.scale.scaled(step)))

    def beside(self, geometry: Geometry, step: Vector) -> Point:
        """The same for a step so short that a straight line stays on the manifold."""
        if geometry.metric_is_unbounded:  # near its boundary, no step is that short
            return self.moved(geometry, step)
        ambient = geometry.at(self.point).embedding(self.scale.scaled(step))
        return axpy(1, conform(self.point, ambient), self.point)

    def decrease_by_gradients(self, y: Point, gradient: Vector) -> Array:
        """f(x) − f(y) by the trapezoid rule, given the Euclidean gradient at y."""
        twice = dot(axpy(1, gradient, self.euclidean_gradient), axpy(-1, y, self.point))
        return (twice / 2).astype(self.cost.dtype)
