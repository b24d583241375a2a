"""Measurements of the cost along a line, from its values alone."""

import math
from collections.abc import Callable
from itertools import chain, takewhile
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays.types import Array
from ..margins import FEW_ROUNDINGS, SIGNIFICANCE

T = TypeVar("T")
Line = Callable[[float], float]
"""t ↦ f(x + tu) − f(x) for a unit vector u; +inf where the cost is undefined."""

MISFIT = 0.03
"""The relative error at which a quadratic has ceased to describe the cost."""
_STEP_RATIO = 8.0
"""The ratio of one probing step to the next."""
_STEP_COUNT = 26
"""The number of probing steps. They span 23 decades."""


def evaluate_or(evaluate: Callable[[], T], undefined: T) -> T:
    """`evaluate()` at a point that only a check of ours visits; `undefined` if it raises there.

    An exception that does not come again, such as a timeout, is not about the point. It goes on.
    """
    with np.errstate(all="ignore"):
        try:
            return evaluate()
        except Exception as error:
            try:
                evaluate()
            except type(error):
                return undefined
            raise


def noise_level(line: Line, spacing: float) -> float:
    """The rounding error of the cost, from differences that a smooth function would not have.

    This follows Moré and Wild, "Estimating computational noise". A cost near zero that is a
    difference of large terms has far more noise than its value suggests.
    """
    # A cost may move in increments that are larger than a short step shows.
    shown = (t for t in spacing * _STEP_RATIO ** np.arange(_STEP_COUNT / 2) if line(3 * float(t)))
    spacing = float(next(shown, spacing))
    values = [line(k * spacing) if k else 0.0 for k in range(-3, 4)]
    return float(abs(np.diff(values, 4)).max()) / _STEP_RATIO if max(values) < math.inf else 0.0


class Slopes(NamedTuple):
    """Differences of the cost over a geometric sequence of steps, the shortest first."""

    steps: Array
    central: Array
    jumps: Array
    """The forward difference less the backward one."""
    errors: Array
    """Bounds on the errors of `central`, from its neighbours, `jumps` and rounding."""

    @classmethod
    def along(cls, line: Line, longest: float, rounding: float, curvature: float) -> "Slopes":
        """Measure them, for a cost with this rounding error and supposedly this curvature."""
        steps = longest * _STEP_RATIO ** np.arange(-_STEP_COUNT, 0.0)
        behind, ahead = (np.array([line(float(t)) for t in sign * steps]) for sign in (-1, 1))
        with np.errstate(all="ignore"):
            central, jumps = (ahead - behind) / (2 * steps), (ahead + behind) / steps
            changes = abs(np.diff(central, prepend=np.inf, append=np.inf))
            bend = np.maximum(abs(jumps), curvature * steps)
            errors = changes[:-1] + changes[1:] + bend + rounding / steps
        return cls(steps, central, jumps, np.where(errors < np.inf, errors, np.inf))

    def best(self) -> tuple[float, float]:
        """The estimate of the slope that has the most digits, and its error."""
        with np.errstate(all="ignore"):
            k = np.argmax(np.nan_to_num(abs(self.central) / self.errors))
        return float(self.central[k]), float(self.errors[k])

    def contradict(self, claimed: float, allowed: float) -> bool:
        """Whether the best estimate clearly misses `claimed`, and no other is within `allowed`."""
        slope, error = self.best()
        is_near = (abs(self.central - claimed) <= allowed) & (self.central != 0)
        # At the longest steps, any slope may turn up once by chance.
        agrees = is_near[:-2].any() or is_near[-2:].all()
        return not agrees and slope != 0 and abs(slope - claimed) > allowed + SIGNIFICANCE * error

    def jump_beyond(self, shortest: float) -> float:
        """The jump of the slope at a kink within this distance; 0 if there is none.

        Curvature would give a jump in proportion to the step, and noise in inverse proportion.
        """
        jumps = abs(self.jumps[self.steps >= shortest][:2])
        is_steady = jumps.size == 2 and jumps.max() < 2 * jumps.min()
        return float(jumps[0]) if is_steady else 0.0


def quadratic_range(line: Line, guess: float, cost: float, eps: float) -> tuple[float, bool]:
    """How far the cost stays close to a quadratic, and whether it does so throughout.

    It finds a step over which the cost is what a shorter step predicts, and lengthens it until
    that fails. For a quadratic, it is the length over which the cost or its slope doubles.
    """
    measured: dict[int, tuple[float, float]] = {}

    def odd_and_even(level: int) -> tuple[float, float]:
        if level not in measured:
            ahead, behind = (line(sign * guess * _STEP_RATIO**level) for sign in (1, -1))
            measured[level] = (ahead - behind) / 2, (ahead + behind) / 2
        return measured[level]

    def shows(level: int) -> bool:
        return (
            not sum(map(abs, odd_and_even(level - 1)))
            <= FEW_ROUNDINGS * _STEP_RATIO * eps * abs(cost) / MISFIT
        )

    def fits(level: int, tolerance: float = MISFIT) -> bool:
        (odd, even), (shorter_odd, shorter_even) = odd_and_even(level), odd_and_even(level - 1)
        error = abs(odd - _STEP_RATIO * shorter_odd) + abs(even - _STEP_RATIO**2 * shorter_even)
        return shows(level) and error < tolerance * (abs(odd) + abs(even))

    downwards = range(-2, -_STEP_COUNT, -1)
    first = next(filter(fits, chain(takewhile(shows, downwards), range(-1, _STEP_COUNT))), None)
    if first is None:  # as for x⁴ at 0, where the shortest step that shows is the safest
        return guess * _STEP_RATIO ** min(
            takewhile(shows, downwards[: _STEP_COUNT // 2]), default=0
        ), False
    last = first + round(-math.log(eps, _STEP_RATIO))  # by then the start is lost in rounding
    if not (fits(first + 1, math.sqrt(eps)) and fits(last, math.sqrt(eps))):
        for level in range(first + 1, last + 1):
            if not fits(level):
                return guess * _STEP_RATIO**level, False
    near, far = guess * _STEP_RATIO**first, guess * _STEP_RATIO**last
    slope, curvature = abs(odd_and_even(first)[0]) / near, abs(odd_and_even(last)[1]) / far / far
    if curvature * far <= math.sqrt(eps) * slope:
        return abs(cost) / slope, True
    return max(slope / curvature / 2, math.sqrt(abs(cost)) / math.sqrt(curvature)), True
