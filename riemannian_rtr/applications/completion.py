"""Low-rank matrix completion. Only the observed entries are ever computed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import svds

from ..api import minimize
from ..arrays.types import Array, Point
from ..manifolds import Euclidean, FixedRank, Product
from ..modeling.initial_point import generator
from ..solver.result import Result
from ..validation import NON_NEGATIVE
from ..warning import warn
from .arguments import observed_entries
from .progress import Progress


@dataclass(frozen=True)
class Completed:
    """A completed matrix, as ``left @ right.T``. `complete_matrix` returns it.

    Attributes
    ----------
    left, right : numpy.ndarray
        The factors, of shapes (m, rank) and (n, rank).
    error : float
        The root mean square error on the observed entries.
    converged : bool
        Whether the solver certified the factors.
    result : Result
        The solver's result, on the entries scaled to a root mean square of 1.
    """

    left: Array = field(repr=False)
    right: Array = field(repr=False)
    error: float
    converged: bool
    result: Result = field(repr=False)


def complete_matrix(
    observed: Any,
    rank: int,
    *,
    regularization: float = 0.0,
    seed: Any = None,
    max_time: float | None = None,
    verbose: bool = False,
) -> Completed:
    """Fit a matrix of low rank to some of its entries.

    It minimizes ½Σ(LRᵀ − A)ᵢⱼ² over the observed entries, plus ½λ(‖L‖² + ‖R‖²).

    Parameters
    ----------
    observed : sparse matrix or array
        The matrix A. The stored entries of a sparse one are the observed ones, zeros included.
        A dense one has NaN or a mask where an entry is missing.
    rank : int
        The number of columns of L and R.
    regularization : float, default 0
        λ, in the units of the entries. At a minimizer the penalty is λ times the nuclear norm
        of LRᵀ.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the run.
    max_time : float, optional
        The limit in seconds of wall-clock time. The result is then the best so far.
    verbose : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Completed
        The factors L and R, and their error.

    Examples
    --------
    >>> import numpy as np
    >>> from riemannian_rtr.applications import complete_matrix
    >>> found = complete_matrix([[1, 2, 3], [2, 4, np.nan]], rank=1, seed=0)
    >>> (found.left @ found.right.T).round(4)[1]
    array([2., 4., 6.])
    """
    progress, rng, matrix = Progress(max_time, verbose), generator(seed), observed_entries(observed)
    penalty = NON_NEGATIVE("regularization", regularization)
    if (
        isinstance(rank, bool)
        or not isinstance(rank, Integral)
        or not 0 < rank <= min(matrix.shape)
    ):
        raise ValueError(
            f"rank must be a whole number from 1 to {min(matrix.shape)}, not {rank!r}."
        )
    counts = np.r_[np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=matrix.shape[1])]
    if not penalty and (thin := np.count_nonzero(counts < rank)):
        warn(
            f"{thin} rows or columns of observed have fewer than {rank} entries, which do not "
            "determine the rest. Give a regularization, or a lower rank."
        )
    unit = _root_mean_square(matrix.data) or 1.0
    matrix.data /= unit
    problem = Completion(matrix, int(rank), penalty / unit)
    progress.say(f"{matrix.shape[0]} × {matrix.shape[1]}, {matrix.nnz} entries, rank {rank}")
    result = problem.complete(rng, progress)
    error = unit * _root_mean_square(problem.misfit(result.point))
    progress.say(f"{result.status.value}, root mean square error {error:.3g}")
    left, right = (unit**0.5 * factor for factor in result.point)
    return Completed(left, right, error, result.success, result)


class Completion:
    """The cost over p, the share of entries that are observed, so that the Hessian is near I."""

    def __init__(self, observed: Any, rank: int, penalty: float = 0.0) -> None:
        self.observed, self.rank = scipy.sparse.csr_array(observed), rank
        m, n = observed.shape
        self.rows, self.columns = self.observed.tocoo().coords
        self.weight = m * n / observed.nnz
        self._penalty = self.weight * penalty
        # The penalty depends on the factors, and may take some of their columns to zero.
        factors = Product([Euclidean(m, rank), Euclidean(n, rank)])
        self.manifold = factors if penalty or not observed.data.any() else FixedRank(m, n, rank)

    def misfit(self, x: Point) -> Array:
        return entries(x, self.rows, self.columns) - self.observed.data

    def cost(self, x: Point) -> float:
        size = np.vdot(x[0], x[0]) + np.vdot(x[1], x[1])
        return float(self.weight * np.sum(self.misfit(x) ** 2) + self._penalty * size) / 2

    def linearize(self, x: Point) -> tuple[Point, Callable[[Point], Point]]:
        (L, R), E = x, self.sparse(self.misfit(x))
        return self._penalized((E @ R, E.T @ L), x), self.hessian_at(x, E)

    def hessian_at(self, x: Point, E: Any) -> Callable[[Point], Point]:
        """E is the misfit at x, as a sparse matrix."""
        L, R = x

        def product(v: Point) -> Point:
            U, V = v
            D = self.sparse(
                entries((np.hstack([U, L]), np.hstack([R, V])), self.rows, self.columns)
            )
            return self._penalized((D @ R + E @ V, D.T @ L + E.T @ U), v)

        return product

    def sparse(self, values: Array) -> Any:
        layout = self.weight * values, self.observed.indices, self.observed.indptr
        return scipy.sparse.csr_array(layout, shape=self.observed.shape)

    def spectral_start(self, rng: np.random.Generator) -> Point:
        scaled, (m, n) = self.sparse(self.observed.data), self.observed.shape
        if not scaled.data.any():
            return np.zeros((m, self.rank)), np.zeros((n, self.rank))
        if 2 * self.rank >= min(m, n):  # the factors are then about as large as the matrix
            u, s, vt = np.linalg.svd(scaled.toarray(), full_matrices=False)
        else:
            u, s, vt = svds(scaled, k=self.rank, tol=1e-2, random_state=rng)
        roots = np.sqrt(np.maximum(s[: self.rank], 1e-6 * s.max()))
        return u[:, : self.rank] * roots, vt[: self.rank].T * roots

    def complete(self, rng: np.random.Generator, progress: Progress) -> Result:
        # In this metric a step is as long as the change that it makes to the matrix.
        size = np.sqrt(self.weight) * np.linalg.norm(self.observed.data)
        start = self.spectral_start(rng)
        return minimize(
            self.cost,
            self.manifold,
            start,
            linearize=self.linearize,
            preconditioner=self._preconditioner if self._penalty else None,
            initial_radius=size / 2 or None,
            max_time=progress.left(),
            callback=progress.iteration,
            seed=rng,
        )

    def _preconditioner(self, x: Point, v: Point) -> Point:
        ridge = self._penalty * np.eye(self.rank)
        return tuple(u @ np.linalg.inv(F.T @ F + ridge) for u, F in zip(v, x[::-1], strict=True))

    def _penalized(self, terms: Point, x: Point) -> Point:
        if not self._penalty:
            return terms
        return tuple(term + self._penalty * part for term, part in zip(terms, x, strict=True))


def entries(x: Point, rows: Array, columns: Array) -> Array:
    """(LRᵀ)[rows, columns], in pieces that fit the cache."""
    L, R = x
    pieces = (slice(start, start + 2048) for start in range(0, len(rows), 2048))
    pairs = ((L.take(rows[piece], axis=0), R.take(columns[piece], axis=0)) for piece in pieces)
    return np.concatenate([np.einsum("ik,ik->i", *pair) for pair in pairs])


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
