"""Hyperbolic space in Poincaré's model."""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Scalar, Vector
from .oblique import normalized, norms
from .shared.base import ArrayManifold, size_argument, stacked
from .shared.geodesics import WithGeodesics, distance_over_sinh, hyperbolic_squared_distance
from .shared.matrices import unit_sized
from .shared.smooth import even_function
from .shared.tangent_space import HessianConversion, TangentSpace, UnboundedMetricSpace


class PoincareBall(ArrayManifold, WithGeodesics):
    """Hyperbolic space, as the open unit ball.

    Parameters
    ----------
    n : int
        The dimension of the hyperbolic space.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.

    Notes
    -----
    :Set: $‖x‖ < 1$
    :Metric: $⟨u, v⟩ = λ²uᵀv$, where $λ = 2/(1 − ‖x‖²)$
    :Retraction: The exponential map
    :Dimension: $kn$
    :Gradient: $∇f/λ²$
    :Hessian: $∇²f v/λ² − ((xᵀv)∇f + (vᵀ∇f)x − (xᵀ∇f)v)/λ$
    :Typical use: Embedding hierarchies
    :Manopt: `poincareballfactory`
    :Pymanopt: `PoincareBall`

    References
    ----------
    Manopt's `poincareballfactory`, by Q. Rebjock.

    Examples
    --------
    The midpoint of the origin and (0.8, 0):

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> ball, ends = rtr.manifolds.PoincareBall(2), np.array([[0.0, 0.0], [0.8, 0.0]])
    >>> result = rtr.minimize(lambda x: np.sum(ball.distance(x, ends) ** 2), ball, seed=0)
    >>> abs(result.point).round(4).tolist()
    [0.5, 0.0]
    """

    compact = False
    _member_ndim = 1
    _metric_is_unbounded = True

    def __init__(self, n: int, k: int = 1) -> None:
        self._shape = stacked(k, size_argument("n", n))
        self.dim = int(k * n)
        self.typical_distance = math.sqrt(self.dim)
        self._set_name(n, k=k)

    def tangent_space(self, x: Point) -> TangentSpace:
        return _PoincareSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        arrays = library_of(x)
        xp, xx = arrays.xp, arrays.dots(x, x, -1)
        w = v / (1 - xx)
        w = w * even_function(lambda t: xp.tanh(t) / t, (1, -1 / 3, 2 / 15), arrays.dots(w, w, -1))
        xw, ww = arrays.dots(x, w, -1), arrays.dots(w, w, -1)
        y = ((1 + 2 * xw + ww) * x + (1 - xx) * w) / (1 + 2 * xw + xx * ww)  # Möbius sum x ⊕ w
        # A long step rounds to the boundary, which is infinitely far away.
        return xp.where(arrays.dots(y, y, -1) < 1, y, xp.nan)

    _exp = retraction

    def _log(self, x: Point, y: Point) -> Vector:
        squared = _squared_chord(x, y)
        towards = (y - x) / _margin(y) - squared / 4 * x  # along the Möbius sum (−x) ⊕ y
        return towards * (_margin(x) * distance_over_sinh(squared))

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        return hyperbolic_squared_distance(_squared_chord(x, y))

    def random_point(self, rng: np.random.Generator) -> Point:
        # Not uniform in the ball, where nearly all points of a large n lie at the boundary.
        return normalized(self._normal(rng), -1) * rng.uniform(0, 0.7, (*self._shape[:-1], 1))

    def check_point(self, x: Point) -> None:
        largest = float(library_of(x).xp.max(norms(x, -1)))
        if not largest < 1:
            raise ValueError(f"‖x‖ = {largest:.3g}. Scale it to a norm below 1.")

    def _nearby_point(self, x: Point) -> Point:
        return library_of(x).xp.where(norms(x, -1) < 1, x, 0.9 * normalized(x, -1))

    def _lowered(self, x: Point, gradient: Vector) -> Vector:
        return gradient * (2 / _margin(x)) ** 2

    def _euclidean_gradient_step(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        xp = library_of(x).xp
        y = x - share * unit_sized(euclidean_gradient)
        before, after = norms(x, -1), norms(y, -1)
        y = xp.where(after < 1, y, y * before / after)
        return xp.where(library_of(x).dots(y, y, -1) < 1, y, x)


def _margin(x: Point) -> Array:
    """1 − ‖x‖², which vanishes at the boundary."""
    return 1 - library_of(x).dots(x, x, -1)


def _squared_chord(x: Point, y: Point) -> Array:
    """The squared Minkowski distance between the same two points on the hyperboloid."""
    return 4 * library_of(x).dots(y - x, y - x, -1) / (_margin(x) * _margin(y))


class _PoincareSpace(UnboundedMetricSpace):
    def __init__(self, x: Point) -> None:
        super().__init__(x)
        self._factor = 2 / _margin(x)
        self._metric = self._factor**2

    def point_size(self) -> float:
        return math.sqrt(float(self.inner_product(self.x, self.x)))

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        return self._arrays.dot(u, self._metric * v)

    def random_vector(self, rng: np.random.Generator) -> Vector:
        return self._arrays.normal(rng, self.x) / self._factor

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        return euclidean_gradient / self._metric

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        x, g, dots = self.x, euclidean_gradient, self._arrays.dots
        gx = dots(g, x, -1)

        def convert(euclidean_hessian_v: Vector, v: Vector) -> Vector:
            connection = dots(x, v, -1) * g + dots(g, v, -1) * x - gx * v
            return euclidean_hessian_v / self._metric - connection / self._factor

        return convert
