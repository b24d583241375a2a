"""First derivatives by finite differences, with steps that suit a function's precision."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..arrays.types import Array

DOUBLE_EPS = float(np.finfo(float).eps)
_LEAST_ERROR = 1e-8
"""The relative error that is taken for differences in double precision, to cover a poor step."""


def eps_of(value: Any) -> float:
    """The rounding error of a function's value, if its type shows one; else that of a double."""
    dtype = np.asarray(value).dtype
    return max(DOUBLE_EPS, float(np.finfo(dtype).eps)) if dtype.kind in "fc" else DOUBLE_EPS


def error_of_differences(eps: float) -> float:
    """The relative error of `differences` for a function of this rounding error; 0 for none."""
    return eps and max(_LEAST_ERROR, float(eps ** (2 / 3)))


def steps_inside(
    x: Array, lengths: Array, bounds: tuple[Array, Array] | None
) -> tuple[Array, Array]:
    """Two steps for each entry: h and −h; or beside a bound, h and 2h away from it."""
    lower, upper = (-np.inf, np.inf) if bounds is None else bounds
    below, above = x - lower, upper - x
    inwards = np.where(below < above, 1, -1) * np.minimum(lengths, np.maximum(below, above) / 4)
    is_near = np.minimum(below, above) <= 2 * lengths
    return np.where(is_near, inwards, lengths), np.where(is_near, 2 * inwards, -lengths)


def differences(
    function: Callable[[Array], Any],
    x: Array,
    eps: float,
    sizes: Array = None,
    bounds: tuple[Array, Array] | None = None,
) -> Array:
    """Derivatives of second order: central, or one-sided beside a bound.

    `eps` is the rounding error of the function. A forward difference alone is biased by √eps·‖H‖,
    which is often more than the tolerance.
    """
    sizes = np.maximum(1.0, abs(x)) if sizes is None else np.maximum(sizes, eps**0.5 * abs(x))
    # Truncation error grows with (step/size)², and rounding error with |x|/step.
    first = sizes * np.cbrt(eps * np.maximum(1.0, abs(x) / sizes))
    first, second = steps_inside(x, first, bounds)
    value, columns = cache(lambda: np.asarray(function(x.astype(float)))), []

    def moved(i: int, step: float) -> tuple[float, Array]:
        y = x.astype(float)
        y[i] += step
        return y[i] - x[i], np.asarray(function(y))

    for i in range(x.size):
        if x[i] + first[i] == x[i]:  # its bounds fix it
            columns.append(0 * value())
            continue
        (a, at_a), (b, at_b) = moved(i, first[i]), moved(i, second[i])
        with np.errstate(all="ignore"):
            slope = (at_a - at_b) / (a - b)
            if (a > 0) == (b > 0):  # that is the slope halfway between the two
                slope = ((at_a - value()) / a * (a + b) - slope * a) / b
        columns.append(slope)
    return np.stack(columns, axis=-1)
