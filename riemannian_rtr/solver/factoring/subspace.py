"""The trust-region step in a small subspace, which a preconditioner grows: Davidson's method.

Each vector of the subspace takes a true product, so a poor preconditioner only costs vectors.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays.types import Array, Vector
from ...margins import NEGLIGIBLE, SIGNIFICANCE
from ..model import LocalModel
from ..scale import ILL_CONDITIONED, Scale
from ..status import Halt, Status
from ..subproblem.steps import Method, Step
from ..subproblem.tcg import InnerStop
from .guide import Guide
from .secular import Minimizer, least_in_a_ball

_MOST_VECTORS = 8
"""The size at which the subspace is cut back to the last two steps."""
_REMAINDER = 1e-2
"""The share of the model's decrease that a step may leave."""


class Subspace:
    """The subproblem at one point, as `Steps`. The vectors of a rejected step serve the next."""

    def __init__(self, model: LocalModel, method: Method, guide: Guide, scale: Scale) -> None:
        self._model, self._method, self._guide = model, method, guide
        self._implied = min(
            SIGNIFICANCE * model.gradient_norm / scale.length, scale.curvature / ILL_CONDITIONED
        )
        """The slight negative curvature that a gradient implies beside minimizers not isolated.
        Following it to the boundary would gain nothing, and keep the gradient from falling."""
        self._basis: list[Vector] = []
        """Orthonormal in the metric."""
        self._products: list[Vector] = []
        self._slopes = np.zeros(_MOST_VECTORS)
        self._curvatures = np.zeros((_MOST_VECTORS, _MOST_VECTORS))

    def __call__(self, radius: float) -> Step:
        limits, iterations, before = self._method.limits, 0, list[float]()
        if not self._basis:
            iterations = self._begin()
        while True:
            least = self._minimizer(radius)
            residual = self._residual(least)
            stop = InnerStop.ITERATION_LIMIT
            if iterations >= limits.max_iterations:
                break
            stop, direction = InnerStop.RESIDUAL, self._direction(least, residual)
            if direction is None:
                break
            weights = self._cut_back(least.weights, before)
            if not self._extend(direction):
                least = self._minimizer(radius)
                break
            iterations, before = iterations + 1, weights
        return self._step(least, residual, stop, iterations)

    def _begin(self) -> int:
        """Take the first vectors, and return their number."""
        model, guide = self._model, self._guide
        guide.prepare(max(self._method.shift, guide.store.multiplier))
        self._extend(guide(model.gradient))
        if self._method.noise and (direction := guide.way_down()) is not None:
            self._extend(direction)
        return len(self._basis)

    def _direction(self, least: Minimizer, residual: Vector) -> Vector | None:
        """P⁻¹r; None if the step is good enough."""
        model, guide, limits = self._model, self._guide, self._method.limits
        guide.store.remember(least.multiplier * least.is_on_the_boundary)
        if len(self._basis) == model.dim:
            return None
        direction, norm = guide(residual), model.norm(residual)
        share = model.inner(residual, direction) / (least.decrease or math.inf)
        is_small = norm <= max(limits.tolerance(least.norm), limits.rounding * model.gradient_norm)
        # What rounding leaves along stiff directions would keep the residual's norm up.
        is_rounding = share <= _REMAINDER**3 and guide.is_exact(least.multiplier)
        if (share <= _REMAINDER and is_small) or is_rounding:
            return None
        return guide(residual) if guide.prepare(least.multiplier) else direction

    def _extend(self, direction: Vector) -> bool:
        """Add a direction to the subspace, unless it lies there already."""
        model, vectors, k = self._model, self._model.vectors, len(self._basis)
        for _ in range(3):
            length = model.norm(direction)
            if not 0 < length < math.inf:
                return False
            direction = self._without_the_basis(vectors.scaled(1 / length, direction))
            if not k or (length := model.norm(direction)) > NEGLIGIBLE:
                break
            direction = model.reproject(direction)  # what is left has lost digits
        else:
            return False
        v = vectors.scaled(1 / length, direction) if k else direction
        product = vectors.copy(model.hessian(v))
        self._basis.append(v)
        self._products.append(product)
        row = [model.inner(u, product) for u in self._basis]
        if not math.isfinite(sum(row)):
            raise Halt(Status.NONFINITE_HESSIAN)
        self._curvatures[k, : k + 1] = self._curvatures[: k + 1, k] = row
        self._slopes[k] = model.inner(model.gradient, v)
        return True

    def _cut_back(self, weights: list[float], before: list[float]) -> list[float]:
        """Shrink a full subspace to this step and the one before, as CG would keep them.

        It returns the step's weights in the new basis.
        """
        if len(weights) < _MOST_VECTORS:
            return weights
        steps = np.zeros((_MOST_VECTORS, 2))
        steps[:, 0], steps[: len(before), 1] = weights, before
        Q, R = np.linalg.qr(steps)
        self._basis = [self._combination(q, self._basis) for q in Q.T.tolist()]
        self._products = [self._combination(q, self._products) for q in Q.T.tolist()]
        self._slopes[:2], self._curvatures[:2, :2] = self._slopes @ Q, Q.T @ self._curvatures @ Q
        return [R[0, 0], 0.0]

    def _minimizer(self, radius: float) -> Minimizer:
        k, shift = len(self._basis), self._method.shift
        slopes, curvatures = self._slopes[:k], self._curvatures[:k, :k]
        return least_in_a_ball(slopes, curvatures, shift, radius, self._implied)

    def _residual(self, least: Minimizer) -> Vector:
        """−g − (H + μI)s. Its part within the subspace is only the products' error."""
        r = self._model.vectors.scaled(-1.0, self._model.gradient)
        for weight, product in zip(least.weights, self._products, strict=True):
            r = self._model.vectors.axpy(-weight, product, r)
        return self._without_the_basis(r)

    def _step(self, least: Minimizer, residual: Vector, stop: InnerStop, iterations: int) -> Step:
        s = self._combination(least.weights, self._basis)
        residual = self._model.vectors.axpy(least.multiplier, s, residual)
        if least.is_on_the_boundary:
            stop = InnerStop.BOUNDARY if least.is_convex else InnerStop.NEGATIVE_CURVATURE
        step = Step(s, least.norm, least.decrease, 0.0, stop, iterations, residual, least.norm)
        return step._replace(is_factored=True)

    def _without_the_basis(self, v: Vector) -> Vector:
        for u in self._basis:
            v = self._model.vectors.axpy(-self._model.inner(u, v), u, v)
        return v

    def _combination(self, weights: Sequence[float] | Array, terms: list[Vector]) -> Vector:
        total = self._model.vectors.scaled(0.0, self._model.gradient)
        for weight, term in zip(weights, terms, strict=True):
            total = self._model.vectors.axpy(weight, term, total)
        return total
