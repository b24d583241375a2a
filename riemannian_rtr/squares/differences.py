"""The Jacobian by differences, for groups of columns at once and with a step for each variable.

A central difference also gives the second derivative. Beside the residuals' rounding error, that
tells whether the step was too long or too short, whatever the variable's unit.
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays.coordinates import Coordinates
from ..arrays.types import Array, Point
from ..derivatives.differences import steps_inside
from ..margins import MANY_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..solver.factoring.pattern import Pattern, pattern_of_jacobian
from ..solver.probes import evaluate_or
from ..solver.problem import SMALL_DIM
from .jacobians import Jacobian, Linearization
from .residuals import Residuals

_ROUNDS = 5
"""The most steps that are tried for a column at one point."""
_MOST_CHANGE = 1e3
"""The largest factor from one of them to the next."""
_LEAST_CHANGE = 30.0
"""The least factor on a step that is worth another round."""
_HOPELESS = 1e-2
"""The relative error from which a column says nothing of the right step. A zero one has it."""
_PROBE = 1e-2
"""The length of a move that shows the pattern, as a share of the variable's size."""


class _Entries(NamedTuple):
    """The places in J that may not be zero."""

    rows: Array
    columns: Array
    colours: Array
    """That of each column."""


class ByDifferences(Jacobian):
    """In the entries of the point, so on a curved manifold it evaluates just beside it."""

    def __init__(
        self, residuals: Residuals, like: Point, bounds: tuple[Array, Array] | None
    ) -> None:
        self._residuals, self._coordinates, self._bounds = residuals, Coordinates(like), bounds
        self._rng = np.random.default_rng(0)
        self._steps: Array = None
        self._pattern: Pattern | None = None
        self._entries: _Entries

    def measure_precision(self, x: Point) -> float:
        """`eps`, once a value at x has shown its type."""
        with suppress(Exception), np.errstate(all="ignore"):  # the solver's own call reports it
            self._residuals(x)
        return self.eps

    @property
    def eps(self) -> float:
        """The rounding error of the residuals."""
        return max(self._coordinates.eps, self._residuals.eps)

    @np.errstate(all="ignore")
    def linearize(self, x: Point, r: Array, y: Array) -> Linearization:
        flat = self._coordinates.flat(x)
        if self._steps is None:
            sizes = np.where(flat == 0, 1.0, abs(flat))
            self._steps = np.cbrt(self.eps) * sizes
            self._probe(self._moved(flat, _PROBE * sizes), r.size)
        J = self._matrix(flat, r)
        if self._pattern is not None and self._misses_an_entry(J, flat, r):
            self._probe(flat, r.size)
            J = self._matrix(flat, r)
        return Linearization.of(J, y)

    def _matrix(self, x: Array, r: Array) -> Any:
        """Each column from the best step that was tried, with which the next point begins."""
        (rows, columns, _), least = self._entries, MANY_ROUNDINGS * self._coordinates.eps * abs(x)
        steps = self._steps = np.maximum(self._steps, least)
        slopes, bends = self._differences(x, r, steps, np.ones(x.size, bool), may_fail=False)
        known = np.nan_to_num(abs(slopes * x[columns]), posinf=0.0)
        noise = self.eps * (abs(r) + np.bincount(rows, known, r.size))[rows]
        errors: Array
        errors, change = _judged(columns, slopes, bends, noise, steps, self.eps)
        is_open = np.ones(x.size, bool)
        for _ in range(1, _ROUNDS):
            steps, before = np.maximum(change * steps, least), steps
            is_open &= abs(np.log(steps / before)) > np.log(_LEAST_CHANGE)
            if not is_open.any():
                break
            others, bends = self._differences(x, r, steps, is_open, may_fail=True)
            new, change = _judged(columns, others, bends, noise, steps, self.eps)
            # A shorter step that only confirms the slopes, as at a zero column, is not better.
            gap, rounding = (np.bincount(columns, a, x.size) for a in (abs(others - slopes), noise))
            is_confirmed = (steps < self._steps) & (gap * steps <= SIGNIFICANCE * rounding)
            is_better = is_open & (new < errors / 2) & ~is_confirmed
            slopes = np.where(is_better[columns], others, slopes)
            self._steps = np.where(is_better, steps, self._steps)
            errors = np.where(is_better, new, errors)
            is_open &= is_better | (errors >= _HOPELESS)
        slopes[abs(slopes) * self._steps[columns] < NEGLIGIBLE * noise] = 0  # only rounding
        if self._pattern is None:
            return slopes.reshape(r.size, x.size)
        return csr_array((slopes, (rows, columns)), shape=(r.size, x.size))

    def _differences(
        self, x: Array, r: Array, steps: Array, wanted: Array, *, may_fail: bool
    ) -> tuple[Array, Array]:
        """For each entry in the wanted columns, the slope and half the second derivative."""
        (rows, columns, colours), quotients = self._entries, []
        ends = [self._rounded(x + step) for step in steps_inside(x, steps, self._bounds)]
        for end in ends:
            changes = np.zeros((colours.max() + 1, r.size))
            for colour in np.unique(colours[wanted & (end != x)]):
                y = np.where(wanted & (colours == colour), end, x)
                changes[colour] = (self._tentative(y, r.size) if may_fail else self._at(y)) - r
            lengths = np.where(end == x, np.inf, end - x)  # as where the bounds fix a variable
            quotients.append(changes[colours[columns], rows] / lengths[columns])
        gaps = np.where(ends[0] == ends[1], np.inf, ends[0] - ends[1])
        bends = (quotients[0] - quotients[1]) / gaps[columns]
        return quotients[0] - (ends[0] - x)[columns] * bends, bends

    def _probe(self, x: Array, size: int) -> None:
        """Find the pattern at x, and add it to what is known."""
        n, pattern = x.size, None
        if n > SMALL_DIM:
            r, end = self._tentative(x, size), self._moved(x, _PROBE * np.maximum(abs(x), 1))
            pattern = pattern_of_jacobian(
                lambda moving: self._tentative(np.where(moving, end, x), size) != r,
                np.arange(n),
                size,
                lambda pattern: not pattern.hubs.any() and 4 * pattern.degree <= n,
            )
        self._pattern = pattern and pattern.completed(self._pattern)
        if self._pattern is None:
            self._entries = _Entries(*np.divmod(np.arange(size * n), n), np.arange(n))
        else:
            rows, columns = self._pattern.meets.nonzero()
            self._entries = _Entries(rows, columns, self._pattern.colours())

    def _misses_an_entry(self, J: Any, x: Array, r: Array) -> bool:
        """Whether some row of J disagrees with a difference along a random direction."""
        near = self._moved(x, self._steps)
        far = self._rounded(2 * near - x)
        slope = 4 * (self._tentative(near, r.size) - r) - (self._tentative(far, r.size) - r)
        move, sizes = 4 * (near - x) - (far - x), abs(J)
        noise = MANY_ROUNDINGS * self.eps * (abs(r) + sizes @ abs(x))
        return bool((abs(slope - J @ move) > _HOPELESS * (sizes @ abs(move)) + noise).any())

    def _moved(self, x: Array, lengths: Array) -> Array:
        """x with each entry moved by a random share of its length, at most halfway to a bound."""
        shares = self._rng.uniform(0.5, 1, x.size)
        return self._rounded(x + steps_inside(x, shares * lengths, self._bounds)[0])

    def _rounded(self, x: Array) -> Array:
        return self._coordinates.flat(self._coordinates.vector(x))

    def _at(self, x: Array) -> Array:
        return self._residuals(self._coordinates.vector(x))

    def _tentative(self, x: Array, size: int) -> Array:
        return evaluate_or(partial(self._at, x), np.full(size, np.nan))


def _judged(
    columns: Array, slopes: Array, bends: Array, noise: Array, steps: Array, eps: float
) -> tuple[Array, Array]:
    """The relative error of each column, and the factor on its step that should lessen it."""
    first, second, rounding = (
        np.bincount(columns, abs(values), steps.size)
        for values in (slopes, bends, noise * ((slopes != 0) | (bends != 0)))
    )
    second = second * steps * steps
    whole = first * steps + second
    truncation = (np.maximum(second - SIGNIFICANCE * rounding, 0) / whole) ** 2
    rounding = rounding / whole
    # Beside a zero of the column, even the shortest step that shows is mostly curvature.
    likely = np.where(rounding > eps ** (2 / 3), NEGLIGIBLE * _HOPELESS, 1) * truncation
    errors = np.where(whole == 0, _HOPELESS, np.nan_to_num(rounding + likely, nan=np.inf))
    # The step that balances the two, but none longer than rounding calls for.
    change = np.fmin(np.cbrt(rounding / truncation / 2), np.maximum(1, rounding / eps ** (2 / 3)))
    change = np.nan_to_num(change, nan=0.0).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
    # A tiny entry may stand for a zero, whose step is that of an entry of size 1.
    return errors, np.where(whole == 0, np.maximum(_MOST_CHANGE, np.cbrt(eps) / steps), change)
