"""The one route to success: the certificate, the Newton step, the checks and the search."""

from collections.abc import Callable, Iterator
from functools import partial

from ..iterate import Iterate
from ..options import Options
from ..record.budget import Stop
from ..result import Certificate
from ..scale import Stage
from ..status import DEGENERATE_BOUNDS, PLATEAU, Status
from ..subproblem.tcg import InnerStop
from . import diagnosis, tolerances
from .actions import Action
from .active_bounds import examine_active_bounds
from .certificate import Curvature
from .curvature import certify
from .newton import Newton, newton_step
from .progress import Progress
from .search import Ray, both_ways, euclidean_step, way_down


def verify_success(
    here: Iterate, progress: Progress, options: Options, probability: Callable[[], float]
) -> Action | None:
    """Return success, a failure, a better model or a step down; or None to go on as usual.

    `here` must be measured.
    """
    action = (
        _examine_the_free_entries(here, progress, options, probability)
        if here.model.dim
        else _success(here, options, None)
    )
    if isinstance(action, Stop) and action.status is Status.CERTIFIED and here.active is not None:
        return examine_active_bounds(action, here, progress, options, probability)
    return action


def _examine_the_free_entries(
    here: Iterate, progress: Progress, options: Options, probability: Callable[[], float]
) -> Action | None:
    least = certify(here, progress, options, probability) if options.certify else None
    if not isinstance(least, Curvature | None):
        return least
    newton = newton_step(here, progress, options, least)
    tolerated = partial(tolerances.tolerated_gain, here, progress, options)
    # The checks come after the last product, since they free the memory that products need.
    return (
        diagnosis.fault_at_the_end(here, options)
        or euclidean_step(here, progress.rounding(here))
        or way_down(here, _rays(here, least, newton), options, tolerated)
        or _verdict(here, progress, options, least, newton)
    )


def _rays(here: Iterate, least: Curvature | None, newton: Newton) -> Iterator[Ray]:
    """The directions of the search. Without a certificate, it looks for no saddle."""
    yield from newton.rays
    if least:
        yield from both_ways(here, least.direction)
        yield from both_ways(here, here.any_sample().direction)
    if norm := here.model.gradient_norm:
        yield Ray(here.model.vectors.scaled(-1 / norm, here.model.gradient), InnerStop.BOUNDARY)


def _verdict(
    here: Iterate, progress: Progress, options: Options, least: Curvature | None, newton: Newton
) -> Action | None:
    """Success once the search has found nothing, unless the model or rounding leaves a doubt."""
    is_zero = abs(here.cost) <= tolerances.negligible_gain(here, progress)
    if here.scale.stage is Stage.PLATEAU and not is_zero:
        return Stop(Status.UNCERTIFIED, PLATEAU)
    if least and not least.is_certified:  # one more step may remove what a gradient has caused
        return Stop(Status.UNCERTIFIED) if progress.has_stalled else None
    if newton.promising_steps:  # in a curved valley, their gain is on no straight line
        return None if progress.has_stalled else newton.promising_steps
    hidden = max(progress.noise, newton.hidden_gain)
    if options.gradient_tolerance is None and not tolerances.is_settled(here, progress, hidden):
        return Stop(Status.PRECISION_LIMIT)
    return _success(here, options, least)


def _success(here: Iterate, options: Options, least: Curvature | None) -> Stop:
    """Success, with both tolerances in the manifold's own norm."""
    if not options.certify:
        return Stop(Status.GRADIENT_TOLERANCE)
    problem, scale, gradient = here.problem, here.scale, options.gradient_tolerance
    if gradient is None:
        relative = min(1.0, scale.curvature * scale.length / scale.smallest or 1.0)
        gradient = max(relative * tolerances.gradient_bound(problem), here.unscaled.gradient_norm)
    curvature = least.tolerance / scale.smallest / scale.smallest if least else tolerances.CURVATURE
    certificate = Certificate(
        curvature_tolerance=options.curvature_tolerance or curvature,
        failure_probability=options.failure_probability,
        hessian_products=problem.hessian_products,
        gradient_tolerance=gradient,
    )
    stop = Stop(Status.CERTIFIED, certificate=certificate, caveat=problem.caveat(here.unscaled))
    return stop.with_warning(DEGENERATE_BOUNDS if least and least.is_partial else "")
