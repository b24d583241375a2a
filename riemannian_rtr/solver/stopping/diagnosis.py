"""Names the fault of a cost or a derivative, and gives the remedy where there is one."""

import math

from ...margins import NEGLIGIBLE, SIGNIFICANCE
from ..checks import gradient, hessian
from ..iterate import Iterate
from ..options import Options
from ..probes import MISFIT
from ..record.budget import Stop
from ..scaling.length import misfit
from ..status import KINK, RANDOM_COST, TOLERANCE_BELOW_ROUNDING, Status
from . import tolerances
from .actions import Action, Replace
from .progress import Progress
from .search import euclidean_step

_GROSS_ERROR = 0.25
"""The relative error at which a derivative can stall a run. The final checks find smaller ones."""
_SLOW_PROGRESS = 1e-4
"""A step's share of the decrease so far, below which the run would not leave a kink in time."""


def fault_at_the_end(here: Iterate, options: Options) -> Action | None:
    """Check both derivatives before success. Return the failure or its remedy, if any."""
    sample, allowed = here.any_sample(), tolerances.hessian_error(here, options)
    here.unscaled.release()  # to make room for a gradient elsewhere
    if not here.model.hessian_error and hessian.hessian_is_contradicted(here, sample, allowed):
        # People give a Gauss–Newton Hessian on purpose, so theirs goes on serving the steps.
        is_automatic = here.problem.derivatives.automatic_hessian
        return Replace(hessian.with_hessian_replaced(here, allowed if is_automatic else math.inf))
    is_suspect = misfit(here, sample, here.check_distance) > NEGLIGIBLE * MISFIT
    is_wrong = is_suspect and gradient.gradient_is_contradicted_nearby(here, sample.direction)
    return Stop(Status.WRONG_GRADIENT) if is_wrong else None


def cause_of_asymmetry(
    here: Iterate, progress: Progress, options: Options, asymmetry: float
) -> Action | None:
    """The fault behind asymmetric products, or its remedy; None if a wider ε can cover them."""
    sample, by_differences = here.any_sample(), here.model.hessian_error
    if fault := random_cost(here, progress):
        return fault
    if asymmetry <= hessian.difference_error(here, sample):
        largest = max(here.scale.curvature, progress.gain(here) / here.long_step / here.long_step)
        says_nothing = SIGNIFICANCE * asymmetry > NEGLIGIBLE * largest
        return Stop(Status.UNCERTIFIED) if says_nothing else None
    if not by_differences and here.problem.derivatives.automatic_hessian:
        return Replace(hessian.with_hessian_replaced(here, tolerances.hessian_error(here, options)))
    is_wrong = by_differences and gradient.gradient_is_contradicted_nearby(here, sample.direction)
    return Stop(Status.WRONG_GRADIENT if is_wrong else Status.ASYMMETRIC_HESSIAN)


def cause_of_failed_steps(here: Iterate, progress: Progress) -> Action | None:
    """Why steps fail, if they do, or the remedy. An earlier cause also looks like a later one."""
    if not (progress.has_stalled or progress.is_suspect):
        return None
    wall = progress.has_stalled and progress.nonfinite
    return (
        random_cost(here, progress)
        or progress.origin.collapse(here)
        or euclidean_step(here, progress.rounding(here))
        or wrong_gradient(here)
        or _wrong_hessian(here)
        or (Stop(wall) if wall and not tolerances.is_nearly_stationary(here) else None)
        or _kink(here, progress)
    )


def random_cost(here: Iterate, progress: Progress) -> Stop | None:
    """The cost differs between calls at one point, by more than the order of a sum explains."""
    change = max(abs(here.problem.cost(here.point) - here.cost) for _ in range(2))
    if change <= progress._replace(noise=0.0).rounding(here):
        return None
    return Stop(Status.RADIUS_COLLAPSED, RANDOM_COST.format(change=change))


def wrong_gradient(here: Iterate) -> Stop | None:
    """Along the gradient, the cost is smooth and has another slope."""
    is_wrong = gradient.gradient_is_contradicted(here, gradient.uphill(here), _GROSS_ERROR)
    return Stop(Status.WRONG_GRADIENT) if is_wrong else None


def _wrong_hessian(here: Iterate) -> Action | None:
    """Differences of the gradient contradict the Hessian, and can take its place."""
    model = here.model
    has_scale = here.scale.curvature or here.is_measured  # the paper's method may have none yet
    if model.hessian_error or not has_scale:
        return None
    sample = model.sample(here.rng, gradient.uphill(here))
    allowed = max(_GROSS_ERROR * model.norm(sample.product), tolerances.curvature_rounding(here))
    if not hessian.hessian_is_contradicted(here, sample, allowed):
        return None
    is_users = not here.problem.derivatives.automatic_hessian
    if is_users and hessian.asymmetry(here, sample, here.any_sample()):
        return Stop(Status.ASYMMETRIC_HESSIAN)
    return Replace(hessian.with_hessian_replaced(here, allowed), restart=True)


def _kink(here: Iterate, progress: Progress) -> Stop | None:
    """The slope jumps within a few steps of the point, by more than the cost's noise explains."""
    slope, last = here.model.gradient_norm, progress.last
    # A run with longer steps may yet slide off a kink.
    if not slope or not (
        progress.has_stalled or last.predicted <= _SLOW_PROGRESS * progress.gain(here)
    ):
        return None
    visible = max(last.norm, here.problem.eps * here.point_norm, progress.rounding(here) / slope)
    is_kink = gradient.has_a_kink(here, SIGNIFICANCE * visible)
    return Stop(Status.RADIUS_COLLAPSED, KINK) if is_kink else None


def unexplained_stall(here: Iterate, options: Options) -> Stop:
    """The status where no test has found a fault."""
    given = tolerances.absolute_gradient(here.problem, options)
    gradient_norm = here.unscaled.gradient_norm
    if given is not None and gradient_norm <= given:
        return Stop(Status.UNCERTIFIED)
    if not tolerances.is_nearly_stationary(here):
        return Stop(Status.RADIUS_COLLAPSED)
    message = TOLERANCE_BELOW_ROUNDING.format(gradient_norm=gradient_norm, tolerance=given or 0)
    return Stop(Status.PRECISION_LIMIT, "" if given is None else message)
