"""Tells when a cost has no minimum, by comparing a point with the start."""

import math
from typing import NamedTuple, Self

from ..iterate import Iterate
from ..options import Options
from ..record.budget import Stop
from ..status import SINGULARITY, STALLS, Status

_DIVERGENCE_RATIO = 1e35
"""The ratio to the size of the start at which a point has diverged, or a step has vanished."""
_NEAR_OVERFLOW = 0.45
"""The power of the largest number that takes its place in single precision, where a square would
soon overflow."""
_NOTABLE = 1e-3
"""The share from which a fall of the cost, or the worth of the point's last bit, counts."""


class Origin(NamedTuple):
    """The sizes at the start of a solve."""

    cost: float
    earlier_gain: float
    """The decrease before this solve, in the same run."""
    cost_size: float
    """How much the cost varies around the start."""
    point_size: float
    """The Frobenius norm of the start, or the length of the first steps if that is more."""
    step_size: float
    """The length of those steps, in the manifold's own norm."""
    steepness: float
    """The norm of the Euclidean gradient, or one that is typical around the start."""

    @classmethod
    def at(cls, here: Iterate, cost_at_x0: float, options: Options) -> Self:
        """Those of a start, in a run that began at that cost."""
        problem, scale, length = here.problem, here.scale, here.scale.length
        variation = length * (here.model.gradient_norm + length * scale.curvature)
        cost_size = abs(here.cost) + variation or 1.0
        point_size = max(problem.size(here.point), length * scale.largest)
        slope = problem.euclidean_gradient_norm(here.point, here.unscaled)
        return cls(
            cost=here.cost,
            earlier_gain=max(0.0, cost_at_x0 - here.cost),
            cost_size=cost_size,
            point_size=point_size,
            step_size=here.long_step * scale.largest,
            steepness=math.inf if options.is_penalized else max(slope, cost_size / point_size),
        )

    def dwarfs(self, length: float) -> bool:
        """Whether a step is void beside the first ones."""
        return 0 < length < self.step_size / _DIVERGENCE_RATIO

    def divergence(self, here: Iterate) -> Stop | None:
        """The end of a run whose cost keeps falling: far from the start, or into a singularity."""
        problem, fall = here.problem, self.cost - here.cost
        limit = min(_DIVERGENCE_RATIO**2, math.sqrt(problem.largest))
        far = min(_DIVERGENCE_RATIO, problem.largest**_NEAR_OVERFLOW)
        has_left = fall > self.cost_size and problem.size(here.point) > far * self.point_size
        if has_left or fall > limit * self.cost_size:
            return Stop(Status.UNBOUNDED)
        last_bit = problem.eps * here.point_norm
        is_coarse = here.scale.curvature * last_bit * last_bit > _NOTABLE * fall > 0
        is_singular = self._steepening(here) > (problem.eps**-0.5 if is_coarse else limit)
        return _singularity(here) if is_singular else None

    def explained(self, stop: Stop, here: Iterate) -> Stop:
        """The same stop, unless it is a stall at a singularity."""
        if stop.status not in STALLS:
            return stop
        is_steep = self._steepening(here) > here.problem.eps**-0.5
        return _singularity(here) if is_steep else self.collapse(here) or stop

    def collapse(self, here: Iterate) -> Stop | None:
        """The end of a run that still falls so near a boundary that rounding is a notable step.

        Towards a finite infimum there, an unbounded metric would have made the gradient vanish.
        """
        eps, metrics = here.problem.eps, here.whole.metrics
        is_at_the_boundary = metrics and eps * metrics.unbounded_size() > math.cbrt(eps)
        is_sloping = here.unscaled.gradient_norm > math.cbrt(eps) * abs(here.cost)
        return (
            _singularity(here)
            if is_at_the_boundary and is_sloping and here.cost < self.cost
            else None
        )

    def _steepening(self, here: Iterate) -> float:
        """The growth of the gradient, if the cost has fallen notably, or else 0.

        On the way to a minimizer or a kink it stays moderate.
        """
        if not self.cost - here.cost > _NOTABLE * abs(self.cost):
            return 0.0
        return here.problem.euclidean_gradient_norm(here.point, here.unscaled) / self.steepness


def _singularity(here: Iterate) -> Stop:
    return Stop(Status.UNBOUNDED, SINGULARITY.format(cost=here.cost))
