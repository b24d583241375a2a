"""Derivatives by JAX, in the fastest form that the cost allows."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax

from ...arrays.types import Cost, Point
from ...warning import warn
from ..fallback import derived, described, fails
from ..source import TRACING_ERRORS, Derivatives
from .compiled import compiled_derivatives
from .forms import EXACT, FORWARD_MODE, GRADIENT_ALONE, USUAL, Form
from .program import Program

# A custom rule that has kept a tracer fails on one of JAX's own assertions.
ERRORS = (*TRACING_ERRORS, AssertionError, KeyError)


def differentiate(cost: Cost, like: Point, jit: bool = True) -> Derivatives:
    first: Exception | None = None
    primal = None
    if jit:
        try:
            primal = Program.of(lambda x: jax.numpy.asarray(cost(x)), like)
        except ERRORS as error:
            first = error
    for form, compiles in _ways(primal is not None):
        try:
            found = (
                compiled_derivatives(form, cost, primal, like)
                if compiles
                else _uncompiled(form, cost, like)
            )
        except ERRORS as error:
            first = first or error
            continue
        if first is not None:
            warn(_consequence(form, jit and not compiles, described(first)))
        return found
    assert first is not None
    if fails(partial(cost, like)):
        raise first  # the user's own exception, which does not depend on tracing
    raise TypeError(
        f"cost cannot be differentiated by JAX ({described(first)}). Write it with jax.numpy in "
        "place of plain numpy and without float(), or pass euclidean_gradient."
    ) from first


def _ways(may_compile: bool) -> Iterator[tuple[Form, bool]]:
    for forms in (EXACT, [GRADIENT_ALONE], [FORWARD_MODE]):
        for compiles in (True, False) if may_compile else (False,):
            yield from ((form, compiles) for form in forms)


def _consequence(form: Form, is_slow: bool, cause: str) -> str:
    if form is USUAL:
        return (
            f"cost cannot be compiled by JAX ({cause}), so it runs operation by operation, which "
            "is much slower. Use jnp.where or jax.lax.cond for branches that depend on the point, "
            "and NumPy for shapes. jit=False silences this."
        )
    slowly = ", and without compilation" if is_slow else ""
    return f"JAX cannot differentiate cost in the usual way ({cause}), so {form.remedy}{slowly}."


def _uncompiled(form: Form, cost: Cost, like: Point) -> Derivatives:
    connected = False

    def watched(x: Point) -> Any:
        nonlocal connected
        value = cost(x)
        connected |= isinstance(value, jax.core.Tracer)
        return value

    gradient = form.gradient_of(watched)
    linearize = None if form.linearize is None else partial(form.linearize, gradient)
    # Once as a trial, since a form may fail at any stage.
    gradient(like) if linearize is None else linearize(like)[1](like)
    return derived("jax", cost, gradient, linearize, lambda: not connected)
