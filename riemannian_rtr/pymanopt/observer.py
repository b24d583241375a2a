"""What the Pymanopt interface does after each iteration: log, callback and further limits."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ..solver.result import Result, State
from ..solver.status import Status
from ..validation import UNLIMITED
from .conventions import Containers
from .criteria import MAX_COST_EVALUATIONS, MIN_STEP_SIZE, is_the_solvers_own, stopping_criterion


@dataclass(kw_only=True)
class Observer:
    containers: Containers
    log: Callable[..., None] | None
    callback: Callable[[State], object] | None
    own_check: Callable[..., str | None] | None
    """A subclass's `_check_stopping_criterion`."""
    min_gradient_norm: float
    min_step_size: float
    max_cost_evaluations: int
    _start: float = field(default_factory=time.time)
    _limit: str = ""
    _reason: str = ""
    _was_spared: bool = False

    @property
    def is_needed(self) -> bool:
        """Whether there is anything to do after an iteration."""
        has_limits = self.min_step_size > 0 or self.max_cost_evaluations < UNLIMITED
        return has_limits or any(f is not None for f in (self.log, self.callback, self.own_check))

    def __call__(self, state: State) -> bool:
        if self.log is not None:
            entry: dict[str, Any] = vars(state) | {"point": self.containers.point(state.point)}
            del entry["time"]  # Pymanopt logs the time of day
            self.log(**entry)
        if self.callback is not None and self.callback(state):
            return True
        if self.own_check is not None:
            reason = self.own_check(
                start_time=self._start, gradient_norm=state.gradient_norm, iteration=state.iteration
            )
            self._reason = "" if not reason or is_the_solvers_own(reason) else reason
        # A run that may have converged is spared a limit, but only once.
        spared = state.gradient_norm <= self.min_gradient_norm and not self._was_spared
        self._was_spared = spared
        if not (spared or self._reason):
            if state.iteration + 1 >= self.max_cost_evaluations:
                self._limit = MAX_COST_EVALUATIONS
                self._reason = f"Reached max_cost_evaluations={self.max_cost_evaluations}."
            elif state.accepted and state.step_norm < self.min_step_size:
                self._limit = MIN_STEP_SIZE
                self._reason = f"A step fell below min_step_size={self.min_step_size:g}."
        return bool(self._reason)

    def explained(self, result: Result) -> tuple[Result, str]:
        """The result with this observer's reason for a stop, and its `stopping_criterion`."""
        if result.status is not Status.CALLBACK or not self._reason:
            return result, stopping_criterion(result)
        result = replace(result, message=self._reason)
        return result, stopping_criterion(result, self._limit) if self._limit else self._reason
