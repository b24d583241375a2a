"""The factor as a preconditioner. It is renewed once using it has cost as much as that would."""

import math
import weakref
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...arrays.types import Array, Operator, Vector
from ..blocks import Blockwise
from ..box import Mask
from ..iterate import Iterate
from ..model import LocalModel
from ..probes import CANCELLATION, SAFETY
from ..subproblem.tcg import FREE_ITERATIONS
from .assembly import dense_hessian, given_hessian, misses_an_entry, rescaled, sparse_hessian
from .factor import Factor, factored
from .frame import Frame, Unusable, frame_at
from .prices import Prices
from .survey import Plan, Survey


class _Hessian(NamedTuple):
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


class _Factored(NamedTuple):
    """The factor of such a matrix, in the variables of a later iterate and on one face."""

    factor: Factor
    factors: Blockwise
    free: Array
    """The coordinates that it has."""
    curvature: float
    """What is assumed of the others."""
    work: float


@dataclass
class Store:
    """What a run keeps from one point to the next, once it factors."""

    survey: Survey
    work: float
    """In products: that of slow CG, and since then that of each use of the factor."""
    hessian: _Hessian | None = None
    factored: _Factored | None = None
    multiplier: float = 0.0
    """That of the last step."""
    definite_shift: float = 0.0
    """The last one that an indefinite matrix needed."""


class Guide:
    """Applies the inverse of a matrix near H + μI, for one model at one iterate."""

    def __init__(self, store: Store, here: Iterate, model: LocalModel) -> None:
        self.store, self._here, self._model = store, here, model
        self._free = store.survey.nodes.free(model.active)
        self._spent = 0.0
        self._hessian: _Hessian
        self._factored: _Factored

    def prepare(self, shift: float, *, as_symmetric: bool = False) -> bool:
        """Pay for one more use with μ = `shift`, renew what is due, and say whether anything was.

        CG needs the inverse `as_symmetric` in the metric.
        """
        store = self.store
        if store.hessian is not None:
            self._pay(store.hessian.plan.prices)
        store.survey.catch_up(self._here, store.work)
        if store.hessian is None or self._is_outworn(store.hessian, as_symmetric):
            store.hessian = store.factored = None  # to make room
            store.hessian = self._assembled()
        self._hessian, last = store.hessian, store.factored
        if last is not None and not self._is_unfit(last, shift):
            self._factored = last
            return False
        store.factored = last = None
        store.factored = self._factored = self._factor(shift)
        return True

    def is_exact(self, shift: float) -> bool:
        """Whether the factor is the one that renewing it would give."""
        return self._is_fresh(self._hessian) and self._suits(self._factored, shift)

    def __call__(self, r: Vector) -> Vector:
        frame, (factor, _, free, curvature, _) = self._hessian.frame, self._factored
        b = frame.coordinates(self._model, r)
        if free.all():
            return frame.vector(self._model, factor.solve(b))
        y = b / curvature
        y[free] = factor.solve(b[free])
        return frame.vector(self._model, y)

    def definite(self, r: Vector) -> Vector:
        """The same for CG, which cannot go on if the frame has lost a direction."""
        z, inner = self(r), self._model.inner
        if (
            not inner(r, r) / self._factored.curvature
            < self._model.dim * CANCELLATION * inner(r, z)
            < math.inf
        ):
            raise Unusable
        return z

    def way_down(self) -> Vector | None:
        """A random vector that is rich in negative curvature, if the matrix has any."""
        is_indefinite = self._factored.factor.is_indefinite
        return self(self._model.random_direction(self._here.rng)) if is_indefinite else None

    def _is_fresh(self, hessian: _Hessian) -> bool:
        return hessian.source() is self._here.whole.hessian and hessian.active is self._here.active

    def _pay(self, prices: Prices) -> None:
        self.store.work += prices.vector
        self._spent += prices.vector
        if self._spent > SAFETY * (prices.renewal + FREE_ITERATIONS):
            raise Unusable  # renewing it has not helped

    def _is_unfit(self, last: _Factored, shift: float) -> bool:
        is_paid = self.store.work - last.work >= self._hessian.plan.prices.factor
        has_other_variables = last.factors is not self._here.scale.factors
        return has_other_variables or (is_paid and not self._suits(last, shift))

    def _is_outworn(self, hessian: _Hessian, as_symmetric: bool) -> bool:
        is_paid = self.store.work - hessian.work >= hessian.plan.prices.renewal
        if self._is_fresh(hessian):
            return is_paid and hessian.plan is not self.store.survey.plan
        is_skew = as_symmetric and not hessian.frame.is_adjoint
        return is_paid or is_skew or self._here.matrix is not None

    def _suits(self, last: _Factored, shift: float) -> bool:
        return last.factor.suits(shift) and bool(
            (last.free == self._free & self._hessian.free).all()
        )

    def _assembled(self) -> _Hessian:
        here, survey, work = self._here, self.store.survey, self.store.work
        plan, frame = survey.plan, frame_at(here, survey.nodes)
        assert plan is not None
        if plan.is_dense:
            matrix = dense_hessian(here, frame)
        elif plan.colouring is None:
            matrix = given_hessian(here, frame.nodes)
        else:
            matrix = sparse_hessian(here, frame, plan.colouring)
            if misses_an_entry(here, frame, matrix):
                survey.repeat(work)
        source, free = weakref.ref(here.whole.hessian), frame.nodes.free(here.active)
        return _Hessian(matrix, frame, plan, source, here.scale.factors, here.active, free, work)

    def _factor(self, shift: float) -> _Factored:
        here, store, hessian = self._here, self.store, self._hessian
        matrix, free, factors = hessian.matrix, self._free & hessian.free, here.scale.factors
        if factors is not hessian.factors:
            nodes = hessian.frame.nodes
            matrix = rescaled(matrix, nodes.spread(factors) / nodes.spread(hessian.factors))
        if not free.all():
            (kept,) = free.nonzero()
            matrix = matrix[kept][:, kept]
        before, work = here.problem.factorizations, store.work
        factor = factored(here.problem, matrix, shift, store.definite_shift)
        # Those that only sought the shift are a debt, which puts off the next renewal.
        store.work -= hessian.plan.prices.factor * max(0, here.problem.factorizations - before - 1)
        store.definite_shift = factor.shift if factor.is_indefinite else store.definite_shift
        curvature = factor.shift + max(here.scale.curvature, matrix.diagonal().max(initial=0))
        return _Factored(factor, factors, free, curvature, work)
