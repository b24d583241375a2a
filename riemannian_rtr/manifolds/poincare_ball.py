"""Hyperbolic space in Poincaré's model."""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Point, Scalar, Vector
from .oblique import normalized, norms
from .shared.base import ArrayManifold, size_argument, stacked
from .shared.geodesics import WithGeodesics, ratio
from .shared.matrices import unit_sized
from .shared.tangent_space import HessianConversion, TangentSpace


class PoincareBall(ArrayManifold, WithGeodesics):
    """Vectors in Rⁿ of norm below 1; k of them as the rows of a matrix if k > 1.

    Metric: λ² uᵀv with λ = 2/(1 − ‖x‖²). The retraction is the exponential map.
    With g = ∇f, the gradient is g/λ² and the Hessian ∇²f v/λ² − (xᵀv g + gᵀv x − gᵀx v)/λ.
    """

    compact = False
    hides_slopes = True

    def __init__(self, n: int, k: int = 1) -> None:
        self._shape = stacked(k, size_argument("n", n))
        self.dim = int(k * n)
        self.typical_distance = math.sqrt(self.dim)
        self._set_name(n, k=k)

    def tangent_space(self, x: Point) -> TangentSpace:
        return _PoincareSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        arrays = library_of(x)
        xp, xx, length = arrays.xp, arrays.dots(x, x, -1), norms(v, -1)
        w = v * xp.tanh(length / (1 - xx)) / (length + xp.finfo(x.dtype).smallest_normal)
        xw, ww = arrays.dots(x, w, -1), arrays.dots(w, w, -1)
        y = ((1 + 2 * xw + ww) * x + (1 - xx) * w) / (1 + 2 * xw + xx * ww)  # Möbius sum x ⊕ w
        # A long step rounds to the boundary, which is infinitely far away.
        return xp.where(arrays.dots(y, y, -1) < 1, y, xp.nan)

    def exp(self, x: Point, v: Vector) -> Point:
        return PoincareBall.retraction(self, x, v)

    def log(self, x: Point, y: Point) -> Vector:
        arrays, gap = library_of(x), norms(y - x, -1)
        room, other_room = (1 - arrays.dots(a, a, -1) for a in (x, y))
        half_distance = arrays.xp.asinh(gap / (room * other_room) ** 0.5)
        towards = room * (y - x) - gap**2 * x  # along the Möbius sum (−x) ⊕ y
        return towards * ratio(room * half_distance, norms(towards, -1))

    def random_point(self, rng: np.random.Generator) -> Point:
        # Not uniform in the ball, where nearly all points of a large n lie at the boundary.
        return normalized(self._normal(rng), -1) * rng.uniform(0, 0.7, (*self._shape[:-1], 1))

    def check_point(self, x: Point) -> None:
        largest = float(library_of(x).xp.max(norms(x, -1)))
        if not largest < 1:
            raise ValueError(f"‖x‖ = {largest:.3g}. Scale it to a norm below 1.")

    def nearby_point(self, x: Point) -> Point:
        return library_of(x).xp.where(norms(x, -1) < 1, x, 0.9 * normalized(x, -1))

    def lowered(self, x: Point, gradient: Vector) -> Vector:
        return gradient * (2 / (1 - library_of(x).dots(x, x, -1))) ** 2

    def straight_descent(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        xp = library_of(x).xp
        y = x - share * unit_sized(euclidean_gradient)
        before, after = norms(x, -1), norms(y, -1)
        y = xp.where(after < 1, y, y * before / after)
        return xp.where(library_of(x).dots(y, y, -1) < 1, y, x)


class _PoincareSpace(TangentSpace):
    def __init__(self, x: Point) -> None:
        super().__init__(x)
        self._factor = 2 / (1 - self._arrays.dots(x, x, -1))
        self._metric = self._factor**2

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
