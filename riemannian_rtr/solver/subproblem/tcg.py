"""Truncated conjugate gradients: Algorithms 2 and 3 of the paper, and the classical method.

Each function moves a `ConjugateGradients` state, whose `v` is the step when it returns.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from .cg import ConjugateGradients
from .recycling import Crossings

FREE_ITERATIONS = 20
"""The iterations of CG that cost about as much as a step with a factor."""


class InnerStop(Enum):
    RESIDUAL = "residual"
    BOUNDARY = "boundary"
    NEGATIVE_CURVATURE = "negative curvature"
    ITERATION_LIMIT = "iteration limit"
    SADDLE_ESCAPE = "saddle escape"
    EUCLIDEAN_STEP = "edge escape"
    """A Euclidean gradient step away from a boundary. The value is public, in the history."""

    @property
    def out_of_bounds(self) -> bool:
        return self not in (InnerStop.RESIDUAL, InnerStop.ITERATION_LIMIT)


class InnerLimits(NamedTuple):
    target: float
    """The residual norm that is small enough, from `min_iterations` on."""
    rounding: float
    """The residual norm that rounding cannot improve."""
    min_iterations: int
    max_iterations: int
    loosest: float = 0.0
    """A larger one that will do if the model itself is no more exact, which is:"""
    model_error: float = 0.0
    """The error of the model's gradient at a step v, over ‖v‖²."""
    gives_way: Callable[[], bool] | None = None
    """Whether a factor should take over. Asked before each iteration beyond `FREE_ITERATIONS`."""

    def tolerance(self, length: float) -> float:
        """The residual norm that is small enough for a step of this length."""
        return max(self.target, min(self.loosest, self.model_error * length * length))

    def is_met(self, cg: ConjugateGradients) -> bool:
        residual = cg.residual_norm
        if residual <= self.rounding:
            return True
        if residual > self.target and residual > self.loosest:
            return False
        return residual <= self.tolerance(cg.path_length) and cg.iterations >= self.min_iterations


def tcg_bg(
    cg: ConjugateGradients, radius: float, limits: InnerLimits, crossings: Crossings | None = None
) -> InnerStop:
    """Algorithm 2: CG from ξ in the ball of half the radius, then a gradient step if it got out."""
    stop = truncated_cg(cg, radius / 2, limits, crossings)
    if stop.out_of_bounds:
        boundary_gradient_step(cg, radius)
    return stop


def truncated_cg(
    cg: ConjugateGradients, radius: float, limits: InnerLimits, crossings: Crossings | None = None
) -> InnerStop:
    """The loop of Algorithm 2. From zero and with the full radius it is Steihaug–Toint CG."""
    if cg.rr == 0:
        return InnerStop.RESIDUAL
    while cg.iterations < limits.max_iterations:
        if cg.iterations >= FREE_ITERATIONS and limits.gives_way and limits.gives_way():
            break
        cg.iterations += 1
        cg.apply_hessian()
        alpha = cg.rr / cg.curvature if cg.curvature > 0 else math.inf
        if crossings is not None:
            crossings.observe(cg, alpha)
        if cg.leaves(alpha, radius):
            cg.move(cg.distance_to(radius))
            return boundary_reason(cg)
        cg.advance(alpha)
        if limits.is_met(cg):
            return InnerStop.RESIDUAL
        cg.update_direction()
    return InnerStop.ITERATION_LIMIT


def boundary_gradient_step(cg: ConjugateGradients, radius: float) -> None:
    """Algorithm 3: minimize the model along its steepest direction from v, within the radius."""
    cg.restart()
    if cg.rr == 0:
        return
    curvature = cg.apply_hessian()
    alpha = cg.rr / curvature if curvature > 0 else math.inf
    cg.move_without_residual(cg.distance_to(radius) if cg.leaves(alpha, radius) else alpha)


def boundary_reason(cg: ConjugateGradients) -> InnerStop:
    return InnerStop.BOUNDARY if cg.curvature > 0 else InnerStop.NEGATIVE_CURVATURE
