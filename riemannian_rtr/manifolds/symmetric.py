"""Symmetric and skew-symmetric matrices."""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Vector
from .euclidean import Euclidean, LinearSpace
from .shared.base import require_small, size_argument, stacked
from .shared.tangent_space import TangentSpace


class SymmetryClass(Euclidean):
    """Square matrices with Xᵀ = sign·X."""

    _sign: int
    _member_ndim = 2

    def __init__(self, n: int, k: int = 1) -> None:
        n = size_argument("n", n)
        super().__init__(*stacked(k, n, n))
        self.dim = int(k) * n * (n + self._sign) // 2
        self.typical_distance = math.sqrt(max(self.dim, 1))
        self._set_name(n, k=k)

    def tangent_space(self, x: Point) -> TangentSpace:
        return LinearSpace(x, self._into_subspace)

    def retraction(self, x: Point, v: Vector) -> Point:
        return self._into_subspace(x + v)

    def random_point(self, rng: np.random.Generator) -> Point:
        return self._into_subspace(self._normal(rng))

    def check_point(self, x: Point) -> None:
        defect = (x - self._into_subspace(x)) / (float(library_of(x).xp.max(abs(x))) or 1.0)
        kind = "symmetric" if self._sign > 0 else "skew-symmetric"
        require_small(
            defect, f"its relative distance from the {kind} matrices", "Project it first."
        )

    def _into_subspace(self, a: Array) -> Array:
        return 0.5 * (a + self._sign * a.mT)


class Symmetric(SymmetryClass):
    """Real symmetric n × n matrices.

    Parameters
    ----------
    n : int
        The number of rows and of columns.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.

    Notes
    -----
    :Set: $Xᵀ = X$
    :Metric: $⟨U, V⟩ = tr UᵀV$
    :Retraction: $X + V$
    :Dimension: $kn(n + 1)/2$
    :Projection: $P(V) = (V + Vᵀ)/2$
    :Hessian: $P(∇²f V)$
    :Typical use: Kernels
    :Manopt: `symmetricfactory`
    :Pymanopt: `Symmetric`

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 7.

    Examples
    --------
    The nearest symmetric matrix:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([[1.0, 2.0], [4.0, 5.0]])
    >>> manifold = rtr.manifolds.Symmetric(2)
    >>> result = rtr.minimize(lambda x: np.sum((x - target) ** 2), manifold, seed=0)
    >>> result.point.round(4).tolist()
    [[1.0, 3.0], [3.0, 5.0]]
    """

    _sign = 1


class SkewSymmetric(SymmetryClass):
    """Real skew-symmetric n × n matrices.

    Parameters
    ----------
    n : int
        The number of rows and of columns.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.

    Notes
    -----
    :Set: $Xᵀ = −X$
    :Metric: $⟨U, V⟩ = tr UᵀV$
    :Retraction: $X + V$
    :Dimension: $kn(n − 1)/2$
    :Projection: $P(V) = (V − Vᵀ)/2$
    :Hessian: $P(∇²f V)$
    :Typical use: Generators of rotations
    :Manopt: `skewsymmetricfactory`
    :Pymanopt: `SkewSymmetric`

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 7.

    Examples
    --------
    The nearest skew-symmetric matrix:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([[1.0, 2.0], [4.0, 5.0]])
    >>> manifold = rtr.manifolds.SkewSymmetric(2)
    >>> result = rtr.minimize(lambda x: np.sum((x - target) ** 2), manifold, seed=0)
    >>> result.point.round(4).tolist()
    [[0.0, -1.0], [1.0, 0.0]]
    """

    _sign = -1
