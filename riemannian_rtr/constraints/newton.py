"""Newton's method on the optimality conditions, which shortens the way for a small problem.

Each step solves a quadratic program. Nothing here is trusted: the augmented Lagrangian goes on
from where it ends, and alone decides on success.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays.types import Array, Point
from ..margins import FEW_ROUNDINGS
from ..solver.factoring.assembly import flat_hessian
from ..solver.iterate import Iterate
from ..solver.outer.fallback import with_hessian_fallback
from ..solver.probes import evaluate_or
from ..solver.scale import SHRINK
from ..solver.status import Halt, Status
from .lagrangian import Values
from .penalty import PENALTY_GROWTH
from .quadratic import QuadraticProgram
from .sizes import ConstrainedProblem, Sizes

_FLOORS = 1e-10, 1e4
"""The range of the floor on the scaled Hessian's eigenvalues. It falls after a full step and
rises after a short one, so it serves as a trust region."""
_ATTEMPTS = 8
"""How many step lengths, or penalty parameters, are tried."""
_MEMORY = 3
"""The number of recent points in the non-monotone line search. A monotone one would reject good
steps along curved constraints."""
_FLOOR_DECAY = 10.0
"""The factor by which that floor falls after a full step."""
_ARMIJO = 1e-2
"""The share of its predicted decrease that a step must achieve."""


class NewtonStep(NamedTuple):
    """The end of one step of Newton's method."""

    iterate: Iterate
    """Of the plain Lagrangian."""
    multipliers: Array
    """Scaled, and followed by those of the bounds."""
    norm: float = 0.0
    rho: float = math.nan
    """The merit function's actual decrease over the predicted one."""
    has_converged: bool = False


class Newton:
    """One attempt. Its variables, cost and constraints are divided by their sizes."""

    def __init__(self, constrained: ConstrainedProblem, sizes: Sizes) -> None:
        self._constrained, self._lagrangian = constrained, constrained.lagrangian
        self._sizes = sizes
        self._problem, self._units = constrained.run.problem, constrained.units(sizes.scale)
        self._floor, self._nu = 1 / _FLOOR_DECAY, 0.0
        self._recent: list[Values] = []
        self._hessian: Array = None
        """The last one, in the user's units."""

    def steps(self, x: Point, multipliers: Array) -> Iterator[NewtonStep]:
        """The steps from x, for as long as they lower the merit function f + ν‖violations‖₁."""
        y = np.concatenate([multipliers / self._sizes.multipliers, 0 * self._units])
        step = NewtonStep(self._iterate(x, y), y)
        while not step.has_converged and self._floor < _FLOORS[1]:
            self._recent = [*self._recent, self._lagrangian.values(step.iterate.point)][-_MEMORY:]
            program = self._program(step)
            if program is None or not (solution := program.solution(step.multipliers, self._floor)):
                return
            if (found := self._line_search(step, program, *solution)) is None:
                return
            step = found
            yield step

    def convexifying_penalty(self, step: NewtonStep, sizes: Sizes, least: float) -> float:
        """The penalty parameter, from `least` up, that makes Φ convex at the end of a step.

        With a smaller one, the solver would leave a true solution. At a saddle none does.
        """
        lagrangian, m, eps = self._lagrangian, sizes.constraints.size, self._problem.eps
        units = self._constrained.units(sizes.scale) * (step.multipliers[m:] == 0)
        is_active = (step.multipliers[:m] != 0) | np.equal(*lagrangian.limits)
        jacobian = lagrangian.jacobian(step.iterate.point) * units / sizes.constraints[:, None]
        across = jacobian[is_active].T @ jacobian[is_active] / 2  # half, for a margin
        hessian = self._hessian * units * units[:, None] / sizes.cost
        for parameter in least * PENALTY_GROWTH ** np.arange(_ATTEMPTS):
            error = (
                math.sqrt(eps) * abs(hessian).max() + FEW_ROUNDINGS * eps * parameter * across.max()
            )
            if np.linalg.eigvalsh(hessian + parameter * across)[0] >= -error:
                return float(parameter)
        return least

    def _program(self, last: NewtonStep) -> QuadraticProgram | None:
        """The model at a point, with the bounds as its last rows; None without a finite Hessian."""
        sizes, lagrangian, units = self._sizes, self._lagrangian, self._units
        box = self._problem.box
        here, flat = last.iterate.with_active(box and box.fixed()), lagrangian.coordinates.flat
        jacobian = lagrangian.jacobian(here.point) * units / sizes.constraints[:, None]
        try:
            hessian = with_hessian_fallback(partial(flat_hessian, one_sided=True), here)
        except Halt as halt:
            if halt.status is Status.NONFINITE_HESSIAN:
                return None
            raise
        self._hessian = hessian / units / units[:, None]
        c, x = self._recent[-1].constraints, flat(here.point)
        bounds = (-math.inf, math.inf) if box is None else map(flat, box)
        lower, upper = (
            np.concatenate([(limit - c) / sizes.constraints, (bound - x) / units])
            for limit, bound in zip(lagrangian.limits, bounds, strict=True)
        )
        gradient = flat(here.model.gradient) / sizes.cost - last.multipliers[: c.size] @ jacobian
        normals = np.vstack([jacobian, np.eye(x.size)])
        return QuadraticProgram(gradient, hessian / sizes.cost, normals, lower, upper)

    def _line_search(
        self, last: NewtonStep, program: QuadraticProgram, d: Array, y: Array
    ) -> NewtonStep | None:
        """The longest part of the step to (d, y) that lowers the merit function."""
        eps, of_bounds, of_constraints = self._problem.eps, y[-d.size :], y[: -d.size]
        limits = np.where(y > 0, program.upper, program.lower)[-d.size :]
        d = np.where(of_bounds != 0, limits, d)  # or it would miss them by its rounding error
        slope, repair = program.gradient @ d, program.violation(0 * d) - program.violation(d)
        needed = max(abs(of_constraints).max(), slope / repair if repair > 0 else 0)
        self._nu = max(self._nu / 2, 2 * needed)
        merits, predicted = list(map(self._merit, self._recent)), self._nu * repair - slope
        rounding = FEW_ROUNDINGS * eps * (abs(merits[-1]) + self._nu + eps)
        for t in SHRINK ** np.arange(_ATTEMPTS):
            step = self._lagrangian.coordinates.vector(t * d * self._units)
            multipliers = (1 - t) * last.multipliers + t * y
            most = max(merits) - _ARMIJO * t * predicted + rounding
            arrive = partial(self._arrival, last.iterate.point, step, multipliers, most)
            if there := evaluate_or(arrive, None):
                break
        else:
            return None
        self._floor = max(self._floor / (_FLOOR_DECAY if t == 1 else t), _FLOORS[0])
        values = self._lagrangian.values(there.point)
        rho = (merits[-1] - self._merit(values) + rounding) / (t * abs(predicted) + rounding)
        is_short = abs(d).max() <= math.cbrt(eps) or abs(predicted) <= rounding
        has_converged = self._is_solution(there, multipliers[: -d.size], is_short)
        return NewtonStep(there, multipliers, there.whole.norm(step), float(rho), has_converged)

    def _arrival(self, x: Point, step: Array, y: Array, most: float) -> Iterate | None:
        """The iterate after a step, if the merit function is at most `most` there."""
        point, cost = self._problem.try_step(x, step)
        if not (cost < math.inf and self._merit(self._lagrangian.values(point)) <= most):
            return None
        there = self._iterate(point, y)
        return there if math.isfinite(there.whole.gradient_norm) else None

    def _is_solution(self, here: Iterate, y: Array, step_was_short: bool) -> bool:
        sizes, (lower, upper) = self._sizes, self._lagrangian.limits
        c = self._lagrangian.values(here.point).constraints
        errors = c - np.where(y > 0, upper, np.where(y < 0, lower, c.clip(lower, upper)))
        is_stationary = step_was_short or here.model.gradient_norm <= _FLOORS[0] * sizes.cost
        return is_stationary and sizes.tolerate(errors)

    def _iterate(self, x: Point, y: Array) -> Iterate:
        unit = self._sizes.multipliers
        return self._constrained.iterate(x, self._sizes.scale, y[: unit.size] * unit)

    def _merit(self, values: Values) -> float:
        violations = self._lagrangian.violations(values) / self._sizes.constraints
        return float(values.cost / self._sizes.cost + self._nu * violations.sum())
