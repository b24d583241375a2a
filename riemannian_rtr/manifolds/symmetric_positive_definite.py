"""Positive definite matrices."""

import math
from collections.abc import Hashable

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point, Scalar, Vector
from . import bures_wasserstein
from .bures_wasserstein import BuresWassersteinSpace
from .shared.base import ArrayManifold, require_small, size_argument, stacked
from .shared.geodesics import WithGeodesics, squared_entries
from .shared.matrices import haar_frame, hermitian_part, inverse, spectral, unit_sized
from .shared.smooth import aligned, cholesky_factor, matrix_function
from .shared.tangent_space import HessianConversion, TangentSpace, UnboundedMetricSpace

_METRICS = ("affine-invariant", "bures-wasserstein")


class SymmetricPositiveDefinite(ArrayManifold, WithGeodesics):
    """Symmetric positive definite n × n matrices.

    Parameters
    ----------
    n : int
        The number of rows and of columns.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.
    metric : {"affine-invariant", "bures-wasserstein"}, default "affine-invariant"
        The second is the metric of optimal transport between Gaussians. In its formulas below,
        $L$ solves $XL + LX = V$.

    Notes
    -----
    :Set: $X = Xᵀ ≻ 0$
    :Metric: $⟨U, V⟩ = tr X⁻¹UX⁻¹V$; Bures–Wasserstein: $½ tr UL$
    :Retraction: $X + V + ½VX⁻¹V$; Bures–Wasserstein: $(I + L)X(I + L)$
    :Dimension: $kn(n + 1)/2$
    :Projection: $sym V$
    :Gradient: $X sym(∇f)X$; Bures–Wasserstein: $4 sym(sym(∇f)X)$
    :Hessian: $sym(X(∇²f V)X + V sym(∇f)X)$; Bures–Wasserstein: $4 sym(sym(∇²f V)X + sym(∇f)LX)$
    :Typical use: Covariances, optimal transport
    :Manopt: `sympositivedefinitefactory`, `sympositivedefiniteBWfactory`
    :Pymanopt: `SymmetricPositiveDefinite`, affine-invariant only

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 11.

    Malagò, Montrucchio and Pistone, "Wasserstein Riemannian geometry of Gaussian densities",
    2018.

    Examples
    --------
    The Karcher mean of two matrices:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> spd = rtr.manifolds.SymmetricPositiveDefinite(2)
    >>> data = np.array([np.eye(2), 4 * np.eye(2)])
    >>> mean = rtr.minimize(lambda X: np.sum(spd.distance(X, data) ** 2), spd, seed=0).point
    >>> np.diag(mean).round(4).tolist()
    [2.0, 2.0]
    """

    compact = False
    _member_ndim = 2
    _transports = False
    """Whether the metric is that of optimal transport. Pickles hold this name."""

    def __init__(self, n: int, k: int = 1, *, metric: str = "affine-invariant") -> None:
        if metric not in _METRICS:
            raise ValueError(f"metric must be {' or '.join(map(repr, _METRICS))}, not {metric!r}.")
        self._transports = metric == "bures-wasserstein"
        n = size_argument("n", n)
        self._shape = stacked(k, n, n)
        self.dim = int(k) * (n * n if self._complex else n * (n + 1) // 2)
        self.typical_distance = math.sqrt(self.dim)
        self._set_name(n, k=k)
        if self._transports:
            self._name = f"{self._name[:-1]}, metric={metric!r})"

    @property
    def _metric_is_unbounded(self) -> bool:  # type: ignore[override]
        return not self._transports  # whose boundary is at a finite distance

    def tangent_space(self, x: Point) -> TangentSpace:
        return BuresWassersteinSpace(x) if self._transports else PositiveDefiniteSpace(x)

    def _exp(self, x: Point, v: Vector) -> Point:
        if self._transports:
            return bures_wasserstein.exp(x, v)
        root, xp = cholesky_factor(x), library_of(x).xp
        white = matrix_function(xp.exp, xp.ones_like, _congruence(inverse(root), v))
        return hermitian_part(_congruence(root, white))

    def _log(self, x: Point, y: Point) -> Vector:
        root = cholesky_factor(x)
        if self._transports:
            return 2 * hermitian_part(_between_roots(root, y) @ library_of(x).adjoint(root))
        return hermitian_part(_congruence(root, _whitened_log(root, y)))

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        return squared_entries(
            (_between_roots if self._transports else _whitened_log)(cholesky_factor(x), y)
        )

    def _signature(self) -> Hashable:
        return type(self), self._transports

    def retraction(self, x: Point, v: Vector) -> Point:
        if self._transports:
            return bures_wasserstein.exp(x, v)
        # In exact arithmetic this is at least X/2.
        return _if_definite(hermitian_part(x + v + 0.5 * v @ library_of(x).xp.linalg.solve(x, v)))

    def random_point(self, rng: np.random.Generator) -> Point:
        basis = haar_frame(self._normal(rng))
        eigenvalues = rng.uniform(1, 2, (*self._shape[:-2], 1, self._shape[-1]))
        return hermitian_part((basis * eigenvalues) @ basis.conj().mT)

    def check_point(self, x: Point) -> None:
        xp = library_of(x).xp
        if not _is_definite(hermitian_part(x)):
            least = float(xp.min(xp.linalg.eigvalsh(hermitian_part(x))))
            raise ValueError(
                f"it is not definite: its least eigenvalue is {least:.3g}. "
                "Add a multiple of the identity."
            )
        asymmetry = 2 * (x - hermitian_part(x)) / xp.max(xp.abs(x))
        require_small(asymmetry, "max |X − Xᵀ| / max |X|", "Symmetrize it first.")

    def _nearby_point(self, x: Point) -> Point:
        # With a unit diagonal, the decomposition keeps the digits of rows in small units.
        sizes = abs(library_of(x).xp.linalg.diagonal(x)) ** 0.5
        sizes = sizes + (sizes == 0)
        units = sizes[..., None] * sizes[..., None, :]
        return self.retraction(units * spectral(abs, hermitian_part(x) / units), 0 * x)

    def _lowered(self, x: Point, gradient: Vector) -> Vector:
        inverted = inverse(x)
        return inverted @ gradient @ inverted

    def _euclidean_gradient_step(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        arrays = library_of(x)
        xp, values = arrays.xp, arrays.xp.linalg.eigvalsh(x)
        step = share * xp.max(values) * unit_sized(hermitian_part(euclidean_gradient))
        moved, basis = xp.linalg.eigh(x - step)
        kept_inside = xp.where(moved > values[..., :1], moved, values[..., :1])
        y = (basis * kept_inside[..., None, :]) @ arrays.adjoint(basis)
        return _if_definite(hermitian_part(y))


def _congruence(left: Array, a: Array) -> Array:
    return left @ a @ library_of(a).adjoint(left)


def _whitened_log(root: Array, y: Point) -> Array:
    """The logarithm of y in the coordinates in which RRᴴ is the identity."""
    return matrix_function(library_of(y).xp.log, abs, _congruence(inverse(root), y))


def _between_roots(root: Array, y: Point) -> Array:
    """From a square root of x to the nearest one of y: a straight line in optimal transport."""
    return aligned(cholesky_factor(y), root) - root


def _is_definite(y: Array) -> bool:
    """Whether it has a Cholesky factor. Unlike eigenvalues, that ignores the units of its rows."""
    arrays = library_of(y)
    try:
        return bool(arrays.xp.all(arrays.xp.isfinite(_if_definite(y))))
    except arrays.numerical_errors:
        return False


def _if_definite(y: Array) -> Array:
    """y itself. If rounding has left it indefinite, this raises or gives NaN."""
    return y + 0 * library_of(y).xp.linalg.cholesky(y)


class HermitianPositiveDefinite(SymmetricPositiveDefinite):
    """Hermitian positive definite n × n matrices, in the affine-invariant metric.

    Parameters
    ----------
    n : int
        The number of rows and of columns.
    k : int, default 1
        The number of points. Several are stacked along a new first axis.

    Notes
    -----
    :Set: $X = Xᴴ ≻ 0$
    :Metric: $⟨U, V⟩ = tr X⁻¹UX⁻¹V$
    :Retraction: $X + V + ½VX⁻¹V$
    :Dimension: $kn²$
    :Projection: $herm V$
    :Gradient: $X herm(∇f)X$
    :Hessian: $herm(X(∇²f V)X + V herm(∇f)X)$
    :Typical use: Complex covariances
    :Manopt: none
    :Pymanopt: `HermitianPositiveDefinite`

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 11.

    Examples
    --------
    The nearest such matrix to one that already is:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> target = np.array([[2, 1j], [-1j, 2]])
    >>> def cost(x):
    ...     return np.sum(np.real((x - target) * np.conj(x - target)))
    >>> result = rtr.minimize(cost, rtr.manifolds.HermitianPositiveDefinite(2), seed=0)
    >>> np.allclose(result.point, target, atol=1e-5)
    True
    """

    _complex = True

    def __init__(self, n: int, k: int = 1) -> None:
        super().__init__(n, k)


class PositiveDefiniteSpace(UnboundedMetricSpace):
    def __init__(self, x: Point) -> None:
        super().__init__(x)
        self._root = self._arrays.xp.linalg.cholesky(x)
        self._inverse_root = inverse(self._root)

    def point_size(self) -> float:
        # The inverse of the correlation matrix has the diagonal of this product.
        xp = self._arrays.xp
        roots = self._inverse_root * abs(xp.linalg.diagonal(self.x))[..., None, :] ** 0.5
        return math.sqrt(float(xp.sum(xp.sum(abs(roots) ** 2, axis=(-2, -1)) ** 2)))

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        white = _congruence(self._inverse_root, u)
        return self._arrays.dot(white, white if v is u else _congruence(self._inverse_root, v))

    def projection(self, v: Vector) -> Vector:
        return hermitian_part(v)

    def random_vector(self, rng: np.random.Generator) -> Vector:
        return self.projection(_congruence(self._root, self._arrays.normal(rng, self.x)))

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        return self.projection(self.x @ euclidean_gradient @ self.x)

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion:
        x, connection = self.x, hermitian_part(euclidean_gradient) @ self.x
        return lambda euclidean_hessian_v, v: self.projection(
            x @ euclidean_hessian_v @ x + v @ connection
        )
