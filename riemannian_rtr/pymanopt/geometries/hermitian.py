"""Hermitian positive definite matrices of determinant 1."""

import numpy as np

from ...arrays.types import Array, Point, Vector
from ...manifolds import HermitianPositiveDefinite, TangentSpace
from ...manifolds.shared.base import require_small
from ...manifolds.symmetric_positive_definite import PositiveDefiniteSpace


class SpecialHermitianPositiveDefinite(HermitianPositiveDefinite):
    """A totally geodesic submanifold, so its Hessian is the projection of the larger one's."""

    def __init__(self, n: int, k: int = 1) -> None:
        super().__init__(n, k)
        self.dim -= k

    def tangent_space(self, x: Point) -> TangentSpace:
        return _TracelessSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return _with_unit_determinant(super().retraction(x, v))

    def random_point(self, rng: np.random.Generator) -> Point:
        return _with_unit_determinant(super().random_point(rng))

    def check_point(self, x: Point) -> None:
        super().check_point(x)
        require_small(np.linalg.slogdet(x)[1], "|log det X|", "Scale it to determinant 1 first.")


class _TracelessSpace(PositiveDefiniteSpace):
    """The Hermitian V with tr(X⁻¹V) = 0."""

    def projection(self, v: Vector) -> Vector:
        v = super().projection(v)
        trace = np.linalg.trace(self._inverse_root @ v @ self._inverse_root.conj().mT).real
        return v - trace[..., None, None] / v.shape[-1] * self.x


def _with_unit_determinant(x: Array) -> Array:
    return x * np.exp(-np.linalg.slogdet(x)[1] / x.shape[-1])[..., None, None]
