"""Whether the gradient belongs to the cost, and whether both have a kink."""

import math
from functools import partial

from ...arrays.types import Vector
from ...margins import FEW_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..iterate import Iterate
from ..probes import Slopes

SLOPE_ERROR = 1e-3
"""The relative error that a gradient may have, as when part of it is computed in lower
precision."""
_BISECTIONS = 12
"""Halvings of the interval in which a kink is sought."""
_ONE_KINK = 1e-2
"""The least share of a jump that one of several kinks must have."""


def uphill(here: Iterate) -> Vector:
    """The unit vector along the gradient, or a random one if that is zero."""
    model = here.model
    if model.gradient_norm == 0:
        return model.random_direction(here.rng)
    return model.vectors.scaled(1 / model.gradient_norm, model.gradient)


def gradient_error(here: Iterate) -> Vector:
    """How the scaled gradient changes with the last bits of the point; zero if that is unknown."""
    model, distance = here.model, FEW_ROUNDINGS * here.problem.eps * here.point_norm
    there = here.nearby(model.random_direction(here.rng), distance) or here
    return model.vectors.axpy(-1.0, there.model.gradient, model.vectors.copy(model.gradient))


def error_explains(here: Iterate, step: Vector, gain: float) -> bool:
    """Whether the gradient's error may be why the model expects this gain of a step."""
    return gain <= SIGNIFICANCE * abs(here.model.inner(gradient_error(here), step))


def hidden_gain(here: Iterate) -> float:
    """The gain that noise in the cost, or the error of a gradient by differences, would hide."""
    model, h, slope = here.model, here.scale.curvature, here.resolved_gradient_norm
    if slope and h:
        # Along the remaining slope, so that a variable of high curvature adds no noise of its own.
        direction = model.vectors.scaled(1 / slope, here.gradient_beyond_rounding())
        noise = here.cost_noise(direction, slope / h)
    else:
        noise = here.cost_noise(model.random_direction(here.rng), here.problem.eps * here.long_step)
    error = here.problem.derivatives.gradient_error * here.scale.length
    return max(SIGNIFICANCE * noise, h * error * error)


def falls_along_the_gradient(here: Iterate) -> bool:
    """Whether the cost falls along the gradient."""
    if not 0 < here.model.gradient_norm < math.inf:
        return False
    eps = here.problem.eps
    change = here.cost_change(uphill(here), math.cbrt(eps) * here.scale.length)
    return change < -FEW_ROUNDINGS * eps * abs(here.cost)


def gradient_is_contradicted(here: Iterate, direction: Vector, share: float = SLOPE_ERROR) -> bool:
    """Whether the cost's slope along a unit vector misses the gradient's by over this share.

    A gradient that we formed from the cost ourselves is never at fault.
    """
    if here.problem.derivatives.gradient_error:
        return False
    slopes, model = _slopes_along(here, direction), here.model
    allowed = share * max(abs(slopes.best()[0]), model.gradient_norm) + here.gradient_rounding
    claimed = model.inner(model.gradient, direction)
    return slopes.contradict(claimed, allowed) and slopes.contradict(
        claimed, allowed + SIGNIFICANCE * model.norm(gradient_error(here))
    )


def gradient_is_contradicted_nearby(here: Iterate, direction: Vector) -> bool:
    """Check the gradient a step away. At a critical point, one that lacks a term may be right."""
    if (there := here.nearby(direction, here.check_distance)) is None:
        return False
    model = there.model
    return gradient_is_contradicted(there, model.vectors.copy(model.reproject(direction)))


def has_a_kink(here: Iterate, distance: float) -> bool:
    """Whether the slope jumps within this distance: in the cost, and in the gradient too.

    From afar, ripples or a sharp bend look like a kink, but only a kink survives bisection.
    """
    direction = uphill(here)
    jump = _slopes_along(here, direction).jump_beyond(distance)
    if not jump > NEGLIGIBLE * here.model.gradient_norm:
        return False

    def slope_at(t: float) -> tuple[float, float]:
        model = (there := here.nearby(direction, t)) and there.model
        return t, model.inner(model.gradient, model.reproject(direction)) if model else math.inf

    ends = slope_at(-distance), slope_at(distance)
    is_shown = abs(ends[0][1] - ends[1][1]) > jump / 2
    for _ in range(_BISECTIONS if is_shown else 0):
        middle = slope_at((ends[0][0] + ends[1][0]) / 2)
        ends = max(ends, key=lambda end: abs(end[1] - middle[1])), middle
    return is_shown and abs(ends[0][1] - ends[1][1]) > _ONE_KINK * jump


def _slopes_along(here: Iterate, direction: Vector) -> Slopes:
    """Differences of the cost along a unit vector."""
    terms = abs(here.cost) + here.model.gradient_norm * here.point_norm
    line, rounding = partial(here.cost_change, direction), FEW_ROUNDINGS * here.problem.eps * terms
    return Slopes.along(line, here.long_step, rounding, here.scale.curvature)
