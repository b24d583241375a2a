"""The last test before success: of the entries whose bounds are active.

All other tests see the free entries alone.
"""

import math
from collections.abc import Callable
from functools import partial

from ...arrays.trees import map_leaves
from ...arrays.types import Vector
from ...margins import SIGNIFICANCE
from ..box import Mask, count, difference
from ..checks.gradient import falls_along_the_gradient
from ..iterate import Iterate
from ..options import Options
from ..probes import evaluate_or
from ..record.budget import Stop
from ..scaling.factors import renewed
from ..status import DEGENERATE_BOUNDS
from . import diagnosis, tolerances
from .actions import Follow
from .certificate import OutOfIterations
from .curvature import CurvatureTest
from .progress import Progress
from .search import both_ways, way_down


def examine_active_bounds(
    success: Stop,
    here: Iterate,
    progress: Progress,
    options: Options,
    probability: Callable[[], float],
) -> Stop | Follow:
    """Return `success`, unless a multiplier is wrong or a degenerate bound has a way down."""
    fixed = here.problem.box and here.problem.box.fixed()
    if fixed is None or count(here.active) == count(fixed):
        return success
    everything = here.with_active(fixed)
    if falls_along_the_gradient(everything) and (fault := diagnosis.wrong_gradient(everything)):
        return fault
    gain = tolerances.negligible_gain(here, progress)
    widened = _with_weak_bounds_free(here, everything, fixed, gain)
    if widened is None:
        return success
    tolerance = tolerances.curvature_tolerance(widened, options, tight=True)
    test = CurvatureTest(widened, tolerance, tolerance, probability, options)
    partial_claim = success._replace(warnings=(DEGENERATE_BOUNDS,))
    try:
        least = test.verdict(gain)
    except OutOfIterations:
        return partial_claim
    if not least.is_certified:
        return (
            way_down(widened, both_ways(widened, least.direction), options, lambda _: gain)
            or partial_claim
        )
    return partial_claim if least.is_partial else success


def _with_weak_bounds_free(
    here: Iterate, everything: Iterate, fixed: Mask, gain: float
) -> Iterate | None:
    """The iterate with the entries free whose multipliers are negligible; None if none are.

    Active entries have no scale yet. So one product first picks those whose multipliers a slight
    move would cancel, and their scale is measured before any is judged.
    """
    model, slope = everything.model, here.model.gradient_norm
    length = SIGNIFICANCE * tolerances.gradient_bound(here.problem) * here.long_step
    move = model.vectors.scaled(length, model.random_direction(here.rng))
    response = evaluate_or(partial(model.hessian, move), model.vectors.scaled(0.0, move))

    def could_cancel(active: Mask, multiplier: Vector, change: Vector) -> Mask:
        if active is False:
            return False
        return active & (abs(multiplier) <= abs(change) + slope) & (abs(change) < math.inf)

    movable = difference(here.active, fixed)
    candidates = map_leaves(could_cancel, movable, model.gradient, response)
    if not count(candidates):
        return None
    widened = here.with_active(difference(here.active, candidates))
    widened = renewed(widened, is_final=True) or widened
    h, error = widened.scale.curvature, here.problem.derivatives.gradient_error * widened.long_step
    limit = SIGNIFICANCE * (math.sqrt(h * gain) + widened.gradient_rounding + h * error)

    def is_negligible(candidate: Mask, multiplier: Vector) -> Mask:
        return candidate is not False and candidate & ~(abs(multiplier) > limit)

    weak = map_leaves(is_negligible, candidates, widened.model.gradient)
    return widened.with_active(difference(here.active, weak)) if count(weak) else None
