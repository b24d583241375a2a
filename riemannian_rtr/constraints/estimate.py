"""A point of a constrained run with its multipliers, and which of two is the better."""

from typing import NamedTuple, Self

from ..arrays.types import Array
from ..solver.record.budget import Position
from .lagrangian import Lagrangian, Values
from .sizes import Sizes

_NEARLY_FEASIBLE = 1e-4
"""The violation below which points are compared by their costs. It is in the constraint's unit, or
relative to its size if that is below 1."""


class Estimate(NamedTuple):
    """An estimate of the solution."""

    position: Position
    values: Values
    multipliers: Array
    violations: Array
    errors: Array
    """The violations, and the distance from its limit of each constraint that has a multiplier."""

    @classmethod
    def at(cls, position: Position, lagrangian: Lagrangian) -> Self:
        """That of a position, under the Lagrangian's present penalty."""
        values, penalty = lagrangian.values(position.point), lagrangian.penalty
        y, errors = penalty.slope(values.constraints), penalty.errors(values.constraints)
        return cls(position, values, y, lagrangian.violations(values), errors)

    def or_better(self, other: Self, sizes: Sizes) -> Self:
        """The more feasible of two. If both nearly are, the lower, with a charge for violations."""

        def rank(estimate: Estimate) -> tuple[float, float]:
            charge = 2 * abs(self.multipliers) @ estimate.violations
            return estimate.infeasibility(sizes), estimate.values.cost + charge

        return min(self, other, key=rank)

    def is_nearly_feasible(self, sizes: Sizes) -> bool:
        """Whether the violations are so small that points are compared by their costs."""
        return self.infeasibility(sizes) <= _NEARLY_FEASIBLE

    def infeasibility(self, sizes: Sizes) -> float:
        """The largest violation, but no less than that of a nearly feasible point."""
        relative = self.violations / sizes.constraints.clip(max=1)
        return float(relative.max(initial=_NEARLY_FEASIBLE))
