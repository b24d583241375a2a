"""Decides at each point whether the trace of the cost still holds."""

import cmath
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...warning import warn
from ..fallback import fails
from ..source import TRACING_ERRORS
from . import programs
from .code import Code
from .direct import Function, Parts
from .trace import Trace

T = TypeVar("T")
_MANY_OPERATIONS = 5000
_ROUNDINGS = 100
"""By so many, two evaluations of the same operations may differ."""


class Evaluation(NamedTuple):
    """The generated code, run as far as the gradient."""

    code: Code
    gradient: Parts
    rest: Iterator[Any]
    """Yields the Hessian product."""


class TracedCost:
    """Runs the code generated from a trace, wherever that gives the value of the cost itself.

    A cost that reads its values, or has once changed, is traced at every point instead. Its
    derivatives are generated again only if the operations are new.
    """

    def __init__(self, function: Function) -> None:
        self._function = function
        self._trace: Trace | None = None
        self._code: Code | None = None
        """None beside a trace, once generating code has failed."""
        self._is_fixed = True

    def at(self, x: Parts, value: Any = None) -> Evaluation | None:
        """The derivatives at x; None if autograd itself must give them.

        `value` is the plain cost there. Without it, the cost is traced.
        """
        if self._trace and self._code and self._is_fixed and value is not None:
            found = _evaluated(self._code, x, self._trace, value)
            if found is not None:
                return found
        trace, found = self._traced(x)
        if trace is None:
            return None
        if self._trace is None:
            _warn_if_entry_by_entry(len(trace.operations))
        elif not self._trace.is_same_function_as(trace):
            self._is_fixed = False
        self._is_fixed &= not trace.reads_values
        if found is None and (code := _unless_it_fails(programs.compiled, trace, x)):
            found = _evaluated(code, x, trace, trace.value)
        self._trace, self._code = trace, found.code if found else None
        return found

    def gradient(self, x: Parts) -> Parts | None:
        """The gradient from a fresh trace; None likewise. The trace in use stays as it is."""
        found = self.at(x) if self._trace is None else self._traced(x)[1]
        return None if found is None else found.gradient

    def is_stale(self, x: Parts, value: Any) -> bool:
        """Whether a fresh trace differs from that of the last derivatives, which were at x."""
        if self._trace is None or self._code is None:
            return False
        value = self._trace.value if value is None else value
        fresh = Trace(self._function, x)
        if fresh.is_same_function_as(self._trace) and _agree(fresh.value, value):
            return False
        self._is_fixed, again = False, Trace(self._function, x)
        # A random cost differs from every trace, and a new one would not help.
        return again.is_same_function_as(fresh) and _agree(again.value, fresh.value)

    def _traced(self, x: Parts) -> tuple[Trace | None, Evaluation | None]:
        """A fresh trace, and its derivatives if there is code for them already."""
        is_given_up = self._trace is not None and self._code is None
        if is_given_up or (trace := _unless_it_fails(Trace, self._function, x)) is None:
            return None, None
        is_known = self._trace is not None and self._trace.key == trace.key
        code = self._code if is_known else programs.cached(trace)
        return trace, None if code is None else _evaluated(code, x, trace, trace.value)


def _unless_it_fails(work: Callable[..., T], *arguments: Any) -> T | None:
    """None if the work fails twice. An exception that does not come again is the user's own."""
    try:
        return work(*arguments)
    except (*TRACING_ERRORS, KeyError) as error:
        if not isinstance(error, NotImplementedError) and not fails(lambda: work(*arguments)):
            raise
    return None


def _evaluated(code: Code, x: Parts, trace: Trace, value: Any) -> Evaluation | None:
    """None if a guard fails, or the code's cost is not this value."""
    rest = code(*x, *trace.data)
    with suppress(*TRACING_ERRORS):  # where the cost has taken another way
        for cost, *gradient in rest:
            return Evaluation(code, gradient, rest) if _agree(cost, value) else None
    return None


def _agree(ours: Any, theirs: Any) -> bool:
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
