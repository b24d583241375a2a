"""The way out of a point near a manifold's boundary, where the metric hides the cost's slope."""

from ...margins import SIGNIFICANCE
from ..iterate import Iterate
from ..scale import FIRST_RADIUS
from ..subproblem.steps import Step
from ..subproblem.tcg import InnerStop
from .actions import Follow
from .progress import Progress


def euclidean_escape(here: Iterate, progress: Progress, to_beat: float = 0.0) -> Follow | None:
    """A Euclidean gradient step, if it gains more than the Riemannian model can explain."""
    problem = here.problem
    if not problem.metric_is_unbounded:
        return None
    # The least gain follows the sizes at this point. After a distant start, a share of the decrease
    # so far would exceed all that is left.
    variation = here.scale.curvature * here.scale.length * here.scale.length
    least = max(to_beat, SIGNIFICANCE * progress.rounding(here), problem.eps**0.75 * variation)
    for point, cost, decrease, norm in problem.euclidean_steps(here.point, here.unscaled, least):
        gain = here.cost - cost
        if gain > max(least, decrease / 4):
            step = Step(None, norm, gain, 0.0, InnerStop.EUCLIDEAN_STEP, trial=(point, cost))
            break
    else:
        return None
    radius = FIRST_RADIUS * problem.typical_distance / here.scale.largest
    return Follow(lambda _: step, radius, is_escape=True)
