"""Cholesky's factorization of a dense, banded or sparse matrix."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpbtrf, dpbtrs

from ...arrays.sparse import factors_if_definite
from ...arrays.types import Array
from .prices import MOST_ENTRIES

_LONGEST_COLUMN = 30.0
"""The c for which a column of over c√d entries is eliminated last, as part of a dense block."""

Solve = Callable[[Array], Array]


class Elimination:
    """Sparse factorizations that keep the order of the last, which may take most of the time."""

    def __init__(self) -> None:
        self._lengths: Array = None
        """Those of the columns, by which a pattern is known again. Any order would be correct."""
        self._order: Array = None

    def solver(self, matrix: Any, shift: float) -> Solve | None:
        """As `definite_solver`."""
        if not np.array_equal(lengths := np.diff(matrix.indptr), self._lengths):
            if (factors := factors_if_definite(matrix, shift)) is not None:
                self._lengths, self._order = lengths, np.argsort(factors.perm_c)
            return None if factors is None else factors.solve
        order, ranks = self._order, np.argsort(self._order)
        factors = factors_if_definite(matrix[order][:, order], shift, is_ordered=True)
        return None if factors is None else lambda b: factors.solve(b[order])[ranks]


def definite_solver(
    matrix: Any, shift: float, elimination: Elimination | None = None
) -> Solve | None:
    """b ↦ (A + shift·I)⁻¹b for a symmetric A, dense or CSC; None unless that is definite."""
    if not scipy.sparse.issparse(matrix):
        return _dense_solver(matrix, shift)
    n = matrix.shape[0]
    columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
    depths = matrix.indices - columns
    if (width := depths.max(initial=0) + 1) * n > 2 * (matrix.nnz + n):
        return _sparse_solver(matrix, shift, elimination or Elimination())
    # A narrow band takes LAPACK a small part of SuperLU's time.
    places, is_below = columns * width + depths, depths >= 0
    band = np.bincount(places[is_below], matrix.data[is_below], n * width).reshape(n, width).T
    lower, has_failed = dpbtrf(band + shift * np.eye(width, 1), lower=1)
    return None if has_failed else lambda b: dpbtrs(lower, b, lower=1)[0]


def _sparse_solver(matrix: Any, shift: float, elimination: Elimination) -> Solve | None:
    # SuperLU's ordering takes a time that grows with the square of a column's length.
    is_hub = np.diff(matrix.indptr) > _LONGEST_COLUMN * math.sqrt(matrix.shape[0])
    if not 0 < is_hub.sum() * is_hub.size <= MOST_ENTRIES or is_hub.all():
        return elimination.solver(matrix, shift)
    (hubs,), (rest,) = is_hub.nonzero(), (~is_hub).nonzero()
    if (of_the_rest := elimination.solver(matrix[rest][:, rest], shift)) is None:
        return None
    columns = matrix[:, hubs].toarray()
    reach = of_the_rest(columns[rest])
    if (schur := _dense_solver(columns[hubs] - columns[rest].T @ reach, shift)) is None:
        return None

    def solve(b: Array) -> Array:
        y = np.empty_like(b)
        y[hubs] = schur(b[hubs] - b[rest] @ reach)
        y[rest] = of_the_rest(b[rest]) - reach @ y[hubs]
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
