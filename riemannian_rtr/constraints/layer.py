"""Fits the method of multipliers between an interface and the solver."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import library_of
from ..arrays.coordinates import Coordinates
from ..arrays.trees import leaves
from ..arrays.types import Array, Point
from ..derivatives import Derivatives, Source
from ..modeling.containers import Start
from ..modeling.solves import Solves
from ..solver.options import Options
from ..solver.outer.loop import Outcome
from ..solver.result import Result
from ..solver.status import Status
from .blocks import Block, Bounds, blocks_of
from .constraint import Limits
from .fence import within
from .lagrangian import Lagrangian
from .rounds import Rounds


class Layer:
    """The solver sees the augmented Lagrangian. The user sees their own cost throughout."""

    def __init__(self, limits: Limits, start: Start, source: Source) -> None:
        geometry, x, self._structure = start
        self._limits = limits
        bounds = None if limits.bounds is None else Bounds(limits.bounds, x, self._structure)
        if bounds is not None and geometry.is_euclidean:
            x = within(bounds, x)
        self._functions = blocks_of(limits, x, self._structure)
        blocks: list[Block] = [*self._functions, *filter(None, [bounds])]
        own = partial(source, x, self._structure)
        self._lagrangian = Lagrangian(own, blocks, geometry, x)
        self._rounds: Rounds | None = None
        self.start = start._replace(point=x)

    def source(self, *_: object) -> Derivatives:
        derivatives = self._lagrangian.derivatives
        error = max(derivatives.gradient_error, self._limits.jacobian_error)
        return replace(derivatives, gradient_error=error)

    def users_cost(self, x: Point) -> float:
        """The cost without the penalty."""
        return self._lagrangian.values(x).cost

    def solve(self, solves: Solves, options: Options) -> Outcome:
        """Run the outer iterations of the method of multipliers."""
        del self.start
        self._rounds = Rounds(self._lagrangian, solves, options, self._limits.tolerance)
        return self._rounds.go()

    def in_the_users_terms(self, x: Point, result: Result) -> Result:
        lagrangian, rounds = self._lagrangian, self._rounds
        if rounds is None or math.isnan(result.cost):
            return result
        y = rounds.multipliers()
        if lagrangian.flat_bounds is not None:
            x = within(lagrangian.flat_bounds, x, margin=0.0)
        multipliers: dict[int, Array] = {}
        for block, rows in zip(self._functions, lagrangian.rows, strict=False):
            parts = (self._like_the_point(part, x) for part in block.split(y[rows]))
            multipliers.update(zip(block.positions, parts, strict=True))
        of_bounds = None
        if lagrangian.bounds is not None:
            of_bounds = self._structure.dressed(Coordinates(x).vector(y[lagrangian.rows[-1]]))
        try:
            cost, violation = (
                lagrangian.values(x).cost,
                float(lagrangian.violations(x).max(initial=0)),
            )
        except Exception:  # this is for a partial result, and the user's function fails again
            cost = violation = math.nan
        message = result.message
        if result.success:
            message += (
                f" Constraints hold within {violation:.2g}; these are the Lagrangian's figures."
            )
        elif result.status is not Status.INFEASIBLE:
            message += f" The constraints are violated by {violation:.2g}."
        return replace(
            result,
            point=self._structure.dressed(x),
            cost=cost,
            message=message,
            cost_evaluations=lagrangian.oracle.cost_evaluations,
            constraint_violation=violation,
            multipliers=tuple(multipliers[i] for i in sorted(multipliers)),
            bound_multipliers=of_bounds,
        )

    def _like_the_point(self, y: Array, x: Point) -> Array:
        like = leaves(self._structure.dressed(x))[0]
        return library_of(like).constant(np.array(y), like.real)
