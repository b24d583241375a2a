"""Matrices with orthonormal columns."""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Operator, Point, Vector
from .shared.base import ArrayManifold, require_small, size_argument, stacked
from .shared.geodesics import WithExp, frame_exp
from .shared.matrices import haar_frame, hermitian_part, polar_factor, q_factor
from .shared.tangent_space import HessianConversion, TangentSpace

_RETRACTIONS: dict[str, Operator] = {"qr": q_factor, "polar": polar_factor}


class Stiefel(ArrayManifold, WithExp):
    """Real n × p matrices with XᵀX = I, in the Euclidean metric; k of them stacked if k > 1.

    Projection: P V = V − X sym(XᵀV). Hessian: P(∇²f V − V sym(Xᵀ∇f)).
    Retraction: the Q factor of X + V, or with ``retraction="polar"`` its polar factor.
    """

    compact = True

    def __init__(self, n: int, p: int, k: int = 1, *, retraction: str = "qr") -> None:
        n = size_argument("n", n)
        p = size_argument("p", p, at_most=n)
        self._shape = stacked(k, n, p)
        if retraction not in _RETRACTIONS:
            raise ValueError(f"retraction must be 'qr' or 'polar', not {retraction!r}.")
        self._orthonormalize = _RETRACTIONS[retraction]
        constraints = p * p if self._complex else p * (p + 1) // 2
        self.dim = int(k) * (self._real_size(n * p) - constraints)
        self.typical_distance = math.sqrt(p * k)
        self._set_name(n, p, k=k)

    def tangent_space(self, x: Point) -> TangentSpace:
        return StiefelSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return self._orthonormalize(x + v)

    def _exp(self, x: Point, v: Vector) -> Point:
        return frame_exp(x, v, library_of(x).gram)

    def random_point(self, rng: np.random.Generator) -> Point:
        return haar_frame(self._normal(rng))

    def check_point(self, x: Point) -> None:
        arrays = library_of(x)
        gram = arrays.gram(x, x)
        formula = "max |XᴴX − I|" if self._complex else "max |XᵀX − I|"
        require_small(gram - arrays.eye(gram), formula, "Orthonormalize it first.")


class ComplexStiefel(Stiefel):
    """Complex n × p matrices with XᴴX = I, and ⟨U, V⟩ = Re tr UᴴV."""

    _complex = True


class StiefelSpace(TangentSpace):
    def projection(self, v: Vector) -> Vector:
        return v - self.x @ hermitian_part(self._arrays.gram(self.x, v))

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        multipliers = hermitian_part(self._arrays.gram(self.x, euclidean_gradient))
        return lambda euclidean_hessian_v, v: self.projection(euclidean_hessian_v - v @ multipliers)
