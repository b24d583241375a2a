"""Rotation averaging: minimize Σ wᵢⱼ‖Rⱼ − RᵢRᵢⱼ‖² over the edges of a pose graph.

Each rotation is relaxed to d orthonormal columns in five or more dimensions, which in practice
leaves no local minimizer. The cost is tr ZᵀLZ, where Z stacks their transposes and L is the
connection Laplacian.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from ..api import minimize
from ..arrays.sparse import fill
from ..arrays.types import Array
from ..manifolds import Stiefel
from ..modeling.initial_point import generator
from ..solver.result import Result
from .arguments import measurements
from .definite import least_definite_shift, shift_by_factoring, shift_by_lanczos
from .progress import Progress

_GAP, _GAP_PER_POSE = 1e-6, 1e-12
"""Relative and absolute, the latter for a typical weight of 1."""
_FILL, _SMALL_FACTOR = 12, 50_000
"""Blocks of a factor: so many for each of the matrix, or so many in all, are worth their price."""
_SOLVER_SHARE = 0.7
"""The share of `max_time` by which the solver ends, so that the bound still has time."""


@dataclass(frozen=True)
class Averaged:
    """The rotations that best explain a graph's measurements. `rotation_averaging` returns it.

    Attributes
    ----------
    rotations : numpy.ndarray
        The rotation of each vertex, in the shape (n, d, d). The first is the identity.
    cost : float
        The weighted sum of squared errors.
    bound : float
        The dual bound. No rotations have a lower cost.
    optimal : bool
        Whether the cost is within a relative 1e-6 of the bound, or within rounding.
    proven : bool
        Whether a factorization proves the bound. If not, it holds except with probability 1e-9.
    result : Result
        The solver's result on the relaxation, with the weights scaled to a median of 1.
    """

    rotations: Array = field(repr=False)
    cost: float
    bound: float
    optimal: bool
    proven: bool
    result: Result = field(repr=False)


def rotation_averaging(
    edges: Any,
    rotations: Any,
    weights: Any = None,
    *,
    seed: Any = None,
    max_time: float | None = None,
    verbose: bool = False,
) -> Averaged:
    """Find the rotations that best explain relative measurements, and test global optimality.

    It minimizes Σ wᵢⱼ‖Rⱼ − RᵢRᵢⱼ‖² over the edges (i, j).

    Parameters
    ----------
    edges : array of shape (m, 2)
        Pairs (i, j) of vertices, counted from 0. The graph must be connected.
    rotations : array of shape (m, d, d)
        The measurement Rᵢⱼ of each edge, so that Rⱼ ≈ RᵢRᵢⱼ.
    weights : array of shape (m,), optional
        A number ≥ 0 for each edge. By default all are 1.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the run.
    max_time : float, optional
        The limit in seconds of wall-clock time. The result is then the best so far, with a
        valid bound.
    verbose : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Averaged
        The rotations, their cost, and a bound on the least cost.

    Examples
    --------
    Two quarter turns make a half turn:

    >>> import numpy as np
    >>> from riemannian_rtr.applications import rotation_averaging
    >>> quarter = [[0, -1], [1, 0]]
    >>> found = rotation_averaging([(0, 1), (1, 2)], [quarter, quarter], seed=0)
    >>> found.optimal, np.allclose(found.rotations[2], -np.eye(2), atol=1e-6)
    (True, True)
    """
    progress, rng = Progress(max_time, verbose), generator(seed)
    return RotationAveraging(*measurements(edges, rotations, weights), progress).average(rng)


class RotationAveraging:
    def __init__(
        self, edges: Array, rotations: Array, weights: Array, progress: Progress | None = None
    ) -> None:
        self._progress = progress = progress or Progress()
        self.n, self.d = n, d = int(edges.max()) + 1, rotations.shape[-1]
        self._unit = float(np.median(weights[weights > 0]))
        roots, (i, j) = np.sqrt(weights / self._unit)[:, None, None], edges.T
        self.incidence = _block_rows(roots * np.eye(d), j, n) - _block_rows(
            roots * rotations.mT, i, n
        )
        self.laplacian = (self.incidence.T @ self.incidence).tocsr()
        self.manifold = Stiefel(max(5, d + 2), d, k=n)
        graph = scipy.sparse.coo_array((np.ones(len(i), bool), (i, j)), shape=(n, n))
        limit = max(_FILL * (2 * len(edges) + n), _SMALL_FACTOR)
        self._can_factor = math.isfinite(fill(graph + graph.T, limit, progress.may_estimate))
        self._factors = least_definite_shift(self.laplacian, 1e-5)[1] if self._can_factor else None
        self._degrees = self.laplacian.diagonal().reshape(n, d).mean(axis=1)[:, None, None]

    def cost(self, Y: Array) -> float:
        return float(np.sum((self.incidence @ _stacked(Y)) ** 2))

    def gradient(self, Y: Array) -> Array:
        return self._unstacked(2 * (self.laplacian @ _stacked(Y)))

    def linearize(self, Y: Array) -> tuple[Array, Callable[[Array], Array]]:
        return self.gradient(Y), self.gradient  # the gradient is linear

    def preconditioner(self, Y: Array, V: Array) -> Array:
        if self._factors is None:  # graphs that fill in are well connected, and need little help
            return V / self._degrees
        return self._unstacked(self._factors.solve(_stacked(V)))  # the solver projects it

    def rounded(self, Y: Array) -> Array:
        """The rotations nearest to the best approximation of rank d, with the first set to I."""
        basis = np.linalg.svd(_stacked(Y), full_matrices=False)[2][: self.d]
        blocks = basis @ Y
        if np.mean(np.linalg.det(blocks) < 0) > 0.5:
            blocks[:, 0] *= -1
        u, _, vt = np.linalg.svd(blocks)
        u[:, :, -1] *= np.linalg.det(u @ vt)[:, None]
        return (u[0] @ vt[0]).T @ u @ vt

    def dual_bound(self, Y: Array, rng: np.random.Generator) -> tuple[float, bool]:
        """With Λᵢ = sym(Yᵢᵀ∇ᵢf)/2, L − Λ + μI ⪰ 0 proves that no cost is below f − ndμ."""
        cost, size, products = self.cost(Y), self.n * self.d, Y.mT @ self.gradient(Y)
        if cost <= self._allowed_gap(cost):
            return 0.0, True
        slack = self.laplacian - _block_rows(
            (products + products.mT) / 4, np.arange(self.n), self.n
        )
        enough = self._allowed_gap(cost) / size / 2
        if self._can_factor:
            shift = shift_by_factoring(slack, max(enough / 100, 1e-14), self._progress)
        else:
            shift = shift_by_lanczos(slack, enough, rng, self._progress)
        bound = cost - size * shift.size
        return (bound, shift.proven) if bound > 0 else (0.0, True)

    def average(self, rng: np.random.Generator) -> Averaged:
        helper = "sparse factors" if self._can_factor else "the degrees, as factors would fill in"
        self._progress.say(f"{self.n} poses, preconditioned by {helper}")
        result = minimize(
            self.cost,
            self.manifold,
            linearize=self.linearize,
            preconditioner=self.preconditioner,
            gradient_tolerance=1e-7,
            max_time=self._progress.left(_SOLVER_SHARE),
            callback=self._progress.iteration,
            seed=rng,
        )
        relaxed = result.point
        rotations = self.rounded(relaxed)
        cost = self.cost(rotations)
        if is_loose := cost - result.cost > self._allowed_gap(cost):
            rotations = self._polished(rotations, rng)
            cost = self.cost(rotations)
        bound, proven = self.dual_bound(relaxed if is_loose else rotations, rng)
        self._progress.say(f"cost {self._unit * cost:.10g}, bound {self._unit * bound:.10g}")
        optimal = cost - bound <= self._allowed_gap(cost)
        return Averaged(rotations, self._unit * cost, self._unit * bound, optimal, proven, result)

    def _polished(self, rotations: Array, rng: np.random.Generator) -> Array:
        """The rotations after a local solve. Under heavy noise, rounding alone loses something."""
        point: Array = minimize(
            self.cost,
            Stiefel(self.d, self.d, k=self.n),
            rotations,
            linearize=self.linearize,
            preconditioner=self.preconditioner,
            max_time=self._progress.left(_SOLVER_SHARE),
            callback=self._progress.iteration,
            seed=rng,
        ).point
        return point[0].T @ point

    def _allowed_gap(self, cost: float) -> float:
        return _GAP * cost + _GAP_PER_POSE * self.n

    def _unstacked(self, Z: Array) -> Array:
        return np.ascontiguousarray(Z.reshape(self.n, self.d, -1).mT)


def _stacked(Y: Array) -> Array:
    return Y.mT.reshape(-1, Y.shape[1])


def _block_rows(blocks: Array, columns: Array, n: int) -> Any:
    """A sparse matrix with one block in each row of blocks."""
    count, d, _ = blocks.shape
    layout = np.ascontiguousarray(blocks), columns, np.arange(count + 1)
    return scipy.sparse.bsr_array(layout, shape=(count * d, n * d)).tocsr()
