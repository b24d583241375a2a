"""Vectors of phases."""

import math

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Vector
from .shared.base import ArrayManifold, require_small, size_argument
from .shared.geodesics import OfSpheres
from .shared.tangent_space import HessianConversion, TangentSpace


class ComplexCircle(ArrayManifold, OfSpheres):
    """Vectors of n complex numbers of modulus 1.

    It is a product of circles, and the formulas below act entry by entry.

    Parameters
    ----------
    n : int, default 1
        The number of entries.

    Notes
    -----
    :Set: $|xᵢ| = 1$
    :Metric: $⟨u, v⟩ = Re Σ ūᵢvᵢ$
    :Retraction: $(x + v)/|x + v|$
    :Dimension: $n$
    :Projection: $P(v) = v − Re(x̄v)x$
    :Hessian: $P(∇²f v − Re(x̄∇f)v)$
    :Typical use: Phase synchronization
    :Manopt: `complexcirclefactory`
    :Pymanopt: `ComplexCircle`

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 7.

    Examples
    --------
    The nearest phases:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([2j, -3])
    >>> def cost(x):
    ...     return np.sum(np.real((x - target) * np.conj(x - target)))
    >>> result = rtr.minimize(cost, rtr.manifolds.ComplexCircle(2), seed=0)
    >>> np.allclose(result.point, [1j, -1], atol=1e-5)
    True
    """

    compact = True
    _member_ndim = 0
    _complex = True

    def __init__(self, n: int = 1) -> None:
        self.dim = size_argument("n", n)
        self._shape = (self.dim,)
        self.typical_distance = math.pi * math.sqrt(n)
        self._set_name(n)

    def tangent_space(self, x: Point) -> TangentSpace:
        return _CirclesSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return (x + v) / abs(x + v)

    def random_point(self, rng: np.random.Generator) -> Point:
        return np.exp(2j * np.pi * rng.random(self._shape))

    def check_point(self, x: Point) -> None:
        require_small(abs(x) - 1, "max ||xᵢ| − 1|", "Divide each entry by its modulus first.")

    def _dots(self, u: Array, v: Array) -> Array:
        return library_of(u).real_product(u, v)


class _CirclesSpace(TangentSpace):
    def projection(self, v: Vector) -> Vector:
        return v - self._arrays.real_product(self.x, v) * self.x

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        multipliers = self._arrays.real_product(self.x, euclidean_gradient)
        return lambda euclidean_hessian_v, v: self.projection(euclidean_hessian_v - multipliers * v)
