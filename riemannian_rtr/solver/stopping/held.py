"""The last test before success: whether the bounds really hold the entries that they seem to.

All other tests see the free entries alone.
"""

import math
from collections.abc import Callable
from functools import partial

from ...arrays.trees import map_leaves
from ...arrays.types import Vector
from ..box import Mask, count
from ..budget import Stop
from ..iterate import Iterate
from ..options import Options
from ..probes import CLEAR, off_the_path
from ..scaling.factors import renewed
from ..status import OPEN_CORNER
from ..subproblem.recycling import SHRINK
from ..subproblem.steps import Step
from . import checks, diagnosis, tolerances
from .actions import Follow
from .certificate import Curvature, OutOfIterations
from .curvature import CurvatureTest, escape
from .progress import Progress


def unless_a_bound_gives_way(
    success: Stop,
    here: Iterate,
    progress: Progress,
    options: Options,
    probability: Callable[[], float],
) -> Stop | Follow:
    """`success`, unless a multiplier is wrong, or so small that negative curvature outweighs it."""
    box = here.problem.box
    if box is None or count(here.held) == count(box.fixed()):
        return success
    everything = here.holding(box.fixed())
    if _falls_uphill(everything) and (fault := diagnosis.wrong_gradient(everything)):
        return fault
    gain = tolerances.negligible_gain(here, progress)
    wide = _with_weak_bounds_free(here, everything, box.fixed(), gain)
    if wide is None:
        return success
    tolerance = tolerances.curvature_tolerance(wide, options, sharp=True)
    test = CurvatureTest(
        wide, tolerance, tolerance, probability, options.max_certificate_iterations
    )
    with_doubt = success._replace(remarks=(OPEN_CORNER,))
    try:
        least = test.verdict(gain)
    except OutOfIterations:
        return with_doubt
    if not least.is_certified:
        return _confirmed(wide, least, gain) or with_doubt
    return with_doubt if least.is_partial else success


def _falls_uphill(here: Iterate) -> bool:
    """Whether the cost falls along the gradient, which points into the box."""
    if not 0 < here.model.gradient_norm < math.inf:
        return False
    eps = here.problem.eps
    change = here.cost_change(checks.uphill(here), math.cbrt(eps) * here.scale.length)
    return change < -CLEAR * eps * abs(here.cost)


def _with_weak_bounds_free(
    here: Iterate, everything: Iterate, fixed: Mask, gain: float
) -> Iterate | None:
    """The iterate without the bounds whose multipliers are negligible; None if there are none.

    The held entries have no scale yet. So one product first picks those whose multipliers a slight
    move would cancel, and their scale is measured before any is judged.
    """
    model, slope = everything.model, here.model.gradient_norm
    length = CLEAR * tolerances.gradient_bound(here.problem) * here.reach
    move = model.vectors.scaled(length, model.random_direction(here.rng))
    response = off_the_path(partial(model.hessian, move), model.vectors.scaled(0.0, move))

    def is_strong(held: Mask, fixed: Mask, multiplier: Vector, change: Vector) -> Mask:
        if held is False:
            return False
        is_weak = (abs(multiplier) <= abs(change) + slope) & (abs(change) < math.inf)
        return fixed | held & ~is_weak

    strong = map_leaves(is_strong, here.held, fixed, model.gradient, response)
    if count(strong) == count(here.held):
        return None
    wide = here.holding(strong)
    wide = renewed(wide, is_final=True) or wide
    h, blur = wide.scale.curvature, here.problem.derivatives.gradient_error * wide.reach
    limit = CLEAR * (math.sqrt(h * gain) + wide.gradient_rounding + h * blur)
    held = map_leaves(
        lambda was, still, g: was is not False and still | was & (abs(g) > limit),
        *(here.held, strong, wide.model.gradient),
    )
    return None if count(held) == count(here.held) else wide.holding(held)


def _confirmed(wide: Iterate, least: Curvature, gain: float) -> Follow | None:
    """A step along negative curvature, if the cost falls as it predicts."""
    way = escape(wide, least, gain)
    radius = max(wide.reach, way.radius)
    while radius >= way.radius:
        step, radius = way.steps(radius), SHRINK * radius
        tangent = wide.tangent(step.vector)
        point, cost = off_the_path(
            partial(wide.problem.try_step, wide.point, tangent), (None, math.inf)
        )
        if wide.cost - cost > max(gain, step.predicted / 2):
            break
    else:
        return None
    norm = wide.unscaled.norm(tangent)
    found = Step(None, norm, wide.cost - cost, 0.0, step.stop, trial=(point, cost))
    return Follow(lambda _: found, is_escape=True)
