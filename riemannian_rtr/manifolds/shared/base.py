"""What the manifolds of this package share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from ...arrays import NUMPY, library_of
from ...arrays.coordinates import Members
from ...arrays.pytrees import has_held_parts, is_registered, variable_parts
from ...arrays.trees import leaves, map_leaves
from ...arrays.types import Array, Point, Vector
from ..protocol import REQUIRED_METHODS, Manifold
from .tangent_space import TangentSpace


class BaseManifold(ABC):
    """The base of our manifolds. It derives the members of the protocol from `tangent_space`.

    The members with an underscore are hooks for `Geometry`.
    """

    dim: int
    typical_distance: float
    compact: bool
    _name: str
    _traceable = True
    """Whether JAX may compile the tangent space."""
    _draws_uniformly = True
    _built_in = True
    """Whether the formulas are this package's own, and so need no check at run time."""
    _is_quotient = False
    _metric_is_unbounded = False
    """Whether the metric grows without bound towards a boundary, so that gradients vanish there."""

    @abstractmethod
    def tangent_space(self, x: Point) -> TangentSpace:
        """Prepare the geometry at x, for many Hessian products there.

        Parameters
        ----------
        x : point
            A point of the manifold.

        Returns
        -------
        TangentSpace
            The metric, projection and conversions of derivatives at x.
        """

    @abstractmethod
    def retraction(self, x: Point, v: Vector) -> Point: ...

    @abstractmethod
    def random_point(self, rng: np.random.Generator) -> Point:
        """Draw a point of the manifold.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness, so that a seed repeats a run.

        Returns
        -------
        point
            In NumPy arrays of double precision.
        """

    def inner_product(self, x: Point, u: Vector, v: Vector) -> float:
        value: float = self.tangent_space(x).inner_product(u, v)
        return value if library_of(value).is_traced(value) else float(value)

    def projection(self, x: Point, v: Vector) -> Vector:
        return self.tangent_space(x).projection(v)

    def random_tangent_vector(self, x: Point, rng: np.random.Generator) -> Vector:
        return self.tangent_space(x).random_vector(rng)

    def riemannian_gradient(self, x: Point, euclidean_gradient: Vector) -> Vector:
        """Convert a Euclidean gradient.

        Parameters
        ----------
        x : point
            A point of the manifold.
        euclidean_gradient : ambient vector
            The gradient of the cost in the ambient space, at x.

        Returns
        -------
        tangent vector
            The Riemannian gradient.
        """
        return self.tangent_space(x).gradient(euclidean_gradient)

    def riemannian_hessian(
        self, x: Point, euclidean_gradient: Vector, euclidean_hessian_v: Vector, v: Vector
    ) -> Vector:
        convert = self.tangent_space(x).hessian(euclidean_gradient)
        if convert is None:
            raise NotImplementedError(f"{self!r} has no formula for the Riemannian Hessian.")
        return convert(euclidean_hessian_v, v)

    def transport(self, x: Point, y: Point, v: Vector) -> Vector:
        """Carry a tangent vector from x to y, by projecting it there.

        Parameters
        ----------
        x, y : points
            Two points of the manifold.
        v : tangent vector
            A vector at x.

        Returns
        -------
        tangent vector
            A vector at y.
        """
        own = getattr(self, "embedding", None)
        return self.projection(y, own(x, v) if own else self.tangent_space(x).embedding(v))

    @abstractmethod
    def _as_point(self, value: Any) -> Point:
        """A floating copy of `value` in the structure of a point."""

    def _moved_onto(self, x: Point, rng: np.random.Generator) -> Point:
        """x itself if it is on the manifold, or if no point near it is found."""
        if self._contains(x):
            return x
        # Growing perturbations separate equal singular values and restore a lost rank.
        for size in (0.0, 1e-3, 1e-1, 1.0):
            errors = library_of(leaves(x)[0]).numerical_errors
            with np.errstate(all="ignore"), suppress(*errors):
                y = self._nearby_point(map_leaves(partial(_perturbed, size, rng), x))
                if self._contains(y):
                    return y
        return x

    def _nearby_point(self, x: Point) -> Point:
        """A point of the manifold near these arrays. It may fail on degenerate ones."""
        return self.retraction(x, map_leaves(lambda part: 0 * part, x))

    def _contains(self, x: Point) -> bool:
        try:
            getattr(self, "check_point", id)(x)
        except ValueError:
            return False
        return all(math.isfinite(library_of(part).dot(part, part)) for part in leaves(x))

    def _signature(self) -> Hashable | None:
        """A key for compiled code: all that a tangent space depends on, besides the point."""
        return type(self)

    def _euclidean_parts(self) -> Any:
        """Whether each entry may be rescaled by itself; for a product, a tuple of the factors'."""
        return False

    def _members(self) -> Any:
        """How the point splits into members; for a product, a tuple of the factors'."""
        return Members(self.dim)

    def _full_rank_factors(self, x: Point) -> list[Array]:
        """The matrices in x that must keep full column rank for x to stay on the manifold."""
        return []

    def _factor_space(self) -> "BaseManifold | None":
        """The same points in the Euclidean metric of their factors, which survives a loss of
        rank. None if there is no such other geometry."""
        return None

    def _other_representative(self, x: Point, rng: np.random.Generator) -> Point:
        """On a quotient: the same point, held in other numbers."""
        return x

    def _lowered(self, x: Point, gradient: Vector) -> Vector:
        """The Euclidean gradient that gives this Riemannian one, if the metric is unbounded."""
        return map_leaves(lambda part: 0 * part, x)

    def _euclidean_gradient_step(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        """The point after a Euclidean gradient step, which comes no nearer to the boundary than x.

        Only a manifold whose metric is unbounded moves. The step's length is `share` of the
        size of the manifold, or of the point.
        """
        return x

    def __repr__(self) -> str:
        return self._name

    def _set_name(self, *sizes: int | str, k: int = 1) -> None:
        arguments = [str(size) for size in sizes] + ([f"k={k}"] if k != 1 else [])
        self._name = f"{type(self).__name__}({', '.join(arguments)})"


for _name in REQUIRED_METHODS:  # the protocol describes each, once for all manifolds
    getattr(BaseManifold, _name).__doc__ = getattr(Manifold, _name).__doc__


class ArrayManifold(BaseManifold):
    """A manifold whose points are single arrays of one shape."""

    _shape: tuple[int, ...]
    _complex = False
    _member_ndim: int | None = None
    """In a class of stacks, the number of axes of one member. Any others come before them."""

    def check_point(self, x: Point) -> None:
        """Check that x is on the manifold.

        Parameters
        ----------
        x : point
            In the shape of the manifold's points.

        Raises
        ------
        ValueError
            If x is further from the manifold than rounding explains.
        """
        return

    def _as_point(self, value: Any) -> Point:
        # Pickles of version 1 hold this method by its name.
        return as_array(value, self._shape, complex=self._complex)

    def _members(self) -> Members:
        count = 0 if self._member_ndim is None else len(self._shape) - self._member_ndim
        return Members(self.dim, tuple(range(count)))

    def _normal(self, rng: np.random.Generator) -> Array:
        dtype = complex if self._complex else float
        return NUMPY.normal(rng, np.empty(self._shape, dtype))

    def _real_size(self, entries: int) -> int:
        return 2 * entries if self._complex else entries


def is_ours(code: Any) -> bool:
    """Whether this package defines a class or function, and not a user."""
    module: str = getattr(code, "__module__", "")
    return module.partition(".")[0] == __name__.partition(".")[0]


def _perturbed(share: float, rng: np.random.Generator, a: Array) -> Array:
    arrays = library_of(a)
    return a + share * (float(arrays.xp.max(abs(a))) or 1.0) * arrays.normal(rng, a)


def as_array(value: Any, shape: tuple[int, ...], *, complex: bool = False) -> Array:
    """A floating copy of `value`, which must have this shape."""
    if isinstance(value, Mapping) or is_registered(value):
        kind = type(value).__name__
        raise ValueError(
            f"it is a {kind}, and points are single arrays. Use a Product for a {kind}."
        )
    arrays = library_of(value)
    array = arrays.floating_copy(value, complex=complex)
    if arrays.is_complex(array) and not complex:
        raise ValueError("it is complex and the manifold is real. Use a complex manifold.")
    if array.ndim == 0 and math.prod(shape) == 1:
        array = arrays.xp.reshape(array, shape)
    if tuple(array.shape) != shape:
        raise ValueError(f"it has shape {tuple(array.shape)}, and points have shape {shape}.")
    return array


def as_parts(value: Any, count: int) -> tuple[Any, ...]:
    """`value` as a tuple, which must have this length."""
    value = variable_parts(value) if has_held_parts(value) else value
    value = tuple(value.values()) if isinstance(value, Mapping) else value
    if not isinstance(value, tuple | list) or len(value) != count:
        length = f" of {len(value)}" if isinstance(value, tuple | list) else ""
        raise ValueError(f"it is a {type(value).__name__}{length}, not a tuple of {count} parts.")
    return tuple(value)


def size_argument(name: str, value: Any, *, at_least: int = 1, at_most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    size = int(value)
    if size < at_least:
        raise ValueError(f"{name} must be at least {at_least}, not {size}.")
    if at_most is not None and size > at_most:
        raise ValueError(f"{name} must be at most {at_most}, not {size}.")
    return size


def stacked(k: int, *shape: int) -> tuple[int, ...]:
    """The shape of k stacked points; a single one has no leading axis."""
    return shape if size_argument("k", k) == 1 else (int(k), *shape)


def rounding_tolerance(eps: float) -> float:
    """How far off a manifold a start may lie: enough for one that was stored in float32."""
    return math.cbrt(eps)


def require_small(defect: Array, formula: str, remedy: str) -> None:
    """Raise `ValueError` unless every entry of `defect` is a rounding error."""
    xp = library_of(defect).xp
    size = float(xp.max(xp.abs(defect)))
    if not size <= rounding_tolerance(float(xp.finfo(defect.dtype).eps)):
        raise ValueError(f"{formula} = {size:.3g}. {remedy}")


def require_positive(x: Array) -> None:
    least = float(library_of(x).xp.min(x))
    if not least > 0:
        raise ValueError(f"its least entry is {least:.3g}. All entries must be positive.")
