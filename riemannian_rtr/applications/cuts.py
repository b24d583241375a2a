"""The Max-Cut relaxation, max ⟨C, X⟩ over X ⪰ 0 with unit diagonal, by Burer and Monteiro's method.

X = VᵀV, where V has few rows and unit columns. With y = diag(CX) and S = Diag(y) − C, the
Hessian is 2·P(· S), and S + μI ⪰ 0 proves that the relaxation's value is at most Σy + nμ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..api import minimize
from ..arrays.sparse import fill
from ..arrays.types import Array
from ..manifolds import Oblique
from ..modeling.initial_point import generator
from ..solver.result import Result, State
from ..validation import FRACTION
from .arguments import symmetric_weights
from .definite import Shift, least_definite_shift, shift_by_factoring, shift_by_lanczos
from .progress import Progress

ROUNDINGS = 1000
_SMALL = 1000
"""The most vertices for which even dense factors are cheap, and so is a narrow gap."""
_FILL_FOR_A_PROOF, _FILL_FOR_A_PRECONDITIONER = 20, 4
"""Entries of a factor, for each of the matrix."""
_LEAST_VALUE = 0.1
"""The least value to which a gap is relative, as a share of the size of C."""
_FIRST_SLOPE = 1e-3
"""The gradient per vertex at which a large graph gets its first bound. That comes early, in case
time ends, and to show whether the rank suffices."""
_SHIFT_OF_A_LOW_RANK = 5.0
"""The ratio of the dual shift to the gradient per vertex, beyond which the rank is too low."""
_UNUSED = 1e-2
"""The share of the largest variance below which a principal axis of V is unused."""
_MOST_STAGES = 30
_SOLVER_SHARE = 0.85
"""The share of `max_time` by which the solver ends, so that bound and cut still have time."""


@dataclass(frozen=True)
class Cut:
    """A cut of a graph, with a bound on the largest. `max_cut` returns it.

    Attributes
    ----------
    value : float
        The value of the semidefinite relaxation at `factor`.
    bound : float
        The dual bound. Neither a cut nor the relaxation has a larger value.
    cut : float
        The weight of the edges between the two sides.
    sides : numpy.ndarray
        The side of each vertex, as ±1.
    converged : bool
        Whether `value` is within `gap` of `bound`.
    proven : bool
        Whether a factorization proves the bound. If not, it holds except with probability 1e-9
        for each test made.
    factor : numpy.ndarray
        The V of the relaxation's solution VᵀV, with a unit column for each vertex.
    roundings : numpy.ndarray
        The weights of all the cuts that were tried.
    gradient_norm : float
        The norm of the Riemannian gradient at `factor`.
    hessian_products : int
        The products of all solves together.
    """

    value: float
    bound: float
    cut: float
    sides: Array = field(repr=False)
    converged: bool
    proven: bool
    factor: Array = field(repr=False)
    roundings: Array = field(repr=False)
    gradient_norm: float
    hessian_products: int


def max_cut(
    weights: Any,
    *,
    gap: float | None = None,
    seed: Any = None,
    max_time: float | None = None,
    verbose: bool = False,
) -> Cut:
    """Find a large cut of a graph, and a bound on the largest.

    Parameters
    ----------
    weights : array or sparse matrix
        The symmetric matrix of edge weights, of any signs. Its diagonal is ignored.
    gap : float, optional
        The relative distance of the relaxation from its bound at which to stop. The default is
        1e-7 up to 1000 vertices, and 1e-5 beyond.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the run.
    max_time : float, optional
        The limit in seconds of wall-clock time. The result is then the best so far, with a
        valid bound.
    verbose : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Cut
        The sides, the weight of the cut, and the bound.

    Examples
    --------
    >>> import numpy as np
    >>> from riemannian_rtr.applications import max_cut
    >>> triangle = max_cut(np.ones((3, 3)), seed=0)
    >>> triangle.cut, round(triangle.bound, 4)
    (2.0, 2.25)
    """
    progress, rng = Progress(max_time, verbose), generator(seed)
    gap = None if gap is None else FRACTION("gap", gap)
    problem = MaxCut(symmetric_weights(weights), progress)
    relaxed = problem.relax(rng, gap)
    sides, values = problem.round(relaxed.factor, rng)
    return Cut(cut=float(values.max()), sides=sides, roundings=values, **relaxed._asdict())


class Relaxation(NamedTuple):
    factor: Array
    value: float
    bound: float
    proven: bool
    converged: bool
    gradient_norm: float
    hessian_products: int


class MaxCut:
    def __init__(self, weights: Any, progress: Progress | None = None) -> None:
        self._progress = progress = progress or Progress()
        C = (scipy.sparse.diags_array(weights.sum(axis=1)) - weights).tocsr() / 4
        self.C, self.n = C, int(C.shape[0])
        self.scale = float(abs(C).sum()) / self.n or 1.0
        self._fill = fill(
            C, max(_FILL_FOR_A_PROOF * (C.nnz + self.n), _SMALL**2 / 2), progress.may_estimate
        )
        # The optimum's rank stays low on grids. On random graphs it grows as √n, and slowly
        # with the degree. A guess that is too low costs time, since the rank is then raised.
        grown = min(math.log1p(C.nnz / self.n) / 8, 0.4) * math.sqrt(self.n)
        likely = 20 if math.isfinite(self._fill) else max(20, grown)
        self.first_rank = math.ceil(min(math.sqrt(2 * self.n), likely))

    def cost(self, V: Array) -> float:
        return -float(np.vdot(V.T, self.C @ V.T))

    def gradient(self, V: Array) -> Array:
        return np.multiply(-2, (self.C @ V.T).T, order="C")

    def linearize(self, V: Array) -> tuple[Array, Callable[[Array], Array]]:
        return self.gradient(V), self.gradient  # the gradient is linear

    def slack(self, V: Array) -> Any:
        return (scipy.sparse.diags_array(np.sum(V.T * (self.C @ V.T), axis=1)) - self.C).tocsr()

    def preconditioner(self) -> Callable[[Array, Array], Array] | None:
        """(S + μI)⁻¹, factored once per point; None where the factors would fill in."""
        if self._fill > _FILL_FOR_A_PRECONDITIONER * (self.C.nnz + self.n):
            return None
        point = factors = None

        def apply(V: Array, U: Array) -> Array:
            nonlocal point, factors
            if V is not point:
                # S has a null space at the optimum, which a much smaller μ would magnify.
                point, factors = V, least_definite_shift(self.slack(V), 3e-3 * self.scale)[1]
            return factors.solve(U.T).T  # type: ignore[union-attr]

        return apply

    def _shift(self, V: Array, enough: float, rng: np.random.Generator) -> Shift:
        if math.isfinite(self._fill):
            return shift_by_factoring(self.slack(V), enough / 20, self._progress)
        return shift_by_lanczos(self.slack(V), enough, rng, self._progress)

    def relax(self, rng: np.random.Generator, gap: float | None = None) -> Relaxation:
        """In stages, each with a tighter tolerance or a higher rank, until the gap is met."""
        gap, progress = gap or (1e-7 if self.n <= _SMALL else 1e-5), self._progress
        V = Oblique(self.first_rank, self.n).random_point(rng)
        slope = self.scale * (gap if self.n <= _SMALL else _FIRST_SLOPE)
        radius, preconditioner = None, self.preconditioner()
        best, products = Relaxation(V, -math.inf, math.inf, True, False, math.nan, 0), 0
        progress.say(f"{self.n} vertices, rank {len(V)}")
        for _ in range(_MOST_STAGES):
            result = self._descend(V, slope, radius, preconditioner, rng)
            V, value, radius = result.point, 0.0 - result.cost, result.radius
            products += result.hessian_products
            allowed = gap * max(abs(value), _LEAST_VALUE * self.n * self.scale) / self.n
            shift = self._shift(V, allowed, rng)
            if value >= best.value:
                best = best._replace(factor=V, value=value, gradient_norm=result.gradient_norm)
            if (bound := value + self.n * shift.size) < best.bound:
                best = best._replace(bound=bound, proven=shift.proven)
            excess = (best.bound - best.value) / (self.n * allowed)
            progress.say(f"rank {len(V)}, value {best.value:.10g}, bound {best.bound:.10g}")
            if excess <= 1 or not progress.left(_SOLVER_SHARE):
                break
            if shift.size > _SHIFT_OF_A_LOW_RANK * slope and _uses_all_rows(V):
                V, radius = _with_more_rows(V, math.sqrt(shift.size / self.scale), rng), None
            slope *= min(max(0.5 / excess, 0.1), 0.3)
        return best._replace(converged=excess <= 1, hessian_products=products)

    def _descend(
        self,
        V: Array,
        slope: float,
        radius: float | None,
        preconditioner: Callable[[Array, Array], Array] | None,
        rng: np.random.Generator,
    ) -> Result:
        """To a gradient of `slope` for each vertex. The dual bound is the certificate."""
        tolerance = slope * math.sqrt(self.n)

        def is_done(state: State) -> bool:
            self._progress.iteration(state)
            return state.gradient_norm <= tolerance

        return minimize(
            self.cost,
            Oblique(*V.shape),
            V,
            linearize=self.linearize,
            preconditioner=preconditioner,
            factorize=False,  # where a factor would fit, it is the preconditioner already
            gradient_tolerance=tolerance / 2,
            initial_radius=radius,
            max_time=self._progress.left(_SOLVER_SHARE),
            callback=is_done,
            seed=rng,
        )

    def round(self, V: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Cuts by random hyperplanes, as Goemans and Williamson's: the best, and all values."""
        normals, values = rng.standard_normal((ROUNDINGS, len(V))), list[float]()
        for normal in normals:
            values.append(0.0 - self.cost(np.copysign(1, normal @ V)[None]))
            if len(values) >= ROUNDINGS / 50 and not self._progress.left():
                break
        return np.copysign(1, normals[np.argmax(values)] @ V).astype(int), np.array(values)


def _uses_all_rows(V: Array) -> bool:
    squares = np.linalg.eigvalsh(V @ V.T)
    return len(V) ** 2 <= 2 * V.shape[1] and bool(squares[0] > _UNUSED * squares[-1])


def _with_more_rows(V: Array, size: float, rng: np.random.Generator) -> Array:
    """V with random rows added. They put a point that is optimal for its rank beside a saddle."""
    rows = rng.standard_normal((len(V) // 3 + 1, V.shape[1]))
    V = np.vstack([V, size / math.sqrt(len(rows)) * rows])
    return V / np.linalg.norm(V, axis=0)
