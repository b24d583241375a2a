"""The search of the true cost for a lower point, which the quadratic model may not know of."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from ...arrays.types import Point, Vector
from ...margins import CANCELLATION, SIGNIFICANCE
from ..iterate import Iterate
from ..options import Options
from ..scale import FIRST_RADIUS
from ..subproblem.steps import Step
from ..subproblem.tcg import InnerStop
from .actions import Follow

GROWTH = 10.0
"""The ratio of one length on a ray to the last."""


class Ray(NamedTuple):
    """A direction of the search."""

    direction: Vector
    """A unit vector."""
    stop: InnerStop
    """What the history calls a step along it."""
    length: float = 0.0
    """The length that the model suggests, if any."""


def both_ways(here: Iterate, direction: Vector) -> list[Ray]:
    """The two rays along a direction in which the cost may curve downwards, downhill first."""
    model = here.model
    sign = -math.copysign(1.0, model.inner(model.gradient, direction))
    return [Ray(model.vectors.scaled(s, direction), InnerStop.SADDLE_ESCAPE) for s in (sign, -sign)]


def way_down(
    here: Iterate, rays: Iterable[Ray], options: Options, negligible: Callable[[float], float]
) -> Follow | None:
    """The best step on the first ray that shows a clear decrease.

    That is one beyond the cost's noise, and beyond what is `negligible` at the step's length.
    """
    for ray in rays:
        tried = _until_the_cost_rises(here, ray, options.max_radius, negligible(0.0))
        lower = (trial for trial in tried if here.cost - trial[0] > negligible(trial[1]))
        cost, t, point = min(lower, key=lambda trial: trial[0], default=(here.cost, 0.0, None))
        if t and here.cost - cost > SIGNIFICANCE * here.cost_noise_at(ray.direction, t):
            vector = here.model.vectors.scaled(t, ray.direction)
            step = Step(vector, t, here.cost - cost, 0.0, ray.stop, trial=(point, cost))
            radius = t * here.scale.radius_per_length
            return Follow(partial(_within, here, step, radius), radius)
    return None


def _within(here: Iterate, step: Step, reach: float, radius: float) -> Step:
    """The step that was found; or a part of it, if its end had no gradient and was rejected."""
    share = radius / reach
    part = here.model.vectors.scaled(share, step.vector)
    shortened = Step(part, share * step.norm, share * share * step.decrease, 0.0, step.stop)
    return step if share > 1 / 2 else shortened


def _until_the_cost_rises(
    here: Iterate, ray: Ray, max_radius: float, negligible: float
) -> Iterator[tuple[float, float, Point]]:
    """The cost, the length and the point of ever longer steps."""
    problem, scale, lowest = here.problem, here.scale, here.cost
    # Along a typical curvature, one step of this length shows the rise.
    t = GROWTH * math.sqrt(negligible / scale.curvature) if scale.curvature else math.inf
    t = max(
        min(t, here.check_distance),
        CANCELLATION * problem.eps * max(here.long_step, here.point_norm),
    )
    limit = min(max_radius, problem.typical_distance if problem.compact else math.inf)
    stretch = here.unscaled.norm(here.tangent(ray.direction)) or 1.0
    longest = min(here.long_step / problem.eps, limit / stretch)
    if ray.length > t:  # so that this length is among them
        t = ray.length / GROWTH ** math.ceil(math.log(ray.length / t, GROWTH))
    t = min(t, ray.length or t, longest)
    while t <= longest:
        point, cost = here.tentative_step(here.model.vectors.scaled(t, ray.direction))
        if cost > lowest + negligible:
            return
        yield cost, t, point
        t, lowest = GROWTH * t, min(lowest, cost)


def euclidean_step(here: Iterate, negligible: float) -> Follow | None:
    """A Euclidean gradient step with a clear decrease, where the metric hides the slope."""
    problem, scale = here.problem, here.scale
    if not problem.metric_is_unbounded:
        return None
    # The least gain follows the sizes at this point. After a distant start, a share of the decrease
    # so far would exceed all that is left.
    variation = scale.curvature * scale.length * scale.length
    least = max(SIGNIFICANCE * negligible, problem.eps**0.75 * variation)
    tried = problem.euclidean_steps(here.point, here.unscaled, least)
    found = next((s for s in tried if here.cost - s.cost > max(least, s.decrease / 4)), None)
    if found is None:
        return None
    gain, trial = here.cost - found.cost, (found.point, found.cost)
    step = Step(None, found.norm, gain, 0.0, InnerStop.EUCLIDEAN_STEP, trial=trial)
    return Follow(lambda _: step, FIRST_RADIUS * problem.typical_distance / scale.largest)
