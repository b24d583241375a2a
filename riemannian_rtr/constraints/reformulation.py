"""Fits bounds and constraints between an interface and the solver."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import library_of
from ..arrays.pytrees import floating_leaves
from ..arrays.trees import map_leaves
from ..arrays.types import Array, Point
from ..derivatives import Source
from ..modeling.containers import StartingPoint
from ..modeling.run import Run
from ..solver.iterate import Iterate
from ..solver.options import Options
from ..solver.outer.loop import Outcome
from ..solver.outer.start import finite_cost
from ..solver.problem import Problem
from ..solver.record.budget import Position
from ..solver.result import Result
from ..solver.scale import Scale
from ..solver.status import SUCCESSES, Status
from .blocks import blocks_of
from .bounds import box_multipliers, feasible_start, split_bounds
from .constraint import Limits
from .estimate import Estimate
from .lagrangian import Lagrangian
from .multipliers import MethodOfMultipliers
from .sizes import ConstrainedProblem

_ABOUT_THE_LAST_POINT = (
    *SUCCESSES,
    Status.CALLBACK,
    Status.INTERRUPTED,
    Status.UNBOUNDED,
    Status.INFEASIBLE,
)


class Reformulation:
    """The solver sees a box and the augmented Lagrangian. Users see their own cost throughout."""

    def __init__(self, limits: Limits, start: StartingPoint, source: Source) -> None:
        self._limits, self._structure = limits, start.structure
        self.box, self._curved = split_bounds(limits.bounds, start)
        functions_at = partial(blocks_of, limits, self._structure)  # it raises unless all is finite
        x = feasible_start(self.box, start.point, lambda x: functions_at(x) is not None)
        self._functions = functions_at(x)
        self.start, self.source = start._replace(point=x), source
        self.lagrangian: Lagrangian | None = None
        """None if there is nothing but Euclidean bounds."""
        self._method: MethodOfMultipliers | None = None
        if blocks := [*self._functions, *filter(None, [self._curved])]:
            own = partial(source, x, self._structure)
            lagrangian = self.lagrangian = Lagrangian(own, blocks, start.geometry, x)
            self.source = lambda *_: lagrangian.derivatives(limits.differenced_eps())

    def solve(self, run: Run, options: Options) -> Outcome:
        """Solve from where the run stands."""
        del self.start
        problem, budget = run.problem, run.budget

        def is_defined(x: Point) -> bool:
            here = Iterate.at(problem, run.rng, x, problem.cost(x), Scale())
            return math.isfinite(here.cost + here.unscaled.gradient_norm)

        x = feasible_start(self.box, budget.position.point, is_defined)
        budget.note(point=x)
        if self.lagrangian is None:
            return run.solve(options)
        budget.note(cost=finite_cost(problem, budget))
        constrained = ConstrainedProblem(
            self.lagrangian, run, x, options.x_scale, self._limits.tolerance
        )
        self._method = MethodOfMultipliers(constrained, options)
        return self._method.run()

    def observe(self, position: Position) -> float:
        """Take note of where an iteration has ended, and return the user's cost there."""
        return self._method.observe().values.cost if self._method else position.cost

    def result(
        self,
        status: Status,
        problem: Problem,
        position: Position,
        result_at: Callable[[Position], Result],
    ) -> Result:
        """The result in the user's terms. After a failure, it is that of the best point seen."""
        estimate = None
        if self._method is not None:
            estimate = self._method.last if status in _ABOUT_THE_LAST_POINT else self._method.best
            position = estimate.position
        result = result_at(position)
        if self._limits.bounds is not None:
            of_bounds = box_multipliers(problem, position)
            if self._curved is not None and estimate is not None:
                y = estimate.multipliers[-self._curved.lower.size :]  # they are the last block
                of_bounds = map_leaves(operator.add, of_bounds, self._curved.as_point(y))
            result = replace(result, bound_multipliers=self._structure.unflatten(of_bounds))
        if self.lagrangian is None or estimate is None:
            return result
        return self._with_constraints(result, self.lagrangian, estimate)

    def _with_constraints(
        self, result: Result, lagrangian: Lagrangian, estimate: Estimate
    ) -> Result:
        like, multipliers = floating_leaves(result.point)[0], dict[int, Array]()
        for block, rows in zip(self._functions, lagrangian.rows, strict=False):
            for i, y in zip(block.positions, block.split(estimate.multipliers[rows]), strict=True):
                multipliers[i] = library_of(like).constant(np.array(y), like.real)
        violation, message = float(estimate.violations.max(initial=0)), result.message
        if result.success:
            message += (
                f" Constraints hold within {violation:.2g}; these are the Lagrangian's figures."
            )
        elif result.status is not Status.INFEASIBLE:
            message += f" The constraints are violated by {violation:.2g}."
        return replace(
            result,
            cost=estimate.values.cost,
            message=message,
            cost_evaluations=lagrangian.oracle.cost_evaluations,
            gradient_evaluations=lagrangian.oracle.gradient_evaluations,
            constraint_violation=violation,
            multipliers=tuple(multipliers[i] for i in sorted(multipliers)),
        )
