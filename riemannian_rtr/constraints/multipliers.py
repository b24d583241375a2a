"""The method of multipliers: calls of the solver, with new multipliers and penalties between.

It follows Birgin and Martínez, "Practical Augmented Lagrangian Methods for Constrained
Optimization".
"""

import math
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..margins import CANCELLATION, NEGLIGIBLE, SIGNIFICANCE
from ..solver.blockwise import divide, multiply
from ..solver.iterate import Iterate
from ..solver.options import Options
from ..solver.outer.loop import Outcome
from ..solver.record.budget import Stop
from ..solver.status import SUCCESSES, Halt, Status
from ..solver.stopping.tolerances import GRADIENT
from .estimate import Estimate
from .newton import Newton
from .penalty import PENALTY_GROWTH, Penalty
from .sizes import ConstrainedProblem

_FIRST_PENALTY = 10.0
"""The first penalty parameter. A higher one slows the solver; with a lower one it may diverge."""
_LARGEST_PENALTY = 1e16
_REQUIRED_REDUCTION = 0.25
"""The share of the error that an outer iteration may leave without raising the penalty
parameter."""
_INEXACTNESS = 0.3
"""δ in Rockafellar's rule for the end of a subproblem: ‖∇Φ‖² ≤ δ²·curvature·Σρᵢeᵢ²."""
_ITERATIONS_PER_ATTEMPT = 50
"""The most iterations for one attempt of Newton's method, or for an infeasible subproblem."""
_PATIENCE = 3
"""The number of outer iterations in a row that may fail, or fail to halve the error."""
_LIMITS = (Status.MAX_ITERATIONS, Status.MAX_TIME, Status.CALLBACK)


class _OuterState(NamedTuple):
    """What one outer iteration hands to the next."""

    start: Estimate
    outcome: Outcome | None = None
    """That of the last subproblem, if its scale still serves."""
    error: float = math.inf
    stalls: int = 0
    """Outer iterations in a row that have not halved the error."""
    failures: int = 0
    """Subproblems in a row that have failed."""
    blocked_escapes: int = 0
    """Subproblems whose way down may have led across a limit that was only touched."""


class MethodOfMultipliers:
    """One run of the method. It knows the `last` point and the `best` one at every moment."""

    def __init__(self, constrained: ConstrainedProblem, options: Options) -> None:
        self._constrained, self._lagrangian = constrained, constrained.lagrangian
        self._options = options
        self._problem, self._budget = constrained.run.problem, constrained.run.budget
        self._sizes, self._parameter = constrained.sizes_at(constrained.start), _FIRST_PENALTY
        tries_newton = constrained.is_dense and options.max_radius == math.inf
        self._newton_is_due = 0.0 if tries_newton else math.inf
        """The count of iterations from which Newton's method is tried next."""
        self._budget.stand_at(constrained.iterate(constrained.start, self._sizes.scale))
        self._budget.begin()
        self.last = self.best = Estimate.at(self._budget.position, self._lagrangian)
        self._first: Estimate | None = self.last
        """The start, until the run has gone back to it."""

    def observe(self) -> Estimate:
        """Take note of where the run stands."""
        self.last = Estimate.at(self._budget.position, self._lagrangian)
        self.best = self.last.or_better(self.best, self._sizes)
        return self.last

    def run(self) -> Outcome:
        """Iterate until there is a reason to stop."""
        state, count = _OuterState(self.best), 0
        # `max_iterations` would not end outer iterations that take no step.
        while (count := count + 1) < 2 * _ITERATIONS_PER_ATTEMPT + len(self._budget.history):
            if len(self._budget.history) >= self._newton_is_due and not state.failures:
                state = self._after_newton(state)
            outcome = self._subproblem(state)
            verdict = self._verdict(state, outcome, self.observe())
            if isinstance(verdict, Stop):
                return outcome._replace(stop=verdict)
            state = verdict
        raise Halt(Status.PRECISION_LIMIT)

    def _subproblem(self, state: _OuterState) -> Outcome:
        """Minimize the augmented Lagrangian. Only at a feasible point is that done in full."""
        sizes, start, history = self._sizes, state.start, self._budget.history
        weights = sizes.weights(self._parameter)
        margins = sizes.tolerances * (state.blocked_escapes > 1)
        lower, upper = self._lagrangian.limits
        penalty = Penalty(lower, upper, start.multipliers, weights, margins)
        self._lagrangian.use(penalty, start.values)
        self._budget.note(**start.position._asdict())
        limit = len(history) + _ITERATIONS_PER_ATTEMPT

        def abandon() -> bool:
            is_long = len(history) >= limit and not sizes.tolerate(self.last.errors)
            return is_long or self._has_diverged(start, self.last)

        # A stall may be a saddle point of the violation, which only the full tests would leave.
        target = None if state.stalls >= 2 else partial(self._target, penalty)
        options = self._options.replaced(
            inexact=target, is_penalized=True, backtracks=penalty.has_kinks
        )
        return self._constrained.run.solve(options, abandon, state.outcome)

    def _target(self, penalty: Penalty, here: Iterate) -> float | None:
        """The scaled gradient norm at which new multipliers are due; None at a feasible point."""
        e = penalty.errors(self._lagrangian.values(here.point).constraints)
        if self._sizes.tolerate(e):
            return None
        allowed = _INEXACTNESS * math.sqrt(self._sizes.cost) * math.sqrt(e @ (penalty.weights * e))
        slope = self._slope(here)
        return allowed * here.model.gradient_norm / slope if slope else 0.0

    def _verdict(self, state: _OuterState, outcome: Outcome, end: Estimate) -> Stop | _OuterState:
        """After a subproblem: the reason to stop, or how to go on."""
        stop = outcome.stop
        if stop and stop.status in _LIMITS:
            return stop
        if stop and stop.status is Status.UNBOUNDED:
            is_real = self._constrained.sizes_at(end.values.x).tolerate(end.violations)
            return stop if is_real else self._restart_from_best()
        if self._has_diverged(state.start, end):
            return self._restart_from_best()
        earlier, is_feasible = self._sizes, self._sizes.tolerate(end.errors)
        self._resize(end)
        if stop is None:  # it was abandoned for its length alone
            if earlier.distance(end.violations) > 2 * earlier.distance(state.start.violations):
                self._raise_the_penalty()  # or it could drift off, a little in each attempt
            # Multipliers that have grown under wrong sizes shrink with the weights.
            shrinking = (self._sizes.weights(1.0) / earlier.weights(1.0)).clip(max=1)
            start = end._replace(multipliers=shrinking * state.start.multipliers)
            return state._replace(start=start, outcome=outcome)
        if is_feasible and self._sizes.tolerate(end.errors):
            return self._at_a_feasible_point(state, stop, outcome.iterate, end)
        return self._towards_feasibility(state, outcome, end)

    def _at_a_feasible_point(
        self, state: _OuterState, stop: Stop, last: Iterate, end: Estimate
    ) -> Stop | _OuterState:
        """Stop if the subproblem has succeeded; or else try it again with a lower penalty."""
        if stop.status in SUCCESSES:
            # The solver allows for rounding error, which a large penalty can make anything.
            allowed = math.sqrt(GRADIENT * self._problem.dim) * self._sizes.cost
            is_given = self._options.gradient_tolerance is not None
            if is_given or self._slope(last) <= allowed:
                return stop
            stop = Stop(Status.PRECISION_LIMIT)
        if _gives_up(stop.status, state.failures + 1, _PATIENCE):
            return stop
        self._parameter = max(_FIRST_PENALTY, self._parameter / PENALTY_GROWTH)
        blocked = state.blocked_escapes + (stop.status is Status.UNCERTIFIED)
        start = self._pushed_inside(end) if blocked == 1 else end
        return _OuterState(start, failures=state.failures + 1, blocked_escapes=blocked)

    def _pushed_inside(self, end: Estimate) -> Estimate:
        """The estimate with small multipliers on the limits that it touches, to move off them."""
        sizes, c, (lower, upper) = self._sizes, end.values.constraints, self._lagrangian.limits
        side = 1.0 * (upper - c <= sizes.tolerances) - (c - lower <= sizes.tolerances)
        y = np.where(end.multipliers, end.multipliers, NEGLIGIBLE * side * sizes.multipliers)
        return end._replace(multipliers=y)

    def _towards_feasibility(
        self, state: _OuterState, outcome: Outcome, end: Estimate
    ) -> Stop | _OuterState:
        """New multipliers, and a higher penalty if the error has fallen too little."""
        has_failed = outcome.status not in SUCCESSES
        error, before = self._sizes.distance(end.errors), state.error
        stalls = state.stalls + 1 if error > before / 2 else 0
        failures = state.failures + 1 if has_failed else 0
        if stalls >= _PATIENCE and (verdict := self._after_a_stall(end)):
            return verdict
        if outcome.stop and _gives_up(outcome.stop.status, failures, 2 * _PATIENCE):
            return outcome.stop
        if error > _REQUIRED_REDUCTION * before:
            self._raise_the_penalty(times=1 if stalls < _PATIENCE else 2)
        kept = None if has_failed else outcome
        return _OuterState(end, kept, error, stalls, failures, state.blocked_escapes)

    def _after_a_stall(self, end: Estimate) -> Stop | _OuterState | None:
        """What to do if the violation does not fall; None if a higher penalty may yet lower it."""
        if (abs(end.errors) <= SIGNIFICANCE * self._sizes.rounding).all():
            return Stop(Status.PRECISION_LIMIT)
        if self._parameter < _LARGEST_PENALTY:
            return None
        if self._first is None:
            return Stop(Status.INFEASIBLE)
        # This may be a local minimizer of the violation, which a high first penalty avoids.
        start, self._first = self._first, None
        self._resize(start)
        self._parameter = _LARGEST_PENALTY**0.25
        return _OuterState(start)

    def _has_diverged(self, start: Estimate, end: Estimate) -> bool:
        """Whether the violation has grown by a typical step, and by more than rounding error."""
        sizes, problem = self._sizes, self._problem
        size = problem.size(divide(end.values.x, sizes.scale.factors))
        rounding = CANCELLATION * problem.eps * size
        allowed = 2 * sizes.distance(start.violations) + math.sqrt(problem.dim) + rounding
        return sizes.distance(end.violations) > allowed

    def _restart_from_best(self) -> _OuterState:
        """Go back to the best point, with a higher penalty and no multipliers."""
        self._resize(self.best)
        self._raise_the_penalty()
        return _OuterState(self.best._replace(multipliers=0 * self.best.multipliers))

    def _raise_the_penalty(self, times: int = 1) -> None:
        self._parameter = min(PENALTY_GROWTH**times * self._parameter, _LARGEST_PENALTY)

    def _after_newton(self, state: _OuterState) -> _OuterState:
        """The state where Newton's method ends, if that is a solution or the best point."""
        budget, newton = self._budget, Newton(self._constrained, self._sizes)
        began, found = len(budget.history), None
        steps = newton.steps(state.start.values.x, state.start.multipliers)
        limit = int(min(_ITERATIONS_PER_ATTEMPT, self._options.max_iterations - began))
        for step in islice(steps, limit):
            budget.stand_at(step.iterate)
            budget.record(step.rho, True, step.norm, "Newton", 0)
            is_best = self.last is self.best and self.last.is_nearly_feasible(self._sizes)
            if step.has_converged or is_best:
                found = self.last, step
        # The next attempt waits until the subproblems have had as many iterations.
        self._newton_is_due = 2 * len(budget.history) - began
        if found is None:
            return state
        start, step = found
        self._resize(start)
        self._parameter = newton.convexifying_penalty(step, self._sizes, self._parameter)
        return state._replace(start=start, outcome=None)

    def _resize(self, estimate: Estimate) -> None:
        """Measure the sizes anew, if the point has moved by a tenth of its size."""
        x, earlier, points = estimate.values.x, self._sizes, self._problem.points
        change = points.axpy(-1.0, earlier.point, points.copy(x))
        moved, size = (points.norm(divide(v, earlier.scale.factors)) for v in (change, x))
        if moved > NEGLIGIBLE * size:
            self._sizes = self._constrained.sizes_at(x, earlier)
            # A parameter that has only made up for wrong sizes must not outlive them.
            ratios = self._sizes.weights(1.0) / earlier.weights(1.0)
            growth = float(np.median(ratios)) if ratios.size else 1.0
            self._parameter = max(_FIRST_PENALTY, self._parameter / max(1.0, growth))

    def _slope(self, here: Iterate) -> float:
        """The change of the augmented Lagrangian over a typical step, to first order."""
        model = here.unscaled
        return model.norm(multiply(self._sizes.scale.factors, model.gradient))


def _gives_up(status: Status, failures: int, patience: int) -> bool:
    """Whether so many failures in a row end the run. No penalty corrects a wrong gradient."""
    return failures >= (2 if status is Status.WRONG_GRADIENT else patience)
