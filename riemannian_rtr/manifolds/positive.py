"""Matrices with positive entries."""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Scalar, Vector
from .euclidean import Euclidean
from .shared.base import require_positive, size_argument, stacked
from .shared.matrices import unit_sized
from .shared.tangent_space import HessianConversion, TangentSpace, UnboundedMetricSpace


class Positive(Euclidean):
    """Real m × n matrices with positive entries.

    Each entry is a 1 × 1 positive definite matrix, and the formulas below act entry by entry.
    If entries may reach zero, use `Euclidean` with bounds instead.

    Parameters
    ----------
    m, n : int
        The numbers of rows and of columns.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.

    Notes
    -----
    :Set: $xᵢ > 0$
    :Metric: $⟨u, v⟩ = Σ uᵢvᵢ/xᵢ²$
    :Retraction: $x + v + v²/(2x)$
    :Dimension: $kmn$
    :Gradient: $x²∇f$
    :Hessian: $x²∇²f v + xv∇f$
    :Typical use: Variances, rates, non-negative factors
    :Manopt: `positivefactory`
    :Pymanopt: `Positive`

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 11.

    Examples
    --------
    x + 4/x is least at x = 2:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> result = rtr.minimize(lambda x: np.sum(x + 4 / x), rtr.manifolds.Positive(1, 1), seed=0)
    >>> result.point.round(4).tolist()
    [[2.0]]
    """

    _metric_is_unbounded = True
    _member_ndim = 0

    def __init__(self, m: int, n: int, k: int = 1) -> None:
        super().__init__(*stacked(k, size_argument("m", m), size_argument("n", n)))
        self._set_name(m, n, k=k)

    def _exp(self, x: Point, v: Vector) -> Point:
        return x * library_of(x).xp.exp(v / x)

    def _log(self, x: Point, y: Point) -> Vector:
        return x * library_of(x).xp.log(y / x)

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        return library_of(x).xp.log(y / x) ** 2

    def tangent_space(self, x: Point) -> TangentSpace:
        return _PositiveSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return x + v + 0.5 * v * (v / x)

    def random_point(self, rng: np.random.Generator) -> Point:
        return np.exp(self._normal(rng))

    def check_point(self, x: Point) -> None:
        require_positive(x)

    def _nearby_point(self, x: Point) -> Point:
        return abs(x)

    def _lowered(self, x: Point, gradient: Vector) -> Vector:
        return gradient / x / x

    def _euclidean_gradient_step(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        y = x - share * x.max() * unit_sized(euclidean_gradient)
        return library_of(x).xp.where(y > 0, y, x)


class _PositiveSpace(UnboundedMetricSpace):
    def point_size(self) -> float:
        return math.sqrt(math.prod(self.x.shape))

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        return self._arrays.dot(u / self.x, v / self.x)

    def random_vector(self, rng: np.random.Generator) -> Vector:
        return self.x * super().random_vector(rng)

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        return self.x**2 * euclidean_gradient

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        x = self.x
        return lambda euclidean_hessian_v, v: x * (x * euclidean_hessian_v + v * euclidean_gradient)
