"""The trust-region loop: Algorithm 1 of the paper."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...arrays.types import Vector
from ...derivatives.source import NoSecondDerivative
from ..budget import Budget, Stop
from ..iterate import Iterate
from ..options import Options
from ..scaling.learning import arrived
from ..status import Halt, Status
from ..stopping.actions import Follow, Replace
from ..stopping.progress import Progress
from ..stopping.termination import decide
from ..stopping.tolerances import gradient_tolerance
from ..subproblem.policy import subproblem_at
from ..subproblem.recycling import SHRINK
from ..subproblem.steps import Step, Steps, Trial
from .fallback import despite_the_hessian, without_the_hessian
from .ratio import noise_after, ratio
from .start import Start, calibrated, largest_radius, with_length

Abandon = Callable[[Iterate, float], bool]
"""Given the iterate and ρ after an iteration, whether the caller wants the solve to end."""


class Outcome(NamedTuple):
    """How a solve ended, and where."""

    stop: Stop
    iterate: Iterate
    gain: float
    """By how much it lowered the cost."""


class _State(NamedTuple):
    here: Iterate
    radius: float
    """As users see it. Over `here.scale.axis`, it is the radius in the scaled variables."""
    progress: Progress
    steps: Steps | None = None
    """Those from `here`, once the first has been rejected."""


def solve(
    start: Start, options: Options, budget: Budget, abandon: Abandon | None = None
) -> Outcome:
    """Iterate until there is a reason to stop.

    A caller may solve again with the same budget, from anywhere and with other options.
    """
    state = _State(*start, Progress.starting_at(start.iterate))
    del start  # or it would stay in memory for the whole solve
    _note(state, options, budget)
    budget.announce()
    stop: Stop | None = None
    while stop is None:
        try:
            tolerance, is_stationary = gradient_tolerance(state.here, state.progress, options)
            action = decide(state.here, state.progress, is_stationary, options, budget)
            if isinstance(action, Stop):
                stop = action
            elif isinstance(action, Replace):
                state = _replaced(state, action)
                _note(state, options, budget)
            else:
                state = _iteration(state, action, options, tolerance, is_stationary)
                _note(state, options, budget)
                budget.record(*state.progress.last.row)
                if abandon and abandon(state.here, state.progress.last.rho):
                    stop = Stop(Status.CALLBACK)
            del action  # it may hold the vectors of the last point
        except (Halt, NoSecondDerivative) as failure:
            remedy = without_the_hessian(state.here, failure)
            if isinstance(remedy, Status):
                stop = Stop(remedy)
            else:
                state = _replaced(state, Replace(remedy))
                _note(state, options, budget)
    return Outcome(stop, state.here, state.progress.gain(state.here))


def _iteration(
    state: _State, follow: Follow | None, options: Options, tolerance: float, is_stationary: bool
) -> _State:
    """One iteration of Algorithm 1: a trial step, the ratio test, and the next radius."""
    here, radius, progress, steps = state
    if follow is not None:
        steps, wanted = follow.steps, follow.radius * here.scale.axis
        radius = min(max(radius, wanted), largest_radius(here, options))
    steps = steps or subproblem_at(here, options, tolerance)
    step, radius, tangent, length = _within_max_radius(here, steps, radius, options.max_radius)

    point, cost = step.trial or here.problem.try_step(here.point, tangent)
    actual = here.cost - cost
    progress = progress._replace(noise=noise_after(here, progress, step, actual))
    rho = ratio(here, step, actual, progress.noise, options)

    there, obstacle = None, Status.NONFINITE_COST if cost == math.inf else None
    if rho >= options.accept_ratio:
        there = arrived(here, step, point, cost, progress.rounding(here))
        if there is None:
            rho, obstacle = -math.inf, Status.NONFINITE_GRADIENT
    trial = Trial.of(step, length, actual, rho, there is not None, obstacle)
    return _State(
        there or here,
        _next_radius(here, radius, step, trial, options),
        progress.after(trial, there or here, is_stationary),
        None if there else steps,
    )


def _next_radius(here: Iterate, radius: float, step: Step, trial: Trial, options: Options) -> float:
    if trial.obstacle is Status.NONFINITE_GRADIENT and step.reach:  # or it would land there again
        radius = min(radius, step.reach * here.scale.axis)
    if not trial.accepted or trial.rho < options.shrink_ratio:
        return SHRINK * radius
    if trial.rho > options.expand_ratio and step.stop.out_of_bounds:
        return min(2 * radius, largest_radius(here, options))
    return radius


def _within_max_radius(
    here: Iterate, steps: Steps, radius: float, limit: float
) -> tuple[Step, float, Vector, float]:
    """The step, its radius, its tangent vector and that vector's length, which obeys the limit."""
    while True:
        step = steps(radius / here.scale.axis)
        if here.scale.factors is None or step.trial:
            return step, radius, step.vector, step.norm
        tangent = here.tangent(step.vector)
        length = here.unscaled.norm(tangent)
        if not length > limit or here.scale.is_round:
            return step, radius, tangent, length
        radius *= SHRINK


def _replaced(state: _State, replacement: Replace) -> _State:
    """The state with another model of the same point."""
    here, before = replacement.iterate, state.here.scale
    radius = state.radius * (here.scale.stretch / before.stretch)
    if replacement.restart:
        here, least = despite_the_hessian(calibrated, here)
        return _State(here, max(radius, least), state.progress.restarted())
    if here.scale.equilibrated and not before.equilibrated:  # the old lengths mean nothing now
        return _State(*with_length(here), state.progress)
    if here.scale.equilibrated:  # a radius in units of √cost would outlive a falling cost
        radius = min(radius, here.reach * here.scale.radius_per_length * here.scale.axis)
    return _State(here, radius, state.progress)


def _note(state: _State, options: Options, budget: Budget) -> None:
    """Keep the budget's position current, so that an exception at any moment has a result."""
    here, radius = state.here, min(state.radius, options.max_radius)
    budget.note(
        point=here.point, cost=here.cost, gradient_norm=here.unscaled.gradient_norm, radius=radius
    )
