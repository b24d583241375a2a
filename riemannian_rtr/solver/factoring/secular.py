"""The exact trust-region step of a model in a few variables, by the secular equation."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.types import Array

_ACCURACY = 1e-9
"""The relative error of the step's length."""
_MOST_ITERATIONS = 100


class Minimizer(NamedTuple):
    """The s that minimizes ⟨g, s⟩ + ½⟨s, (H + shift·I)s⟩ in a ball."""

    weights: list[float]
    norm: float
    multiplier: float
    """The μ ≥ shift with (H + μI)s = −g."""
    decrease: float
    """That of the model without its shift."""
    is_on_the_boundary: bool = False
    is_convex: bool = True


def least_in_a_ball(
    gradient: Array, hessian: Array, shift: float, radius: float, tolerated: float = 0.0
) -> Minimizer:
    """The minimizer, from an eigendecomposition.

    A least curvature between −`tolerated` and 0 raises the shift until it has changed its sign.
    """
    if not gradient.size:
        return Minimizer([], 0.0, shift, 0.0)
    values, axes = (hessian[0], np.ones((1, 1))) if hessian.size == 1 else np.linalg.eigh(hessian)
    # As plain floats, which are faster for so few; and with the radius as the unit of length.
    lowest, slopes = float(values[0]), (gradient @ axes / radius).tolist()
    shift = max(shift, -2 * lowest) if -lowest < tolerated else shift
    least, is_convex = max(lowest + shift, 0.0), lowest + shift >= 0
    s, offset = _in_the_unit_ball(slopes, (values - lowest).tolist(), least)
    if not (offset or is_convex):  # the hard case: g has no part along the negative curvature
        s[0] = math.sqrt(max(0.0, 1 - float(np.dot(s, s))))
    multiplier = offset - lowest if offset > least or not is_convex else shift
    # In this form all terms have one sign.
    decrease = sum(y * (multiplier * y - g) for y, g in zip(s, slopes, strict=True)) / 2
    norm = math.hypot(*s)
    length = radius / max(1.0, norm)
    weights, decrease = (length * (axes @ s)).tolist(), decrease * radius * radius
    return Minimizer(weights, length * norm, multiplier, decrease, multiplier > shift, is_convex)


def _in_the_unit_ball(
    slopes: list[float], gaps: list[float], least: float
) -> tuple[list[float], float]:
    """s = −slopes/(gaps + offset), and the smallest offset ≥ `least` for which ‖s‖ ≤ 1.

    The offset is μ + λ_min, which keeps its digits where μ is near −λ_min. Newton's method on 1/‖s‖
    approaches it from below.
    """
    offset = max(least, *(abs(g) - gap for g, gap in zip(slopes, gaps, strict=True)))
    for _ in range(_MOST_ITERATIONS):
        s = [g and -g / (gap + offset) for g, gap in zip(slopes, gaps, strict=True)]
        if (norm := math.hypot(*s)) <= 1 + _ACCURACY:
            break
        rate = sum(y and y * y / (gap + offset) for y, gap in zip(s, gaps, strict=True))
        offset += (norm - 1) * norm * norm / rate
    return s, offset
