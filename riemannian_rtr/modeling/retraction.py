"""Moves along the manifold, to points where the cost may fail."""

import math

import numpy as np

from ..arrays.types import Point, Vector
from ..manifolds.shared.geometry import Geometry, as_tuples
from ..margins import FEW_ROUNDINGS
from ..solver.box import Box
from .oracle import Oracle


class Retraction:
    """Retracts a step and evaluates the cost there. Where either fails, the cost is infinite."""

    def __init__(
        self,
        geometry: Geometry,
        oracle: Oracle,
        box: Box | None,
        step_errors: tuple[type[Exception], ...],
    ) -> None:
        self._geometry, self._oracle, self._points = geometry, oracle, oracle.points
        self._box, self._step_errors = box, step_errors

    def retract(self, x: Point, v: Vector) -> Point:
        y = self._points.conform(as_tuples(self._geometry.retraction(x, v)), "manifold.retraction")
        if self._box is not None:
            y = self._box.snapped(y, x, v, FEW_ROUNDINGS * self._points.eps)
        # Another author's retraction may return the same buffer every time.
        return y if self._geometry.prepares else self._points.copy(y)

    def try_step(self, x: Point, v: Vector) -> tuple[Point, float]:
        with np.errstate(all="ignore"):
            try:
                y = self.retract(x, v)
            except self._step_errors:
                # If a zero step fails too, the length was not the cause, and that error goes on.
                self.retract(x, self._oracle.tangents.scaled(0.0, v))
                return x, math.inf
            return y, self.cost_or_infinity(y)

    def cost_or_infinity(self, x: Point) -> float:
        cost = self._oracle.cost(x) if math.isfinite(self._points.norm(x)) else math.inf
        return cost if math.isfinite(cost) else math.inf
