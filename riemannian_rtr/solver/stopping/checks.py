"""Derivative checks: that the gradient belongs to the cost, and the Hessian to the gradient.

Each reports a fault only on clear evidence.
"""

import math
from functools import partial

import numpy as np

from ...arrays.types import Vector
from ...margins import FEW_ROUNDINGS, SIGNIFICANCE
from ..iterate import Iterate
from ..model import Sample
from ..probes import Slopes, evaluate_or

_STEP_MULTIPLES = (1.0, 1e2, 1e-2, 1e4, 1e-4)
"""The multiples of the usual difference step that are tried. The Hessian passes if one agrees."""
_BISECTIONS = 12
"""Halvings of the interval in which a kink is sought."""
_BACKWARD = -0.7
"""The backward step over the forward one. Not −1, at which rounding and odd derivatives would act
alike on both sides."""
_EVIDENCE = 4.0
"""The factor by which a Hessian's error must exceed that of the differences to count as real."""
SLOPE_ERROR = 1e-3
"""The relative error that a gradient may have, as when part of it is computed in lower
precision."""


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
    return slopes.contradict(claimed, allowed + SIGNIFICANCE * gradient_noise(here))


def sharpest_turn(here: Iterate, direction: Vector, distance: float) -> float:
    """How much the slope changes over a minute part of ±distance, which bisection picks.

    From afar, ripples or a sharp bend look like a kink, but only a kink keeps its jump.
    """
    left, width = -distance, 2 * distance
    for _ in range(_BISECTIONS):
        width /= 4
        costs = np.array([here.cost_change(direction, left + k * width) for k in range(5)])
        if not np.isfinite(costs).all():
            return math.inf
        turns = abs(np.diff(costs, 2)) / width
        left, width = left + int(turns.argmax()) * width, 2 * width
    return float(turns.max())


def gradient_noise(here: Iterate) -> float:
    """How much the scaled gradient changes with the last bits of the point."""
    model = here.model
    there = here.nearby(
        model.random_direction(here.rng), FEW_ROUNDINGS * here.problem.eps * here.point_norm
    )
    return math.inf if there is None else model.distance(there.model.gradient, model.gradient)


def gradient_is_contradicted_nearby(here: Iterate, direction: Vector, distance: float) -> bool:
    """Check the gradient a step away. At a critical point, one that lacks a term may be right."""
    there = here.nearby(direction, distance)
    if there is None:
        return False
    model = there.model
    return gradient_is_contradicted(there, model.vectors.copy(model.reproject(direction)))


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
        verdicts.append(miss > allowed + _EVIDENCE * spread + rounding)
        is_precise = spread < math.inf and spread <= precision * model.norm(ahead)
        if is_precise and not verdicts[-1]:
            return False
    return any(verdicts) if verdicts else model.norm(sample.product) > allowed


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
    return (
        SIGNIFICANCE * _EVIDENCE * _spread(here, sample, 1.0) if here.model.hessian_error else 0.0
    )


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


def with_hessian_replaced(here: Iterate, *, permanently: bool) -> Iterate:
    """The iterate with finite differences in place of a Hessian that they contradict."""
    fault = "Hessian does not match differences of the gradient"
    if here.problem.derivatives.automatic_hessian:
        fault = f"automatic {fault} (a backward pass may not be differentiable again)"
    return here.by_differences(
        f"the {fault}, so finite differences stood in for it", permanently=permanently
    )
