"""Decides at each point whether the trace of the cost still holds."""

import cmath
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...warning import warn
from ..fallback import fails
from ..source import TRACING_ERRORS
from . import programs
from .code import Code
from .direct import Function, Parts
from .trace import Call, Trace

T = TypeVar("T")
_MANY_OPERATIONS = 5000
_ROUNDINGS = 100
"""The number of rounding errors by which two values of the cost may differ and still agree."""


class Evaluation(NamedTuple):
    """The generated code, run as far as the gradient."""

    code: Code
    gradient: Parts
    rest: Iterator[Any]
    """Yields the Hessian product."""


class TracedCost:
    """Runs the code generated from a trace, wherever that gives the value of the cost itself.

    A cost that reads its values, or has once changed, is traced at every point instead. New
    operations get new code once they have been the same at two points in a row.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self._trace: Trace | None = None
        self._code: Code | None = None
        self._may_reuse_the_trace = self._can_compile = True
        self._mismatch: tuple[Any, ...] = ()
        """The traced and the plain cost when a trace was last found stale."""

    def at(self, x: Parts, value: Any = None) -> Evaluation | None:
        """The derivatives at x; None if autograd itself must give them.

        `value` is the plain cost there. Without it, the cost is traced.
        """
        last = self._trace
        if last and self._code and self._may_reuse_the_trace and value is not None:
            found = _evaluated(self._code, x, last, value)
            if found is not None:
                return found
        trace, found = self._traced(x)
        if trace is None:
            return None
        if last is None:
            _warn_if_entry_by_entry(len(trace.operations))
        if trace.reads_values or (last and not last.is_same_function_as(trace)):
            self._may_reuse_the_trace = False
        if found is None and (last is None or last.key == trace.key):
            found = _first_evaluation(trace, x)
            self._can_compile = found is not None
        self._trace, self._code = trace, None if found is None else found.code
        return found

    def gradient(self, x: Parts) -> Parts | None:
        """The gradient from a fresh trace; None if autograd itself must give it."""
        found = self.at(x) if self._trace is None else self._traced(x)[1]
        return None if found is None else found.gradient

    def is_stale(self, x: Parts, value: Any) -> bool:
        """Whether a fresh trace differs from that of the last derivatives, which were at x."""
        if self._trace is None or not self._can_compile:
            return False
        fresh = Trace(self._function, x)
        if _is_repeated(fresh, self._trace, self._trace.value if value is None else value):
            return False
        # A cost may round otherwise when it is traced. Then the same two values come again.
        mismatch = tuple(np.ravel(cost)[0] for cost in (fresh.value, value))
        if mismatch == self._mismatch and fresh.is_same_function_as(self._trace):
            return False
        self._mismatch = mismatch
        was_reused, self._may_reuse_the_trace = self._may_reuse_the_trace, False
        # A random cost differs from every trace, and another one would not help.
        return was_reused or _is_repeated(Trace(self._function, x), fresh, fresh.value)

    def _traced(self, x: Parts) -> tuple[Trace | None, Evaluation | None]:
        """A fresh trace, and its derivatives if the code in use fits it."""
        trace = _unless_it_fails(Trace, self._function, x) if self._can_compile else None
        if trace and self._trace and self._code and self._trace.key == trace.key:
            return trace, _evaluated(self._code, x, trace, trace.value)
        return trace, None


def _first_evaluation(trace: Trace, x: Parts) -> Evaluation | None:
    """The derivatives for operations that this run has no code for; None if it cannot be made.

    Cached code is the same as new code, so a seed repeats a run whatever the cache holds.
    """
    if (code := programs.cached(trace)) and (found := _evaluated(code, x, trace, trace.value)):
        return found
    code = _unless_it_fails(programs.compiled, trace, x)
    return None if code is None else _evaluated(code, x, trace, trace.value)


def _is_repeated(fresh: Trace, earlier: Trace, value: Any) -> bool:
    return fresh.is_same_function_as(earlier) and _agree(fresh.value, value)


def _unless_it_fails(work: Callable[..., T], *arguments: Any) -> T | None:
    """None if the work fails twice. An exception that does not come again is the user's own."""
    try:
        return work(*arguments)
    except (*TRACING_ERRORS, KeyError, ArithmeticError) as error:
        if not isinstance(error, NotImplementedError) and not fails(lambda: work(*arguments)):
            raise
    return None


def _evaluated(code: Code, x: Parts, trace: Trace, value: Any) -> Evaluation | None:
    """None if a guard fails, or the trace does not give this value."""
    rest = code(*x, *trace.data)
    with suppress(*TRACING_ERRORS):  # stale code may fail where the cost does not
        for cost, *gradient in rest:
            # Code that reorders a sum rounds otherwise. Then the operations as written decide.
            as_written = partial(trace.replay, x, trace.data, Call.as_written)
            holds = _agree(cost, value) or _agree(as_written(), value)
            return Evaluation(code, gradient, rest) if holds else None
    return None


def _agree(ours: Any, theirs: Any) -> bool:
    """Whether two values of the cost are equal up to rounding, or both not finite."""
    if ours == theirs:
        return True
    tolerance = _ROUNDINGS * float(np.finfo(ours.dtype).eps)
    a, b = (np.ravel(value)[0] for value in (ours, theirs))
    return cmath.isclose(a, b, rel_tol=tolerance) or not (cmath.isfinite(a) or cmath.isfinite(b))


def _warn_if_entry_by_entry(operations: int) -> None:
    """Plain NumPy often does not fail on a traced array, but takes it apart into scalars."""
    if operations > _MANY_OPERATIONS:
        warn(
            f"cost takes {operations} operations under autograd, so it will be slow. If it calls "
            "plain numpy, use `import autograd.numpy as np` instead; or pass euclidean_gradient."
        )
