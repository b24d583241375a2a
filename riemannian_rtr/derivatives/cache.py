"""Keeps compiled derivatives from one run to the next."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class ProgramCache(Generic[T]):
    """The programs that were used last. Threads may share it."""

    def __init__(self, size: int = 32) -> None:
        self._size, self._lock = size, threading.Lock()
        self._programs: OrderedDict[Hashable, T] = OrderedDict()

    def __len__(self) -> int:
        return len(self._programs)

    def get(self, key: Hashable) -> T | None:
        """The program with this key, if it is still kept."""
        with self._lock:
            if (program := self._programs.get(key)) is not None:
                self._programs.move_to_end(key)
            return program

    def put(self, key: Hashable, program: T) -> None:
        """Keep a program, in place of the one unused for longest if there is no room."""
        with self._lock:
            self._programs[key] = program
            if len(self._programs) > self._size:
                self._programs.popitem(last=False)
