"""The certificate at an iterate: its tolerance, its preconditioner, and what follows a failure."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...margins import SIGNIFICANCE
from ..checks import hessian
from ..factoring.frame import Unusable
from ..factoring.newton import has_small_given_matrix
from ..iterate import Iterate
from ..model import LocalModel, Sample
from ..options import Options
from ..record.budget import Stop
from ..scaling.factors import equilibrated_if_ill_conditioned
from ..status import Status
from ..subproblem.tcg import FREE_ITERATIONS
from . import diagnosis, tolerances
from .actions import Action, Replace
from .certificate import CalledOff, Curvature, OutOfIterations, least_curvature
from .cone import in_the_cone
from .progress import Progress
from .search import both_ways, way_down


def certify(
    here: Iterate,
    progress: Progress,
    options: Options,
    probability: Callable[[], float],
    *,
    tight: bool = True,
) -> Curvature | Action:
    """Test the curvature. Return the verdict, or what must be done first.

    It is the verdict at the widest ε if negative curvature leads to no lower cost, or if the finer
    test that a preconditioner calls for does not end.
    """
    if rescaling := _rescaling_in_advance(here, options):
        return rescaling
    sample = here.model.sample(here.rng)
    tolerance = tolerances.curvature_tolerance(here, options, tight=tight)
    asymmetry = hessian.asymmetry(here, here.any_sample(), sample)
    if asymmetry > max(tolerances.LEAST_OVERLAP * tolerance, tolerances.curvature_rounding(here)):
        tolerance = max(tolerance, SIGNIFICANCE * asymmetry)  # if it is the error of differences
        if fault := diagnosis.cause_of_asymmetry(here, progress, options, asymmetry):
            return fault
    finer = tolerances.finer_tolerance(here, options, tolerance, asymmetry) if tight else tolerance
    gain = tolerances.negligible_gain(here, progress)
    widened = partial(certify, here, progress, options, probability, tight=False)
    try:
        least = CurvatureTest(here, tolerance, finer, probability, options).verdict(gain, sample)
    except OutOfIterations:
        return _without_a_verdict(here, widened if finer < tolerance else None)
    if least.is_certified:
        return _rescaling(here, least) or least
    widest = tolerances.curvature_tolerance(here, options, tight=False)
    way = way_down(here, both_ways(here, least.direction), options, lambda _: gain)
    return way or (widened() if max(finer, -least.rayleigh_quotient) < widest else least)


def _rescaling_in_advance(here: Iterate, options: Options) -> Replace | None:
    """New variables before the curvature test, in a run that has had to factor the Hessian.

    Such a run is ill-conditioned, so a pass would only lead to a rescaling and a second test.
    """
    return _rescaling(here, None) if options.is_factoring and not options.factorize else None


def _without_a_verdict(
    here: Iterate, widened: Callable[[], Curvature | Action] | None
) -> Curvature | Action:
    """What follows a test that has not ended. `widened` repeats it, if its ε was a finer one."""
    if rescaling := _rescaling(here, None):
        return rescaling
    return widened() if widened and here.model.preconditioner else Stop(Status.UNCERTIFIED)


def _rescaling(here: Iterate, least: Curvature | None) -> Replace | None:
    """New variables, if a pass or a test without an end may be due to the present ones."""
    smallest, is_spread = 0.0, True
    if least:
        smallest = min(least.rayleigh_quotient, least.ritz_value or math.inf)
        # CG is slow if curvatures are spread down to ε, and not if they include a null space.
        slow = min(here.model.dim, math.sqrt(here.scale.curvature / least.tolerance))
        is_spread = least.iterations >= slow
    rescaled = equilibrated_if_ill_conditioned(here, smallest, is_spread)
    return Replace(rescaled) if rescaled else None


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
        if not least.is_certified and (step_bounds := self.here.step_bounds) is not None:
            least = in_the_cone(
                self.here, step_bounds, least, self.on, self.finer, SIGNIFICANCE * negligible_gain
            )
        return least._replace(tolerance=self.tolerance)

    def on(self, model: LocalModel, sample: Sample | None = None) -> Curvature:
        """The verdict on a model, whatever the bounds."""
        factoring = self.options.factoring
        if factoring and has_small_given_matrix(model):
            factoring.gives_way(self.here, model.dim)
        while True:
            try:
                return self._attempt(model, sample)
            except (CalledOff, Unusable) as reason:
                sample = None
                if factoring and isinstance(reason, Unusable):
                    factoring.pause()

    def _attempt(self, model: LocalModel, sample: Sample | None) -> Curvature:
        here, factoring, finer = self.here, self.options.factoring, min(self.tolerance, self.finer)

        def run(
            model: LocalModel, tolerance: float, b: Sample | None, ends: Callable[[int], bool]
        ) -> Curvature:
            limit = self.options.max_certificate_iterations
            b = b or Sample(model.random_direction(here.rng), None)
            return least_curvature(model, tolerance, self.probability(), limit, b, ends)

        def gives_way(iterations: int) -> bool:
            return bool(factoring and iterations >= FREE_ITERATIONS and factoring.gives_way(here))

        if factoring and (guide := factoring.guide(here, model)):
            renew = partial(guide.prepare, finer, as_symmetric=True)
            renew()
            guided = model._replace(preconditioner=guide.definite)
            # CG alone would have had to resolve everything.
            return run(guided, finer, sample, lambda _: renew())._replace(iterations=model.dim)
        # Only without a preconditioner does a Ritz value show what lies between the tolerances.
        least = run(model, finer if model.preconditioner else self.tolerance, sample, gives_way)
        return run(model, finer, None, gives_way) if (least.ritz_value or 0.0) < -finer else least
