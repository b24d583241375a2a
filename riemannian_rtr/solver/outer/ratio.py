"""The ratio ρ of the actual decrease to the predicted one, and the noise that it allows for."""

import math

from ...arrays.trees import map_leaves
from ...arrays.types import Point, Vector
from ...margins import SIGNIFICANCE
from ..blockwise import divide
from ..iterate import Iterate
from ..options import Options
from ..probes import MISFIT
from ..stopping.progress import Progress
from ..subproblem.steps import Step

_NOISE_SHARE = 1e-2
"""The weight of the measured noise in ρ's regularization. With the default `ratio_regularization`,
that is ten times the noise."""
_SPACING = 1e-2
"""The distance between the points at which noise is measured, as a share of the step."""


def ratio(here: Iterate, step: Step, actual: float, noise: float, options: Options) -> float:
    """ρ, with θ added to the actual decrease as in the paper.

    Near convergence both decreases are rounding noise. Adding its size to each sends the ratio
    to 1 (Conn, Gould and Toint, "Trust-Region Methods", section 17.4.2).
    """
    size = max(abs(here.cost), 1.0 if options.is_papers_method else 0.0)
    slack: float = options.ratio_regularization * max(here.problem.eps * size, _NOISE_SHARE * noise)
    expected = step.decrease + slack
    return (actual + step.theta + slack) / expected if expected > 0 else -math.inf


def as_rounded(here: Iterate, step: Step, point: Point, cost: float, progress: Progress) -> Step:
    """The step with the decrease that the model predicts for its rounded end, if that may matter.

    A stiff variable does not move by less than its last bit. Its share of the prediction would be
    missing from every step, and ρ would never let the radius grow.
    """
    problem, model, error = here.problem, here.model, abs(step.predicted - (here.cost - cost))
    is_off = max(MISFIT * step.predicted, progress.rounding(here)) < error
    if step.trial or not is_off or error > problem.eps * here.point_norm * model.gradient_norm:
        return step

    def taken(is_euclidean: bool, wanted: Vector, after: Point, before: Point) -> Vector:
        return after - before if is_euclidean else wanted

    u = map_leaves(taken, problem.layout, here.tangent(step.vector), point, here.point)
    u = u if here.scale.factors is None else divide(u, here.scale.factors)
    predicted = -model.inner(model.gradient, u) - model.inner(u, model.hessian(u)) / 2
    return step._replace(decrease=predicted, theta=0.0) if predicted > 0 else step


def noise_after(here: Iterate, progress: Progress, step: Step, actual: float) -> float:
    """The cost's noise. It is measured if it may be why a tiny step looks poor."""
    error = abs(step.predicted - actual)
    if error < MISFIT * step.predicted:  # whatever was measured before, it is not in the way
        return 0.0
    if not progress.rounding(here) < error < math.inf:
        return progress.noise
    noise = here.cost_noise(step.vector, _SPACING) if here.is_tiny(step.norm) else 0.0
    return noise if SIGNIFICANCE * noise >= error else 0.0
