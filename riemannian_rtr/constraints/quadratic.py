"""Small dense quadratic programs."""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from ..arrays.types import Array
from ..margins import NEGLIGIBLE

_AUGMENTATION = 1e3
"""The curvature added across active constraints, over the negative curvature to be outweighed."""
_STABILIZATION = 1e-12
"""The weight on the change of the multipliers, which makes them unique."""
_PIVOTS_PER_ROW = 10
"""The limit on the iterations of NNLS, for each constraint."""


class QuadraticProgram(NamedTuple):
    """min ⟨g, d⟩ + ½⟨d, Hd⟩ subject to lower ≤ Ad ≤ upper."""

    gradient: Array
    hessian: Array
    normals: Array
    """A."""
    lower: Array
    upper: Array

    def solution(self, y: Array, floor: float) -> tuple[Array, Array] | None:
        """The step and its multipliers, near y; None if the constraints contradict each other.

        Curvatures are raised to `floor` where need be.
        """
        try:
            d, y = self._regularized_solution(y, floor)
        except (ValueError, RuntimeError):  # LAPACK or NNLS has broken down
            return None
        is_feasible = self.violation(d) <= NEGLIGIBLE * self.violation(0 * d) + _STABILIZATION**0.5
        return (d, y) if is_feasible else None

    def _regularized_solution(self, y: Array, floor: float) -> tuple[Array, Array]:
        values, basis = np.linalg.eigh(self.hessian)
        d, y = self._convex_solution(self.gradient, np.maximum(abs(values), floor), basis, y)
        if values[0] >= floor:
            return d, y
        # Curvature across the active constraints leaves the solution as it is. If it makes the
        # program convex, the step is Newton's.
        active = self.normals[(y != 0) | (self.lower == self.upper)]
        active = active / np.linalg.norm(active, axis=1, keepdims=True).clip(_STABILIZATION)
        across = _AUGMENTATION * max(-values[0], floor) * active.T @ active
        values, basis = np.linalg.eigh(self.hessian + across)
        if values[0] < -floor:
            return d, y
        return self._convex_solution(self.gradient - across @ d, values.clip(floor), basis, y)

    def violation(self, d: Array) -> float:
        """The sum of the violations after a step."""
        values = self.normals @ d
        return float(abs(values - values.clip(self.lower, self.upper)).sum())

    def _convex_solution(
        self, gradient: Array, values: Array, basis: Array, y: Array
    ) -> tuple[Array, Array]:
        """For a Hessian with these eigenpairs. The dual is a non-negative least-squares problem."""
        root = basis / np.sqrt(values)
        normals, slope = self.normals @ root, gradient @ root
        lengths = np.linalg.norm(normals, axis=1)
        limits, lengths = np.concatenate([self.upper, -self.lower]), np.tile(lengths, 2)
        rows = np.flatnonzero((limits < np.inf) & (lengths > 0))
        lengths, weight, dual = lengths[rows], math.sqrt(_STABILIZATION), np.zeros(limits.size)
        if rows.size:
            columns = np.vstack([normals, -normals])[rows].T / lengths
            centre = np.concatenate([y, -y]).clip(0)[rows] * lengths
            matrix = np.vstack([columns, weight * np.eye(rows.size)])
            target = np.concatenate([-slope, weight * centre - limits[rows] / lengths / weight])
            dual[rows] = (
                scipy.optimize.nnls(matrix, target, maxiter=_PIVOTS_PER_ROW * rows.size)[0]
                / lengths
            )
        y = dual[: y.size] - dual[y.size :]
        return -root @ (slope + y @ normals), y
