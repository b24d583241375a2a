"""Hyperbolic space as a sheet of a hyperboloid.

Far from the origin, Minkowski's form loses every digit to cancellation. So each formula works from
the entries after the first, and a projection keeps those.
"""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Scalar, Vector
from .shared.base import ArrayManifold, require_small, size_argument, stacked
from .shared.geodesics import WithGeodesics, distance_over_sinh, hyperbolic_squared_distance
from .shared.smooth import even_function
from .shared.tangent_space import HessianConversion, TangentSpace


class Hyperboloid(ArrayManifold, WithGeodesics):
    """Hyperbolic space, as the upper sheet of a hyperboloid.

    A point is $x = (t, s)$, with a number $t$ and a vector $s$. Below, $J = Diag(−1, 1, …, 1)$.

    Parameters
    ----------
    n : int
        The dimension of the hyperbolic space. A point has n + 1 entries.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.

    Notes
    -----
    :Set: $t² − ‖s‖² = 1$ and $t > 0$
    :Metric: Minkowski's: $⟨u, v⟩ = −u₀v₀ + u₁v₁ + … + uₙvₙ$
    :Retraction: $x cosh r + v sinh(r)/r$, where $r² = ⟨v, v⟩$
    :Dimension: $kn$
    :Gradient: $G(∇f) = J∇f + (xᵀ∇f)x$
    :Hessian: $G(∇²f v) + (xᵀ∇f)v$
    :Typical use: Embedding hierarchies
    :Manopt: `hyperbolicfactory`
    :Pymanopt: none

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 7.

    Examples
    --------
    The lowest point of the sheet:

    >>> import riemannian_rtr as rtr
    >>> result = rtr.minimize(lambda x: x[0], rtr.manifolds.Hyperboloid(2), seed=0)
    >>> round(result.cost, 6)
    1.0
    """

    compact = False
    _member_ndim = 1

    def __init__(self, n: int, k: int = 1) -> None:
        self._shape = stacked(k, size_argument("n", n) + 1)
        self.dim = int(k * n)
        self.typical_distance = math.sqrt(self.dim)
        self._set_name(n, k=k)

    def tangent_space(self, x: Point) -> TangentSpace:
        return _HyperboloidSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        xp, moved = library_of(x).xp, _HyperboloidSpace(x).at_the_origin(v)
        squared = _dots(moved, moved)
        sinhc = even_function(lambda t: xp.sinh(t) / t, (1, 1 / 6, 1 / 120), squared)
        return self._nearby_point(
            x * even_function(xp.cosh, (1, 1 / 2, 1 / 24), squared) + v * sinhc
        )

    _exp = retraction

    def _log(self, x: Point, y: Point) -> Vector:
        squared = _squared_chord(x, y)
        stretch = distance_over_sinh(squared)
        return _HyperboloidSpace(x).projection((y - x - squared / 2 * x) * stretch)

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        return hyperbolic_squared_distance(_squared_chord(x, y))

    def random_point(self, rng: np.random.Generator) -> Point:
        return self._nearby_point(self._normal(rng) / math.sqrt(self._shape[-1]))

    def check_point(self, x: Point) -> None:
        defect = x[..., :1] / self._nearby_point(x)[..., :1] - 1
        require_small(defect, "|t/√(1 + ‖s‖²) − 1|", "Its first entry must be that root.")

    def _nearby_point(self, x: Point) -> Point:
        space = x[..., 1:]
        return _joined((1 + _dots(space, space)) ** 0.5, space)


def _dots(u: Array, v: Array) -> Array:
    return library_of(u).dots(u, v, -1)


def _squared_chord(x: Point, y: Point) -> Array:
    """Minkowski's form of y − x, rearranged so that nothing cancels for near points far out."""
    gap, time, middle = (y - x)[..., 1:], (y + x)[..., :1], (y + x)[..., 1:]
    outwards = _dots(gap, middle)
    share = outwards / (_dots(middle, middle) + 4)
    across = gap - share * middle
    return (_dots(across, across) + 4 * share**2) / (1 - share * outwards / time**2)


def _joined(time: Array, space: Array) -> Array:
    return library_of(space).xp.concat([time, space], axis=-1)


class _HyperboloidSpace(TangentSpace):
    def __init__(self, x: Point) -> None:
        super().__init__(x)
        self._time, self._space = x[..., :1], x[..., 1:]

    def at_the_origin(self, v: Vector) -> Array:
        """The parallel transport of v to (1, 0), where the metric is Euclidean."""
        time = _dots(self._space, v[..., 1:]) / self._time
        return v[..., 1:] - self._space * (time / (self._time + 1))

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        moved = self.at_the_origin(u)
        return self._arrays.dot(moved, moved if v is u else self.at_the_origin(v))

    def projection(self, v: Vector) -> Vector:
        return self._tangent(v[..., 1:])

    def random_vector(self, rng: np.random.Generator) -> Vector:
        w = self._arrays.normal(rng, self.x)[..., 1:]
        return self._tangent(w + self._space * (_dots(self._space, w) / (self._time + 1)))

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        slope = euclidean_gradient[..., 1:] + euclidean_gradient[..., :1] * self._space / self._time
        return self._tangent(slope + self._space * _dots(self._space, slope))

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        multipliers = _dots(self.x, euclidean_gradient)
        return lambda product, v: self.projection(self.gradient(product) + multipliers * v)

    def _tangent(self, space: Array) -> Vector:
        return _joined(_dots(self._space, space) / self._time, space)
