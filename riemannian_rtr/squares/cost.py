"""The cost ½ Σ ρ(‖rᵢ‖²) and its derivatives, from the residuals and their Jacobian."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import diags_array

from ..arrays.coordinates import Coordinates
from ..arrays.types import Array, Operator, Point, Vector
from ..derivatives import Derivatives
from ..derivatives.source import GaussNewton
from .jacobians import Jacobian, Linearization
from .losses import Loss
from .residuals import Residuals


class Values(NamedTuple):
    """What the residuals alone tell at a point."""

    point: Point
    residuals: Array
    cost: float
    weights: Array = None
    """ρ′ for each entry; None for plain squares."""
    bends: Array = None
    """2ρ″ for each row, by the squared norm itself."""

    def weighted(self, u: Array) -> Array:
        """ρ′u."""
        return u if self.weights is None else self.weights * u


class SumOfSquares:
    """It remembers the last point that it evaluated, and the last that it linearized."""

    def __init__(
        self, residuals: Residuals, jacobian: Jacobian, loss: Loss | None, scale: float, like: Point
    ) -> None:
        self._residuals, self._jacobian, self._loss, self._scale = residuals, jacobian, loss, scale
        self._coordinates = Coordinates(like)
        self._evaluated: Values | None = None
        self._linearized: tuple[Values, Linearization] | None = None

    def derivatives(self, **more: Any) -> Derivatives:
        """All that the solver needs."""
        return Derivatives(
            lambda x: self.evaluated(x).cost,
            self._gradient,
            self._linearize,
            gradient_name="jacobian",
            is_stale=self._jacobian.is_stale,
            gauss_newton=self._gauss_newton,
            **more,
        )

    def values(self, x: Point) -> Values:
        """Those at x, which are evaluated unless they are remembered."""
        for known in self._evaluated, self._linearized and self._linearized[0]:
            if known and known.point is x:
                return known
        return self.evaluated(x)

    def evaluated(self, x: Point) -> Values:
        """Those from a new call of the user's function."""
        return self.values_of(x, self._residuals(x))

    def values_of(self, x: Point, r: Array) -> Values:
        """Those of these residuals."""
        is_finite = np.isfinite(r)
        if self._evaluated is None and not is_finite.all():
            raise ValueError(
                f"residuals are not finite at x0: {(~is_finite).sum()} of {r.size}, first at "
                f"position {is_finite.argmin()}. Look for NaN in the data, or start elsewhere."
            )
        with np.errstate(all="ignore"):
            values = Values(x, r, float(r @ r) / 2) if self._loss is None else self._robust(x, r)
        # A bounded loss would make an infinite residual look harmless.
        self._evaluated = values if is_finite.all() else values._replace(cost=math.nan)
        return self._evaluated

    def _robust(self, x: Point, r: Array) -> Values:
        assert self._loss is not None
        unit = self._scale * self._scale
        rho, slopes, bends = self._loss(self._row_sums(r * r) / unit)
        weights = np.repeat(slopes, self._residuals.row_sizes)
        return Values(x, r, unit * float(rho.sum()) / 2, weights, 2 * bends / unit)

    def _row_sums(self, u: Array) -> Array:
        sizes = self._residuals.row_sizes
        return u if sizes.size == u.size else np.add.reduceat(u, np.cumsum(sizes) - sizes)

    def _gradient(self, x: Point, frozen: Values | None = None) -> Vector:
        own = self.values(x)
        y = (frozen or own).weighted((frozen or own).residuals)
        return self._coordinates.vector(self._jacobian.gradient(x, own.residuals, y))

    def _linearize(self, x: Point) -> tuple[Vector, Operator | None]:
        values, at = self.values(x), self._coordinates
        r, self._linearized = values.residuals, None
        J = self._jacobian.linearize(x, r, values.weighted(r))
        self._linearized, forward, second = (values, J), J.forward, J.second
        if forward is None or second is None:
            return at.vector(J.gradient), None

        @np.errstate(all="ignore")  # the solver deals with a product that is not finite
        def hessian(v: Vector) -> Vector:
            flat = at.flat(v)
            return at.vector(second(flat, self._times_the_loss(values, forward(flat))))

        return at.vector(J.gradient), hessian

    def _times_the_loss(self, values: Values, u: Array) -> Array:
        """The Hessian of the cost as a function of the residuals, times u."""
        if values.bends is None:
            return u
        along = values.bends * self._row_sums(values.residuals * u)
        return values.weighted(u) + np.repeat(along, self._residuals.row_sizes) * values.residuals

    def _gauss_newton(self, x: Point) -> GaussNewton | None:
        assert self._linearized is not None
        (values, (_, forward, backward, _, matrix)), at = self._linearized, self._coordinates
        if forward is None or backward is None:
            return None
        if matrix is not None and not math.isfinite(matrix.sum()):  # as on a square root's bound
            return None

        @np.errstate(all="ignore")
        def product(weighted: Operator, v: Vector) -> Vector:
            return at.vector(backward(weighted(forward(at.flat(v)))))

        def remainder(v: Vector, y: Point) -> Vector:
            change = self.values(y).residuals - values.residuals
            return product(lambda u: values.weighted(change - u), v)

        roots = None if values.weights is None else np.sqrt(values.weights)
        return GaussNewton(
            # With ρ′ alone, since ρ″ is negative and might make it indefinite.
            product=partial(product, values.weighted),
            first_order=partial(product, partial(self._times_the_loss, values)),
            frozen_gradient=partial(self._gradient, frozen=values),
            remainder=remainder,
            forward=forward if roots is None else lambda v: roots * forward(v),
            matrix=matrix if roots is None or matrix is None else diags_array(roots) @ matrix,
            row_sizes=self._residuals.row_sizes,
        )
