"""The decision before each iteration: go on, take a particular step, or stop.

It reads the state of the run and changes none of it. All it consumes is evaluations, random
numbers and a share of the failure probability.
"""

import math

from ...margins import SIGNIFICANCE
from ..iterate import Iterate
from ..options import Options
from ..record.budget import Budget, Stop
from ..scaling.factors import renewed
from ..status import Status
from ..subproblem.tcg import InnerStop
from . import diagnosis, tolerances
from .actions import Action, Follow, Replace
from .boundary import euclidean_escape
from .progress import Progress
from .success import verify_success

_BOUNDARY_PERIOD = 8
"""The iterations between two tries of a Euclidean gradient step, where the metric is unbounded."""
_NEAR_ROUNDING = 1e4
"""The ratio of a gradient to its estimated rounding error, below which it may be only that."""


def decide(
    here: Iterate, progress: Progress, is_stationary: bool, options: Options, budget: Budget
) -> Action | None:
    """What to do at this point; None for the subproblem's step.

    `is_stationary` says whether the gradient is within its tolerance.
    """
    if is_stationary and tolerances.inexact_target(here, options) is not None:
        return Stop(Status.GRADIENT_TOLERANCE)
    action = _termination_test(here, progress, is_stationary, options, budget)
    if isinstance(action, Stop | Replace):
        return action
    here.problem.clock.check()
    if len(budget.history) >= options.max_iterations:
        return Stop(Status.MAX_ITERATIONS)
    return action or _failure(here, progress, options, budget)


def _termination_test(
    here: Iterate, progress: Progress, is_stationary: bool, options: Options, budget: Budget
) -> Action | None:
    """Success, or what it calls for: a new scale, or a way down. None if it is not in sight."""
    if here.model.dim == 0:
        return verify_success(here, progress, options, budget.spend_probability)
    is_candidate = is_stationary and _may_end(progress, options, len(budget.history))
    is_stuck = progress.has_stalled or _is_at_rounding(here, progress, options)
    if renewal := _renewal(here, progress, options, is_final=is_candidate or is_stuck):
        return renewal
    if is_stuck and (action := _acceptable_end(here, progress, options, budget)):
        return action
    return _final_tests(here, progress, options, budget) if is_candidate else None


def _may_end(progress: Progress, options: Options, iterations: int) -> bool:
    """Whether a small gradient may end the run now."""
    last = progress.last
    if options.certify:
        # A point is tested once. A step of CG follows an escape, and removes negative curvature
        # that was only the trace of a small gradient.
        is_new = last.accepted and last.stop is not InnerStop.SADDLE_ESCAPE
        return is_new and not progress.has_stalled
    # Only the noise can find a saddle. If it has, the run goes on until a step fits.
    has_found_a_way_down = last.stop is InnerStop.NEGATIVE_CURVATURE and not last.accepted
    # The residual floor stops CG before the noise has grown, except within the tolerance.
    awaits_noise = options.is_noisy and options.residual_floor and not progress.noise_has_acted
    return iterations >= options.min_iterations and not (has_found_a_way_down or awaits_noise)


def _is_at_rounding(here: Iterate, progress: Progress, options: Options) -> bool:
    """Whether two Newton steps have failed to shrink a gradient that may be rounding error."""
    has_just_failed = progress.stagnant == 2 and progress.was_stagnant
    if not has_just_failed or tolerances.absolute_gradient(here.problem, options) is not None:
        return False
    return here.resolved_gradient_norm <= _NEAR_ROUNDING * here.gradient_rounding


def _renewal(here: Iterate, progress: Progress, options: Options, is_final: bool) -> Replace | None:
    """A new scale or new derivatives, if either is due. No run ends on those from elsewhere."""
    if not options.is_papers_method and (rescaled := renewed(here, is_final=is_final)):
        return Replace(rescaled)
    if (is_final or progress.is_suspect) and here.problem.derivatives.is_stale(here.point):
        return Replace(here.evaluated_again(), restart=True)
    return None


def _final_tests(here: Iterate, progress: Progress, options: Options, budget: Budget) -> Action:
    if not options.is_papers_method:
        return verify_success(here, progress, options, budget.spend_probability)
    # A step that did as predicted confirms the gradient.
    last = progress.last
    allowed = max(last.predicted / 2, progress.rounding(here))
    is_confirmed = last.norm and abs(last.actual - last.predicted) <= allowed
    is_wrong = not is_confirmed and diagnosis.wrong_gradient(here)
    return Stop(Status.WRONG_GRADIENT if is_wrong else Status.GRADIENT_TOLERANCE)


def _acceptable_end(
    here: Iterate, progress: Progress, options: Options, budget: Budget
) -> Action | None:
    """Success short of the default gradient tolerance, where only rounding stands in its way."""
    problem = here.problem
    error = max(problem.eps, problem.derivatives.gradient_error)
    acceptable = max(
        math.cbrt(error) * here.scale.curvature * here.long_step,
        SIGNIFICANCE * SIGNIFICANCE * here.gradient_rounding,
    )
    if (
        here.resolved_gradient_norm > acceptable
        or tolerances.absolute_gradient(problem, options) is not None
    ):
        return None
    if diagnosis.random_cost(here, progress) or diagnosis.kink(here, progress):
        return None
    progress = progress._replace(noise=max(progress.noise, _hidden_gain(here)))
    action = verify_success(here, progress, options, budget.spend_probability)
    if isinstance(action, Follow) and progress.has_stalled:  # such steps have just failed
        return action if action.is_escape and progress.may_escape else None
    return action


def _hidden_gain(here: Iterate) -> float:
    """The gain that noise in the cost, or the error of a gradient by differences, would hide."""
    model, scale, slope = here.model, here.scale, here.resolved_gradient_norm
    # Along the remaining slope, so that a variable of high curvature adds no noise of its own.
    if slope:
        direction = model.vectors.scaled(1 / slope, here.gradient_beyond_rounding())
    else:
        direction = model.random_direction(here.rng)
    has_newton_step = slope and scale.curvature
    spacing = slope / scale.curvature if has_newton_step else here.problem.eps * here.long_step
    error = here.problem.derivatives.gradient_error * scale.length
    return max(SIGNIFICANCE * here.cost_noise(direction, spacing), scale.curvature * error * error)


def _failure(here: Iterate, progress: Progress, options: Options, budget: Budget) -> Action | None:
    """The end of a run that is going nowhere, or its remedy."""
    if progress.is_unbounded(here):
        return Stop(Status.UNBOUNDED)
    if progress.has_stalled:
        return diagnosis.after_a_stall(here, progress, options)
    if progress.is_suspect:
        return diagnosis.after_mispredictions(here, progress)
    history = budget.history
    if history and len(history) % _BOUNDARY_PERIOD == 0 and not options.is_papers_method:
        recent_gain = history[-_BOUNDARY_PERIOD].cost - here.cost
        return euclidean_escape(here, progress, SIGNIFICANCE * recent_gain)
    return None
