"""Updates the scale from an accepted step, with no further evaluation."""

import math

from ...arrays.types import Point
from ...margins import CANCELLATION, SIGNIFICANCE
from ..iterate import Iterate
from ..probes import MISFIT
from ..scale import Scale
from ..subproblem.steps import Step
from ..subproblem.tcg import InnerStop

_SHORTEST = 0.4
"""The p in ℓ ≥ epsᵖ·‖x‖. With a shorter ℓ, finite differences would be rounding error."""


def arrived(
    here: Iterate, step: Step, point: Point, cost: float, rounding: float
) -> Iterate | None:
    """The iterate at the end of an accepted step; None if the gradient is not finite there."""
    there = here.moved_to(point, cost, _updated(here, step, here.cost - cost, rounding))
    if there is None or step.residual is None or not step.path_length:
        return there
    model = there.unscaled
    error = model.vectors.axpy(1.0, there.tangent(model.gradient), step.residual)
    norm = model.norm(model.reproject(error))
    return there.with_scale(model_error=norm / step.path_length / step.path_length)


def _updated(here: Iterate, step: Step, actual: float, rounding: float) -> Scale:
    scale, norm, predicted = here.scale, step.norm, abs(step.predicted)
    # The prediction is a difference, in which the noise's own term cancels.
    cancellation = CANCELLATION * here.problem.eps * abs(step.theta)
    if not norm or predicted <= cancellation:
        return scale
    rounding = max(rounding, cancellation)
    if step.stop is InnerStop.EUCLIDEAN_STEP:
        return scale._replace(length=here.problem.typical_distance / scale.largest)
    quotient = 2 * predicted / norm / norm
    if step.trial:  # it was found without the model
        return scale._replace(rayleigh_quotient=quotient)
    curvature = step.sampled_curvature or scale.curvature
    error, is_cut_short = abs(actual - step.predicted), step.stop is InnerStop.ITERATION_LIMIT
    deserves_more = is_cut_short and error + rounding < predicted / 4 and not scale.is_provisional
    return scale._replace(
        length=_length_after(here, norm, predicted, error, SIGNIFICANCE * rounding),
        curvature=max(curvature, quotient) if step.stop is InnerStop.RESIDUAL else curvature,
        rayleigh_quotient=quotient,
        cut_short=is_cut_short,
        cg_allowance=scale.cg_allowance * (2 if deserves_more else 1),
    )


def _length_after(
    here: Iterate, norm: float, predicted: float, error: float, noise: float
) -> float:
    """ℓ after a step. The model's relative error grows with the step, and would reach 1 at ℓ."""
    length = here.scale.length
    # Over a tiny step, a slight error may be noise that nobody has measured.
    is_telling = error > noise and (error > MISFIT * predicted or not here.is_tiny(norm))
    holds = norm * predicted / max(error, noise) if error or noise else math.inf
    shortest = min(length, here.problem.eps**_SHORTEST * here.point_norm) if is_telling else length
    return min(here.long_step, max(holds, shortest))
