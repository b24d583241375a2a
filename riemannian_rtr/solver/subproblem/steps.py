"""The trial steps from one point: solved afresh, or recycled."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

from ...arrays.types import Point, Vector
from ..model import LocalModel, Sample
from ..status import Status
from .cg import ConjugateGradients
from .recycling import Crossings
from .start import CGStart, start_at_noise, start_at_zero
from .tcg import (
    InnerLimits,
    InnerStop,
    boundary_gradient_step,
    boundary_reason,
    tcg_bg,
    truncated_cg,
)


class Step(NamedTuple):
    """A trial step in the scaled variables, and what the model predicts of it."""

    vector: Vector
    norm: float
    """In the metric, which with a preconditioner is not the norm of the radius."""
    decrease: float
    """m(ξ) − m(u), never negative."""
    theta: float
    """m(ξ) − m(0)."""
    stop: InnerStop
    inner_iterations: int = 0
    residual: Vector = None
    """−∇m(u), where CG knows it."""
    path_length: float = 0.0
    """The length of CG's path, in the norm of the trust region."""
    sampled_curvature: float = 0.0
    """‖Hξ‖/‖ξ‖, or 0 without noise."""
    trial: tuple[Point, float] | None = None
    """The point and its cost, for a step that is not to be retracted."""
    hits_bound: bool = False
    """Whether it takes an entry onto a bound."""
    is_factored: bool = False
    """Whether a factor guided it. It is then the model's minimizer in the ball, or nearly."""
    damping: float = 0.0
    """By how much the shift has lowered `decrease`."""

    @property
    def predicted(self) -> float:
        """m(0) − m(u), the decrease of the cost that the model expects."""
        return self.decrease - self.theta

    def shortened(self, model: LocalModel, t: float) -> "Step":
        """The step times t."""
        slope = model.inner(model.gradient, self.vector)
        decrease = t * (t * (self.predicted + slope) - slope)
        vector = model.vectors.scaled(t, self.vector)
        return Step(vector, t * self.norm, decrease, 0.0, self.stop, self.inner_iterations)


class Trial(NamedTuple):
    """What became of a step."""

    stop: InnerStop = InnerStop.RESIDUAL
    norm: float = 0.0
    """In the scaled variables."""
    unscaled_norm: float = 0.0
    inner_iterations: int = 0
    predicted: float = 0.0
    actual: float = 0.0
    rho: float = math.nan
    accepted: bool = True
    nonfinite: Status | None = None
    """Which of the cost and the gradient was not finite at the trial point, if either."""
    misfit: float = 0.0
    """The error of the predicted decrease, relative to it."""

    @classmethod
    def of(
        cls,
        step: Step,
        length: float,
        actual: float,
        rho: float,
        accepted: bool,
        nonfinite: Status | None,
    ) -> Self:
        """The record of a step whose tangent vector has this length, without its vectors."""
        predicted, error = step.predicted, abs(actual - step.predicted)
        misfit = error / abs(predicted) if predicted else math.inf if error else 0.0
        of_the_step = step.stop, step.norm, length, step.inner_iterations, predicted
        return cls(*of_the_step, actual, rho, accepted, nonfinite, misfit)

    @property
    def row(self) -> tuple[float, bool, float, str, int]:
        """What the history keeps of it, as the arguments of `Budget.record`."""
        return self.rho, self.accepted, self.unscaled_norm, self.stop.value, self.inner_iterations

    @property
    def is_newtons(self) -> bool:
        """Whether it was taken, and had reached the model's minimizer inside the trust region."""
        return self.accepted and self.norm > 0 and self.stop is InnerStop.RESIDUAL

    @property
    def is_mispredicted(self) -> bool:
        """Whether the cost's change was far from the model's."""
        return self.misfit > 1 / 2


Steps = Callable[[float], Step]
"""Gives the step from one point for a radius. It is called again after each rejection."""


class Method(NamedTuple):
    """How the subproblem at one point is solved."""

    limits: InnerLimits
    shift: float
    randomized: bool = False
    """Whether by tCG-bg, or else by classical tCG."""
    noise: float = 0.0
    """σ."""
    recycle: bool = True


Solver = Callable[..., Steps]
"""Has the first three arguments of `Subproblem`, and solves the same problem."""


class Subproblem:
    """The trust-region subproblem at one point, as `Steps`. It keeps CG's path for recycling."""

    def __init__(
        self,
        model: LocalModel,
        method: Method,
        draw: Callable[[], Sample] | None = None,
        gives_way: Callable[[], bool] | None = None,
    ) -> None:
        """`draw` gives the direction of the noise. `gives_way` is that of `InnerLimits`."""
        self._model, self._method, self._draw, self._gives_way = model, method, draw, gives_way
        self._last: Step | None = None
        self._crossings: Crossings | None = None

    def __call__(self, radius: float) -> Step:
        step = self._recycled(radius) or self._solved(radius)
        self._last = step if self._method.recycle else None
        return step

    def _solved(self, radius: float) -> Step:
        method, self._last, self._crossings = self._method, None, None
        cg, theta, noise, curvature = self._start(radius)
        # Algorithm 2 needs ‖ξ‖ ≤ Δ/4, half of its inner ball.
        self._crossings = Crossings(self._ball(radius), 2 * noise if method.recycle else math.inf)
        rounding = method.limits.rounding * cg.residual_norm
        limits = method.limits._replace(rounding=rounding, gives_way=self._gives_way)
        stop = (tcg_bg if method.randomized else truncated_cg)(cg, radius, limits, self._crossings)
        return self._step(cg, theta, stop, 2 * noise, curvature)

    def _recycled(self, radius: float) -> Step | None:
        last, ball = self._last, self._ball(radius)
        if last is None or self._crossings is None:
            return None
        cg = self._crossings.take(ball)
        if cg is None:
            still_inside = not last.stop.out_of_bounds and last.path_length < ball
            return last._replace(inner_iterations=0) if still_inside else None
        stop = boundary_reason(cg)
        if self._method.randomized:
            boundary_gradient_step(cg, radius)
        return self._step(cg, last.theta, stop)

    def _start(self, radius: float) -> CGStart:
        model, method = self._model, self._method
        if not method.noise or self._draw is None:
            downhill = model.vectors.scaled(-1.0, model.gradient)
            return CGStart(start_at_zero(model, method.shift, downhill))
        return start_at_noise(model, method.shift, min(method.noise, radius / 100), *self._draw())

    def _step(
        self,
        cg: ConjugateGradients,
        theta: float,
        stop: InnerStop,
        least_length: float = 0.0,
        curvature: float = 0.0,
    ) -> Step:
        # Algorithm 3 does not renew the residual.
        residual = None if self._method.randomized and stop.out_of_bounds else cg.r
        norm, path_length = self._model.norm(cg.v), max(cg.path_length, least_length)
        fields = cg.v, norm, cg.decrease, theta, stop, cg.iterations, residual, path_length
        return Step(*fields, curvature, damping=cg.shift * norm * norm / 2)

    def _ball(self, radius: float) -> float:
        """The radius at which CG is truncated."""
        return radius / 2 if self._method.randomized else radius
