"""Derivatives of a minimizer and of the least cost, by the implicit function theorem.

With θ all that the cost closes over, the point moves by the dx that solves H·dx = −∂(grad f)/∂θ·dθ
on the tangent space. The least cost changes by ∂f/∂θ·dθ, which needs no solve.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from ..arrays.jax import usual_promotion
from ..arrays.types import Array, Point, Vector
from ..derivatives.fallback import fails
from ..derivatives.jax.forms import from_real_parts, real_parts
from ..solver.options import Options
from .iterate import State
from .model import Problem
from .response import response
from .tracing import Traced, trace


def differentiable(
    problem: Problem, cost: Traced, aux: Traced, end: State, success: Array, options: Options
) -> tuple[Point, Array, Any]:
    """The point, the cost and the auxiliary output at `end`, as functions of the cost's data."""

    def responded(data: list[Array], x: Point, change: Vector) -> Vector:
        return response(problem._replace(cost=cost.given(data)), x, change, end, options)

    responds = trace("manifold", responded, cost.data, end.point, end.point)
    found = end.point, end.cost, aux.given(lax.stop_gradient(aux.data))(end.point)
    programs = (traced.without_data() for traced in (cost, aux, responds))
    minimum = _with_its_rule(problem.form.gradient_of, *programs)
    point, value, auxiliary = minimum(cost.data, responds.data, found, success)
    return point, value, auxiliary


def _with_its_rule(
    gradient_of: Callable[..., Any], cost: Traced, aux: Traced, responds: Traced
) -> Callable[..., Any]:
    """A function that returns what was found, and whose derivatives are those of a minimum.

    JAX may call the rule after the present trace has ended, so it must hold no traced values.
    """

    @jax.custom_jvp
    def minimum(data: list[Array], others: list[Array], found: Any, success: Array) -> Any:
        return found

    def at_the_point(x: Point, data: list[Array]) -> tuple[Array, Vector]:
        return cost.given(data)(x), gradient_of(cost.given(data))(x)

    @partial(minimum.defjvp, symbolic_zeros=True)
    @usual_promotion()
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
        (data, others, _, success), (changes, other_changes, _, _) = primals, tangents
        if any(map(_moves, other_changes)):
            raise TypeError(
                "manifold holds an array that is being differentiated. Derivatives follow the cost "
                "alone, so change variables until the manifold is fixed."
            )
        x, _, _ = found = minimum(*primals)  # through this call, higher derivatives use the rule

        # Masking the input keeps a failed member's NaN out of reverse mode; the output, of forward.
        masked = partial(jax.tree.map, lambda d: jnp.where(success, d, 0) if _moves(d) else d)
        changes = masked(changes)
        cost_change, gradient_change = _change_of(partial(at_the_point, x), data, changes)
        point_change = responds.given(others)(data, x, gradient_change)
        aux_change = _change_of(
            lambda both: aux.given(both[1])(both[0]), (x, data), (point_change, changes)
        )
        return found, masked((point_change, cost_change, aux_change))

    return minimum


def _moves(change: Any) -> bool:
    return not isinstance(change, SymbolicZero) and jax.typeof(change).dtype != jax.dtypes.float0


def _change_of(function: Callable[[Any], Any], argument: Any, change: Any) -> Any:
    """The derivative along `change`, in a form that reverse mode can transpose.

    The constant leaves stay out of it, or the infinite slope of one would meet its zero change.
    """
    (values, tree), changes = jax.tree.flatten(argument), jax.tree.leaves(change)
    moving = [i for i, each in enumerate(changes) if _moves(each)]

    def of_moving(moved: Sequence[Array]) -> Any:
        replaced = dict(enumerate(values)) | dict(zip(moving, moved, strict=True))
        return function(jax.tree.unflatten(tree, replaced.values()))

    def transposed(at: Sequence[Array]) -> Any:
        output, pull_back = jax.vjp(lambda moved: _inexact(of_moving(moved)), at)
        return pull_back(output)

    at, along = [values[i] for i in moving], [changes[i] for i in moving]
    if fails(partial(jax.eval_shape, transposed, at)):
        return _by_the_jacobian(of_moving, at, along)
    return jax.jvp(of_moving, (at,), (along,))[1]


def _by_the_jacobian(function: Callable[[Any], Any], at: Any, along: Any) -> Any:
    """The derivative from a forward pass for each entry, for a function with a `while_loop`."""
    flat, unravel = ravel_pytree(real_parts(at))
    weights = ravel_pytree(real_parts(along))[0]

    def column(unit: Array) -> Any:
        return jax.jvp(function, (at,), (from_real_parts(at, unravel(unit)),))[1]

    def combined(columns: Array) -> Any:
        if not _moves(columns):
            return np.zeros(columns.shape[1:], columns.dtype)
        return jnp.tensordot(weights, columns, 1).astype(columns.dtype)

    return jax.tree.map(combined, jax.vmap(column)(jnp.eye(flat.size, dtype=flat.dtype)))


def _inexact(tree: Any) -> list[Array]:
    return [a for a in jax.tree.leaves(tree) if jnp.issubdtype(jnp.result_type(a), jnp.inexact)]
