"""The scales of a constrained problem, which take its units out of every decision."""

import math
from functools import partial

import numpy as np

from ..arrays.types import Array, Point
from ..modeling.solves import Solves
from ..solver.iterate import Iterate
from ..solver.options import Options
from ..solver.outer.fallback import despite_the_hessian
from ..solver.probes import off_the_path
from ..solver.scale import Scale
from ..solver.status import Halt, Status
from ..solver.stopping.tolerances import CURVATURE, acceptable_gradient, gradient_bound
from .lagrangian import Lagrangian

_FEASIBILITY = 1e-8
_ROUNDINGS = 30.0
"""No default tolerance is below this many rounding errors of what it measures."""
_FADING = 1e-4
"""Where a gradient or the point vanishes, its scale is held at this share of an earlier one."""
_REACHES = 20
"""A secant towards a violated limit is made three times longer at most so often."""
_PROBES = 12
"""Random vectors estimate a gradient's norm to a small factor. Few variables go singly."""


class Scales:
    def __init__(
        self, lagrangian: Lagrangian, solves: Solves, options: Options, tolerance: float | None
    ) -> None:
        self._lagrangian, self._problem, self._solves = lagrangian, solves.problem, solves
        self._given_gradient = options.gradient_tolerance
        self._given_curvature, self._given_violation = options.curvature_tolerance, tolerance
        self.sizes = self._largest_sizes = np.zeros_like(lagrangian.penalty.lower)
        """Of the constraints' gradients."""
        self.length, self._hessian_error = 1.0, 0.0
        self.slope = self._earlier_slope = self._earlier_length = 0.0

    @property
    def curvature(self) -> float:
        return self.slope / self.length

    @property
    def _point(self) -> Point:
        return self._solves.budget.position.point

    def measure(self) -> None:
        """At the current point, from the Lagrangian without its penalty."""
        x, lagrangian, problem = self._point, self._lagrangian, self._problem
        size = problem.size(x)
        length = size if problem.compact else max(size, min(1.0, 1e3 * size) or 1.0)
        self._earlier_length = max(self._earlier_length, min(length, 1.0))
        self.length = max(length, _FADING * self._earlier_length)
        sizes = self._sizes(x)
        self._largest_sizes = np.maximum(self._largest_sizes, sizes)
        sizes = np.maximum(sizes, _FADING * self._largest_sizes)
        self.sizes = np.where(sizes > 0, sizes, 1.0)
        penalties, lagrangian.penalty.weights = lagrangian.penalty.weights, 0 * self.sizes
        try:
            here = Iterate.at(
                problem, self._solves.rng, x, lagrangian.cost(x), Scale(length=self.length)
            )
            if not math.isfinite(here.model.gradient_norm):
                raise Halt(Status.NONFINITE_GRADIENT)
            curvature = despite_the_hessian(self._curvature, here) if problem.dim else 0.0
        finally:
            lagrangian.penalty.weights = penalties
        slope = max(here.model.gradient_norm, curvature * self.length)
        # A steep place on the way must not loosen the tolerances at the end.
        self._earlier_slope = max(self._earlier_slope, min(slope, 1.0))
        self.slope = max(slope, _FADING * self._earlier_slope) or 1.0

    def violation(self, x: Point) -> float:
        """The largest, as a distance."""
        return float((self._lagrangian.violations(x) / self.sizes).max(initial=0))

    def error(self, x: Point) -> float:
        """Likewise, but a multiplier away from its limit counts too."""
        return float((self._lagrangian.errors(x) / self.sizes).max(initial=0))

    def gradient_rounding(self, penalty: float) -> float:
        eps, size = self._problem.eps, self._problem.size(self._point)
        error = max(eps, self._problem.derivatives.gradient_error / _ROUNDINGS)
        return error * self.slope + eps * penalty * size

    def gradient_tolerance(self, penalty: float, allow_rounding: bool) -> float:
        if self._given_gradient is not None:
            return float(self._given_gradient)
        rounding = _ROUNDINGS * self.gradient_rounding(penalty) * allow_rounding
        attainable = min(rounding, acceptable_gradient(self._problem) * max(1.0, self.slope))
        return max(gradient_bound(self._problem) * min(1.0, self.slope), attainable)

    def curvature_tolerance(self, penalty: float) -> float:
        error = max(_ROUNDINGS * self._problem.eps, 10 * self._hessian_error)
        return self._given_curvature or max(CURVATURE * min(1.0, self.curvature), error * penalty)

    def violation_tolerances(self, allow_rounding: bool) -> Array:
        if self._given_violation is not None:
            return np.full_like(self.sizes, self._given_violation)
        x = self._point
        wanted = _FEASIBILITY * np.minimum(1.0, self.sizes * self.length)
        if not allow_rounding:
            return wanted
        eps, ordinary = self._problem.eps, self.sizes * min(1.0, self._problem.size(x))
        # A large entry must not loosen the constraints in which it has no part.
        own = self._slopes(x, eps**0.4, self._lagrangian.coordinates.flat(x))
        terms = abs(self._lagrangian.values(x).constraints) + np.maximum(own, ordinary)
        return np.maximum(wanted, _ROUNDINGS / 4 * eps * terms)

    def _sizes(self, x: Point) -> Array:
        """Tangents, or secants where a limit is far away or the gradient vanishes just here."""
        penalty, c = self._lagrangian.penalty, self._lagrangian.values(x).constraints
        sizes, step = self._slopes(x, self._problem.eps**0.4 * self.length), self.length
        gaps = np.minimum(abs(c - penalty.lower), abs(c - penalty.upper))
        gaps = wanted = np.where(np.isfinite(gaps), gaps, 0)
        for _ in range(1 if self._problem.compact else _REACHES):
            if not (wanted > sizes * step).any():
                break
            sizes = np.maximum(sizes, np.minimum(wanted / step, self._slopes(x, step)))
            wanted, step = penalty.violations(c), 3 * step
        return np.where(sizes > 0, sizes, gaps / self.length)

    def _curvature(self, here: Iterate) -> float:
        self._hessian_error = here.model.hessian_error
        return here.model.norm(here.sample().product)

    def _slopes(self, x: Point, t: float, units: Array | float = 1.0) -> Array:
        """Over steps of t. Values alone serve every source, and form no Jacobian."""
        lagrangian, coordinates = self._lagrangian, self._lagrangian.coordinates
        here, flat, n = lagrangian.values(x).constraints, coordinates.flat(x), coordinates.size
        rng = np.random.default_rng(0)
        squares = np.zeros_like(here)
        for k in range(min(n, _PROBES)):
            v = np.eye(n)[k] if n <= _PROBES else rng.standard_normal(n) / _PROBES**0.5
            for step in (t, -t):
                there = partial(lagrangian.constraints, coordinates.vector(flat + step * units * v))
                slopes = (off_the_path(there, here * np.nan) - here) / t
                if np.isfinite(slopes).all():
                    break
            squares += np.where(np.isfinite(slopes), slopes, 0) ** 2
        return np.sqrt(squares)
