"""The cost, its gradient and its Hessian product, compiled once for all problems of one form."""

from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp

from ...arrays.trees import leaves, map_leaves, rebuild
from ...arrays.types import Array, Cost, Operator, Point, Vector
from ..cache import ProgramCache
from ..source import Derivatives
from .forms import Form
from .program import Program

_CACHE: "ProgramCache[_Executables]" = ProgramCache()


def compiled_derivatives(
    form: Form, cost: Cost, primal: Program | None, like: Point
) -> Derivatives:
    assert primal is not None
    template = map_leaves(lambda _: None, like)
    trace: Callable[[], Program]
    if primal.key is None or primal.has_rules:
        # A custom rule is Python code, which may read anything. Only its trace can be compared.
        whole = Program.of(partial(_everything, form, cost), like, like)
        data, key, trace = whole.data, whole.key, lambda: whole
    else:
        data, key = primal.data, (form, primal.key)
        trace = partial(_differentiated, form, primal, like)
    data = [array if isinstance(array, jax.Array) else jnp.asarray(array) for array in data]

    def build() -> _Executables:
        built = _Executables(trace(), len(leaves(like)))
        # Once as a trial, since a form may fail only when it is compiled.
        built.product(*data, *built.prepare(*data, *leaves(like))[1], *leaves(like))
        return built

    executables = _cached(key, build)

    def linearize(x: Point) -> tuple[Vector, Operator | None]:
        gradient, shared = executables.prepare(*data, *leaves(x))

        def product(v: Vector, last_only: bool = False) -> Vector:
            if last_only:
                return executables.last_of_product(*data, *shared, *leaves(v))
            return rebuild(template, executables.product(*data, *shared, *leaves(v)))

        return rebuild(template, gradient), None if form.linearize is None else product

    is_disconnected = primal.reached_from(primal.inputs).isdisjoint(primal.outputs)
    return Derivatives(
        lambda x: executables.cost(*data, *leaves(x))[0],
        # A gradient alone is wanted too seldom to repay its own compilation.
        lambda x: linearize(x)[0],
        linearize,
        gradient_name="jax",
        hessian_name="jax",
        automatic_hessian=True,
        is_disconnected=lambda: is_disconnected,
        can_give_last_only=True,
    )


def _everything(form: Form, cost: Cost, x: Point, v: Vector) -> tuple[Any, ...]:
    gradient = form.gradient_of(cost)
    if form.linearize is None:
        return jnp.asarray(cost(x)), gradient(x), v
    value, product = form.linearize(gradient, x)
    return jnp.asarray(cost(x)), value, product(v)


def _differentiated(form: Form, primal: Program, like: Point) -> Program:
    evaluate = primal.function([*primal.data_slots, *primal.inputs], primal.outputs, True)

    def everything(data: list[Array], x: Point, v: Vector) -> tuple[Any, ...]:
        return _everything(form, lambda y: evaluate(*data, *leaves(y))[0], x, v)

    return Program.of(everything, primal.data, like, like, separates_data=False)


class _Executables:
    """Splits a program for (cost, gradient, Hv) by what depends on v. It keeps no data."""

    def __init__(self, whole: Program, count: int) -> None:
        slots = [*whole.data_slots, *whole.inputs]
        data, at_point, v = slots[: -2 * count], slots[:-count], slots[-count:]
        value, gradient, product = (
            whole.outputs[:1],
            whole.outputs[1:-count],
            whole.outputs[-count:],
        )
        # Data must not be among what the products share, or it would be copied at every point.
        shared = [s for s in whole.shared_with(whole.reached_from(v), product) if s not in data]
        prepare = whole.function(at_point, [*gradient, *shared])
        multiply = whole.function([*data, *shared, *v], product)

        def prepared(*arguments: Array) -> tuple[list[Array], list[Array]]:
            results = prepare(*arguments)
            return results[:count], results[count:]

        jit = partial(jax.jit, compiler_options=_quick_compilation())
        self.cost, self.prepare = jit(whole.function(at_point, value, True)), jit(prepared)
        self.product = jit(multiply)
        self.last_of_product = jit(lambda *arguments: multiply(*arguments)[-1:])


def _cached(key: Hashable | None, build: Callable[[], _Executables]) -> _Executables:
    if key is None:
        return build()
    if (found := _CACHE.get(key)) is None:
        _CACHE.put(key, found := build())
    return found


@cache
def _quick_compilation() -> dict[str, Any] | None:
    """XLA's older CPU code generator compiles a third faster, to code that is as fast."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except (ValueError, jax.errors.JaxRuntimeError):  # a release without this option
        return None
    return options
