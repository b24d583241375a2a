"""Derivative checks: that the gradient belongs to the cost, and the Hessian to the gradient.

Each reports a fault only on clear evidence.
"""

import math
from functools import partial

from ...arrays.types import Vector
from ...margins import FEW_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..iterate import Iterate
from ..model import Sample
from ..options import Options
from ..probes import MISFIT, Slopes, evaluate_or
from ..record.budget import Stop
from ..scaling.length import misfit
from ..status import Status
from .actions import Action, Replace
from .tolerances import CURVATURE, curvature_rounding, curvature_tolerance

_STEP_MULTIPLES = (1.0, 1e2, 1e-2, 1e4, 1e-4)
"""The multiples of the usual difference step that are tried. The Hessian passes if one agrees."""
_BISECTIONS = 12
"""Halvings of the interval in which a kink is sought."""
_ONE_KINK = 1e-2
"""The least share of a jump that one of several kinks must have."""
_BACKWARD = -0.7
"""The backward step over the forward one. Not −1, at which rounding and odd derivatives would act
alike on both sides."""
_EVIDENCE = 4.0
"""The factor by which a Hessian's error must exceed that of the differences to count as real."""
LEAST_OVERLAP = 1e-2
"""For a random unit u and any unit q, P(|⟨u, q⟩| < c/√d) ≲ c. This c gives 1%."""
SLOPE_ERROR = 1e-3
"""The relative error that a gradient may have, as when part of it is computed in lower
precision."""


def fault(here: Iterate, options: Options) -> Action | None:
    """Check both derivatives near the end of a run. Return the failure or its remedy, if any."""
    sample = here.any_sample()
    if not here.model.hessian_error:
        here.unscaled.release()  # to make room for a gradient elsewhere
        # A Hessian that is exactly zero gives no scale, so any curvature contradicts it.
        share = LEAST_OVERLAP / math.sqrt(here.model.dim)
        tolerance = min(
            curvature_tolerance(here, options, tight=False), CURVATURE * here.scale.curvature
        )
        if hessian_is_contradicted(here, sample, max(share * tolerance, curvature_rounding(here))):
            return Replace(with_hessian_replaced(here))
    is_suspect = misfit(here, sample, here.check_distance) > NEGLIGIBLE * MISFIT
    return _wrong_gradient_nearby(here, sample.direction) if is_suspect else None


def cause_of_asymmetry(here: Iterate, asymmetry: float) -> Action | None:
    """The fault behind asymmetric products, or its remedy; None if differences explain them."""
    derivatives, sample = here.problem.derivatives, here.any_sample()
    if not here.model.hessian_error:
        is_ours = derivatives.automatic_hessian
        return Replace(with_hessian_replaced(here)) if is_ours else Stop(Status.ASYMMETRIC_HESSIAN)
    if derivatives.gradient_error or asymmetry <= SIGNIFICANCE * _EVIDENCE * _spread(
        here, sample, 1.0
    ):
        return None
    return _wrong_gradient_nearby(here, sample.direction) or Stop(Status.ASYMMETRIC_HESSIAN)


def slopes_along(here: Iterate, direction: Vector) -> Slopes:
    """Differences of the cost along a unit vector."""
    rounding = (
        FEW_ROUNDINGS
        * here.problem.eps
        * (abs(here.cost) + here.model.gradient_norm * here.point_norm)
    )
    return Slopes.along(
        partial(here.cost_change, direction), here.long_step, rounding, here.scale.curvature
    )


def uphill(here: Iterate) -> Vector:
    """The unit vector along the gradient, or a random one if that is zero."""
    model = here.model
    if model.gradient_norm == 0:
        return model.random_direction(here.rng)
    return model.vectors.scaled(1 / model.gradient_norm, model.gradient)


def gradient_is_contradicted(here: Iterate, direction: Vector, share: float = SLOPE_ERROR) -> bool:
    """Whether the cost's slope along a unit vector misses the gradient's by over this share.

    A gradient that we formed from the cost ourselves is never at fault.
    """
    if here.problem.derivatives.gradient_error:
        return False
    slopes, model = slopes_along(here, direction), here.model
    allowed = share * max(abs(slopes.best()[0]), model.gradient_norm) + here.gradient_rounding
    claimed = model.inner(model.gradient, direction)
    if not slopes.contradict(claimed, allowed):
        return False
    return slopes.contradict(claimed, allowed + SIGNIFICANCE * model.norm(gradient_error(here)))


def gradient_jumps(here: Iterate, direction: Vector, distance: float, jump: float) -> bool:
    """Whether the gradient shows this jump of the slope, within ±distance.

    From afar, ripples or a sharp bend look like a kink, but only a kink survives bisection.
    """

    def at(t: float) -> tuple[float, float]:
        model = (there := here.nearby(direction, t)) and there.model
        return t, model.inner(model.gradient, model.reproject(direction)) if model else math.inf

    ends = at(-distance), at(distance)
    if not abs(ends[0][1] - ends[1][1]) > jump / 2:
        return False
    for _ in range(_BISECTIONS):
        middle = at((ends[0][0] + ends[1][0]) / 2)
        ends = max(ends, key=lambda end: abs(end[1] - middle[1])), middle
    return abs(ends[0][1] - ends[1][1]) > _ONE_KINK * jump


def gradient_error(here: Iterate) -> Vector:
    """How the scaled gradient changes with the last bits of the point; zero if that is unknown."""
    model, distance = here.model, FEW_ROUNDINGS * here.problem.eps * here.point_norm
    there = here.nearby(model.random_direction(here.rng), distance) or here
    return model.vectors.axpy(-1.0, there.model.gradient, model.vectors.copy(model.gradient))


def _wrong_gradient_nearby(here: Iterate, direction: Vector) -> Stop | None:
    """Check the gradient a step away. At a critical point, one that lacks a term may be right."""
    there = here.nearby(direction, here.check_distance)
    is_wrong = there and gradient_is_contradicted(
        there, there.model.vectors.copy(there.model.reproject(direction))
    )
    return Stop(Status.WRONG_GRADIENT) if is_wrong else None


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
        if ahead is not None and not model.norm(ahead):  # the step may be too short to show
            continue
        miss = math.nan if ahead is None else model.distance(ahead, sample.product)
        if miss <= allowed:
            return False
        spread = _spread(here, Sample(sample.direction, ahead), stretch)
        rounding = here.gradient_rounding / (stretch * here.difference_step(here.point_norm))
        error, size = (
            _EVIDENCE * spread + rounding,
            model.norm(sample.product if ahead is None else ahead),
        )
        if spread <= precision * size and not miss > allowed + error:
            return False
        verdicts.append((error / (size or 1.0), miss > allowed + error))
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


def _difference(here: Iterate, direction: Vector, stretch: float) -> Vector | None:
    """A product by differences, over a multiple of the usual step; None if the gradient fails."""
    model, step = here.model, stretch * here.difference_step(here.point_norm)
    product = evaluate_or(
        lambda: model.vectors.copy(model.difference_quotient(direction, step)), None
    )
    return product if product is not None and model.norm(product) < math.inf else None


def _spread(here: Iterate, forward: Sample, stretch: float) -> float:
    """How far a backward difference is from a forward one."""
    if forward.product is None:
        return math.inf
    backward = _difference(here, forward.direction, _BACKWARD * stretch)
    return math.inf if backward is None else here.model.distance(forward.product, backward)


def with_hessian_replaced(here: Iterate, *, permanently: bool = False) -> Iterate:
    """The iterate with finite differences in place of a Hessian that they contradict."""
    fault = "Hessian does not match differences of the gradient"
    if here.problem.derivatives.automatic_hessian:
        fault = f"automatic {fault} (a backward pass may not be differentiable again)"
    return here.by_differences(
        f"the {fault}, so finite differences stood in for it", permanently=permanently
    )
