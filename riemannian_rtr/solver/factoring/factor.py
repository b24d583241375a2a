"""The Cholesky factor of an assembled Hessian, shifted as little as keeps it definite."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dtrsv

from ...arrays.sparse import factors_if_definite
from ...arrays.types import Array
from ..problem import Problem
from .prices import MOST_ENTRIES

SHIFT_RANGE = 30.0
"""The factor by which a shift may miss the one that is wanted."""
_LONGEST_COLUMN = 30.0
"""The c for which a column of over c√d entries is eliminated last, as part of a dense block."""
_EPS = float(np.finfo(float).eps)

Solve = Callable[[Array], Array]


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


def factored(problem: Problem, matrix: Any, wanted: float, guess: float) -> Factor:
    """The factor with the shift `wanted`; or else with nearly the least that makes it definite.

    That one is sought by bisecting its logarithm, from a `guess`.
    """
    diagonal = matrix.diagonal()
    if not diagonal.size:
        return Factor(lambda b: b, wanted, wanted, False)
    rounding = _EPS * float(abs(diagonal).max()) or _EPS * float(abs(matrix).max()) or wanted or 1.0
    low = max(wanted, rounding, -float(diagonal.min()))
    if low > -diagonal.min() and (solve := _solver(problem, matrix, low)):
        return Factor(solve, low, rounding, False)
    high, solve = 2 * float(abs(matrix).sum(axis=0).max()), None  # by Gershgorin's theorem
    trial = guess if low < guess < high else math.sqrt(low) * math.sqrt(high)
    while high > SHIFT_RANGE * low:
        if found := _solver(problem, matrix, trial):
            high, solve = trial, found
        else:
            low = trial
        # Beside a good guess, one more trial settles it.
        beside = 1.01 * trial / SHIFT_RANGE if found else trial * SHIFT_RANGE / 3
        trial = beside if trial == guess and beside < high else math.sqrt(low) * math.sqrt(high)
    return Factor(solve or _solver(problem, matrix, high) or (lambda b: b / high), high, low, True)


def _solver(problem: Problem, matrix: Any, shift: float) -> Solve | None:
    """b ↦ (A + shift·I)⁻¹b; None unless that matrix is positive definite."""
    problem.clock.check()
    problem.factorizations += 1
    return (_sparse_solver if scipy.sparse.issparse(matrix) else _dense_solver)(matrix, shift)


def _sparse_solver(matrix: Any, shift: float) -> Solve | None:
    # SuperLU's ordering takes a time that grows with the square of a column's length.
    is_hub = np.diff(matrix.indptr) > _LONGEST_COLUMN * math.sqrt(matrix.shape[0])
    if not 0 < is_hub.sum() * is_hub.size <= MOST_ENTRIES or is_hub.all():
        return (factors := factors_if_definite(matrix, shift)) and factors.solve
    (hubs,), (rest,) = is_hub.nonzero(), (~is_hub).nonzero()
    if (factors := factors_if_definite(matrix[rest][:, rest], shift)) is None:
        return None
    columns = matrix[:, hubs].toarray()
    reach = factors.solve(columns[rest])
    if (schur := _dense_solver(columns[hubs] - columns[rest].T @ reach, shift)) is None:
        return None

    def solve(b: Array) -> Array:
        y = np.empty_like(b)
        y[hubs] = schur(b[hubs] - b[rest] @ reach)
        y[rest] = factors.solve(b[rest]) - reach @ y[hubs]
        return y

    return solve


def _dense_solver(matrix: Array, shift: float) -> Solve | None:
    shifted = matrix.copy()
    shifted.flat[:: len(shifted) + 1] += shift
    try:
        # Not SciPy's, whose threads and NumPy's would stall each other. dtrsv has none.
        upper = np.linalg.cholesky(shifted).T
    except np.linalg.LinAlgError:
        return None
    return lambda b: dtrsv(upper, dtrsv(upper, b, trans=1))
