"""The choice between JᵀJ and the true Hessian, as the model of a sum of squares.

JᵀJ is never indefinite, and follows a curved valley better. But it converges only linearly, and
with large residuals not at all. As in NL2SOL by Dennis, Gay and Welsch, a poor prediction makes
the run ask the other model.
"""

import math

from ...margins import SIGNIFICANCE
from ..iterate import Iterate
from ..stopping.progress import Progress
from ..subproblem.steps import Step
from .backtracking import RADIUS_OVER_STEP

_WELL_PREDICTED = 0.02
"""The error of a prediction, as a share of it, up to which the model stays."""
_ADVANTAGE = 4.0
"""The factor by which the true Hessian must be the more accurate."""


def with_the_better_hessian(
    here: Iterate, step: Step, actual: float, progress: Progress
) -> Iterate:
    """The iterate with whichever model would have predicted this step's decrease better."""
    if here.whole.gauss_newton is None or step.trial:
        return here
    error, rounding = abs(actual - step.predicted), SIGNIFICANCE * progress.rounding(here)
    if not max(_WELL_PREDICTED * step.predicted, rounding) < error < math.inf:
        return here
    other, u = here.with_other_hessian(), step.vector
    model = other.model
    its_error = abs(actual + model.inner(model.gradient, u) + model.inner(u, model.hessian(u)) / 2)
    handicap = _ADVANTAGE if here.is_gauss_newton else 1 / _ADVANTAGE
    return other if handicap * its_error < error else here


def radius_of_the_true_hessian(here: Iterate, step: Step) -> float:
    """The most with which it takes over. Negative curvature would use all that JᵀJ left unused."""
    return RADIUS_OVER_STEP * (step.path_length or step.norm) * here.scale.axis
