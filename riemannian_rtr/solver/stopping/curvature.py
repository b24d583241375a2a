"""The test of the curvature at an iterate, and the steps along a way down that it finds."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..iterate import Iterate
from ..model import LocalModel, Sample
from ..probes import SAFETY
from ..subproblem.projection import Projection
from ..subproblem.recycling import SHRINK
from ..subproblem.steps import Step, escape_step
from .actions import Follow
from .certificate import Curvature, by_factoring, least_curvature
from .cone import in_the_cone


class CurvatureTest(NamedTuple):
    """The settings of one test."""

    here: Iterate
    tolerance: float
    """ε."""
    finer: float
    """An eigenvalue below −`finer` fails too, if CG happens to resolve it."""
    probability: Callable[[], float]
    max_iterations: int

    def verdict(self, negligible_gain: float, sample: Sample | None = None) -> Curvature:
        """A pass, or a way down that the bounds allow. It takes over `sample`."""
        least = self.on(self.here.model, sample)
        if least.is_certified or (step_bounds := self.here.step_bounds) is None:
            return least
        return in_the_cone(
            self.here, step_bounds, least, self.on, self.finer, SAFETY * negligible_gain
        )

    def on(self, model: LocalModel, sample: Sample | None = None) -> Curvature:
        """The verdict on a model, whatever the bounds."""
        rng, limit = self.here.rng, self.max_iterations
        b = sample or model.sample(rng)
        if passed := by_factoring(model, min(self.tolerance, self.finer), b.direction):
            return passed
        least = least_curvature(model, self.tolerance, self.probability(), limit, b)
        if least.ritz_value < -self.finer:
            return least_curvature(model, self.finer, self.probability(), limit, model.sample(rng))
        return least


def escape(here: Iterate, least: Curvature, gain: float) -> Follow:
    """Follow negative curvature, at first far enough to gain clearly more than `gain`."""

    def steps(radius: float) -> Step:
        model, step_bounds = here.model, here.step_bounds
        step = escape_step(model, least.direction, least.curvature, radius)
        projection = step_bounds and Projection(model, step_bounds)
        if projection is None or not projection.reaches_a_bound(step):
            return step
        opposite = step._replace(vector=model.vectors.scaled(-1.0, step.vector))
        return max(
            (projection.projected(s, radius) for s in (step, opposite)), key=lambda s: s.decrease
        )

    shortest = here.problem.eps**0.25 * here.long_step * here.scale.radius_per_length
    radius = max(shortest, math.sqrt(2 * SAFETY * gain / -least.curvature))
    return Follow(steps, radius, is_escape=True)


def leads_down(here: Iterate, least: Curvature, gain: float) -> bool:
    """Whether some step along negative curvature lowers the true cost by more than `gain`."""
    steps, radius, _ = escape(here, least, gain)
    shortest = here.problem.eps * here.long_step
    while (step := steps(radius)).predicted > gain and step.norm > shortest:
        if -here.cost_change(step.vector, 1.0) > gain:
            return True
        radius *= SHRINK
    return False
