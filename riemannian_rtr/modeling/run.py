"""Calls the solver, and again if the problem had to be changed: in its gradient, or its metric."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..solver.factoring.schedule import factoring_for
from ..solver.iterate import Iterate
from ..solver.options import Options
from ..solver.outer.loop import Abandon, Outcome, solve
from ..solver.outer.start import Start, first_iterate, resumed
from ..solver.record.budget import Budget, Stop
from ..solver.status import Status
from .gradient_factor import rescale_the_gradient
from .manifold_problem import ManifoldProblem
from .rank import RankTest, is_crawling, is_stall


class Run:
    """The solves of one run.

    Given `on_rescaling`, a gradient that lacks a constant factor is rescaled, once, and that
    function is told.
    """

    def __init__(
        self,
        problem: ManifoldProblem,
        budget: Budget,
        rng: np.random.Generator,
        on_rescaling: Callable[[str], None] | None,
        options: Options,
    ) -> None:
        self.problem, self.budget, self.rng = problem, budget, rng
        self._on_rescaling, self._rescaling = on_rescaling, ""
        self._rank = RankTest(problem.geometry, budget.position.point, problem.points.eps)
        self._new_factoring = partial(factoring_for, problem, options)
        self._factoring = self._new_factoring(budget.position.point)

    def solve(
        self, options: Options, abandon: Abandon | None = None, last: Outcome | None = None
    ) -> Outcome:
        """Solve from where the run stands; given `last`, with the scale on which that ended."""
        first = len(self.budget.history)
        options = options.replaced(factoring=self._factoring)

        solved = partial(self._solved, abandon, first)
        outcome = solved(options, last)
        if outcome.status is Status.WRONG_GRADIENT and self._rescales(outcome.iterate):
            outcome = solved(options)
        warning = self._rescaling
        if self._has_lost_rank(outcome) and self.problem.has_factor_space():
            self.problem.switch_to_factor_space()
            self._factoring = self._new_factoring(outcome.iterate.point)
            outcome = solved(options.replaced(x_scale=None, factoring=self._factoring))
            warning += " Gradient and Hessian are in the Euclidean metric of the factors."
        stop, x = outcome.stop, outcome.iterate.point
        if stop is None:
            return outcome
        if is_stall(stop.status) and self._rank.is_lost(x):
            return outcome._replace(stop=Stop(Status.RANK_DEFICIENT))
        stop = stop.with_warning(self._rank.warning(x)).with_warning(warning.strip())
        return outcome._replace(stop=stop)

    def _solved(
        self, abandon: Abandon | None, first: int, options: Options, last: Outcome | None = None
    ) -> Outcome:
        """One call of the solver, in a series that began at iteration `first`."""
        budget = self.budget
        outcome = solve(
            resumed(last.iterate, budget.position.radius) if last else self._start(options),
            options,
            budget,
            lambda: bool(abandon and abandon()) or self._crawls_at_lost_rank(first),
        )
        has_crawled = outcome.stop is None and self._crawls_at_lost_rank(first)
        return outcome._replace(stop=Stop(Status.RANK_DEFICIENT)) if has_crawled else outcome

    def _start(self, options: Options) -> Start:
        start = first_iterate(self.problem, self.budget, options, self.rng)
        return self._start(options) if self._rescales(start.iterate) else start

    def _rescales(self, here: Iterate) -> bool:
        if self._on_rescaling is None or self._rescaling:
            return False
        self._rescaling = rescale_the_gradient(self.problem, here)
        if self._rescaling:
            self._on_rescaling(self._rescaling)
        return bool(self._rescaling)

    def _crawls_at_lost_rank(self, first: int) -> bool:
        """Whether the solve that began at this iteration should change its metric."""
        history, x = self.budget.history, self.budget.position.point
        is_stuck = is_crawling(history, first) and self.problem.has_factor_space()
        return is_stuck and self._rank.is_lost(x)

    def _has_lost_rank(self, outcome: Outcome) -> bool:
        """Whether lost rank is the likely cause. Finite differences are the first to suffer."""
        status, last = outcome.status, outcome.iterate
        if is_stall(status):  # the other metric can only help, so a hint of it suffices
            return self._rank.is_lost(last.point) or bool(self._rank.warning(last.point))
        is_doubtful = status is Status.CERTIFIED and last.model.hessian_error > 0
        return is_doubtful and self._rank.is_lost(last.point)
