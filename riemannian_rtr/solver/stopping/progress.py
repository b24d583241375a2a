"""The stagnation test: a record of what the recent iterations have achieved."""

import math
from typing import NamedTuple, Self

from ...margins import MANY_ROUNDINGS
from ..iterate import Iterate
from ..status import Status
from ..subproblem.steps import Trial
from ..subproblem.tcg import InnerStop

_PATIENCE = 10
"""The number of stagnant iterations after which a run has stalled."""
_FAILED_ESCAPES = 20
"""The steps along negative curvature that may gain nothing. Each still moves the point, and at a
degenerate vertex several are needed, as pivots are in the simplex method."""
_CHECK_PERIOD = 16
"""Badly predicted steps between two checks of the derivatives."""
_PROGRESS = 0.1
"""The fall in the gradient norm, as a share, that counts as progress. Noise soon ceases to give
it."""
_DIVERGENCE_RATIO = 1e35
"""The ratio to the size of the start at which a point has diverged, or a step has vanished."""


class Progress(NamedTuple):
    """The state of the stagnation test. Each iteration replaces it."""

    first_cost: float
    cost_size: float
    """The size of the cost around the start."""
    point_size: float
    """The size of the start, or of the first steps if that is more."""
    earlier_gain: float = 0.0
    """The decrease before this solve, in the same run."""
    last_progress: tuple[float, float] = (math.inf, math.inf)
    """The cost and the scaled gradient norm when each last made progress."""
    last: Trial = Trial()
    noise: float = 0.0
    """The measured error of the cost, where that is more than its value suggests."""
    stagnant: int = 0
    """Iterations without progress, whose steps were accepted or too short to show."""
    was_stagnant: bool = False
    """Whether the last iteration was one of those."""
    mispredictions: int = 0
    failed_escapes: int = 0
    """Steps along negative curvature that gained nothing, since the cost last fell."""
    nonfinite: Status | None = None
    """The last one met since the cost last fell."""
    noise_has_acted: bool = False
    """Whether a solve from within the tolerance has found no way down."""

    @classmethod
    def starting_at(cls, here: Iterate, cost_at_x0: float) -> Self:
        """The record before the first iteration of a solve."""
        scale, length = here.scale, here.scale.length
        size = abs(here.cost) + length * (here.model.gradient_norm + length * scale.curvature)
        point_size = max(here.problem.size(here.point), length * scale.largest)
        return cls(here.cost, size or 1.0, point_size, max(0.0, cost_at_x0 - here.cost))

    def restarted(self) -> Self:
        """The record with its counts reset, for a run whose model was replaced."""
        return type(self)(self.first_cost, self.cost_size, self.point_size, self.earlier_gain)

    def after(self, trial: Trial, here: Iterate, was_stationary: bool) -> Self:
        """The record after one more iteration, which has ended at `here`."""
        rounding, (cost, slope) = self.rounding(here), self.last_progress
        is_visible = trial.predicted > rounding and trial.norm > here.problem.eps * here.point_norm
        found_a_way_down = trial.stop.out_of_bounds and is_visible
        record = self._replace(
            last=trial,
            was_stagnant=False,
            mispredictions=self.mispredictions + trial.is_mispredicted,
            nonfinite=trial.nonfinite or self.nonfinite,
            noise_has_acted=(self.noise_has_acted or was_stationary) and not found_a_way_down,
        )
        if here.cost < cost - rounding:
            last_progress = here.cost, here.resolved_gradient_norm
            return record._replace(
                last_progress=last_progress, stagnant=0, failed_escapes=0, nonfinite=trial.nonfinite
            )
        if trial.stop is InnerStop.SADDLE_ESCAPE:
            # At the origin and a cost of zero, any step would be visible.
            is_spent = not is_visible or trial.norm <= here.problem.eps * here.long_step
            has_failed = trial.accepted or is_spent
            return record._replace(stagnant=0, failed_escapes=self.failed_escapes + has_failed)
        if here.resolved_gradient_norm < (1 - _PROGRESS) * slope:
            return record._replace(last_progress=(cost, here.resolved_gradient_norm), stagnant=0)
        if record.radius_is_adjusting(is_visible):
            return record
        return record._replace(stagnant=self.stagnant + 1, was_stagnant=True)

    def radius_is_adjusting(self, step_was_visible: bool) -> bool:
        """Whether the radius is still growing, or shrinking, to where a step can gain anything."""
        is_growing = self.last.stop.out_of_bounds and not (self.stagnant or self.mispredictions)
        return is_growing if self.last.accepted else step_was_visible

    def rounding(self, here: Iterate) -> float:
        """The least change of the cost that is not rounding error."""
        share = _PROGRESS if here.is_at_a_flat_zero else MANY_ROUNDINGS * here.problem.eps
        return max(share * abs(here.cost), 2 * self.noise)

    def gain(self, here: Iterate) -> float:
        """The decrease so far, or the least that would show in the cost."""
        decrease = self.earlier_gain + (self.first_cost - here.cost)
        return max(decrease, here.problem.eps * abs(here.cost))

    def is_unbounded(self, here: Iterate) -> bool:
        """Whether the cost keeps falling, far beyond the scale of the start."""
        problem, fall = here.problem, (self.first_cost - here.cost) / self.cost_size
        if fall > min(_DIVERGENCE_RATIO**2, math.sqrt(problem.largest)):
            return True
        return fall > 1 and problem.size(here.point) > _DIVERGENCE_RATIO * self.point_size

    @property
    def has_stalled(self) -> bool:
        """Whether further iterations are futile."""
        # Near the origin, floating point would let the radius shrink for a thousand iterations.
        last = self.last
        is_void = (
            last.is_mispredicted and 0 < last.unscaled_norm < self.point_size / _DIVERGENCE_RATIO
        )
        return self.stagnant >= _PATIENCE or is_void or not self.may_escape

    @property
    def may_escape(self) -> bool:
        """Whether another step along negative curvature is worth trying."""
        return self.failed_escapes <= _FAILED_ESCAPES

    @property
    def is_suspect(self) -> bool:
        """Whether so many steps were badly predicted that the derivatives are due for a check."""
        return self.last.is_mispredicted and self.mispredictions % _CHECK_PERIOD == 0
