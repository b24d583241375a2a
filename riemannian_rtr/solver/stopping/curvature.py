"""The test of the curvature at an iterate, and the steps along a way down that it finds."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..iterate import Iterate
from ..model import LocalModel, Sample
from ..probes import CLEAR
from ..subproblem.projection import Projection
from ..subproblem.steps import Step, escape_step
from .actions import Follow
from .certificate import Curvature, by_factoring, least_curvature
from .cone import in_the_cone


class CurvatureTest(NamedTuple):
    """The settings of one test."""

    here: Iterate
    tolerance: float
    """ε."""
    faint: float
    """An eigenvalue below −`faint` fails too, if CG happens to resolve it."""
    probability: Callable[[], float]
    max_iterations: int

    def verdict(self, negligible_gain: float, sample: Sample | None = None) -> Curvature:
        """A pass, or a way down that the bounds allow. It takes over `sample`."""
        least = self.on(self.here.model, sample)
        if least.is_certified or (room := self.here.room) is None:
            return least
        return in_the_cone(self.here, room, least, self.on, self.faint, CLEAR * negligible_gain)

    def on(self, model: LocalModel, sample: Sample | None = None) -> Curvature:
        """The verdict on a model, whatever the bounds."""
        rng, limit = self.here.rng, self.max_iterations
        b = sample or model.sample(rng)
        if passed := by_factoring(model, min(self.tolerance, self.faint), b.direction):
            return passed
        least = least_curvature(model, self.tolerance, self.probability(), limit, b, self.faint)
        if least.has_fainter:
            return least_curvature(model, self.faint, self.probability(), limit, model.sample(rng))
        return least


def escape(here: Iterate, least: Curvature, gain: float) -> Follow:
    """Follow negative curvature, at first far enough to gain clearly more than `gain`."""

    def steps(radius: float) -> Step:
        model, room = here.model, here.room
        step = escape_step(model, least.direction, least.curvature, radius)
        if room is None or not (projection := Projection(model, room)).reaches_a_bound(step):
            return step
        opposite = step._replace(vector=model.vectors.scaled(-1.0, step.vector))
        return max(
            (projection.projected(s, radius) for s in (step, opposite)), key=lambda s: s.decrease
        )

    shortest = here.problem.eps**0.25 * here.reach * here.scale.radius_per_length
    radius = max(shortest, math.sqrt(2 * CLEAR * gain / -least.curvature))
    return Follow(steps, radius, is_escape=True)
