"""Positive matrices whose rows and columns sum to 1."""

import math
from typing import Any

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Vector
from .shared.base import ArrayManifold, require_positive, require_small, size_argument
from .shared.matrices import inverse
from .shared.tangent_space import HessianConversion, TangentSpace
from .simplex import SimplexSpace, moved_inside, row_sums

_MOST_SCALINGS = 100
_DAMPING = 0.2


class DoublyStochastic(ArrayManifold):
    """Positive n × n matrices whose rows and columns sum to 1.

    The formulas below act entry by entry. Each new point takes O(n³) operations, and each
    Hessian product O(n²).

    A linear cost is least at a permutation, which lies outside the manifold. A run reaches that
    cost, but from about n = 50 it may end `UNCERTIFIED`. A small entropy term avoids this.

    A start may have zeros. It is then mixed with 6e-6 of the centre, or 5e-3 in single
    precision.

    Parameters
    ----------
    n : int
        The number of rows and of columns.

    Notes
    -----
    :Set: $Xᵢⱼ > 0$, with rows and columns that sum to 1
    :Metric: Fisher's: $⟨U, V⟩ = Σ UᵢⱼVᵢⱼ/Xᵢⱼ$
    :Retraction: About $(X + V/2)²/X$, with its rows and columns scaled
    :Dimension: $(n − 1)²$
    :Projection: $P(V) = V − XΛ$, where $Λᵢⱼ = αᵢ + βⱼ$ makes all sums vanish
    :Gradient: $G = P(X∇f)$
    :Hessian: $P(X∇²f V + ½VG/X)$
    :Typical use: Matching, transport
    :Manopt: `multinomialdoublystochasticfactory`
    :Pymanopt: none

    References
    ----------
    Douik and Hassibi, "Manifold optimization over the set of doubly stochastic matrices: a
    second-order geometry", 2018.

    Examples
    --------
    The nearest such matrix:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([[1.0, 0.0], [0.0, 0.0]])
    >>> manifold = rtr.manifolds.DoublyStochastic(2)
    >>> result = rtr.minimize(lambda x: np.sum((x - target) ** 2), manifold, seed=0)
    >>> result.point.round(4).tolist()
    [[0.75, 0.25], [0.25, 0.75]]
    """

    compact = True

    def __init__(self, n: int) -> None:
        n = size_argument("n", n)
        self._shape, self.dim = (n, n), (n - 1) ** 2
        self.typical_distance = math.pi * math.sqrt(n)
        self._set_name(n)

    def tangent_space(self, x: Point) -> TangentSpace:
        return _DoublyStochasticSpace(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        # Entries that all but vanished at once would leave the multipliers to chance.
        damping = _DAMPING * (v * v / (v * v + x * x)) ** 2
        return _balanced(_off_the_boundary(x * ((1 + 0.5 * v / x) ** 2 + damping)))

    def _as_point(self, value: Any) -> Point:
        return moved_inside(super()._as_point(value))

    def random_point(self, rng: np.random.Generator) -> Point:
        return _balanced(rng.uniform(0.2, 1, self._shape))

    def check_point(self, x: Point) -> None:
        require_positive(x)
        for sums, kind in ((row_sums(x), "row"), (row_sums(x.mT), "column")):
            require_small(sums - 1, f"max |{kind} sum − 1|", "Scale its rows and columns first.")

    def _nearby_point(self, x: Point) -> Point:
        return _balanced(abs(x))


def _off_the_boundary(y: Array) -> Array:
    """y with a floor on its entries. Smaller ones would be lost in the projection's sums."""
    return y + float(library_of(y).xp.finfo(y.dtype).eps) ** 1.4


def _balanced(y: Array) -> Array:
    """y scaled to unit row and column sums; NaN if that fails.

    It uses Newton's method, since Sinkhorn's iteration is slow near a permutation.
    """
    arrays = library_of(y)
    xp = arrays.xp
    rounding = 4 * float(xp.finfo(y.dtype).eps) * y.shape[0] ** 0.5

    def scaled(y: Array) -> tuple[Array, Array]:
        y = y / row_sums(y.mT).mT
        y = y / row_sums(y)
        return y, row_sums(y.mT) - 1

    def newton_step(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        y, excess, count = state
        root = _inverse_root_of_laplacian(y, rounding)
        exponents = root.mT @ (root @ excess)
        y = y * xp.exp(-exponents.mT / xp.clip(xp.max(abs(exponents)), 1.0, None))
        return *scaled(y / row_sums(y)), count + 1

    def goes_on(state: tuple[Array, Array, int]) -> Array:
        return (xp.max(abs(state[1])) > rounding) & (state[2] < _MOST_SCALINGS)

    y, excess, _ = arrays.while_loop(goes_on, newton_step, (*scaled(y), 1))
    return xp.where(xp.max(abs(excess)) > rounding, math.nan * y, _off_the_boundary(y))


def _inverse_root_of_laplacian(x: Array, floor: float) -> Array:
    """A matrix W for which WᵀW inverts I − XᵀX + floor·I, on vectors that sum to 0.

    Near a permutation that matrix is tiny. So its diagonal is computed from its other entries,
    and it is scaled by that diagonal. Where X falls into blocks it is all but singular, and the
    rounding error of the whole inverse would swamp every direction.
    """
    arrays = library_of(x)
    xp, identity = arrays.xp, arrays.eye(x)
    weights = arrays.gram(x, x) * (1 - identity)
    roots = (row_sums(weights) + floor) ** 0.5
    scales, ridge = roots * roots.mT, 1 + 4 * float(xp.finfo(x.dtype).eps) * x.shape[0]
    scaled = ridge * identity - weights / scales + scales / xp.sum(roots**2)
    return inverse(xp.linalg.cholesky(scaled)) / roots.mT


class _DoublyStochasticSpace(SimplexSpace):
    def __init__(self, x: Point) -> None:
        super().__init__(x)
        self._root = _inverse_root_of_laplacian(x, float(self._arrays.xp.finfo(x.dtype).eps) ** 2)

    def projection(self, v: Vector) -> Vector:
        v = self._with_centred_rows(v)
        multipliers = self._root.mT @ (self._root @ row_sums(v.mT))
        return self._with_centred_rows(v - self.x * multipliers.mT)

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        centred = 0.5 * self.gradient(euclidean_gradient) / self.x
        return lambda product, v: self.projection(self.x * product + centred * v)

    def _with_centred_rows(self, v: Vector) -> Vector:
        # Twice, or the rounding error of a large entry would swamp the small ones.
        return super().projection(super().projection(v))
