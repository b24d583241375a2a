"""The Cholesky factor of an assembled Hessian, shifted as little as keeps it definite."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..problem import Problem
from .cholesky import Elimination, Solve, definite_solver

SHIFT_RANGE = 30.0
"""The factor by which a shift may miss the one that is wanted."""
_EPS = float(np.finfo(float).eps)


class Factor(NamedTuple):
    """Solves with A + shift·I."""

    solve: Solve
    shift: float
    least: float
    """No smaller shift is of use: A is indefinite with this one, or it is rounding error."""
    is_indefinite: bool

    def suits(self, wanted: float) -> bool:
        """Whether its shift is near one that is wanted, or as near as it can be."""
        return wanted / SHIFT_RANGE <= self.shift <= SHIFT_RANGE * max(wanted, self.least)


def factored(
    problem: Problem,
    matrix: Any,
    wanted: float,
    guess: float,
    elimination: Elimination | None = None,
) -> Factor:
    """The factor with the shift `wanted`; or else with nearly the least that makes it definite."""

    def solver(shift: float) -> Solve | None:
        problem.count_a_factorization()
        return definite_solver(matrix, shift, elimination)

    diagonal = matrix.diagonal()
    if not diagonal.size:
        return Factor(lambda b: b, wanted, wanted, False)
    rounding = _EPS * float(abs(diagonal).max() or abs(matrix).max()) or wanted or 1.0
    low = max(wanted, rounding, -float(diagonal.min()))
    if low > -diagonal.min() and (solve := solver(low)):
        return Factor(solve, low, rounding, False)
    return _by_bisection(solver, matrix, low, guess)


def _by_bisection(
    solver: Callable[[float], Solve | None], matrix: Any, low: float, guess: float
) -> Factor:
    """That of a matrix which the shift `low` leaves indefinite. It bisects the logarithm."""
    high, solve = 2 * float(abs(matrix).sum(axis=0).max()), None  # by Gershgorin's theorem
    trial = guess
    while high > SHIFT_RANGE * low:
        trial = trial if low < trial < high else math.sqrt(low) * math.sqrt(high)
        if found := solver(trial):
            high, solve = trial, found
        else:
            low = trial
        if trial == guess:  # if that was good, one trial beside it settles it
            trial = 2 * guess / SHIFT_RANGE if found else guess * SHIFT_RANGE / 2
    return Factor(solve or solver(high) or (lambda b: b / high), high, low, True)
