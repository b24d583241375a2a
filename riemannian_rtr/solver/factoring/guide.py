"""The run's factor as a preconditioner for one model."""

import math

from ...arrays.types import Vector
from ...margins import CANCELLATION
from ..iterate import Iterate
from ..model import LocalModel
from ..subproblem.tcg import FREE_ITERATIONS
from .frame import Unusable
from .store import Factored, Store

_MOST_RENEWALS = 10
"""The work that one solve may spend, in renewals of the factor."""


class Guide:
    """Applies the inverse of a matrix near H + μI. `prepare` comes before each use."""

    def __init__(self, store: Store, here: Iterate, model: LocalModel) -> None:
        self.store, self._here, self._model = store, here, model
        self._free = store.survey.nodes.free(model.active)
        self._spent, self._made_at = 0.0, -1
        self._factored: Factored

    def prepare(self, shift: float, *, as_symmetric: bool = False) -> bool:
        """Get ready for μ = `shift`, and say whether the factor has changed.

        CG needs the inverse `as_symmetric` in the metric.
        """
        self._factored = self.store.use(self._here, shift, self._free, as_symmetric)
        prices, made_at = self._factored.hessian.plan.prices, self._made_at
        self._spent, self._made_at = self._spent + prices.vector, self._here.problem.factorizations
        if self._spent > _MOST_RENEWALS * (prices.renewal + FREE_ITERATIONS):
            raise Unusable  # renewing it has not helped
        return self._made_at != made_at

    def is_exact(self, shift: float) -> bool:
        """Whether the factor is the one that renewing it would give."""
        factored = self._factored
        return factored.hessian.is_from(self._here) and factored.suits(shift, self._free)

    def __call__(self, r: Vector) -> Vector:
        hessian, factor, _, free, curvature, _ = self._factored
        b = hessian.frame.coordinates(self._model, r)
        if free.all():
            return hessian.frame.vector(self._model, factor.solve(b))
        y = b / curvature
        y[free] = factor.solve(b[free])
        return hessian.frame.vector(self._model, y)

    def definite(self, r: Vector) -> Vector:
        """The same for CG, which cannot go on if the frame has lost a direction."""
        z, model = self(r), self._model
        least = model.inner(r, r) / self._factored.curvature / model.dim / CANCELLATION
        if not least < model.inner(r, z) < math.inf:
            raise Unusable
        return z

    def way_down(self) -> Vector | None:
        """A random vector that is rich in negative curvature, if the matrix has any."""
        is_indefinite = self._factored.factor.is_indefinite
        return self(self._model.random_direction(self._here.rng)) if is_indefinite else None
