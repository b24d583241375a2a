"""The Jacobian by central differences, for groups of columns at once."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays.coordinates import Coordinates
from ..arrays.types import Array, Point
from ..derivatives.differences import steps_inside
from ..margins import MANY_ROUNDINGS
from ..solver.factoring.pattern import Pattern, pattern_of_jacobian
from ..solver.probes import evaluate_or
from ..solver.problem import SMALL_DIM
from .jacobians import Jacobian, Linearization
from .residuals import Residuals
from .steps import Differences, StepSearch

_MISSED = 1e-2
"""The relative error of a row, from which on its pattern lacks an entry."""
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
        if is_first := self._steps is None:
            sizes = np.where(flat == 0, 1.0, abs(flat))
            self._steps = np.cbrt(self.eps) * sizes
            self._probe(self._moved(flat, _PROBE * sizes), r.size)
        J = self._matrix(flat, r, is_guess=is_first)
        if self._pattern is not None and self._misses_an_entry(J, flat, r):
            self._probe(flat, r.size)
            J = self._matrix(flat, r)
        return Linearization.of(J, y)

    def _matrix(self, x: Array, r: Array, *, is_guess: bool = False) -> Any:
        """J, with the steps of the last point as the first that are tried."""
        rows, columns, _ = self._entries
        shortest = MANY_ROUNDINGS * self._coordinates.eps * abs(x)
        steps = np.maximum(self._steps, shortest)
        first = self._differences(x, r, steps, np.ones(x.size, bool), may_fail=False)
        # A term is as large as its slope times its variable, of which an offset is no part.
        slope, bend = (np.bincount(columns, abs(a), x.size) for a in (first.slopes, first.bends))
        terms = np.nan_to_num(
            first.slopes * np.fmin(abs(x), slope / bend)[columns], posinf=0, neginf=0
        )
        noise = self.eps * (abs(r) + np.bincount(rows, abs(terms), r.size))[rows]
        search = StepSearch(columns, noise, shortest, self.eps)
        again = partial(self._differences, x, r, may_fail=True)
        slopes, self._steps = search.best(first, again, is_guess=is_guess)
        if self._pattern is None:
            return slopes.reshape(r.size, x.size)
        return csr_array((slopes, (rows, columns)), shape=(r.size, x.size))

    def _differences(
        self, x: Array, r: Array, steps: Array, wanted: Array, *, may_fail: bool
    ) -> Differences:
        """Those for the wanted columns."""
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
        return Differences(steps, quotients[0] - (ends[0] - x)[columns] * bends, bends)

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
        return bool((abs(slope - J @ move) > _MISSED * (sizes @ abs(move)) + noise).any())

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
