"""Reads the user's bounds: a box for the Euclidean entries, and a constraint for the others."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..arrays import library_of
from ..arrays.trees import leaves, map_leaves, rebuild
from ..arrays.types import Array, Point
from ..modeling.containers import StartingPoint
from ..solver.box import Box, count, only
from ..solver.iterate import active_bounds
from ..solver.probes import evaluate_or
from ..solver.problem import Problem
from ..solver.record.budget import Position
from .blocks import CurvedBounds, interval, on_host

_MARGIN = 1e-3
"""The step off its bounds for a start that must leave them, as a share of their distance or of the
start's size."""


def split_bounds(bounds: Any, start: StartingPoint) -> tuple[Box | None, CurvedBounds | None]:
    """Those on Euclidean factors, and those on curved ones. Each is None if none is finite."""
    geometry, x, structure = start
    if bounds is None:
        return None, None
    if any(library_of(part).is_complex(part) for part in leaves(x)):
        raise ValueError("bounds need real points. Use a Constraint on a complex one.")
    given = (_for_each_part(structure.flatten(limit, "bounds"), x) for limit in bounds)
    sides = [rebuild(x, side) for side in zip(*map(_representable, *given, leaves(x)), strict=True)]
    layout = geometry.euclidean_parts()

    def flat(absent: float, is_euclidean: bool, limit: Array, part: Array) -> Any:
        return library_of(part).converter(part)(limit) if is_euclidean else absent

    def curved(absent: float, is_euclidean: bool, limit: Array, part: Array) -> Any:
        return np.full(limit.size, absent) if is_euclidean else limit

    def each_side(select: Callable[..., Any]) -> list[Any]:
        pairs = zip((-math.inf, math.inf), sides, strict=True)
        return [map_leaves(partial(select, absent), layout, side, x) for absent, side in pairs]

    lower, upper = (
        np.concatenate(leaves(side), axis=None, dtype=float) for side in each_side(curved)
    )
    entries = CurvedBounds(lower, upper, x)
    box = Box(*each_side(flat))
    return box if count(box.bounded()) else None, entries if entries.lower.size else None


def _for_each_part(limit: Any, x: Point) -> list[Any]:
    if not isinstance(x, tuple):
        return [limit]
    parts = limit if isinstance(limit, tuple | list | Mapping) else [limit] * len(x)
    if len(parts) != len(x):
        raise ValueError(f"bounds: a limit has {len(parts)} parts, and the point has {len(x)}.")
    return [a for part, y in zip(parts, x, strict=True) for a in _for_each_part(part, y)]


def _representable(lower: Any, upper: Any, like: Array) -> tuple[Array, Array]:
    """The limits in the precision of the point, rounded inwards. A huge one is infinite."""
    dtype = np.dtype(f"float{library_of(like).xp.finfo(like.dtype).bits}")
    largest = math.sqrt(np.finfo(dtype).max)  # no point beyond it has a finite norm
    lower, upper = interval("bounds", lower, upper, tuple(like.shape))
    low = np.where(lower < -largest, -np.inf, lower).astype(dtype)
    high = np.where(upper > largest, np.inf, upper).astype(dtype)
    low = np.where((-largest < low) & (low < lower) & (low < high), np.nextafter(low, high), low)
    high = np.where((largest > high) & (high > upper) & (low < high), np.nextafter(high, low), high)
    return low, high


def feasible_start(box: Box | None, x: Point, is_defined: Callable[[Point], bool]) -> Point:
    """The nearest point of the box; or one just inside, if the problem is undefined there."""
    if box is None:
        return x
    x = box.clip(x)
    is_on_a_bound = count(box.touching(x)) > count(box.fixed())
    if not is_on_a_bound or evaluate_or(lambda: is_defined(x), False):
        return x

    def moved(is_touching: Any, part: Array, way: Array) -> Array:
        if is_touching is False:
            return part
        entries, way = on_host(part), on_host(way)
        size = np.where(entries == 0, abs(entries).mean() or 1.0, abs(entries))
        step = _MARGIN * np.clip(way, -size, size) * on_host(is_touching)
        return library_of(part).converter(part)(entries + step)

    return map_leaves(moved, box.touching(x), x, box.inwards(x))


def box_multipliers(problem: Problem, position: Position) -> Point:
    """In the form of the point: minus the gradient of each entry that the box holds."""
    x, cost, _, _, gradient = position
    zero = map_leaves(lambda part: abs(0 * part), x)
    if problem.box is None or gradient is None:
        return zero
    pressure = only(active_bounds(problem, x, cost, gradient), gradient)
    return map_leaves(lambda is_flat, a, g: a - g if is_flat else a, problem.layout, zero, pressure)
