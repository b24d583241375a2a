"""The gradient and the Hessian product as autograd itself computes them, from a tape per point."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd import make_vjp
from autograd.builtins import tuple as traced_tuple
from autograd.extend import Box

from ...arrays.types import Array

TRACING = threading.RLock()
"""autograd numbers nested traces with one global counter, which threads would corrupt."""

Parts = Sequence[Array]
"""The arrays of a point or a vector."""
Function = Callable[[Parts], Any]
Product = Callable[..., Parts]
"""Takes the parts of a vector one by one."""


def gradient(function: Function, x: Parts) -> Parts:
    """The gradient of a real function, by one backward pass."""
    with TRACING:
        pull_back, value = make_vjp(lambda packed: function(_parts(packed, len(x))))(_packed(x))
        return _parts(pull_back(np.ones(np.shape(value), value.dtype)), len(x))


def linearize(function: Function, x: Parts) -> tuple[Parts, Product]:
    """The gradient, and the Hessian product as a backward pass through that gradient."""

    def traced_gradient(packed: Any) -> Any:
        parts = _parts(packed, len(x))
        return _packed(list(map(_tied, gradient(function, parts), parts)))

    with TRACING:
        pull_back, value = make_vjp(traced_gradient)(_packed(x))
    return _parts(value, len(x)), lambda *v: _parts(pull_back(_packed(v)), len(x))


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
