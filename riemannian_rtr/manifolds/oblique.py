"""Matrices with unit columns, or unit rows."""

import math
from collections.abc import Hashable

import numpy as np

from ..arrays import library_of
from ..arrays.coordinates import Members
from ..arrays.types import Array, Point, Vector
from .shared.base import ArrayManifold, require_small, size_argument
from .shared.geodesics import OfSpheres
from .shared.tangent_space import HessianConversion, TangentSpace


class Oblique(ArrayManifold, OfSpheres):
    """The oblique manifold: real m × n matrices with unit columns, or unit rows.

    It is a product of spheres. The formulas below are those of one column, or one row.

    Parameters
    ----------
    m, n : int
        The numbers of rows and of columns.
    axis : {0, 1}, default 0
        0 for unit columns, and 1 for unit rows.

    Notes
    -----
    :Set: $‖x‖ = 1$ for each column, or each row
    :Metric: $⟨U, V⟩ = tr UᵀV$
    :Retraction: $(x + v)/‖x + v‖$ for each
    :Dimension: $(m − 1)n$, or $m(n − 1)$
    :Projection: $P(v) = v − (xᵀv)x$
    :Hessian: $P(∇²f v − (xᵀ∇f)v)$
    :Typical use: Max-Cut, dictionaries
    :Manopt: `obliquefactory`
    :Pymanopt: `Oblique`

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 7.

    Examples
    --------
    The nearest matrix with unit columns:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([[3.0, 8.0], [4.0, 6.0]])
    >>> manifold = rtr.manifolds.Oblique(2, 2)
    >>> result = rtr.minimize(lambda x: np.sum((x - target) ** 2), manifold, seed=0)
    >>> result.point.round(4).tolist()
    [[0.6, 0.8], [0.8, 0.6]]
    """

    compact = True
    _axis = 0

    def __init__(self, m: int, n: int, axis: int = 0) -> None:
        self._shape = size_argument("m", m), size_argument("n", n)
        self._axis = size_argument("axis", axis, at_least=0, at_most=1)
        length, count = self._shape[self._axis], self._shape[1 - self._axis]
        self.dim = (self._real_size(length) - 1) * count
        self.typical_distance = math.pi * math.sqrt(count)
        self._set_name(m, n, *["axis=1"] * self._axis)

    def _members(self) -> Members:
        return Members(self.dim, axes=(1 - self._axis,))

    def tangent_space(self, x: Point) -> TangentSpace:
        return SpheresSpace(x, self._axis)

    def retraction(self, x: Point, v: Vector) -> Point:
        return normalized(x + v, self._axis)

    def random_point(self, rng: np.random.Generator) -> Point:
        return normalized(self._normal(rng), self._axis)

    def check_point(self, x: Point) -> None:
        remedy = f"Normalize its {('columns', 'rows')[self._axis]} first."
        require_small(norms(x, self._axis) - 1, "max |‖xⱼ‖ − 1|", remedy)

    def _signature(self) -> Hashable:
        return type(self), self._axis

    def _dots(self, u: Array, v: Array) -> Array:
        return library_of(u).dots(u, v, self._axis - 2)


class ComplexOblique(Oblique):
    """Complex m × n matrices with unit columns, or unit rows.

    It is a product of complex spheres. The formulas below are those of one column, or one row.

    Parameters
    ----------
    m, n : int
        The numbers of rows and of columns.
    axis : {0, 1}, default 0
        0 for unit columns, and 1 for unit rows.

    Notes
    -----
    :Set: $‖x‖ = 1$ for each complex column, or each row
    :Metric: $⟨U, V⟩ = Re tr UᴴV$
    :Retraction: $(x + v)/‖x + v‖$ for each
    :Dimension: $(2m − 1)n$, or $m(2n − 1)$
    :Projection: $P(v) = v − Re(xᴴv)x$
    :Hessian: $P(∇²f v − Re(xᴴ∇f)v)$
    :Typical use: Beamforming
    :Manopt: `obliquecomplexfactory`
    :Pymanopt: none

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 7.

    Examples
    --------
    The nearest matrix with unit columns:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([[3j], [4]])
    >>> def cost(x):
    ...     return np.sum(np.real((x - target) * np.conj(x - target)))
    >>> result = rtr.minimize(cost, rtr.manifolds.ComplexOblique(2, 1), seed=0)
    >>> np.allclose(result.point, target / 5, atol=1e-5)
    True
    """

    _complex = True


class SpheresSpace(TangentSpace):
    """The tangent space of unit vectors that lie along one axis of a matrix."""

    def __init__(self, x: Point, axis: int) -> None:
        super().__init__(x)
        self._axis = axis

    def projection(self, v: Vector) -> Vector:
        return v - self.x * self._arrays.dots(self.x, v, self._axis)

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        multipliers = self._arrays.dots(self.x, euclidean_gradient, self._axis)
        return lambda euclidean_hessian_v, v: self.projection(euclidean_hessian_v - multipliers * v)


def norms(x: Array, axis: int) -> Array:
    return library_of(x).dots(x, x, axis) ** 0.5


def normalized(x: Array, axis: int) -> Array:
    return x / norms(x, axis)
