"""The gradient and the Hessian product as autograd itself computes them, from a tape per point."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from typing import Any

import autograd
import numpy as np
from autograd import make_vjp
from autograd.builtins import tuple as traced_tuple
from autograd.extend import Box

from ...arrays.types import Array

Parts = Sequence[Array]
"""The arrays of a point or a vector."""
Function = Callable[[Parts], Any]
Product = Callable[..., Parts]
"""Takes the parts of a vector one by one. With ``last_only=True`` it may give the last alone."""


def _number_traces_for_threads() -> None:
    """Give each of autograd's traces a higher number than all earlier ones.

    An inner trace must outrank the outer. autograd numbers them by one global depth, which threads
    would corrupt. A lock would deadlock a cost that waits for a solve in another thread.
    """
    stack = autograd.tracer.trace_stack
    numbers = itertools.count(stack.top + 1)
    stack.new_trace = lambda: nullcontext(next(numbers))


with suppress(AttributeError):
    _number_traces_for_threads()


def gradient(function: Function, x: Parts) -> Parts:
    """The gradient of a real function, by one backward pass."""
    pull_back, value = make_vjp(lambda packed: function(_parts(packed, len(x))))(_packed(x))
    return _parts(pull_back(np.ones(np.shape(value), value.dtype)), len(x))


def linearize(function: Function, x: Parts) -> tuple[Parts, Product]:
    """The gradient, and the Hessian product as a backward pass through that gradient."""

    def traced_gradient(packed: Any) -> Any:
        parts = _parts(packed, len(x))
        return _packed(list(map(_tied, gradient(function, parts), parts)))

    pull_back, value = make_vjp(traced_gradient)(_packed(x))
    return _parts(value, len(x)), lambda *v, last_only=False: _parts(pull_back(_packed(v)), len(x))


def _packed(parts: Parts) -> Any:
    # autograd is faster on one array than on a tuple of one.
    return traced_tuple(parts) if len(parts) > 1 else parts[0]


def _parts(packed: Any, count: int) -> Parts:
    return [packed[i] for i in range(count)] if count > 1 else [packed]


def _tied(gradient: Array, argument: Box) -> Array:
    """A constant gradient, made to depend on the point, or autograd would warn."""
    # It may also be a box of a trace further out, which does not count.
    is_tied = isinstance(gradient, Box) and gradient._trace == argument._trace
    return gradient if is_tied else gradient + 0 * argument
