"""When a run begins to factor its Hessian: once slow CG has spent what a factor would cost.

Were the prices exact, it would lose at most a factor of two against the better choice.
"""

import math
from collections.abc import Callable
from functools import partial

from ...arrays import library_of
from ...arrays.sparse import LARGEST_DENSE
from ...arrays.trees import leaves
from ...arrays.types import Point
from ...margins import NEGLIGIBLE
from ..iterate import Iterate
from ..model import LocalModel, Sample
from ..options import Options
from ..problem import Problem
from ..scale import ILL_CONDITIONED
from ..subproblem.steps import Method, Step, Steps, Subproblem
from ..subproblem.tcg import FREE_ITERATIONS
from .frame import Unusable
from .guide import Guide
from .newton import newton_step
from .nodes import Nodes
from .prices import ADVANCE, LARGEST_SPARSE, MOST_ENTRIES
from .squares_survey import survey_at
from .store import Store
from .subspace import Subspace
from .survey import LEAST_SURVEY, Survey

_STEP_PRICE = 5.0
"""What an iteration of the trust-region method costs at least, in products."""


class Factoring:
    """The choice between CG and a factor, for one run. It outlives a solve, and serves the next."""

    def __init__(self, *, is_demanded: bool) -> None:
        self._is_demanded = is_demanded
        self._work = 0.0
        """The products that a factor would have saved so far."""
        self._due = 0.0
        """The work at which there is next something to do."""
        self._last_cost = self._highest_cost = -math.inf
        self._slight_steps = 0
        """Those that gained little of the cost and of its decrease, as any run's last few do."""
        self._survey: Survey | None = None
        self._store: Store | None = None
        """None until the run factors."""

    @property
    def has_begun(self) -> bool:
        """Whether the run factors."""
        return self._store is not None

    def steps(
        self,
        here: Iterate,
        model: LocalModel,
        method: Method,
        draw: Callable[[], Sample] | None = None,
    ) -> Steps:
        """The subproblem of `here` or of one of its faces: by CG for as long as that pays."""
        if self._store is None:
            self._count_the_last_step(here)
        by_cg = Subproblem(model, method, draw, partial(self.gives_way, here))
        newton = None if self._store else newton_step(here, model, method.shift)
        subspace: Subspace | None = None

        def step(radius: float) -> Step:
            nonlocal subspace
            if newton and newton.norm < radius:
                return newton
            spent = 0
            while True:
                if not subspace and (guide := self.guide(here, model)):
                    subspace = Subspace(model, method, guide, here.scale)
                try:
                    found = (subspace or by_cg)(radius)
                except Unusable:
                    subspace = None
                    self.pause()
                    continue
                spent += found.inner_iterations
                if subspace:
                    return found._replace(inner_iterations=spent)
                if self._store is None:
                    return found

        return step

    def guide(self, here: Iterate, model: LocalModel) -> Guide | None:
        """The factor as a preconditioner for a model at this iterate; None while CG serves."""
        if self._store is None and self._is_demanded:
            self._begin_if_paid(here, math.inf)
            if self._store is None:
                raise ValueError(
                    f"factorize=True, but the Hessian of dimension {here.problem.dim} is too "
                    f"large to factor. A dense one may have dimension {LARGEST_DENSE}, and a "
                    f"sparse one a factor of {MOST_ENTRIES:.0e} entries. Leave factorize unset."
                )
        elif self._store is None and here.matrix is not None:
            self._begin_if_paid(here, FREE_ITERATIONS)  # it needs no more assembly
        return None if self._store is None else Guide(self._store, here, model)

    def gives_way(self, here: Iterate, work: float = 1.0) -> bool:
        """Count work that a factor would have saved, and say whether one should take over."""
        self._work = max(self._work + work, ADVANCE if here.whole.gauss_newton else 0.0)
        if self._work >= min(here.problem.dim, LEAST_SURVEY):
            self._begin_if_paid(here, self._work)
        return self._store is not None

    def _count_the_last_step(self, here: Iterate) -> None:
        """CG may be brief only because its steps are poor."""
        gain, self._last_cost = self._last_cost - here.cost, here.cost
        self._highest_cost = max(self._highest_cost, here.cost)
        decrease = self._highest_cost - here.cost
        is_slight = 0 < gain < min(decrease / ILL_CONDITIONED, NEGLIGIBLE * abs(here.cost))
        self._slight_steps += is_slight
        if here.scale.is_ill_conditioned:
            self.gives_way(here, FREE_ITERATIONS)
        elif is_slight and self._slight_steps > FREE_ITERATIONS:
            self.gives_way(here, _STEP_PRICE)

    def pause(self) -> None:
        """Go back to CG after `Unusable`, until the run's work has doubled."""
        if self._is_demanded and not (self._survey and self._survey.nodes.problem.factorizations):
            raise ValueError(
                "factorize=True, but no orthonormal basis of the tangent space was found at x0. "
                "The manifold must embed its vectors in arrays, and its metric must not be "
                "singular to rounding. Leave factorize unset."
            )
        self._work = max(self._work, self._store.work if self._store else 0, LEAST_SURVEY)
        self._store, self._is_demanded, self._due = None, False, 2 * max(self._work, self._due)

    def _begin_if_paid(self, here: Iterate, work: float) -> None:
        if work < self._due:
            return
        survey = self._survey = self._survey or survey_at(Nodes(here.problem, here.point), here)
        try:
            survey.catch_up(here, work)
        except Unusable:
            self.pause()
            return
        price = survey.plan.prices.renewal if survey.plan else math.inf
        if survey.plan and price <= work:
            self._store = Store(survey, self._work)
        self._due = min(price, survey.due)
        if self._due == math.inf:
            self._survey = None  # for its memory


def factoring_for(problem: Problem, options: Options, x: Point) -> Factoring | None:
    """That of a run from x; None if the run is not to factor."""
    if options.factorize is False:
        return None
    if obstacle := _obstacle(problem, x):
        if options.factorize:
            raise ValueError(f"factorize=True, but {obstacle}. Leave factorize unset.")
        return None
    has_own_method = problem.is_preconditioned or options.always_randomize
    is_sharded = any(library_of(part).is_sharded(part) for part in leaves(x))
    if options.factorize is None and (has_own_method or is_sharded or not options.adapts_target):
        return None
    return Factoring(is_demanded=bool(options.factorize))


def _obstacle(problem: Problem, x: Point) -> str:
    """Why no Hessian can be assembled, whatever its pattern; empty if one may be."""
    if problem.dim > LARGEST_SPARSE:
        return f"the dimension {problem.dim} exceeds {LARGEST_SPARSE}"
    if not all(hasattr(part, "dtype") for part in leaves(x)):
        return "the point does not consist of arrays"
    if any(library_of(part).spans_processes(part) for part in leaves(x)):
        return "other processes hold parts of the point"
    return ""
