"""The trust-region loop: Algorithm 1 of the paper."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

from ...arrays.types import Point, Vector
from ...derivatives.source import NoSecondDerivative
from ..checks.divergence import Origin
from ..iterate import Iterate
from ..options import Options
from ..probes import evaluate_or
from ..record.budget import Budget, Stop
from ..scale import SHRINK
from ..scaling.update import arrived
from ..status import Halt, Status
from ..stopping.actions import Follow, Replace
from ..stopping.progress import Progress
from ..stopping.termination import decide
from ..stopping.tolerances import gradient_tolerance
from ..subproblem.policy import subproblem_at
from ..subproblem.projection import short_of_the_bounds
from ..subproblem.steps import Step, Steps, Trial
from .backtracking import backtracked
from .correction import corrected
from .fallback import hessian_fallback, with_hessian_fallback
from .gauss_newton import radius_of_the_true_hessian, with_the_better_hessian
from .radius import next_radius, rescaled_radius
from .ratio import as_rounded, noise_after, ratio
from .start import Start, calibrated, largest_radius, with_length

_CHANGE_OF_UNITS = 1e6
"""The change in the curvature h, as a factor, beyond which ℓ is measured anew under bounds. It
means that variables in other units have become free."""

T = TypeVar("T")
Abandon = Callable[[], bool]
"""Asked after each iteration, whether the caller wants to take over."""


class Outcome(NamedTuple):
    """How a solve ended, and where."""

    stop: Stop | None
    """None if the caller has abandoned it."""
    iterate: Iterate
    gain: float
    """By how much the run has lowered the cost."""

    @property
    def status(self) -> Status | None:
        """That of its stop, if it has one."""
        return None if self.stop is None else self.stop.status


class _State(NamedTuple):
    here: Iterate
    radius: float
    """As users see it. Over `here.scale.axis`, it is the radius in the scaled variables."""
    progress: Progress
    steps: Steps | None = None
    """Those from `here`, once they are chosen."""


def solve(
    start: Start, options: Options, budget: Budget, abandon: Abandon | None = None
) -> Outcome:
    """Iterate until there is a reason to stop.

    A caller may solve again with the same budget, from anywhere and with other options.
    """
    state = _State(*start, Progress(Origin.at(start.iterate, budget.cost_at_x0, options)))
    del start  # or it would stay in memory for the whole solve
    _note(state, options, budget)
    budget.begin()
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
                state = _with_steps(state, action, options, tolerance)
                state = _iteration(state, options, is_stationary, action is None)
                _note(state, options, budget)
                budget.record(*state.progress.last.row)
                if abandon and abandon():
                    break
            del action  # it may hold the vectors of the last point
        except (Halt, NoSecondDerivative) as failure:
            remedy = hessian_fallback(state.here, failure)
            if isinstance(remedy, Status):
                stop = Stop(remedy)
            else:
                state = _replaced(state, Replace(remedy))
                _note(state, options, budget)
    stop = stop and state.progress.origin.explained(stop, state.here)
    return Outcome(stop, state.here, state.progress.gain(state.here))


def _with_steps(state: _State, follow: Follow | None, options: Options, tolerance: float) -> _State:
    """The state with the steps to try next: those to follow, or else the subproblem's."""
    here, radius, progress, steps = state
    if follow is not None:
        radius = min(max(radius, follow.radius * here.scale.axis), largest_radius(here, options))
        return _State(here, radius, progress, follow.steps)
    if steps is not None:
        return state
    sample, here = here.sample, here.without_sample()  # or it would stay in memory during CG
    return _State(here, radius, progress, subproblem_at(here, options, tolerance, sample))


def _iteration(state: _State, options: Options, is_stationary: bool, may_backtrack: bool) -> _State:
    """One iteration of Algorithm 1: a trial step, the ratio test, and the next radius."""
    here, radius, progress, steps = state
    assert steps is not None
    step, radius, tangent, length = _within_max_radius(here, steps, radius, options.max_radius)

    share, step, point, cost = _corrected_and_backtracked(
        here, step, tangent, progress, options, may_backtrack
    )
    if not options.is_papers_method:
        step = as_rounded(here, step, point, cost, progress)
    progress = progress._replace(noise=noise_after(here, progress, step, here.cost - cost))
    before, here = here, with_the_better_hessian(here, step, here.cost - cost, progress)
    steps = steps if here is before else None
    there, rho, nonfinite = _ratio_test(here, step, point, cost, progress, options)

    trial = Trial.of(step, share * length, here.cost - cost, rho, there is not None, nonfinite)
    progress = progress.after(trial, there or here, is_stationary)
    if steps and nonfinite and step.hits_bound:  # the bound may be at fault, and not the radius
        return _State(here, radius, progress, short_of_the_bounds(here.model, steps))
    radius = next_radius(here, radius, step, trial, options, share)
    if before.is_gauss_newton and not here.is_gauss_newton:
        radius = min(radius, radius_of_the_true_hessian(here, step))
    return _State(there, radius, progress) if there else _State(here, radius, progress, steps)


def _corrected_and_backtracked(
    here: Iterate,
    step: Step,
    tangent: Vector,
    progress: Progress,
    options: Options,
    may_backtrack: bool,
) -> tuple[float, Step, Point, float]:
    """The share of the step that is tried, that step, its corrected end, and the cost there."""
    point, cost = _trial_point(here, step, tangent)
    point, cost = corrected(here, step, point, cost, progress, options)
    is_newtons = step.is_factored and not step.stop.out_of_bounds
    if (options.backtracks or is_newtons) and may_backtrack:
        return backtracked(here, step, point, cost, progress, options)
    return 1.0, step, point, cost


def _trial_point(here: Iterate, step: Step, tangent: Vector) -> tuple[Point, float]:
    """The end of a step, and the cost there."""
    attempt = partial(here.problem.try_step, here.point, tangent)
    return step.trial or _at_the_end_of(step, attempt, (None, math.inf))


def _ratio_test(
    here: Iterate, step: Step, point: Point, cost: float, progress: Progress, options: Options
) -> tuple[Iterate | None, float, Status | None]:
    """The next iterate if the step is accepted; ρ; and what was not finite there, if anything."""
    rho = ratio(here, step, here.cost - cost, progress.noise, options)
    if not rho >= options.accept_ratio:
        return None, rho, Status.NONFINITE_COST if cost == math.inf else None
    arrive = partial(arrived, here, step, point, cost, progress.rounding(here))
    there = _at_the_end_of(step, arrive, None)
    return (there, rho, None) if there else (None, -math.inf, Status.NONFINITE_GRADIENT)


def _at_the_end_of(step: Step, evaluate: Callable[[], T], undefined: T) -> T:
    """`evaluate()`; or `undefined` if it raises on a bound, as a logarithm does at zero."""
    return evaluate_or(evaluate, undefined) if step.hits_bound else evaluate()


def _within_max_radius(
    here: Iterate, steps: Steps, radius: float, limit: float
) -> tuple[Step, float, Vector, float]:
    """The step, its radius, its tangent vector and that vector's length, which obeys the limit."""
    while True:
        step = steps(radius / here.scale.axis)
        if here.scale.factors is None or step.vector is None:
            return step, radius, step.vector, step.norm
        tangent = here.tangent(step.vector)
        length = here.unscaled.norm(tangent)
        if not length > limit or here.scale.is_round or step.trial:
            return step, radius, tangent, length
        radius *= SHRINK


def _replaced(state: _State, replacement: Replace) -> _State:
    """The state with another model of the same point."""
    here, before = replacement.iterate, state.here.scale
    radius = rescaled_radius(here, before, state.radius, state.progress.last)
    if replacement.restart:
        here, first = with_hessian_fallback(calibrated, here)
        return _State(here, max(radius, first), Progress(state.progress.origin))
    least, most = sorted((before.curvature, here.scale.curvature))
    has_other_variables = here.problem.box is not None and most > _CHANGE_OF_UNITS * least
    if has_other_variables or here.scale.equilibrated > before.equilibrated:
        # The old lengths mean nothing now.
        return _State(*with_length(here), state.progress)
    return _State(here, radius, state.progress)


def _note(state: _State, options: Options, budget: Budget) -> None:
    """Keep the budget's position current, so that an exception at any moment has a result."""
    budget.stand_at(state.here, min(state.radius, options.max_radius))
