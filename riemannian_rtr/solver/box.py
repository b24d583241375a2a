"""Bounds on the Euclidean entries of a point, and masks of those entries.

Limits and masks are nested like the points. Where a factor is not Euclidean, its limits are the
floats ±inf and its mask is False.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from ..arrays import library_of
from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from . import blockwise
from .blockwise import Blockwise

Mask: TypeAlias = Any


def without(mask: Mask, v: Vector) -> Vector:
    """v with zeros under the mask, even where it was not finite."""
    return map_leaves(lambda m, a: a if m is False else library_of(a).xp.where(m, 0.0, a), mask, v)


def only(mask: Mask, v: Vector) -> Vector:
    """v with zeros outside the mask."""

    def masked(m: Any, part: Vector) -> Vector:
        if m is False:
            return map_leaves(lambda a: 0 * a, part)
        return library_of(part).xp.where(m, part, 0.0)

    return map_leaves(masked, mask, v)


def count(mask: Mask) -> int:
    """The number of entries under a mask."""
    return sum(int(library_of(m).xp.count_nonzero(m)) for m in leaves(mask))


def union(one: Mask, other: Mask) -> Mask:
    """The entries under either mask."""
    return map_leaves(operator.or_, one, other)


def difference(one: Mask, other: Mask) -> Mask:
    """The entries under the first mask and not under the other."""
    return map_leaves(lambda a, b: a is not False and a & ~b, one, other)


class Box(NamedTuple):
    """The points, or the steps, with lower ≤ x ≤ upper."""

    lower: Blockwise
    upper: Blockwise

    def around(self, x: Point, factors: Blockwise = None) -> Self:
        """The box of the steps u that keep x + Du in this one."""
        limits = (self._map(lambda _, __, a, b: a - b, limit, x) for limit in self)
        return type(self)(*(a if factors is None else blockwise.divide(a, factors) for a in limits))

    def clip(self, x: Point) -> Point:
        """The nearest point of the box."""
        return self._map(lambda xp, box, a: xp.minimum(xp.maximum(a, box.lower), box.upper), x)

    def outside(self, x: Point) -> Mask:
        """The entries that violate a bound."""
        return self._mask(lambda _, box, a: (a < box.lower) | (a > box.upper), x)

    def touching(self, x: Point, distance: float = 0.0) -> Mask:
        """The entries within this distance of a bound."""
        return self._mask(
            lambda xp, box, a: xp.minimum(a - box.lower, box.upper - a) <= distance, x
        )

    def bounded(self) -> Mask:
        """The entries that have a finite bound."""
        return self._mask(lambda xp, box: xp.isfinite(box.lower) | xp.isfinite(box.upper))

    def fixed(self) -> Mask:
        """The entries whose bounds are equal."""
        return self._mask(lambda _, box: box.lower == box.upper)

    def blocked(self, x: Point, v: Vector) -> Mask:
        """The entries that lie on a bound which v points across."""
        return self._mask(
            lambda _, box, a, u: (a <= box.lower) & (u < 0) | (a >= box.upper) & (u > 0), x, v
        )

    def active(self, x: Point, gradient: Vector, distance: float, gain: float) -> Mask:
        """The entries that are fixed, or that the gradient presses against a bound.

        One counts as on its bound within `distance`, if the rest of the way gains at most `gain`.
        """

        def is_active(xp: Any, box: Box, a: Array, g: Array) -> Array:
            room = xp.where(g > 0, a - box.lower, box.upper - a)
            has_arrived = (room <= distance) & ~(room * abs(g) > gain)
            return has_arrived & (abs(g) > 0) | (box.lower == box.upper)

        with np.errstate(all="ignore"):
            return self._mask(is_active, x, gradient)

    def inwards(self, x: Point) -> Vector:
        """For each Euclidean entry, the way to its farther bound."""
        return self._map(
            lambda xp, box, a: xp.where(a - box.lower <= box.upper - a, box.upper, box.lower) - a, x
        )

    def first_breakpoint(self, v: Vector) -> float:
        """In a box of steps, the least t > 0 at which tv meets a bound."""

        def breakpoints(xp: Any, box: Box, u: Array) -> Array:
            return xp.where(u > 0, box.upper, box.lower) / u

        with np.errstate(all="ignore"):
            return blockwise.extremes(self._mask(breakpoints, v))[0]

    def snapped(self, y: Point, x: Point, v: Vector, eps: float) -> Point:
        """y = x + v, put exactly on each bound that v reaches to within the relative error eps."""

        def on_bounds(xp: Any, box: Box, after: Array, before: Array, u: Array) -> Array:
            longer = u * (1 + eps)
            after = xp.where(longer < box.lower - before, box.lower, after)
            return xp.where(longer > box.upper - before, box.upper, after)

        return self.clip(self._map(on_bounds, y, x, v))

    def _map(self, function: Callable[..., Array], first: Any, *others: Any) -> Any:
        """`function(xp, box, *parts)` for each Euclidean factor; the part of `first` elsewhere."""
        results = self._mask(function, first, *others)
        return map_leaves(lambda new, old: old if new is False else new, results, first)

    def _mask(self, function: Callable[..., Array], *trees: Any) -> Mask:
        """`function(xp, box, *parts)` for each Euclidean factor; False elsewhere."""

        def on_part(lower: Any, upper: Any, *parts: Any) -> Any:
            if isinstance(lower, float):
                return False
            return function(library_of(lower).xp, Box(lower, upper), *parts)

        return map_leaves(on_part, self.lower, self.upper, *trees)
