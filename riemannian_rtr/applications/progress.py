"""The time that an application has left, and its display."""

import math
import sys
import time

from ..solver.options import checked
from ..solver.result import State

_SECONDS_BETWEEN_LINES = 2.0
_ESTIMATING = 0.25
"""The share of `max_time` for the estimate of fill. If that does not suffice, factoring would not
either."""


class Progress:
    def __init__(self, max_time: float | None = None, verbose: bool = False) -> None:
        self._limit = math.inf if max_time is None else checked("max_time", max_time)
        self._verbose = checked("verbose", verbose)
        self._start = self._last_line = time.perf_counter()

    def left(self, share: float = 1.0) -> float:
        """Seconds until this share of the limit is spent."""
        return max(0.0, share * self._limit - (time.perf_counter() - self._start))

    def may_estimate(self) -> bool:
        """Whether there is time left to estimate the fill of a factor."""
        return self.left(_ESTIMATING) > 0

    def say(self, text: str) -> None:
        self._last_line = time.perf_counter()
        if self._verbose:
            print(f"{self._last_line - self._start:7.1f} s  {text}", file=sys.stderr, flush=True)

    def now_and_then(self, text: str) -> None:
        if time.perf_counter() > self._last_line + _SECONDS_BETWEEN_LINES:
            self.say(text)

    def iteration(self, state: State) -> None:
        self.now_and_then(f"iteration {state.iteration}, gradient norm {state.gradient_norm:.1e}")
