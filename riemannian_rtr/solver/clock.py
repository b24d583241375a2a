"""The two inputs of a run that differ between processes: the time, and a wish to stop."""

import math
from time import perf_counter

import numpy as np

from ..arrays import library_of
from ..arrays.trees import leaves
from ..arrays.types import Point
from .status import Halt, Status


class Processes:
    """The processes that hold the parts of a point. They must all take the same decisions."""

    def __init__(self, point: Point) -> None:
        spread = [x for x in leaves(point) if library_of(x).spans_processes(x)]
        self._arrays = library_of(spread[0]) if spread else None

    def any(self, flag: bool) -> bool:
        if self._arrays is None:
            return flag
        return bool(self._arrays.gather(np.array([flag])).any())

    def shared_generator(self, rng: np.random.Generator) -> np.random.Generator:
        """`rng`, if it draws alike everywhere; else one seeded from the first process."""
        if self._arrays is None:
            return rng
        state = rng.bit_generator.state
        draws = self._arrays.gather(rng.integers(2**32, size=4, dtype=np.uint32))
        if (draws == draws[0]).all():
            rng.bit_generator.state = state
            return rng
        return np.random.default_rng(draws[0])


class Clock:
    def __init__(self, processes: Processes) -> None:
        self._processes = processes
        self._start = perf_counter()
        self._limit = math.inf

    def limit_to(self, seconds: float) -> None:
        self._limit = seconds

    def elapsed(self) -> float:
        return perf_counter() - self._start

    def check(self) -> None:
        if self._limit < math.inf and self._processes.any(self.elapsed() >= self._limit):
            raise Halt(Status.MAX_TIME)
