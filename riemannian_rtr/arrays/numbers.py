"""The value of a cost as a float."""

import math
from typing import Any

import numpy as np

from . import library_of
from .library import TracedError


def real_number(value: Any, source: str, eps: float, size: float = 0.0) -> float:
    """Accepts one-element arrays, and an imaginary part that is rounding in a cost of this size."""
    if library_of(value).is_traced(value):
        raise TracedError(library_of(value).cannot_be_traced)
    array = value if hasattr(value, "item") else np.asarray(value)
    if math.prod(array.shape) != 1:
        raise ValueError(
            f"{source} must return one number, not an array of shape {tuple(array.shape)}."
        )
    number = array.item()
    if not isinstance(number, int | float | complex | np.number):
        raise TypeError(f"{source} must return a number, not {value!r}.")
    number = complex(number)
    if abs(number.imag) > math.sqrt(eps) * max(1.0, size, abs(number.real)):
        raise TypeError(f"{source} must return a real number, not {number}.")
    return number.real
