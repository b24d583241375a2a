"""The Newton step at the end of a run, which tells what the quadratic model leaves to gain."""

import math
from typing import NamedTuple

from ...margins import NEGLIGIBLE, SIGNIFICANCE
from ..checks.gradient import gradient_error
from ..iterate import Iterate
from ..options import Options
from ..subproblem.policy import newton_subproblem
from ..subproblem.steps import Step
from ..subproblem.tcg import InnerStop
from .actions import Follow
from .certificate import Curvature
from .progress import Progress
from .search import Ray
from .tolerances import tolerated_gain

_FLAT_SHARE = 1e-4
"""The share of the gradient along curvatures below ε, up to which they count as free gauges."""


class Newton(NamedTuple):
    """What the Newton step has to offer; by default nothing."""

    rays: tuple[Ray, ...] = ()
    promising_steps: Follow | None = None
    """If the model expects a gain that counts, and that the gradient's error does not explain."""
    hidden_gain: float = 0.0
    """Or else the gain that it does explain."""


def newton_step(
    here: Iterate, progress: Progress, options: Options, least: Curvature | None
) -> Newton:
    """Solve Newton's equation without a shift, unless it is sure that nothing is left to gain."""
    model, negligible = here.model, tolerated_gain(here, progress, options, 0.0)
    residual = NEGLIGIBLE * model.gradient_norm if progress.stagnant else math.inf
    if least:
        residual = _residual_target(here, least, negligible, options.is_factoring)
    if options.gradient_tolerance is not None or not residual < model.gradient_norm:
        return Newton()
    # A shift that only covers what negative curvature the certificate has let pass limits nothing.
    shift = max(0.0, -2 * least.rayleigh_quotient) if least else 0.0
    steps = newton_subproblem(here, options, residual, shift)
    radius = here.long_step * here.scale.radius_per_length
    near = steps(radius)
    far = steps(radius / here.problem.eps) if near.stop is InnerStop.BOUNDARY else near
    rays = (
        (Ray(model.vectors.scaled(1 / far.norm, far.vector), far.stop, far.norm),)
        if far.norm
        else ()
    )
    if (gain := _expected_gain(here, near)) <= negligible:
        return Newton(rays)
    if gain <= SIGNIFICANCE * abs(model.inner(gradient_error(here), near.vector)):
        return Newton(rays, hidden_gain=gain)
    return Newton(rays, Follow(steps, near.path_length))


def _residual_target(here: Iterate, least: Curvature, negligible: float, has_factor: bool) -> float:
    """The residual that leaves a negligible gain. The certificate's solve tells what to expect."""
    model, slope, h = here.model, here.model.gradient_norm, here.scale.curvature
    # The part of the gradient along curvatures that the certificate's shift has covered. If the
    # solution lies along those, its direction shows that part, however little of them b had.
    is_aligned = least.rayleigh_quotient < math.sqrt(least.shift * h)
    along = abs(model.inner(model.gradient, least.direction)) if is_aligned else 0.0
    flat = max(along, least.shift * least.newton_length)
    is_bounded_below = (least.ritz_value or 0.0) > SIGNIFICANCE * least.shift
    enough = math.sqrt(min(abs(least.rayleigh_quotient), h) * negligible / 2)
    if has_factor or (flat > _FLAT_SHARE * slope and not is_bounded_below):
        return min(enough, NEGLIGIBLE * (slope if has_factor else min(flat, slope)))
    return enough if SIGNIFICANCE * slope * least.newton_length / 2 > negligible else math.inf


def _expected_gain(here: Iterate, step: Step) -> float:
    """The model's decrease; unknown, and so infinite, if the solve was cut short."""
    if step.stop is InnerStop.NEGATIVE_CURVATURE:  # the certificate has judged all but its slope
        slope = -here.model.inner(here.model.gradient, step.vector)
        return slope * here.scale.length / here.long_step
    return math.inf if step.stop is InnerStop.ITERATION_LIMIT else step.predicted
