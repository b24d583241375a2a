"""Arrays of unit norm."""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Vector
from .shared.base import ArrayManifold, require_small, size_argument
from .shared.geodesics import OfSpheres
from .shared.tangent_space import HessianConversion, TangentSpace


class Sphere(ArrayManifold, OfSpheres):
    """Real arrays of a given shape with Frobenius norm 1, in the Euclidean metric.

    Projection: P v = v − ⟨x, v⟩x. Retraction: (x + v)/‖x + v‖.
    Hessian: P(∇²f v − ⟨x, ∇f⟩v).
    """

    compact = True
    typical_distance = math.pi

    def __init__(self, *shape: int) -> None:
        if not shape:
            raise TypeError(f"{type(self).__name__} needs a shape, such as (3) or (3, 2).")
        self._shape = tuple(size_argument("shape", size) for size in shape)
        self.dim = self._real_size(math.prod(self._shape)) - 1
        self._set_name(*self._shape)

    def tangent_space(self, x: Point) -> TangentSpace:
        return SphereSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return _normalized(x + v)

    def random_point(self, rng: np.random.Generator) -> Point:
        return _normalized(self._normal(rng))

    def check_point(self, x: Point) -> None:
        require_small(library_of(x).dot(x, x) ** 0.5 - 1, "|‖x‖ − 1|", "Normalize it first.")

    def _dots(self, u: Array, v: Array) -> Array:
        arrays, axes = library_of(u), tuple(range(-len(self._shape), 0))
        return arrays.xp.sum(arrays.real_product(u, v), axis=axes, keepdims=True)


class ComplexSphere(Sphere):
    """Complex arrays with Frobenius norm 1, and ⟨u, v⟩ = Re Σ ūᵢvᵢ."""

    _complex = True


class SphereSpace(TangentSpace):
    def projection(self, v: Vector) -> Vector:
        return v - self._arrays.dot(self.x, v) * self.x

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        multiplier = self._arrays.dot(self.x, euclidean_gradient)
        return lambda euclidean_hessian_v, v: self.projection(euclidean_hessian_v - multiplier * v)


def _normalized(x: Point) -> Point:
    return x / library_of(x).dot(x, x) ** 0.5
