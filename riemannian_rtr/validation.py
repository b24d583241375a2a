"""Checks of keywords and their values, with errors that name them."""

import difflib
import math
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .arrays import library_of
from .arrays.pytrees import has_held_parts, opened, variable_parts

Check = Callable[[str, Any], Any]
"""From the name that the user wrote and a value, to that value as plain Python."""
UNLIMITED = 2**62
"""The whole number that stands for infinity."""


class Range(NamedTuple):
    description: str
    holds: Callable[[float], bool]
    whole: bool = False

    def __call__(self, label: str, value: Any) -> Any:
        if getattr(value, "ndim", None) == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{label} must be a number, not {value!r}.")
        number = float(UNLIMITED if self.whole and float(value) == math.inf else value)
        if not self.holds(number) or (self.whole and not number.is_integer()):
            raise ValueError(f"{label} must be {self.description}, not {value!r}.")
        return int(number) if self.whole else number


POSITIVE = Range("positive and finite", lambda x: 0 < x < math.inf)
POSITIVE_OR_INFINITE = Range("positive", lambda x: x > 0)
NON_NEGATIVE = Range("finite and not negative", lambda x: 0 <= x < math.inf)
DURATION = Range("at least 0", lambda x: x >= 0)
FRACTION = Range("strictly between 0 and 1", lambda x: 0 < x < 1)
FRACTION_OR_ZERO = Range("at least 0 and below 1", lambda x: 0 <= x < 1)
COUNT = Range("a whole number, at least 0", lambda x: x >= 0, whole=True)
POSITIVE_COUNT = Range("a whole number, at least 1", lambda x: x >= 1, whole=True)


def flag(label: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_ | int):
        raise TypeError(f"{label} must be True or False, not {value!r}.")
    return bool(value)


def function(label: str, value: Any) -> Any:
    if not callable(value):
        raise TypeError(f"{label} must be a function, not {value!r}.")
    return value


def sizes(label: str, value: Any) -> Any:
    """Positive numbers in any nesting. Whether they fit the point is checked when it is known."""
    if (node := opened(value)) is not None:
        for part in (variable_parts(value) if has_held_parts(value) else node.children).values():
            sizes(label, part)
        return value
    array = library_of(value).to_host(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{label} must hold real numbers, not {value!r}.")
    if not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(f"{label} must be positive and finite, not {value!r}.")
    return value


def one_of(*choices: str) -> Check:
    def check(label: str, value: Any) -> Any:
        if value not in choices:
            raise ValueError(f"{label} must be {' or '.join(map(repr, choices))}, not {value!r}.")
        return value

    return check


_OTHER_SOLVERS_NAMES = {
    "tol": "gradient_tolerance",
    "gtol": "gradient_tolerance",
    "min_gradient_norm": "gradient_tolerance",
    "maxiter": "max_iterations",
    "max_iter": "max_iterations",
    "sigma": "noise",
    "jac": "euclidean_gradient",
    "grad": "euclidean_gradient",
    "gradient": "euclidean_gradient",
    "hessp": "euclidean_hessian",
    "hess": "euclidean_hessian",
    "hessian": "euclidean_hessian",
    "rng": "seed",
    "random_state": "seed",
}


def refuse_unknown(given: Iterable[str], known: Iterable[str]) -> None:
    """Raise `TypeError` for a keyword that is not known."""
    known = list(known)
    for name in given:
        if name not in known:
            raise TypeError(f"Unknown keyword {name!r}. {suggestion(name, known)}")


def suggestion(name: str, known: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    if _OTHER_SOLVERS_NAMES.get(name) in known:
        nearest = [_OTHER_SOLVERS_NAMES[name]]
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Known: {', '.join(known)}."
