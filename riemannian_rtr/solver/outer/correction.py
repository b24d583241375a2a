"""The second-order correction, which bends a step of a sum of squares back into a curved valley.

The residuals at the step's end show by how much they have left their linear model. One more solve
with the factor removes that, as in the geodesic acceleration of Transtrum and Sethna.
"""

import math

from ...arrays.types import Point, Vector
from ...margins import SIGNIFICANCE
from ..factoring.frame import Unusable
from ..iterate import Iterate
from ..options import Options
from ..stopping.progress import Progress
from ..subproblem.steps import Step

_LONGEST = 0.5
"""The longest correction, as a share of the step. Beyond it, higher orders would matter too."""


def corrected(
    here: Iterate, step: Step, point: Point, cost: float, progress: Progress, options: Options
) -> tuple[Point, float]:
    """The end of the step and its cost; or those of the corrected step, if that is lower."""
    shortfall = step.predicted - (here.cost - cost)
    least = max((1 - options.expand_ratio) * step.predicted, SIGNIFICANCE * progress.rounding(here))
    if not (here.whole.gauss_newton and step.is_factored and least < shortfall < math.inf):
        return point, cost
    if (correction := _correction(here, step, point, options)) is None:
        return point, cost
    u, bounds = here.model.vectors.axpy(1.0, step.vector, correction), here.step_bounds
    other = here.tentative_step(u if bounds is None else bounds.clip(u))
    return other if other[1] < cost else (point, cost)


def _correction(here: Iterate, step: Step, point: Point, options: Options) -> Vector | None:
    """−(JᵀJ + μI)⁻¹Jᵀe, for the error e of the linear model; None if it is too long."""
    model, whole, squares = here.model, here.whole, here.whole.gauss_newton
    if not (squares and options.factoring and (guide := options.factoring.guide(here, model))):
        return None
    slope = whole.to_gradient(squares.remainder(whole.embedding(here.tangent(step.vector)), point))
    try:
        guide.prepare(guide.store.multiplier)
    except Unusable:
        return None
    correction = model.vectors.scaled(-1.0, guide(model.reproject(here.tangent(slope))))
    return correction if model.norm(correction) <= _LONGEST * step.norm else None
