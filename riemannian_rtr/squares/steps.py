"""Finds a step for each variable's differences, whatever its unit and its offset.

A central difference also gives the second derivative. Beside the residuals' rounding error, that
tells whether the step was too long or too short.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays.types import Array
from ..margins import NEGLIGIBLE, SIGNIFICANCE

_ROUNDS = 6
"""The most steps that are tried for a column at one point."""
_LEAST_CHANGE, _CHECK, _MOST_CHANGE = 30.0, 100.0, 1e3
"""The factors on a step: the least that is worth a round, that of a check, and the largest."""
_HOPELESS = 1e-2
"""The relative error from which a column says nothing of the right step. A zero one has it."""


class Differences(NamedTuple):
    """With a step for each column: the slope and half the second derivative of each entry."""

    steps: Array
    slopes: Array
    bends: Array


class _Verdict(NamedTuple):
    """For each column. The errors are relative."""

    error: Array
    """The likely one."""
    doubt: Array
    """The one if all that looks like curvature is noise."""
    change: Array
    """The factor on the step that should lessen the error."""


class StepSearch(NamedTuple):
    """The search at one point, for all columns at once."""

    columns: Array
    """That of each entry."""
    noise: Array
    """The rounding error of each entry's residual."""
    shortest: Array
    eps: float

    def best(
        self, last: Differences, again: Callable[[Array, Array], Differences], *, is_guess: bool
    ) -> tuple[Array, Array]:
        """The best slopes, and their steps. `again` takes other steps for a mask of columns.

        A guess is checked by a shorter step, since no curvature shows across an odd feature.
        """
        error: Array
        (steps, slopes, _), (error, _, change) = last, self._judged(last)
        is_open, is_unchecked = np.ones(steps.size, bool), np.full(steps.size, is_guess)
        for _ in range(1, _ROUNDS):
            is_content = abs(np.log(change)) <= np.log(_LEAST_CHANGE)
            change = np.where(is_content, np.where(is_unchecked, 1 / _CHECK, 1), change)
            trial = np.maximum(change * last.steps, self.shortest)
            if not (is_open := is_open & (trial != last.steps)).any():
                break
            new, doubt, change = self._judged(last := again(trial, is_open))
            gap, size = self._sums(last.slopes - slopes), self._sums(last.slopes)
            # Within its rounding a shorter step only confirms the slopes, as beside a zero column.
            differs = ~(gap * trial <= SIGNIFICANCE * self._sums(self.noise))
            is_steeper = size > SIGNIFICANCE * self._sums(slopes)
            is_unchecked = (
                (trial < steps) & differs & (is_steeper | (gap > SIGNIFICANCE * doubt * size))
            )
            is_better = is_open & (is_unchecked | ((new < error / 2) & (differs | (trial > steps))))
            slopes = np.where(is_better[self.columns], last.slopes, slopes)
            steps, error = np.where(is_better, trial, steps), np.where(is_better, new, error)
            is_open &= is_better | (error >= _HOPELESS)
        is_rounding = abs(slopes) * steps[self.columns] < NEGLIGIBLE * self.noise
        return np.where(is_rounding, 0.0, slopes), steps

    def _judged(self, differences: Differences) -> _Verdict:
        (steps, slopes, bends), aim = differences, self.eps ** (2 / 3)
        second = self._sums(bends) * steps * steps
        whole = self._sums(slopes) * steps + second
        rounding = self._sums(self.noise * ((slopes != 0) | (bends != 0))) / whole
        truncation = np.maximum(second / whole - SIGNIFICANCE * rounding, 0) ** 2
        # Beside a zero of the column, even the shortest step that shows is mostly curvature.
        error = rounding + np.where(rounding > aim, NEGLIGIBLE * _HOPELESS, 1) * truncation
        # The step that balances the two errors, but none longer than rounding calls for.
        change = np.fmin(np.cbrt(rounding / truncation / 2), np.maximum(1, rounding / aim))
        change = np.nan_to_num(change, nan=0.0).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        # A tiny entry may stand for a zero, whose step is that of an entry of size 1.
        to_show = np.maximum(_MOST_CHANGE, np.cbrt(self.eps) / steps)
        return _Verdict(
            np.where(whole == 0, _HOPELESS, np.nan_to_num(error, nan=np.inf)),
            second / whole + rounding,
            np.where(whole == 0, to_show, change),
        )

    def _sums(self, entries: Array) -> Array:
        return np.bincount(self.columns, abs(entries), self.shortest.size)
