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


def definite_solver(matrix: Any, shift: float) -> Solve | None:
    """b ↦ (A + shift·I)⁻¹b for a symmetric A, dense or CSC; None unless that is definite."""
    if not scipy.sparse.issparse(matrix):
        return _dense_solver(matrix, shift)
    n = matrix.shape[0]
    columns = np.repeat(np.arange(n), np.diff(matrix.indptr))
    depths = matrix.indices - columns
    if (width := depths.max(initial=0) + 1) * n > 2 * (matrix.nnz + n):
        return _sparse_solver(matrix, shift)
    # A narrow band takes LAPACK a small part of SuperLU's time.
    places, is_below = columns * width + depths, depths >= 0
    band = np.bincount(places[is_below], matrix.data[is_below], n * width).reshape(n, width).T
    lower, has_failed = dpbtrf(band + shift * np.eye(width, 1), lower=1)
    return None if has_failed else lambda b: dpbtrs(lower, b, lower=1)[0]


def _sparse_solver(matrix: Any, shift: float) -> Solve | None:
    # SuperLU's ordering takes a time that grows with the square of a column's length.
    is_hub = np.diff(matrix.indptr) > _LONGEST_COLUMN * math.sqrt(matrix.shape[0])
    if not 0 < is_hub.sum() * is_hub.size <= MOST_ENTRIES or is_hub.all():
        return None if (factors := factors_if_definite(matrix, shift)) is None else factors.solve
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
