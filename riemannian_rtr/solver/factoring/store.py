"""The run's matrix and its factor. Each is renewed once using it has cost as much as that would."""

import math
import weakref
from typing import Any, NamedTuple

from ...arrays.types import Array, Operator
from ...margins import NEGLIGIBLE
from ..blockwise import Blockwise
from ..box import Mask
from ..iterate import Iterate
from .assembly import (
    scaled_on_both_sides,
)
from .cholesky import Elimination
from .factor import Factor, factored
from .frame import Frame, Unusable, frame_at
from .prices import ADVANCE
from .squares_survey import survey_at
from .survey import Plan, Survey


class Hessian(NamedTuple):
    """An assembled matrix, and what it refers to."""

    matrix: Any
    frame: Frame
    plan: Plan
    source: "weakref.ref[Operator]"
    """The product of its iterate."""
    factors: Blockwise
    active: Mask
    free: Array
    work: float
    """That of the run until then."""
    cost: float

    def is_from(self, here: Iterate) -> bool:
        """Whether assembling it at this iterate would give it again."""
        return self.source() is here.whole.hessian and self.active is here.active


class Factored(NamedTuple):
    """The factor of such a matrix, in the variables of a later iterate and on one face."""

    hessian: Hessian
    factor: Factor
    factors: Blockwise
    free: Array
    """The coordinates that it has."""
    curvature: float
    """A large one, which is assumed of the others."""
    work: float

    def suits(self, shift: float, free: Array) -> bool:
        """Whether factoring the matrix for this shift and face would give about the same."""
        return self.factor.suits(shift) and bool((self.free == free & self.hessian.free).all())


class Store:
    """What a run keeps from one point to the next, once it factors."""

    def __init__(self, survey: Survey, work: float) -> None:
        self.survey, self.work = survey, work
        """In products: that of slow CG, and since then that of each use of the factor."""
        self.multiplier = 0.0
        """The last step's, which is the first guess of the next."""
        self._last: Factored | None = None
        self._elimination = Elimination()
        self._definite_shift = 0.0
        """The last one that an indefinite matrix needed."""

    def remember(self, multiplier: float) -> None:
        """Note the multiplier of a step."""
        self.multiplier = multiplier

    def use(self, here: Iterate, shift: float, free: Array, as_symmetric: bool) -> Factored:
        """Pay for one more use of the factor, after any renewal that is due."""
        last = self._last
        self.work += last.hessian.plan.prices.vector if last else 0
        if not self.survey.holds_at(here):
            self.survey, last = survey_at(self.survey.nodes, here), None
            self.survey.catch_up(here, math.inf)
        self.survey.catch_up(here, self.work)
        survey = self.survey if last is None else self._for_renewal(last.hessian, here)
        if last is None or self._is_outworn(last.hessian, survey.plan, here, as_symmetric):
            last = self._factored(self._assembled(survey, here), here, shift, free)
        elif self._is_unfit(last, here, shift, free):
            last = self._factored(last.hessian, here, shift, free)
        self._last = last
        return last

    def _for_renewal(self, hessian: Hessian, here: Iterate) -> Survey:
        """The run's survey, unless its own matrix has served poorly even where it was assembled."""
        if hessian.plan is self.survey.plan and not hessian.is_from(here):
            return self.survey
        return self.survey.alternative(here, self.work - hessian.work)

    def _is_outworn(
        self, hessian: Hessian, plan: Plan | None, here: Iterate, as_symmetric: bool
    ) -> bool:
        price = (plan or hessian.plan).prices.renewal
        is_paid = self.work - hessian.work >= price
        if hessian.is_from(here):
            return is_paid and hessian.plan is not plan
        if here.is_gauss_newton and here.cost < (1 - NEGLIGIBLE) * hessian.cost:
            is_paid |= price <= ADVANCE  # the point has moved far
        is_skew = as_symmetric and not hessian.frame.is_adjoint
        return is_paid or is_skew or here.matrix is not None

    def _is_unfit(self, last: Factored, here: Iterate, shift: float, free: Array) -> bool:
        is_paid = self.work - last.work >= last.hessian.plan.prices.factor
        return last.factors is not here.scale.factors or (is_paid and not last.suits(shift, free))

    def _assembled(self, survey: Survey, here: Iterate) -> Hessian:
        if (plan := survey.plan) is None:
            raise Unusable
        frame = frame_at(here, survey.nodes)
        matrix = survey.matrix(here, frame, self.work)
        source, free = weakref.ref(here.whole.hessian), frame.nodes.free(here.active)
        return Hessian(
            matrix, frame, plan, source, here.scale.factors, here.active, free, self.work, here.cost
        )

    def _factored(self, hessian: Hessian, here: Iterate, shift: float, free: Array) -> Factored:
        matrix, nodes, factors = hessian.matrix, hessian.frame.nodes, here.scale.factors
        if factors is not hessian.factors:
            matrix = scaled_on_both_sides(
                matrix, nodes.spread(factors) / nodes.spread(hessian.factors)
            )
        if not (free := free & hessian.free).all():
            (kept,) = free.nonzero()
            matrix = matrix[kept][:, kept]
        before, work = here.problem.factorizations, self.work
        factor = factored(here.problem, matrix, shift, self._definite_shift, self._elimination)
        self._definite_shift = factor.shift if factor.is_indefinite else self._definite_shift
        # Those that only sought the shift are a debt, which puts off the next renewal.
        self.work -= hessian.plan.prices.factor * max(0, here.problem.factorizations - before - 1)
        curvature = factor.shift + max(here.scale.curvature, matrix.diagonal().max(initial=0))
        return Factored(hessian, factor, factors, free, curvature, work)
