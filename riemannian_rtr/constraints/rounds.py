"""The method of multipliers: rounds of the solver, with new multipliers and penalties between.

It follows Birgin and Martínez, "Practical Augmented Lagrangian Methods for Constrained
Optimization", with each constraint measured as a distance.
"""

import math
from dataclasses import replace

from ..arrays.types import Array, Point
from ..modeling.solves import Solves
from ..solver.budget import Stop
from ..solver.iterate import Iterate
from ..solver.options import Options
from ..solver.outer.loop import Outcome
from ..solver.status import SUCCESSES, Halt, Status
from ..solver.stopping.tolerances import gradient_bound
from .fence import Fence
from .lagrangian import Lagrangian
from .scales import Scales

_FIRST_STIFFNESS = 3.0
"""Times the cost's curvature. More makes walls that slow the solver; less lets it stray."""
_GROWTH = 10.0
_FIRST_WIDTH, _NARROWING = 0.05, 0.15
"""Of the penalty's rounded corners, as a share of a typical entry; and what a round leaves."""
_PROGRESS = 0.2
"""A round that leaves more than this share of the error raises the penalty."""
_ROUGHNESS = 1e-2
"""A round ends when the gradient is this share of what new multipliers will add to it."""
_STUCK = 4
"""Rounds without halving the violation, after which feasibility is sought alone."""
_DRIFT = 0.01
"""A violation may grow by this share of the point's size before the round is given up."""
_OUTGROWN, _MOST_FRESH_STARTS = 300.0, 4
"""A point so many times larger than when it was measured needs new scales; or runs off for ever."""
_MOST_FAILURES = 3
"""In a row, at a feasible point. Elsewhere twice as many, since the multipliers still improve."""
_MOST_ROUNDS = 100
_ENDS = (Status.MAX_ITERATIONS, Status.MAX_TIME, Status.CALLBACK)
_ORDINARY = (*SUCCESSES, *_ENDS, Status.PRECISION_LIMIT, Status.UNCERTIFIED)
"""Any other end may come from what the cost does outside its bounds."""


class Rounds:
    def __init__(
        self, lagrangian: Lagrangian, solves: Solves, options: Options, tolerance: float | None
    ) -> None:
        self._lagrangian, self._solves, self._options = lagrangian, solves, options
        self._problem, self._budget = solves.problem, solves.budget
        self._scales = Scales(lagrangian, solves, options, tolerance)
        bounds = lagrangian.flat_bounds
        self._fence = None if bounds is None else Fence(bounds, lagrangian)
        self._stiffness = self._allowed_violation = 1.0
        self._went_far = self._went_outside = self._outgrew = False
        self._fresh_starts = 0
        self._gradient_has_stalled = self._violation_has_stalled = False
        """A tolerance allows for rounding only once that has been seen to get in the way."""
        self._width = 0.0
        self._most_feasible = self._point
        self._untried_start: Point | None = self._point

    @property
    def _point(self) -> Point:
        return self._budget.position.point

    def _start_next_at(self, x: Point) -> None:
        self._budget.note(point=x)

    def go(self) -> Outcome:
        cost = self._lagrangian.cost(self._point)
        if not math.isfinite(cost):
            raise ValueError(f"cost is {cost} at x0. Start where the cost is finite.")
        self._budget.note(cost=cost)
        self._scales.measure()
        return self._go()

    def _goes_astray(self, here: Iterate, rho: float) -> bool:
        """Whether to give up the current round."""
        x, size = here.point, self._problem.size(here.point)
        self._went_outside = self._may_leave and rho == -math.inf
        allowed = self._allowed_violation + _DRIFT * size
        self._went_far = self._scales.violation(x) > allowed
        may_restart = self._fresh_starts < _MOST_FRESH_STARTS and self._lagrangian.weight > 0
        self._outgrew = may_restart and size > _OUTGROWN * self._scales.length
        return self._went_outside or self._went_far or self._outgrew

    def multipliers(self) -> Array:
        y = self._lagrangian.next_multipliers(self._point)
        if self._fence and not self._may_leave:
            y[self._lagrangian.rows[-1]] = self._fence.reaction(self._point, self._tolerances())[0]
        return y

    @property
    def _may_leave(self) -> bool:
        return self._fence is not None and self._lagrangian.box is None

    def _go(self) -> Outcome:
        lagrangian, scales = self._lagrangian, self._scales
        target = self._follow_the_scales()
        error = violation = math.inf
        stuck = failures = 0
        is_last, status = False, Status.MAX_ITERATIONS
        for round_ in range(_MOST_ROUNDS):
            tolerance = scales.gradient_tolerance(self._stiffness, self._gradient_has_stalled)
            # A box shrinks the gradient near its walls, so there the solver must go further.
            asked = tolerance if is_last and lagrangian.box is None else target
            outcome = self._round_or_retreat(asked, rough=not is_last and stuck < _STUCK / 2)
            if outcome and self._outgrew:
                self._fresh_starts += 1
                scales.measure()
                outcome, target = None, self._follow_the_scales()
            if outcome is None:
                is_last = False
                continue
            before, error = error, scales.error(self._point)
            if error >= _PROGRESS * before and not self._violation_has_stalled:
                self._violation_has_stalled = self._is_feasible(allow_rounding=True)
            status, feasible, gradient = (
                outcome.stop.status,
                self._is_feasible(),
                self._stationarity(),
            )
            inside = self._fence is None or self._fence.holds(self._point)
            if is_last and status in SUCCESSES and feasible and inside and gradient <= tolerance:
                return self._reported(outcome, gradient, tolerance)
            # A stall is no failure if only a target below the tolerance was out of reach.
            suffices = status is Status.PRECISION_LIMIT and feasible and gradient <= tolerance
            failures = 0 if status in SUCCESSES or (suffices and not is_last) else failures + 1
            self._gradient_has_stalled |= status is Status.PRECISION_LIMIT or (
                feasible and failures > 0
            )
            if _is_final(status, failures, feasible):
                return outcome
            if status is Status.UNCERTIFIED:  # the way down may cross a limit that is only touched
                lagrangian.penalty.margins = self._tolerances()

            earlier, violation = violation, scales.violation(self._point)
            stuck = stuck + 1 if not feasible and violation > earlier / 2 else 0
            if violation <= scales.violation(self._most_feasible):
                self._most_feasible = self._point
            left_by_the_corners = 2 * self._width
            self._width *= 0.0 if feasible else _NARROWING
            if not self._width:
                lagrangian.penalty.widths = None
            lagrangian.penalty.multipliers = lagrangian.next_multipliers(self._point)
            if stuck >= _STUCK:
                if self._is_infeasible():
                    return outcome._replace(stop=Stop(Status.INFEASIBLE))
                stuck, error, violation = 0, math.inf, math.inf
            is_last = feasible and gradient <= scales.gradient_tolerance(self._stiffness, True)
            if is_last and self._fence and self._may_leave:
                self._start_next_at(self._fence.snapped(self._point))
            left_by_the_solver = (
                0.0 if failures else self._budget.position.gradient_norm / self._stiffness
            )
            scales.measure()
            usual = _FIRST_STIFFNESS * scales.curvature
            if round_ == 0:  # the start may have been far stiffer
                self._stiffness = min(self._stiffness, _GROWTH * usual)
            elif not feasible and error > max(
                _PROGRESS * before, left_by_the_solver, left_by_the_corners
            ):
                self._stiffness *= _GROWTH
            elif feasible and failures and self._stiffness > _GROWTH * usual:
                self._stiffness /= _GROWTH  # its rounding may be what stalls the solver
            target = self._next_target(target, error, feasible, gradient / tolerance)
        raise Halt(Status.PRECISION_LIMIT if status in SUCCESSES else status)

    def _follow_the_scales(self) -> float:
        """Set the first penalty, and return the first round's gradient tolerance."""
        lagrangian, scales = self._lagrangian, self._scales
        self._stiffness = _FIRST_STIFFNESS * scales.curvature
        if lagrangian.penalty.has_corners:
            self._width = _FIRST_WIDTH * scales.length / lagrangian.coordinates.size**0.5
        return _ROUGHNESS * scales.slope

    def _next_target(self, target: float, error: float, feasible: bool, excess: float) -> float:
        wanted = self._scales.gradient_tolerance(self._stiffness, self._gradient_has_stalled)
        rounding = self._scales.gradient_rounding(self._stiffness)
        least = rounding if self._gradient_has_stalled else 0.0
        if not feasible:  # `least` follows the largest variable, and could keep the others still
            return min(_ROUGHNESS * self._stiffness * error, _PROGRESS * target)
        if excess <= 1:
            return max(least, min(wanted, target))
        return max(least, _ROUGHNESS * target, wanted if self._lagrangian.box is None else 0.0)

    def _round_or_retreat(self, tolerance: float, rough: bool) -> Outcome | None:
        """None if the penalty was too weak or the cost undefined, which is then mended."""
        start = self._point
        outcome = self._round(tolerance, rough)
        if self._went_far:
            self._start_next_at(start)
            self._stiffness *= _GROWTH
        elif self._went_outside or (self._may_leave and outcome.stop.status not in _ORDINARY):
            self._start_next_at(self._point if self._went_outside else start)
            self._close_the_fence()
        else:
            return outcome
        return None

    def _round(self, tolerance: float, rough: bool) -> Outcome:
        lagrangian, scales = self._lagrangian, self._scales
        lagrangian.penalty.weights = self._stiffness / scales.sizes**2
        lagrangian.penalty.widths = self._width * scales.sizes if self._width else None
        if lagrangian.box is not None:
            lagrangian.penalty.weights[lagrangian.rows[-1]] = 0
        curvature = scales.curvature_tolerance(self._stiffness)
        options = self._options.replaced(
            gradient_tolerance=tolerance, curvature_tolerance=curvature, inexact=rough
        )
        self._went_far = self._went_outside = self._outgrew = False
        self._allowed_violation = 2 * scales.violation(self._point) + scales.length
        return self._solves.solve(options, abandon=self._goes_astray)

    def _close_the_fence(self) -> None:
        if self._fence and self._may_leave:
            self._start_next_at(self._fence.inside(self._point))
            self._fence.close(self._problem, self._point, self._scales.length)

    def _tolerances(self) -> Array:
        return self._scales.violation_tolerances(self._violation_has_stalled)

    def _is_feasible(self, allow_rounding: bool = False) -> bool:
        """And complementary: a constraint with a multiplier is at its limit."""
        allowed = self._scales.violation_tolerances(allow_rounding or self._violation_has_stalled)
        return bool((self._lagrangian.errors(self._point) <= allowed).all())

    def _stationarity(self) -> float:
        if self._fence and not self._may_leave:
            return self._fence.reaction(self._point, self._tolerances())[1]
        return self._budget.position.gradient_norm

    def _reported(self, outcome: Outcome, gradient_norm: float, tolerance: float) -> Outcome:
        """The outcome with the Lagrangian's gradient norm and its tolerance."""
        self._budget.note(gradient_norm=gradient_norm)
        certificate = outcome.stop.certificate
        certificate = certificate and replace(certificate, gradient_tolerance=tolerance)
        return outcome._replace(stop=outcome.stop._replace(certificate=certificate))

    def _is_infeasible(self) -> bool:
        """Minimize the violation alone. If that does not reach zero, stay at its minimizer."""
        lagrangian, scales = self._lagrangian, self._scales
        if not scales.violation(self._point):
            return False
        self._close_the_fence()
        self._width = 0.0
        lagrangian.penalty.multipliers, lagrangian.weight = 0 * lagrangian.penalty.multipliers, 0.0
        penalty, self._stiffness = self._stiffness, scales.curvature
        # Variables in mixed units can leave the violation very flat, so ask for all there is.
        share, pull = gradient_bound(self._problem), self._stiffness * scales.violation(self._point)
        least = max(share**2 * pull, scales.gradient_rounding(self._stiffness))
        status = self._round(least, rough=False).stop.status
        self._stiffness = penalty
        if status in _ENDS and not self._went_far:
            raise Halt(status)
        violation = scales.violation(self._point)
        violated = (lagrangian.violations(self._point) > scales.violation_tolerances(True)).any()
        is_stuck = (
            violated and self._budget.position.gradient_norm <= share * scales.curvature * violation
        )
        # The cost may have lured the run into a trap. Go back, with the penalty as it has grown.
        if scales.violation(self._most_feasible) < violation / 2:
            self._go_back(self._most_feasible)
        elif is_stuck and self._untried_start is not None:
            self._most_feasible = self._point
            self._go_back(self._untried_start)
            self._untried_start = None
        elif is_stuck:
            return True
        lagrangian.weight = 1.0
        return False

    def _go_back(self, x: Point) -> None:
        self._start_next_at(self._fence.inside(x) if self._fence else x)


def _is_final(status: Status, failures: int, feasible: bool) -> bool:
    if status is Status.WRONG_GRADIENT:
        return failures > 1
    too_many = failures >= (_MOST_FAILURES if feasible else 2 * _MOST_FAILURES)
    return too_many or status in (*_ENDS, Status.UNBOUNDED)
