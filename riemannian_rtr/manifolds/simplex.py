"""Probability vectors in the Fisher metric."""

import math
from typing import Any

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Scalar, Vector
from .shared.base import (
    ArrayManifold,
    require_positive,
    require_small,
    rounding_tolerance,
    size_argument,
    stacked,
)
from .shared.geodesics import OfSpheres
from .shared.smooth import smooth_sqrt
from .shared.tangent_space import HessianConversion, TangentSpace


class Simplex(ArrayManifold, OfSpheres):
    """The probability simplex: vectors of n positive numbers that sum to 1.

    The formulas below act entry by entry. The map $x ↦ 2√x$ is an isometry onto part of a
    sphere, and the retraction is that sphere's. So a minimizer on the boundary is approached as
    fast as any other.

    A start may have zeros. It is then mixed with 6e-6 of the centre, or 5e-3 in single
    precision.

    Parameters
    ----------
    n : int
        The number of entries.
    k : int, default 1
        The number of such vectors. Several are the rows of a row-stochastic matrix.

    Notes
    -----
    :Set: $xᵢ > 0$ and $Σ xᵢ = 1$
    :Metric: Fisher's: $⟨u, v⟩ = Σ uᵢvᵢ/xᵢ$
    :Retraction: $(x + v/2)²/x$, scaled to sum to 1
    :Dimension: $k(n − 1)$
    :Projection: $P(v) = v − x Σ vᵢ$
    :Gradient: $P(x∇f)$
    :Hessian: $P(x∇²f v + ½v(∇f − xᵀ∇f))$
    :Typical use: Mixture weights, row-stochastic matrices
    :Manopt: `multinomialfactory`, by columns
    :Pymanopt: none

    References
    ----------
    Sun, Gao, Hong, Mishra and Yin, "Heterogeneous tensor decomposition for clustering via
    manifold optimization", 2016.

    Examples
    --------
    The nearest probability vector:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([1.0, 0.5, -1.0])
    >>> manifold = rtr.manifolds.Simplex(3)
    >>> result = rtr.minimize(lambda x: np.sum((x - target) ** 2), manifold, seed=0)
    >>> result.point.round(4).tolist()
    [0.75, 0.25, 0.0]
    """

    compact = True
    _member_ndim = 1

    def __init__(self, n: int, k: int = 1) -> None:
        self._shape = stacked(k, size_argument("n", n))
        self.dim = int(k * (n - 1))
        self.typical_distance = math.pi * math.sqrt(k)
        self._set_name(n, k=k)

    def tangent_space(self, x: Point) -> TangentSpace:
        return SimplexSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        y = x * (1 + 0.5 * v / x) ** 2
        return off_the_boundary(y / row_sums(y))

    def _exp(self, x: Point, v: Vector) -> Point:
        return off_the_boundary(super()._exp(x**0.5, 0.5 * v / x**0.5) ** 2)

    def _log(self, x: Point, y: Point) -> Vector:
        return 2 * x**0.5 * super()._log(x**0.5, smooth_sqrt(y))

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        return 4 * super()._squared_distance_terms(smooth_sqrt(x), smooth_sqrt(y))

    def _as_point(self, value: Any) -> Point:
        return moved_inside(super()._as_point(value))

    def random_point(self, rng: np.random.Generator) -> Point:
        return rng.dirichlet(np.ones(self._shape[-1]), self._shape[:-1] or None)

    def check_point(self, x: Point) -> None:
        require_positive(x)
        require_small(row_sums(x) - 1, "|Σx − 1|", "Divide it by its sum first.")

    def _nearby_point(self, x: Point) -> Point:
        return abs(x) / row_sums(abs(x))

    def _dots(self, u: Array, v: Array) -> Array:
        return row_sums(u * v)


def row_sums(a: Array) -> Array:
    return library_of(a).xp.sum(a, axis=-1, keepdims=True)


def moved_inside(x: Array) -> Array:
    """A start with zeros, up to rounding, mixed with a little of the centre. Its sums stay."""
    xp = library_of(x).xp
    share, least, n = rounding_tolerance(float(xp.finfo(x.dtype).eps)), xp.min(x), x.shape[-1]
    return xp.where((least <= 0) & (least > -share / (2 * n)), (1 - share) * x + share / n, x)


def off_the_boundary(y: Array) -> Array:
    """y with a tiny floor on its entries, since the metric divides by them."""
    return y + float(library_of(y).xp.finfo(y.dtype).smallest_normal) ** 0.75


class SimplexSpace(TangentSpace):
    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        return self._arrays.dot(u / self.x, v)

    def projection(self, v: Vector) -> Vector:
        return v - self.x * row_sums(v)

    def random_vector(self, rng: np.random.Generator) -> Vector:
        return self.projection(self.x**0.5 * self._arrays.normal(rng, self.x))

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        return self.projection(self.x * euclidean_gradient)

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        centred = 0.5 * (euclidean_gradient - row_sums(self.x * euclidean_gradient))
        return lambda euclidean_hessian_v, v: self.projection(
            self.x * euclidean_hessian_v + centred * v
        )
