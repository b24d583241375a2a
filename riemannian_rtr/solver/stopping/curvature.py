"""The test of the curvature at an iterate, and the steps along a way down that it finds."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...margins import SIGNIFICANCE
from ..factoring.frame import Unusable
from ..factoring.guide import Guide
from ..factoring.newton import has_small_given_matrix
from ..iterate import Iterate
from ..model import LocalModel, Sample
from ..options import Options
from ..scale import SHRINK
from ..subproblem.projection import Projection
from ..subproblem.steps import Step, escape_step
from ..subproblem.tcg import FREE_ITERATIONS
from .actions import Follow
from .certificate import CalledOff, Curvature, least_curvature
from .cone import in_the_cone


class CurvatureTest(NamedTuple):
    """The settings of one test."""

    here: Iterate
    tolerance: float
    """ε."""
    finer: float
    """An eigenvalue below −`finer` fails too, if CG happens to resolve it."""
    probability: Callable[[], float]
    options: Options

    def verdict(self, negligible_gain: float, sample: Sample | None = None) -> Curvature:
        """A pass, or a way down that the bounds allow. It takes over `sample`."""
        least = self.on(self.here.model, sample)
        if least.is_certified or (step_bounds := self.here.step_bounds) is None:
            return least
        return in_the_cone(
            self.here, step_bounds, least, self.on, self.finer, SIGNIFICANCE * negligible_gain
        )

    def on(self, model: LocalModel, sample: Sample | None = None) -> Curvature:
        """The verdict on a model, whatever the bounds."""
        factoring = self.options.factoring
        if factoring and has_small_given_matrix(model):
            factoring.gives_way(self.here, model.dim)
        while True:
            try:
                if guide := factoring and factoring.guide(self.here, model):
                    return self._with_a_factor(model, guide)
                return self._without_a_factor(model, sample or model.sample(self.here.rng))
            except CalledOff:
                sample = None
            except Unusable:
                sample = None
                factoring.pause()

    def _without_a_factor(self, model: LocalModel, sample: Sample) -> Curvature:
        here, factoring = self.here, self.options.factoring
        gives_way = factoring and (lambda k: k >= FREE_ITERATIONS and factoring.gives_way(here))
        least = self._run(model, self.tolerance, sample, gives_way)
        if least.ritz_value < -self.finer:
            return self._run(model, self.finer, model.sample(here.rng), gives_way)
        return least

    def _with_a_factor(self, model: LocalModel, guide: Guide) -> Curvature:
        """The same test, preconditioned, and at once at the finer tolerance."""
        tolerance = min(self.tolerance, self.finer)
        renew = partial(guide.prepare, tolerance, as_symmetric=True)
        renew()
        b = Sample(model.random_direction(self.here.rng), None)
        guided = model._replace(preconditioner=guide.definite)
        least = self._run(guided, tolerance, b, lambda _: renew())
        # The trust region keeps the metric's norm. CG alone would have had to resolve everything.
        unit = model.vectors.scaled(1 / model.norm(least.direction), least.direction)
        quotient = least.rayleigh_quotient
        return least._replace(direction=unit, curvature=quotient, iterations=model.dim)

    def _run(
        self,
        model: LocalModel,
        tolerance: float,
        sample: Sample,
        is_called_off: Callable[[int], bool] | None,
    ) -> Curvature:
        limit = self.options.max_certificate_iterations
        return least_curvature(model, tolerance, self.probability(), limit, sample, is_called_off)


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
    radius = max(shortest, math.sqrt(2 * SIGNIFICANCE * gain / -least.curvature))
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
