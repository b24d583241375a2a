"""The members `exp`, `log` and `distance`, and their formulas that several manifolds share.

Each works from the difference of two points, so that nearby ones lose no more than rounding.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from ...arrays import NUMPY, library_of
from ...arrays.types import Array, Point, PointOperator, Scalar, Vector
from ...margins import CANCELLATION
from .base import BaseManifold, is_ours
from .matrices import Gram
from .smooth import aligned, even_function, matrix_function, smooth_sqrt

_NEAR_A_HALF_TURN = 0.01
"""The distance from a half turn, in radians, beyond which the Cayley transform loses at most two
digits of an angle."""


def _not_in_closed_form(self: Any) -> Any:
    raise AttributeError(f"{self!r} has no closed form for this.")


ABSENT: Any = property(_not_in_closed_form, doc="Absent, since this manifold has no closed form.")
"""Hides an inherited method."""


class WithExp(BaseManifold):
    """A manifold of arrays whose geodesics have a closed form."""

    _shape: tuple[int, ...]

    def exp(self, x: Point, v: Vector) -> Point:
        """The end of the geodesic from x with velocity v.

        Parameters
        ----------
        x, v : arrays
            Each ends in the shape of a point. Extra leading axes broadcast. On a product, each
            has the parts of a point, and each part is stacked by itself.

        Returns
        -------
        array
            A point for each pair.
        """
        return self._of_pairs(self._exp, x, v, "v")

    @abstractmethod
    def _exp(self, x: Point, v: Vector) -> Point: ...

    def _of_pairs(self, function: PointOperator, x: Any, other: Any, name: str) -> Array:
        """The function's value, given the arguments as floating arrays of one shape and library."""
        x, other = self._stack(x, "x"), self._stack(other, name)
        try:
            np.broadcast_shapes(x.shape, other.shape)
        except ValueError:
            shapes = f"{tuple(x.shape)} and {tuple(other.shape)}"
            raise ValueError(
                f"x and {name} have shapes {shapes}, which do not broadcast."
            ) from None
        x, other = _in_library_of(other, x), _in_library_of(x, other)
        # Adding zeros broadcasts, and under autograd puts a constant argument in a box too.
        with library_of(x).usual_promotion():
            return function(x + 0.0 * other, other + 0.0 * x)

    def _stack(self, value: Any, name: str) -> Array:
        """A point or vector, or several along leading axes, as one array."""
        holds_arrays = isinstance(value, list | tuple) and any(hasattr(a, "shape") for a in value)
        if holds_arrays and isinstance(value, tuple) and np.ndim(value[0]):  # a product's point
            raise ValueError(f"{name} is a tuple of arrays. Stack points of {self} into one array.")
        if holds_arrays:
            value = library_of(value[0]).xp.stack(list(value))
        value = np.asarray(value) if library_of(value) is NUMPY else value
        if value.ndim == 0 and math.prod(self._shape) == 1:
            return value.reshape(self._shape)
        if tuple(value.shape[-len(self._shape) :]) != self._shape:
            raise ValueError(
                f"{name} has shape {tuple(value.shape)}, which does not end in the shape "
                f"{self._shape} of a point of {self}."
            )
        return value


def _in_library_of(like: Array, array: Array) -> Array:
    """A NumPy array as one of JAX or PyTorch, if `like` is. Any other stays as it is."""
    arrays = library_of(like)
    is_foreign = library_of(array).name == "numpy" and arrays.name != "numpy"
    return arrays.constant(array, like) if is_foreign else array


class WithGeodesics(WithExp):
    """One where the shortest geodesic between two points has a closed form too."""

    def log(self, x: Point, y: Point) -> Vector:
        """The velocity of the shortest geodesic from x to y, if there is only one.

        Parameters
        ----------
        x, y : arrays
            Each ends in the shape of a point. Extra leading axes broadcast. On a product, each
            has the parts of a point, and each part is stacked by itself.

        Returns
        -------
        array
            A tangent vector for each pair.
        """
        return self._of_pairs(self._log, x, y, "y")

    def distance(self, x: Point, y: Point) -> Scalar:
        """The length of the shortest geodesic from x to y.

        Parameters
        ----------
        x, y : arrays
            Each ends in the shape of a point. Extra leading axes broadcast. On a product, each
            has the parts of a point, and each part is stacked by itself.

        Returns
        -------
        array
            A number for each pair.
        """
        return self._of_pairs(self._distance, x, y, "y")

    def _distance(self, x: Point, y: Point) -> Scalar:
        xp, leading = library_of(x).xp, x.ndim - len(self._shape)
        is_changed = not (is_ours(self.log) and is_ours(self.tangent_space))
        if not is_changed or isinstance(self, OfSpheres | OfRotations):
            terms = self._squared_distance_terms(x, y)
            return _root(xp.sum(terms, axis=tuple(range(leading, terms.ndim))), x)
        # A user's subclass may have another metric, and know nothing of leading axes.
        if leading:
            return xp.stack(list(map(self.distance, x, y)))
        v = self.log(x, y)
        return self.tangent_space(x).inner_product(v, v) ** 0.5

    @abstractmethod
    def _log(self, x: Point, y: Point) -> Vector: ...

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        """Terms that add up to the squared distance, along the axes after the leading ones."""
        return squared_entries(self._log(x, y))


def _root(squared: Array, x: Array) -> Array:
    """The distance d from x. Through it, the third derivative of d² has an error of eps·‖x‖/d."""
    arrays = library_of(squared)
    if arrays.is_traced(squared):
        size = 1 + arrays.xp.sum(squared_entries(x), axis=tuple(range(squared.ndim, x.ndim)))
        rounding = CANCELLATION * float(arrays.xp.finfo(squared.dtype).eps)
        squared = arrays.to_second_order(squared, squared < rounding * rounding * size)
    return smooth_sqrt(squared)


def squared_entries(a: Array) -> Array:
    """|a|², entry by entry."""
    return library_of(a).real_product(a, a)


class OfSpheres(WithGeodesics):
    """A product of unit spheres."""

    @abstractmethod
    def _dots(self, u: Array, v: Array) -> Array:
        """The inner product on each sphere, in a shape that broadcasts."""

    def _exp(self, x: Point, v: Vector) -> Point:
        xp, squared = library_of(x).xp, self._dots(v, v)
        sinc = even_function(lambda t: xp.sin(t) / t, (1, -1 / 6, 1 / 120), squared)
        return x * even_function(xp.cos, (1, -1 / 2, 1 / 24), squared) + v * sinc

    def _log(self, x: Point, y: Point) -> Vector:
        _, across, arc_over_chord = self._chords(x, y)
        towards = (y - x) - x * self._dots(x, y - x)  # of length sin θ, which is chord·across/2
        return towards * (2 * arc_over_chord / across)

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        squared, _, arc_over_chord = self._chords(x, y)
        return squared * arc_over_chord**2

    def _chords(self, x: Point, y: Point) -> tuple[Array, Array, Array]:
        """‖y − x‖², ‖y + x‖ and θ/‖y − x‖, where θ is the angle between x and y.

        The chords are scaled so that their squares add up to 4 off the sphere too, as the series
        assumes.
        """
        xp, near, far = library_of(x).xp, self._dots(y - x, y - x), self._dots(y + x, y + x)
        squared, across = 4 * near / (near + far), 2 * (far / (near + far)) ** 0.5
        series = 1, 1 / 24, 3 / 640
        return (
            squared,
            across,
            even_function(lambda t: 2 * xp.atan2(t, across) / t, series, squared),
        )


def hyperbolic_squared_distance(squared_chord: Array) -> Array:
    """d² for two points of hyperbolic space, from their squared distance in Minkowski's metric."""
    return squared_chord * _hyperbolic_arc_over_chord(squared_chord) ** 2


def distance_over_sinh(squared_chord: Array) -> Array:
    """d/sinh d for the same."""
    return _hyperbolic_arc_over_chord(squared_chord) / (1 + squared_chord / 4) ** 0.5


def _hyperbolic_arc_over_chord(squared_chord: Array) -> Array:
    xp = library_of(squared_chord).xp
    return even_function(lambda t: 2 * xp.asinh(t / 2) / t, (1, -1 / 24, 3 / 640), squared_chord)


def frame_exp(x: Array, v: Array, gram: Gram) -> Array:
    """On a Stiefel manifold, by the formula of Edelman, Arias and Smith."""
    arrays = library_of(x)
    join, turn = arrays.xp.concat, gram(x, v)
    rows = [turn, -gram(v, v)], [0 * turn + arrays.eye(turn), turn]
    flow = arrays.expm(join([join(row, axis=-1) for row in rows], axis=-2))
    return join([x, v], axis=-1) @ (flow[..., : x.shape[-1]] @ arrays.expm(-turn))


def subspace_log(x: Array, y: Array, gram: Gram) -> Array:
    """On a Grassmann manifold: each principal vector of x turns towards its partner in y."""
    chords = aligned(y, x, gram) - x
    stretch = matrix_function(_angle_over_sine, lambda t: 4 - t, gram(chords, chords))
    return (chords - x @ gram(x, chords)) @ stretch


def _angle_over_sine(squared_chord: Array) -> Array:
    xp, series = library_of(squared_chord).xp, (1, 1 / 6, 1 / 30, 1 / 140, 1 / 630, 1 / 2772)
    return even_function(
        lambda t: 4 * xp.asin(t / 2) / (t * (4 - t * t) ** 0.5), series, squared_chord
    )


class OfRotations(WithGeodesics):
    """A group of orthogonal or unitary matrices."""

    def _log(self, x: Point, y: Point) -> Vector:
        arrays = library_of(x)
        # The Cayley transform of XᴴY has the eigenvalues i·tan(θ/2).
        cayley = arrays.xp.linalg.solve(arrays.gram(x, y + x), arrays.gram(x, y - x))
        turn = 2j * matrix_function(arrays.xp.atan, lambda t: 1 + abs(t), -1j * cayley)
        return x @ (turn if arrays.is_complex(x) else arrays.xp.real(turn))

    def _squared_distance_terms(self, x: Point, y: Point) -> Array:
        # Near a half turn the Cayley transform is huge, so singular values give the value.
        # Within rounding of one, there is no derivative either.
        arrays = library_of(x)
        where, difference, total = arrays.xp.where, arrays.detached(y - x), arrays.detached(y + x)
        xp = library_of(total).xp
        sines, cosines = xp.linalg.svdvals(difference), xp.flip(xp.linalg.svdvals(total), axis=-1)
        gap = cosines[..., :1]
        has_derivative = gap > float(xp.finfo(gap.dtype).eps) ** 0.75
        squares = arrays.xp.sum(
            super()._squared_distance_terms(x, where(has_derivative[..., None], y, x)), axis=-1
        )
        squares = squares * xp.where(has_derivative, xp.ones_like(gap), math.nan)
        derivatives = where(has_derivative, squares - arrays.detached(squares), 0.0)
        by_angles = 4 * xp.atan2(sines, cosines) ** 2 + derivatives
        return where(gap > _NEAR_A_HALF_TURN, squares, by_angles)
