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
    """The Stiefel manifold: real n × p matrices with orthonormal columns.

    With p = n it has two components, of determinant 1 and −1. A run stays in the one where it
    starts.

    Parameters
    ----------
    n : int
        The number of rows.
    p : int
        The number of columns, at most n.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.
    retraction : {"qr", "polar"}, default "qr"
        The factor of $X + V$ that the retraction takes.

    Notes
    -----
    :Set: $XᵀX = I$
    :Metric: $⟨U, V⟩ = tr UᵀV$
    :Retraction: The Q factor of $X + V$, or its polar factor
    :Dimension: $k(np − p(p + 1)/2)$
    :Projection: $P(V) = V − X sym(XᵀV)$
    :Hessian: $P(∇²f V − V sym(Xᵀ∇f))$
    :Typical use: PCA, orthogonal layers
    :Manopt: `stiefelfactory`
    :Pymanopt: `Stiefel`

    References
    ----------
    Edelman, Arias and Smith, "The geometry of algorithms with orthogonality constraints", 1998.

    Examples
    --------
    The sum of the two least eigenvalues:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> A = np.diag([1.0, 2.0, 3.0])
    >>> manifold = rtr.manifolds.Stiefel(3, 2)
    >>> round(rtr.minimize(lambda X: np.trace(X.T @ A @ X), manifold, seed=0).cost, 6)
    3.0
    """

    compact = True
    _member_ndim = 2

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
    """The complex Stiefel manifold: complex n × p matrices with orthonormal columns.

    Parameters
    ----------
    n : int
        The number of rows.
    p : int
        The number of columns, at most n.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.
    retraction : {"qr", "polar"}, default "qr"
        The factor of $X + V$ that the retraction takes.

    Notes
    -----
    :Set: $XᴴX = I$
    :Metric: $⟨U, V⟩ = Re tr UᴴV$
    :Retraction: The Q factor of $X + V$, or its polar factor
    :Dimension: $k(2np − p²)$
    :Projection: $P(V) = V − X herm(XᴴV)$
    :Hessian: $P(∇²f V − V herm(Xᴴ∇f))$
    :Typical use: Orbitals
    :Manopt: `stiefelcomplexfactory`
    :Pymanopt: none

    References
    ----------
    Edelman, Arias and Smith, "The geometry of algorithms with orthogonality constraints", 1998.

    Examples
    --------
    The nearest such matrix:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([[2j, 0], [0, 3], [0, 0]])
    >>> def cost(x):
    ...     return np.sum(np.real((x - target) * np.conj(x - target)))
    >>> result = rtr.minimize(cost, rtr.manifolds.ComplexStiefel(3, 2), seed=0)
    >>> np.allclose(result.point, [[1j, 0], [0, 1], [0, 0]], atol=1e-5)
    True
    """

    _complex = True


class StiefelSpace(TangentSpace):
    def projection(self, v: Vector) -> Vector:
        return v - self._arrays.matmul(self.x, hermitian_part(self._arrays.gram(self.x, v)))

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        multipliers = hermitian_part(self._arrays.gram(self.x, euclidean_gradient))
        times = self._arrays.matmul
        return lambda product, v: self.projection(product - times(v, multipliers))
