"""The Bures–Wasserstein geometry of positive definite matrices."""

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Scalar, Vector
from .shared.matrices import hermitian_part
from .shared.smooth import change_from
from .shared.tangent_space import HessianConversion, TangentSpace


def exp(x: Point, v: Vector) -> Point:
    """The exponential map, which no repeated eigenvalue of x keeps from being differentiated."""
    x = hermitian_part(x)
    return BuresWassersteinSpace(library_of(x).detached(x)).exp(v, x)


class BuresWassersteinSpace(TangentSpace):
    """With L(V) the solution of XL + LX = V, the metric is ½ tr L(U)V.

    Gradient: 4 sym(∇f X). Hessian: 4 sym(∇²f V X + ∇f L(V) X). Exponential: (I + L)X(I + L).
    """

    def __init__(self, x: Point) -> None:
        super().__init__(x)
        xp = self._arrays.xp
        values, self._basis = xp.linalg.eigh(x)
        self._floor = xp.finfo(x.dtype).eps * x.shape[-1] * values[..., -1:]
        self._values = xp.maximum(values, self._floor)
        self._sums = self._values[..., None] + self._values[..., None, :]

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        rotated = self._rotated(u)
        return 0.5 * self._arrays.dot(rotated / self._sums, rotated if v is u else self._rotated(v))

    def projection(self, v: Vector) -> Vector:
        return hermitian_part(v)

    def random_vector(self, rng: np.random.Generator) -> Vector:
        return self._back(self._sums**0.5 * self._arrays.normal(rng, self.x))

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        return self._back(2 * self._sums * self._rotated(euclidean_gradient))

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        g, columns = self._rotated(hermitian_part(euclidean_gradient)), self._values[..., None, :]

        def convert(euclidean_hessian_v: Vector, v: Vector) -> Vector:
            bending = g @ (self._rotated(v) / self._sums) * columns
            return self._back(2 * self._sums * self._rotated(euclidean_hessian_v) + 4 * bending)

        return convert

    def exp(self, v: Vector, x: Point) -> Point:
        """The end of a geodesic. `x` is this space's point, and may carry derivatives."""
        arrays, target = library_of(x), self._rotated(v)
        identity, lyapunov = arrays.eye(x), target / self._sums
        point = identity * self._values[..., None, :]
        if arrays.is_differentiated(x):
            change = self._rotated(change_from(self.x, x))
            point = point + change
            for _ in range(2):  # each step makes one more derivative exact
                lyapunov = (target - change @ lyapunov - lyapunov @ change) / self._sums
        # A geodesic may touch the singular matrices. The floor keeps its end just inside.
        floor = self._floor[..., None] * identity
        return self._back((identity + lyapunov) @ point @ (identity + lyapunov) + floor)

    def _rotated(self, a: Array) -> Array:
        return self._basis.mT @ a @ self._basis

    def _back(self, a: Array) -> Array:
        return hermitian_part(self._basis @ a @ self._basis.mT)
