"""Names the cause when a run is going nowhere, and gives the remedy where there is one."""

import math

from ...margins import NEGLIGIBLE, SIGNIFICANCE
from ..iterate import Iterate
from ..options import Options
from ..record.budget import Stop
from ..status import KINK, RANDOM_COST, TOLERANCE_BELOW_ROUNDING, Status
from . import checks, tolerances
from .actions import Action, Replace
from .progress import Progress
from .search import euclidean_step

_GROSS_ERROR = 0.25
"""The relative error at which a derivative can stall a run. The final checks find smaller ones."""
_SLOW_PROGRESS = 1e-4
"""A step's share of the decrease so far, below which the run would not leave a kink in time."""


def cause(here: Iterate, progress: Progress) -> Action | None:
    """Why steps fail, or the remedy. An earlier cause would also look like a later one."""
    # A run with longer steps may yet slide off a kink.
    is_slow = progress.has_stalled or progress.last.predicted <= _SLOW_PROGRESS * progress.gain(
        here
    )
    wall = progress.has_stalled and progress.nonfinite
    return (
        random_cost(here, progress)
        or euclidean_step(here, progress.rounding(here))
        or wrong_gradient(here)
        or _wrong_hessian(here)
        or (Stop(wall) if wall and not _gradient_is_rounding(here, progress) else None)
        or (_kink(here, progress) if is_slow else None)
    )


def random_cost(here: Iterate, progress: Progress) -> Stop | None:
    """The cost differs between calls at one point, by more than the order of a sum explains."""
    change = max(abs(here.problem.cost(here.point) - here.cost) for _ in range(2))
    if change <= progress._replace(noise=0.0).rounding(here):
        return None
    return Stop(Status.RADIUS_COLLAPSED, RANDOM_COST.format(change=change))


def wrong_gradient(here: Iterate) -> Stop | None:
    """Along the gradient, the cost is smooth and has another slope."""
    is_wrong = checks.gradient_is_contradicted(here, checks.uphill(here), _GROSS_ERROR)
    return Stop(Status.WRONG_GRADIENT) if is_wrong else None


def _wrong_hessian(here: Iterate) -> Action | None:
    """Differences of the gradient contradict the Hessian, and can take its place."""
    model = here.model
    has_scale = here.scale.curvature or here.is_measured  # the paper's method may have none yet
    if model.hessian_error or not has_scale:
        return None
    sample = model.sample(here.rng, checks.uphill(here))
    allowed = max(_GROSS_ERROR * model.norm(sample.product), tolerances.curvature_rounding(here))
    if not checks.hessian_is_contradicted(here, sample, allowed):
        return None
    is_users = not here.problem.derivatives.automatic_hessian
    if is_users and checks.asymmetry(here, sample, here.any_sample()):
        return Stop(Status.ASYMMETRIC_HESSIAN)
    return Replace(checks.with_hessian_replaced(here, permanently=True), restart=True)


def _kink(here: Iterate, progress: Progress) -> Stop | None:
    """The slope jumps within a few steps of the point: in the cost, and in the gradient too."""
    if not (slope := here.model.gradient_norm):
        return None
    visible = max(
        progress.last.norm, here.problem.eps * here.point_norm, progress.rounding(here) / slope
    )
    uphill, distance = checks.uphill(here), SIGNIFICANCE * visible
    jump = checks.slopes_along(here, uphill).jump_beyond(distance)
    is_kink = jump > NEGLIGIBLE * slope and checks.gradient_jumps(here, uphill, distance, jump)
    return Stop(Status.RADIUS_COLLAPSED, KINK) if is_kink else None


def unexplained_stall(here: Iterate, progress: Progress, options: Options) -> Stop:
    """The status where no test has found a fault."""
    given = tolerances.absolute_gradient(here.problem, options)
    gradient_norm = here.unscaled.gradient_norm
    if given is not None and gradient_norm <= given:
        return Stop(Status.UNCERTIFIED)
    if not _gradient_is_rounding(here, progress):
        return Stop(Status.RADIUS_COLLAPSED)
    if given is None:
        return Stop(Status.PRECISION_LIMIT)
    message = TOLERANCE_BELOW_ROUNDING.format(gradient_norm=gradient_norm, tolerance=given)
    return Stop(Status.PRECISION_LIMIT, message)


def _gradient_is_rounding(here: Iterate, progress: Progress) -> bool:
    """Whether a step of length ‖g‖/h is too short to show in the cost or in the point."""
    gradient, curvature = here.model.gradient_norm, here.scale.curvature
    length = min(gradient / curvature if curvature else math.inf, here.long_step)
    noise = max(SIGNIFICANCE * here.gradient_rounding, here.model.norm(checks.gradient_error(here)))
    is_hidden_in_the_point = gradient <= SIGNIFICANCE * noise
    return is_hidden_in_the_point or length * gradient <= SIGNIFICANCE * progress.rounding(here)
