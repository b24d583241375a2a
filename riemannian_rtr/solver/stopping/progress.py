"""The stagnation test: a record of what the recent iterations have achieved."""

import math
from typing import NamedTuple, Self

from ...margins import MANY_ROUNDINGS
from ..checks.divergence import Origin
from ..iterate import Iterate
from ..status import Status
from ..subproblem.steps import Trial
from ..subproblem.tcg import InnerStop

_PATIENCE = {False: 10, True: 40}
"""The number of stagnant iterations after which a run has stalled, by `has_curved_down`. At a
degenerate vertex several steps gain nothing and are still needed, as in the simplex method."""
_CHECK_PERIOD = 16
"""Badly predicted steps between two checks of the derivatives."""
_PROGRESS = 0.1
"""The fall in the gradient norm, as a share, that counts as progress. Noise soon ceases to give
it."""


class Progress(NamedTuple):
    """The state of the stagnation test. Each iteration replaces it."""

    origin: Origin
    last_progress: tuple[float, float] = (math.inf, math.inf)
    """The cost and the scaled gradient norm when each last made progress."""
    last: Trial = Trial()
    noise: float = 0.0
    """The measured error of the cost, where that is more than its value suggests."""
    stagnant: int = 0
    """Iterations without progress, whose steps were accepted or too short to show."""
    was_stagnant: bool = False
    """Whether the last iteration was one of those."""
    has_curved_down: bool = False
    """Whether a step has met negative curvature since the cost last fell."""
    mispredictions: int = 0
    nonfinite: Status | None = None
    """The last one met since the cost last fell."""
    noise_has_acted: bool = False
    """Whether a solve from within the tolerance has found no way down."""

    def after(self, trial: Trial, here: Iterate, was_stationary: bool) -> Self:
        """The record after one more iteration, which has ended at `here`."""
        rounding, (cost, slope) = self.rounding(here), self.last_progress
        is_visible = trial.predicted > rounding and trial.norm > here.problem.eps * here.point_norm
        found_a_way_down = trial.stop.out_of_bounds and is_visible
        record = self._replace(
            last=trial,
            was_stagnant=False,
            has_curved_down=self.has_curved_down or trial.stop is InnerStop.NEGATIVE_CURVATURE,
            mispredictions=self.mispredictions + trial.is_mispredicted,
            nonfinite=trial.nonfinite or self.nonfinite,
            noise_has_acted=(self.noise_has_acted or was_stationary) and not found_a_way_down,
        )
        if here.cost < cost - rounding:
            return record._replace(
                last_progress=(here.cost, here.resolved_gradient_norm),
                stagnant=0,
                has_curved_down=False,
                nonfinite=trial.nonfinite,
            )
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
        return max(MANY_ROUNDINGS * here.problem.eps * abs(here.cost), 2 * self.noise)

    def gain(self, here: Iterate) -> float:
        """The decrease so far, or the least that would show in the cost."""
        decrease = self.origin.earlier_gain + (self.origin.cost - here.cost)
        return max(decrease, here.problem.eps * abs(here.cost))

    @property
    def has_stalled(self) -> bool:
        """Whether further iterations are futile."""
        # Near the origin, floating point would let the radius shrink for a thousand iterations.
        is_void = self.last.is_mispredicted and self.origin.dwarfs(self.last.unscaled_norm)
        return is_void or self.stagnant >= _PATIENCE[self.has_curved_down]

    @property
    def has_just_stagnated(self) -> bool:
        """Whether this is the second step that has lowered neither the cost nor the gradient.

        One that was taken and cut short by the radius may be on its way along a flat valley.
        """
        return (
            self.stagnant == 2
            and self.was_stagnant
            and not (self.last.accepted and self.last.stop.out_of_bounds)
        )

    @property
    def is_suspect(self) -> bool:
        """Whether so many steps were badly predicted that the derivatives are due for a check."""
        return self.last.is_mispredicted and self.mispredictions % _CHECK_PERIOD == 0
