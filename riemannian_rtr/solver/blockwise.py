"""Arithmetic on blockwise values: a number for each Euclidean entry, and one for each other factor.

Such values are nested tuples like the points of a product. A leaf is an array where the factor
is Euclidean, and a float elsewhere. One float alone stands for the same number everywhere.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from ..arrays import library_of
from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Vector

Blockwise: TypeAlias = Any
Layout: TypeAlias = Any
"""The same nesting, with True for each Euclidean factor and False for each other."""


def multiply(values: Blockwise, v: Vector) -> Vector:
    """Each entry or factor of a vector or point, times its value."""
    return map_leaves(lambda value, part: map_leaves(lambda a: value * a, part), values, v)


def divide(v: Vector, values: Blockwise) -> Vector:
    """Each entry or factor of a vector or point, over its value."""
    return map_leaves(lambda value, part: map_leaves(lambda a: a / value, part), values, v)


def magnitudes(layout: Layout, v: Vector) -> Blockwise:
    """The modulus of each Euclidean entry, and the Frobenius norm of each other factor."""

    def of_part(is_euclidean: bool, part: Vector) -> Any:
        if is_euclidean:
            return abs(part)
        arrays = (a for a in leaves(part) if hasattr(a, "dtype"))
        return math.sqrt(sum(float(library_of(a).dot(a, a)) for a in arrays))

    return map_leaves(of_part, layout, v)


def apply(function: Callable[..., Any], first: Blockwise, *others: Blockwise) -> Blockwise:
    """`function(xp, *leaves)` for each leaf of `first`, where xp is the namespace of that leaf."""

    def on_leaves(leaf: Any, *rest: Any) -> Any:
        value = function(library_of(leaf).xp, leaf, *rest)
        return float(value) if isinstance(leaf, float) else value

    return map_leaves(on_leaves, first, *others)


def extremes(values: Blockwise) -> tuple[float, float]:
    """The least positive value and the largest one; (inf, 0) if none is positive."""
    least, largest = math.inf, 0.0
    for leaf in leaves(values):
        if 0 not in getattr(leaf, "shape", ()):
            xp = library_of(leaf).xp
            least = min(least, float(xp.min(xp.where(leaf > 0, leaf, math.inf))))
            largest = max(largest, float(xp.max(leaf)))
    return least, largest
