"""Whether the Hessian is symmetric and belongs to the gradient, and its substitute if not."""

import math

from ...arrays.types import Vector
from ...margins import SIGNIFICANCE
from ..iterate import Iterate
from ..model import Sample
from ..probes import evaluate_or

_STEP_MULTIPLES = (1.0, 1e2, 1e-2, 1e4, 1e-4)
"""The multiples of the usual difference step that are tried. The Hessian passes if one agrees."""
BACKWARD = -0.7
"""The backward step over the forward one. Not −1, at which rounding and odd derivatives would act
alike on both sides."""
_EVIDENCE = 4.0
"""The factor by which a Hessian's error must exceed that of the differences to count as real."""


def hessian_is_contradicted(here: Iterate, sample: Sample, allowed: float) -> bool:
    """Whether differences of the gradient miss a product by more than `allowed`.

    Whole vectors are compared, so a fault in one direction among many still shows.
    """
    model, verdicts = here.model, []
    precision = math.sqrt(model.differences.error)
    if model.differences.transports():
        allowed += SIGNIFICANCE * model.gradient_norm / here.scale.length
    for stretch in _STEP_MULTIPLES:
        ahead = _difference(here, sample.direction, stretch)
        if ahead is None:
            verdicts.append((math.inf, False))
        if ahead is None or not (size := model.norm(ahead)):  # the step may be too short to show
            continue
        if (miss := model.distance(ahead, sample.product)) <= allowed:
            return False
        spread = _spread(here, Sample(sample.direction, ahead), stretch)
        rounding = here.gradient_rounding / (stretch * here.difference_step(here.point_norm))
        error = _EVIDENCE * spread + rounding
        if spread <= precision * size and miss <= allowed + error:
            return False
        verdicts.append((error / size, miss > allowed + error))
    # Over too long a step the gradient may saturate, so the most precise difference decides.
    return min(verdicts)[1] if verdicts else model.norm(sample.product) > allowed


def asymmetry(here: Iterate, sample: Sample, other: Sample) -> float:
    """An estimate of ‖(H − Hᵀ)u‖ from ⟨v, Hu⟩ − ⟨Hv, u⟩; 0 if rounding explains it."""
    model, (u, Hu), (v, Hv) = here.model, sample, other
    # A random unit vector sees about 1/√d of any other.
    found = abs(model.inner(v, Hu) - model.inner(u, Hv)) * math.sqrt(model.dim)
    relative = math.sqrt(max(model.vectors.eps, model.hessian_error))
    is_real = model.dim > 1 and found > relative * max(model.norm(Hu), model.norm(Hv))
    return found if is_real else 0.0


def difference_error(here: Iterate, sample: Sample) -> float:
    """A generous bound on the error of a product by differences; 0 for an exact product."""
    if here.problem.derivatives.gradient_error:  # then no fault can be anyone's but ours
        return math.inf
    return SIGNIFICANCE * _EVIDENCE * _spread(here, sample, 1.0) if here.model.hessian_error else 0


def with_hessian_replaced(here: Iterate, allowed: float) -> Iterate:
    """The iterate with finite differences in place of a Hessian that they contradict.

    They go on serving at later points if it is off by more than `allowed` nearby too.
    """
    fault = "Hessian does not match differences of the gradient"
    if here.problem.derivatives.automatic_hessian:
        fault = f"automatic {fault} (a backward pass may not be differentiable again)"
    there = allowed < math.inf and here.nearby(here.any_sample().direction, here.check_distance)
    is_wrong_nearby = bool(there and hessian_is_contradicted(there, there.any_sample(), allowed))
    why = f"the {fault}, so finite differences stood in for it"
    return here.by_differences(why, permanently=is_wrong_nearby)


def _difference(here: Iterate, direction: Vector, stretch: float) -> Vector | None:
    """A product by differences, over a multiple of the usual step; None if the gradient fails."""
    model, step = here.model, stretch * here.difference_step(here.point_norm)
    product = evaluate_or(
        lambda: model.vectors.copy(model.difference_quotient(direction, step)), None
    )
    return product if product is not None and model.norm(product) < math.inf else None


def _spread(here: Iterate, forward: Sample, stretch: float) -> float:
    """How far a backward difference is from a forward one."""
    backward = _difference(here, forward.direction, BACKWARD * stretch)
    return math.inf if backward is None else here.model.distance(forward.product, backward)
