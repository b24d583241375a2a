"""Separates a function from the arrays that it closes over, and keeps compiled loops."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple, Self

import jax
from jax import lax
from jax.extend.core import Jaxpr
from jax.interpreters.partial_eval import dce_jaxpr

from ..arrays.types import Array
from ..derivatives.cache import ProgramCache
from ..derivatives.jax.program import key_of_values

_LOOPS: ProgramCache[Callable[..., list[Array]]] = ProgramCache()


class Traced(NamedTuple):
    """A function as a program that takes its `data` as arguments."""

    program: Jaxpr
    data: list[Array]
    output: Any
    """The shapes and dtypes of what it returns."""

    def given(self, data: list[Array]) -> Callable[..., Any]:
        """The function with other data. It holds no traced values but those."""
        program, tree = self.program, jax.tree.structure(self.output)
        return lambda *arguments: jax.tree.unflatten(
            tree, jax.core.eval_jaxpr(program, data, *jax.tree.leaves(arguments))
        )

    def without_data(self) -> Self:
        """The program alone, which may outlive the trace that made its data."""
        return self._replace(data=[])

    def parts(self) -> list[Self]:
        """For a function that returns a tuple, the function for each part, with the same data."""
        owners = [i for i, part in enumerate(self.output) for _ in jax.tree.leaves(part)]
        return [
            self._replace(
                program=dce_jaxpr(self.program, [owner == i for owner in owners], True)[0],
                output=part,
            )
            for i, part in enumerate(self.output)
        ]


def trace(name: str, function: Callable[..., Any], *examples: Any) -> Traced:
    """Trace a function. If that fails, the error blames the argument with this name."""
    # In a sharded batch, JAX needs the mesh of the point for the function's constants too.
    mesh = jax.typeof(jax.tree.leaves(examples)[-1]).sharding.mesh
    try:
        with nullcontext() if mesh.empty else jax.sharding.use_abstract_mesh(mesh):
            closed, output = jax.make_jaxpr(function, return_shape=True)(*examples)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            f"{name} cannot be traced by JAX. Write it with jax.numpy, without plain numpy, "
            "float() or an `if` on values; or use riemannian_rtr.minimize."
        ) from error
    return Traced(closed.jaxpr, closed.consts, output)


def run_compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """The value of a function of the geometry, as a constant for differentiation.

    Outside `jax.jit` each call brings new closures. Equal programs share one compilation.
    """
    traced = trace("manifold", function, *arguments)
    key = key_of_values(traced.program)
    if (compiled := _LOOPS.get(key)) is None:
        compiled = jax.jit(partial(jax.core.eval_jaxpr, traced.program))
        if key is not None:
            _LOOPS.put(key, compiled)
    data, values = lax.stop_gradient((traced.data, jax.tree.leaves(arguments)))
    return jax.tree.unflatten(jax.tree.structure(traced.output), compiled(data, *values))
