"""The Newton step at the end of a run, which tells what the quadratic model leaves to gain."""

import math
from typing import NamedTuple

from ...margins import NEGLIGIBLE, SIGNIFICANCE
from ..checks.gradient import gradient_error
from ..iterate import Iterate
from ..model import LocalModel
from ..options import Options
from ..subproblem.policy import newton_subproblem
from ..subproblem.tcg import InnerStop
from .actions import Follow
from .certificate import Curvature
from .progress import Progress
from .search import Ray
from .tolerances import tolerated_gain

_FLAT_SHARE = 1e-4
"""The share of the gradient along curvatures below ε, up to which they count as free gauges."""


class Newton(NamedTuple):
    """The Newton step, for the search and for the trust-region method."""

    ray: Ray
    follow: Follow
    gain: float
    """What the model expects of it, within a long step."""
    is_promising: bool
    """Whether that gain counts, and is more than the gradient's error explains."""


def newton_step(
    here: Iterate, progress: Progress, options: Options, least: Curvature | None
) -> Newton | None:
    """Solve Newton's equation, unless the certificate's own solve shows that nothing is left."""
    model, h = here.model, here.scale.curvature
    is_asked_for = options.gradient_tolerance is None and (least or progress.stagnant)
    if not (is_asked_for and model.gradient_norm):
        return None
    negligible = tolerated_gain(here, progress, options, 0.0)
    residual, curvature = NEGLIGIBLE * model.gradient_norm, 0.0
    if least:
        flat, curvature = _flat_slope(model, least), least.rayleigh_quotient
        gain = SIGNIFICANCE * model.gradient_norm * least.newton_length / 2
        if not (flat or gain > negligible or options.is_factoring):
            return None
        # The gain that such a residual leaves is negligible, even along the least curvature.
        enough = math.sqrt(min(abs(curvature), h) * negligible / 2)
        residual = min(
            enough, NEGLIGIBLE * flat or math.inf, residual if options.is_factoring else math.inf
        )
    steps = newton_subproblem(here, options, residual, max(0.0, -2 * curvature))
    radius = here.long_step * here.scale.radius_per_length
    near = steps(radius)
    step = steps(radius / here.problem.eps) if near.stop is InnerStop.BOUNDARY else near
    if not step.norm:
        return None
    ray = Ray(model.vectors.scaled(1 / step.norm, step.vector), step.stop, step.norm)
    gain = near.predicted
    if near.stop is InnerStop.NEGATIVE_CURVATURE:  # the certificate has judged all but its slope
        gain = -model.inner(model.gradient, near.vector) * here.scale.length / here.long_step
    is_real = gain > negligible and gain > SIGNIFICANCE * abs(
        model.inner(gradient_error(here), near.vector)
    )
    return Newton(
        ray,
        Follow(steps, near.path_length),
        gain,
        is_real or near.stop is InnerStop.ITERATION_LIMIT,
    )


def _flat_slope(model: LocalModel, least: Curvature) -> float:
    """The part of the gradient along curvatures below ε; 0 if there are none, or it is slight."""
    if (least.ritz_value or 0.0) > SIGNIFICANCE * least.tolerance:
        return 0.0
    along_the_least = abs(model.inner(model.gradient, least.direction))
    slope = max(along_the_least, least.tolerance * least.newton_length)
    return min(slope, model.gradient_norm) if slope > _FLAT_SHARE * model.gradient_norm else 0.0
