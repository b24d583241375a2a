"""A search back along a poor step, where the curvature jumps or the step is Newton's.

A smaller trust region would turn the step towards the gradient, and the run would go from one
jump to the next. A part of the Newton step crosses many at once.
"""

from ...arrays.types import Point
from ...margins import SIGNIFICANCE
from ..iterate import Iterate
from ..options import Options
from ..stopping.progress import Progress
from ..subproblem.steps import Step

_HALVINGS = 12
RADIUS_OVER_STEP = 16.0
"""The c for which backtracking to a share t of a step multiplies the radius by min(1, ct)."""


def backtracked(
    here: Iterate, step: Step, point: Point, cost: float, progress: Progress, options: Options
) -> tuple[float, Step, Point, float]:
    """The largest acceptable share of a step, with that step and its end; or else all of it."""
    is_visible = step.predicted > SIGNIFICANCE * progress.rounding(here)
    if is_visible and here.cost - cost < options.accept_ratio * step.predicted:
        for k in range(1, _HALVINGS):
            part = step.shortened(here.model, 0.5**k)
            nearer, its_cost = here.problem.try_step(here.point, here.tangent(part.vector))
            if here.cost - its_cost >= options.accept_ratio * part.decrease > 0:
                return 0.5**k, part, nearer, its_cost
    return 1.0, step, point, cost
