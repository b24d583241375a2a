"""Derivatives of a minimizer and of the least cost, by the implicit function theorem.

With θ all that the cost closes over, the point moves by the dx that solves H·dx = −∂(grad f)/∂θ·dθ
on the tangent space. The least cost changes by ∂f/∂θ·dθ, which needs no solve.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from ..arrays.trees import map_leaves
from ..arrays.types import Array, Point, Vector
from ..margins import FEW_ROUNDINGS, MANY_ROUNDINGS, SIGNIFICANCE
from ..solver.options import Options
from ..solver.status import Status
from . import tcg
from .iterate import State
from .model import Problem
from .scaling import Blocks
from .solution import code_of
from .stopping import first_curvature_tolerance
from .tracing import Traced, run_compiled, trace
from .vectors import axpy, conform, nonzero, precision, safe_norm, times, while_loop

_REFINEMENTS = 4
"""Each multiplies the error of a shift μ by μ/λ along the curvature λ."""


def differentiable(
    problem: Problem, cost: Traced, end: State, success: Array, options: Options
) -> tuple[Point, Array]:
    """The point and the cost of `end`, as functions of the cost's data."""

    def response(data: list[Array], x: Point, change: Vector) -> Vector:
        return _response(problem._replace(cost=cost.given(data)), x, change, end, options)

    # JAX may call a rule after this trace has ended, so the rule must not close over its values.
    responds = trace("manifold", response, cost.data, end.point, end.point)

    @jax.custom_jvp
    def minimum(data: list[Array], others: list[Array], found: tuple[Any, ...]) -> Any:
        return found[:2]

    @partial(minimum.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
        (data, others, (_, _, success)), (changes, other_changes, _) = primals, tangents
        if not all(isinstance(change, SymbolicZero) for change in other_changes):
            raise TypeError(
                "manifold holds an array that is being differentiated. Derivatives follow the cost "
                "alone, so change variables until the manifold is fixed."
            )
        x, value = minimum(*primals)  # through this call, higher derivatives use the rule again

        def at_the_point(data: list[Array]) -> tuple[Array, Vector]:
            return jax.value_and_grad(cost.given(data))(x)

        # Masking the input keeps a failed member's NaN out of reverse mode; the output, of forward.
        changes = [_masked(success, change) for change in changes]
        _, (cost_change, gradient_change) = jax.jvp(at_the_point, (data,), (changes,))
        point_change = responds.given(others)(data, x, gradient_change)
        return (x, value), jax.tree.map(partial(_masked, success), (point_change, cost_change))

    point, value = minimum(cost.data, responds.data, (end.point, end.cost, success))
    return point, value


def _masked(success: Array, change: Any) -> Any:
    if isinstance(change, SymbolicZero):
        is_real = change.dtype != jax.dtypes.float0
        return jnp.zeros_like(change) if is_real else np.zeros(change.shape, change.dtype)
    return jnp.where(success, change, 0)


def _response(problem: Problem, x: Point, change: Vector, end: State, options: Options) -> Vector:
    """How x moves if the Euclidean gradient changes by this covector, in JAX's convention."""
    space, (model, _) = problem.geometry.at(x), problem.model_at(x)

    def tangent(ambient: Vector) -> Vector:
        return conform(model.gradient, space.projection(ambient))

    def raised(covector: Vector) -> Vector:
        return conform(model.gradient, space.gradient(map_leaves(jnp.conj, covector)))

    def lowered(v: Vector) -> Vector:
        return jax.grad(lambda ambient: model.inner(v, tangent(ambient)))(x)

    def solve(_: Any, covector: Vector) -> Vector:
        solution = run_compiled(partial(_solved, problem, x, end, options), raised(covector))
        return conform(x, space.embedding(solution))

    # Between ambient vectors and covectors the Hessian is a symmetric matrix, whatever the metric.
    # So one solve serves both modes.
    moved = lax.custom_linear_solve(
        lambda ambient: lowered(model.hessian(tangent(ambient))),
        lowered(raised(times(-1, change))),
        solve,
        symmetric=True,
    )
    return conform(x, space.embedding(tangent(moved)))


def _solved(problem: Problem, x: Point, end: State, options: Options, rhs: Vector) -> Vector:
    """H⁻¹·rhs in the last scale of the run. It is NaN if CG runs out of iterations."""
    scale, eps = end.scale, float(precision(x).eps)
    model = scale.applied_to(problem.model_at(x)[0])
    rhs = model.reproject(scale.scaled(rhs))
    size = nonzero(safe_norm(model.inner, rhs))
    # Where minimizers are not isolated, H has eigenvalues as near zero as the gradient is. The
    # shift covers those, and refinement removes its effect on the others.
    implied = model.norm(model.gradient) / nonzero(Blocks(problem.geometry, x).point_norm(x, scale))
    shift = jnp.clip(
        SIGNIFICANCE * implied,
        MANY_ROUNDINGS * eps,
        first_curvature_tolerance(problem.geometry.dim, eps),
    )
    shifted = model.shifted(map_leaves(lambda _: shift, scale.factors))
    target = FEW_ROUNDINGS * eps

    def refined(state: tuple[Vector, Vector, Array]) -> tuple[Vector, Vector, Array]:
        solution, residual, count = state
        cg = tcg.start(shifted, times(0, residual), residual, jnp.zeros_like(size))
        cg = tcg.truncated_cg(shifted, cg, eps**-1.5, target, options.max_certificate_iterations)
        v = times(jnp.where(cg.residual_norm <= target, 1, jnp.nan), cg.v)
        return axpy(1, v, solution), times(shift, v), count + 1

    def goes_on(state: tuple[Vector, Vector, Array]) -> Array:
        is_wanted = (end.status == code_of(Status.CERTIFIED)) & (state[2] < _REFINEMENTS)
        return is_wanted & ~(model.norm(state[1]) <= target)

    first = times(0, rhs), times(1 / size, rhs), 0
    return scale.scaled(times(size, while_loop(goes_on, refined, first)[0]))
