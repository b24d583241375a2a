"""Bounds on Euclidean space, which the result must meet exactly.

The penalty holds them at first, since it converges best. Where the cost does not bear being
evaluated outside, the fence closes: the run goes on in a `Box`.
"""

import math

import numpy as np

from ..arrays.coordinates import Coordinates
from ..arrays.types import Array, Point
from ..modeling.manifold_problem import ManifoldProblem
from .blocks import Bounds
from .box import Box
from .lagrangian import Lagrangian


def within(bounds: Bounds, x: Point, margin: float = 1e-3) -> Point:
    """x in the box. The margin keeps it off a corner where no slope would show the way."""
    entries = bounds.value(x)
    room = margin * np.minimum(bounds.upper - bounds.lower, abs(entries).max(initial=0) or 1.0)
    inside = np.clip(entries, bounds.lower, bounds.upper)
    on_a_bound = (inside == bounds.lower) | (inside == bounds.upper)
    inside = np.where(on_a_bound, np.clip(inside, bounds.lower + room, bounds.upper - room), inside)
    return x if np.array_equal(inside, entries) else Coordinates(x).vector(inside)


class Fence:
    def __init__(self, bounds: Bounds, lagrangian: Lagrangian) -> None:
        self._bounds, self._lagrangian = bounds, lagrangian
        self._rows = lagrangian.rows[-1]

    def holds(self, x: Point) -> bool:
        return within(self._bounds, x, 0.0) is x

    def inside(self, x: Point) -> Point:
        return within(self._bounds, x)

    def close(self, problem: ManifoldProblem, x: Point, length: float) -> None:
        bounds = self._bounds
        box = self._lagrangian.box = Box(bounds.lower, bounds.upper, tuple(x.shape), length)
        self._lagrangian.penalty.multipliers[self._rows] = 0
        problem.move_onto(box)

    def snapped(self, x: Point) -> Point:
        """x with each entry that a bound holds exactly on it, for the last round to check."""
        bounds, lagrangian = self._bounds, self._lagrangian
        y, entries = lagrangian.penalty.multipliers[self._rows], bounds.value(x)
        entries = np.where(y < 0, bounds.lower, np.where(y > 0, bounds.upper, entries))
        snapped = lagrangian.coordinates.vector(np.clip(entries, bounds.lower, bounds.upper))
        return snapped if math.isfinite(lagrangian.values(snapped).cost) else x

    def reaction(self, x: Point, tolerances: Array) -> tuple[Array, float]:
        """Once closed: the bounds' multipliers, and the norm of the gradient that they leave."""
        bounds, coordinates = self._bounds, self._lagrangian.coordinates
        entries, near = bounds.value(x), tolerances[self._rows]
        g = coordinates.flat(self._lagrangian.gradient(x))
        below, above = entries - bounds.lower, bounds.upper - entries
        held = np.where(g > 0, below, above) <= near
        left = ~held
        # Beside its bound an entropy's slope is steep, and turns well within the tolerance.
        if (repelled := left & (np.minimum(below, above) <= near)).any():
            further = coordinates.vector(entries - repelled * np.sign(g) * near)
            left &= ~(repelled & (g * coordinates.flat(self._lagrangian.gradient(further)) <= 0))
        return -g * held, float(np.linalg.norm(g * left))
