"""The solutions of linear equations."""

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ..arrays import library_of
from ..arrays.sparse import factors_if_definite
from ..arrays.types import Array, Point, Vector
from .euclidean import Euclidean, LinearSpace
from .shared.base import require_small
from .shared.data import Constant, on_host, real_data
from .shared.tangent_space import TangentSpace

_DEPENDENT = 1e-13
"""A pivot of unit rows' QR factors, or of their sparse Gram matrix, that is rounding error."""


class AffineSubspace(Euclidean):
    """The solutions of a system of linear equations.

    Parameters
    ----------
    A : array or sparse matrix
        A real m × n matrix with independent rows, which is factored once. With a sparse one,
        points must be NumPy arrays.
    b : array
        A vector of m entries. If it is a matrix with m rows, points are matrices too, and the
        dimension is multiplied by its number of columns.

    Notes
    -----
    :Set: $Ax = b$
    :Metric: $⟨u, v⟩ = Σ uᵢvᵢ$
    :Retraction: $x + v$
    :Dimension: $n − m$
    :Projection: $P(v) = v − Aᵀ(AAᵀ)⁻¹Av$
    :Hessian: $P(∇²f v)$
    :Typical use: Linear equalities
    :Manopt: `euclideansubspacefactory`, for b = 0
    :Pymanopt: none

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 7.

    Examples
    --------
    The nearest point with x₁ + x₂ = 1:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([3.0, 0.0])
    >>> manifold = rtr.manifolds.AffineSubspace([[1, 1]], [1])
    >>> result = rtr.minimize(lambda x: np.sum((x - target) ** 2), manifold, seed=0)
    >>> result.point.round(4).tolist()
    [2.0, -1.0]
    """

    _traceable = False

    def __init__(self, A: Any, b: Any) -> None:
        A, b = self._arguments = real_data("A", A), real_data("b", b)
        if A.ndim != 2 or 0 in A.shape:
            raise ValueError(f"A must be a matrix with at least one row, not of shape {A.shape}.")
        if b.ndim not in (1, 2) or b.shape[0] != A.shape[0] or scipy.sparse.issparse(b):
            raise ValueError(f"b must be dense with A's {A.shape[0]} rows, not of shape {b.shape}.")
        super().__init__(A.shape[1], *b.shape[1:])
        self.dim -= b.size
        self.typical_distance = math.sqrt(max(self.dim, 1))
        self._name = f"AffineSubspace({A.shape[0]} equations in {A.shape[1]} unknowns)"
        lengths = np.sqrt((A * A).sum(axis=1))
        unit = scipy.sparse.diags_array(1 / np.where(lengths > 0, lengths, 1))
        self._offset = Constant(self._factor(unit @ A, unit @ b))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments  # sparse factors cannot be pickled

    def tangent_space(self, x: Point) -> TangentSpace:
        return LinearSpace(x, self._into_null_space)

    def retraction(self, x: Point, v: Vector) -> Point:
        return self._offset.like(x) + self._into_null_space(x + v)

    def random_point(self, rng: np.random.Generator) -> Point:
        return self._nearby_point(self._normal(rng))

    def check_point(self, x: Point) -> None:
        nearest = self._nearby_point(x)
        size = float(library_of(x).xp.max(abs(x) + abs(nearest))) or 1.0
        require_small(
            (x - nearest) / size, "its relative distance from Ax = b", "Project it first."
        )

    def _factor(self, A: Any, b: Array) -> Array:
        """Prepare the projection, and return the solution of least norm."""
        m, n = A.shape
        self._rows, self._factors = A, None
        if m <= n and scipy.sparse.issparse(A):
            self._factors = factors_if_definite(A @ A.T, least_pivot=_DEPENDENT)
            if self._factors is not None:
                first = self._least_norm(b)
                return first + self._least_norm(b - A @ first)
        elif m <= n:
            basis, triangle, order = scipy.linalg.qr(A.T, mode="economic", pivoting=True)
            if abs(triangle[-1, -1]) > _DEPENDENT:
                self._basis = Constant(basis)
                return basis @ scipy.linalg.solve_triangular(triangle, b[order], trans="T")
        raise ValueError(f"A has rank below its {m} rows. Remove the equations that are redundant.")

    def _least_norm(self, b: Array) -> Array:
        assert self._factors is not None
        return self._rows.T @ self._factors.solve(b)

    def _into_null_space(self, v: Array) -> Array:
        if self._factors is None:
            basis = self._basis.like(v)
            return v - basis @ (basis.mT @ v)
        w = on_host("A", v)
        for _ in range(2):  # AAᵀ has the square of A's condition number
            w = w - self._least_norm(self._rows @ w)
        return w.astype(v.dtype, copy=False)
