"""A matrix group whose tangent vector XΩ is held as Ω."""

from typing import Any

import numpy as np

from ...arrays import library_of
from ...arrays.types import Point, Scalar, Vector
from ...manifolds.shared.base import BaseManifold
from ...manifolds.shared.geometry import Geometry
from ...manifolds.shared.matrices import hermitian_part, skew_part
from ...manifolds.shared.tangent_space import HessianConversion, TangentSpace


class InLieAlgebra(BaseManifold):
    """Projection: skew(XᴴV). Hessian: skew(Xᴴ∇²f XΩ − Ω sym(Xᴴ∇f))."""

    compact = True

    def __init__(self, group: Any) -> None:
        self._group, self._name = group, repr(group)
        self.dim, self.typical_distance = group.dim, group.typical_distance
        self.check_point = group.check_point

    def tangent_space(self, x: Point) -> TangentSpace:
        return _LieAlgebra(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return self._group.retraction(x, x @ v)

    def exp(self, x: Point, v: Vector) -> Point:
        return self._group.exp(x, x @ v)

    def log(self, x: Point, y: Point) -> Vector:
        v = self._group.log(x, y)
        return skew_part(library_of(v).gram(x, v))

    def distance(self, x: Point, y: Point) -> Scalar:
        return self._group.distance(x, y)

    def random_point(self, rng: np.random.Generator) -> Point:
        return self._group.random_point(rng)

    def _as_point(self, value: Any) -> Point:
        return Geometry(self._group).as_point(value)

    def _members(self) -> Any:
        return Geometry(self._group).members()

    def _moved_onto(self, x: Point, rng: np.random.Generator) -> Point:
        return Geometry(self._group).moved_onto(x, rng)


class _LieAlgebra(TangentSpace):
    def projection(self, v: Vector) -> Vector:
        return skew_part(self._arrays.gram(self.x, v))

    def embedding(self, v: Vector) -> Vector:
        return self.x @ v

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        gram, x = self._arrays.gram, self.x
        multipliers = hermitian_part(gram(x, euclidean_gradient))
        return lambda euclidean_hessian_v, v: skew_part(
            gram(x, euclidean_hessian_v) - v @ multipliers
        )

    def reproject(self, v: Vector) -> Vector:
        return skew_part(v)
