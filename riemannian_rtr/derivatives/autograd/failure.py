"""Says why autograd cannot differentiate a cost, and what to do."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np
from autograd.extend import Box

from ..fallback import described, fails
from ..source import TRACING_ERRORS
from .direct import Function, Parts
from .substitutes import advice_for

T = TypeVar("T")
_OTHER_WAYS = (
    "Or pass euclidean_gradient; or, for a cost in JAX or PyTorch, pass an x0 of that library."
)
_PLAIN_NUMPY = (
    "The usual causes are float(), in-place assignment, a list of arrays that np.array has not "
    "joined, a sparse matrix that is not wrapped in riemannian_rtr.as_operator, and a missing "
    "`import autograd.numpy as np` in place of plain numpy."
)


def explained(
    derive: Callable[[Function, Parts], T],
    function: Function,
    x: Parts,
    plain: Callable[[], object],
) -> T:
    """`derive(function, x)`, or an error that says how to make the cost differentiable."""
    try:
        return derive(function, x)
    except TRACING_ERRORS as error:
        # The user's own exceptions pass unchanged: they do not depend on tracing.
        if fails(plain) or not fails(partial(derive, function, x)):
            raise
        raise TypeError(
            f"cost cannot be differentiated by autograd ({described(error)}). "
            f"{_remedy(error, function, x)} {_OTHER_WAYS}"
        ) from error


def _remedy(error: Exception, function: Function, x: Parts) -> str:
    is_of_a_box = isinstance(error, AttributeError) and isinstance(error.obj, Box)
    if is_of_a_box and hasattr(np.ndarray, name := str(getattr(error, "name", ""))):
        return f"autograd's arrays have no `.{name}`. {advice_for(name)}"
    if name := _function_without_a_rule(error, function, x):
        return f"autograd has no rule for `{name}` with these arguments. {advice_for(name)}"
    return _PLAIN_NUMPY


def _function_without_a_rule(error: Exception, function: Function, x: Parts) -> str:
    """The name that the error gives, or else that of the first operation whose rule fails."""
    if named := re.match(r"VJP of (\w+)", str(error)):
        return named[1]
    with suppress(ImportError, *TRACING_ERRORS):  # a cost in plain NumPy has no trace
        from .trace import Trace  # which leans on autograd's insides

        return Trace(function, x).first_without_a_rule(x)
    return ""
