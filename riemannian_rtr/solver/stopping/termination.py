"""The decision before each iteration: go on, take a particular step, or stop.

It reads the state of the run and changes none of it. All it consumes is evaluations, random
numbers and a share of the failure probability.
"""

from ..checks.gradient import hidden_gain
from ..iterate import Iterate
from ..options import Options
from ..record.budget import Budget, Stop
from ..scaling.factors import renewed
from ..status import Status
from ..subproblem.tcg import InnerStop
from . import diagnosis, tolerances
from .actions import Action, Replace
from .progress import Progress
from .search import euclidean_step
from .success import verify_success

_BOUNDARY_PERIOD = 8
"""The iterations between two tries of a Euclidean gradient step, where the metric is unbounded."""


def decide(
    here: Iterate, progress: Progress, is_stationary: bool, options: Options, budget: Budget
) -> Action | None:
    """What to do at this point; None for the subproblem's step.

    `is_stationary` says whether the gradient is within its tolerance.
    """
    if is_stationary and tolerances.inexact_target(here, options) is not None:
        return Stop(Status.GRADIENT_TOLERANCE)
    action = progress.origin.divergence(here) or _termination_test(
        here, progress, is_stationary, options, budget
    )
    if isinstance(action, Stop | Replace):
        return action
    here.problem.clock.check()
    if len(budget.history) >= options.max_iterations:
        return Stop(Status.MAX_ITERATIONS)
    return action or _failure(here, progress, options, budget)


def _termination_test(
    here: Iterate, progress: Progress, is_stationary: bool, options: Options, budget: Budget
) -> Action | None:
    """Run the tests for success if the gradient is small or the run is stuck.

    Return a stop, a new model, a step down, or None.
    """
    if here.model.dim == 0:
        return verify_success(here, progress, options, budget.spend_probability)
    is_stuck = _is_stuck_at_rounding(here, progress, options)
    may_end = is_stuck or (is_stationary and _may_end(progress, options, len(budget.history)))
    if renewal := _renewal(here, progress, options, is_final=may_end or progress.has_stalled):
        return renewal
    if is_stuck or progress.has_stalled:
        progress = progress._replace(noise=max(progress.noise, hidden_gain(here)))
    if (cause := diagnosis.cause_of_failed_steps(here, progress)) or not may_end:
        return cause
    if options.is_papers_method:
        return _end_of_the_papers_method(here, progress)
    return verify_success(here, progress, options, budget.spend_probability)


def _is_stuck_at_rounding(here: Iterate, progress: Progress, options: Options) -> bool:
    """Whether steps no longer shrink a small gradient, for which no tolerance is fixed."""
    has_stagnated = progress.has_stalled or progress.has_just_stagnated
    adapts = tolerances.absolute_gradient(here.problem, options) is None
    return has_stagnated and adapts and tolerances.is_nearly_stationary(here)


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


def _renewal(here: Iterate, progress: Progress, options: Options, is_final: bool) -> Replace | None:
    """The true Hessian, a new scale or new derivatives, if due. No run ends on substitutes."""
    if here.is_gauss_newton and (is_final or progress.is_suspect):
        return Replace(here.with_other_hessian())
    if not options.is_papers_method and (rescaled := renewed(here, is_final=is_final)):
        return Replace(rescaled)
    if (is_final or progress.is_suspect) and here.problem.derivatives.is_stale(here.point):
        return Replace(here.evaluated_again(), restart=True)
    return None


def _end_of_the_papers_method(here: Iterate, progress: Progress) -> Stop:
    # A step that did as predicted confirms the gradient.
    last = progress.last
    allowed = max(last.predicted / 2, progress.rounding(here))
    is_confirmed = last.norm and abs(last.actual - last.predicted) <= allowed
    is_wrong = not is_confirmed and diagnosis.wrong_gradient(here)
    return Stop(Status.WRONG_GRADIENT if is_wrong else Status.GRADIENT_TOLERANCE)


def _failure(here: Iterate, progress: Progress, options: Options, budget: Budget) -> Action | None:
    """The end of a run that is going nowhere, or its remedy."""
    if progress.has_stalled:
        return diagnosis.unexplained_stall(here, options)
    history = budget.history
    if history and len(history) % _BOUNDARY_PERIOD == 0 and not options.is_papers_method:
        recent_gain = history[-_BOUNDARY_PERIOD].cost - here.cost
        return euclidean_step(here, max(recent_gain, progress.rounding(here)))
    return None
