"""The linear solve with the Hessian at a minimizer. It is checked, and NaN if it fails."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from ..margins import CANCELLATION, MANY_ROUNDINGS, NEGLIGIBLE
from ..solver.options import Options
from ..solver.status import Status
from . import tcg
from .iterate import State
from .model import Model, Problem
from .scaling import Blocks
from .solution import code_of
from .tracing import run_compiled
from .vectors import (
    axpy,
    conform,
    is_finite,
    nonzero,
    precision,
    safe_norm,
    select,
    times,
    while_loop,
)

_ERROR = 1e-2
"""The largest relative error of a solution that is returned."""


class _Refinement(NamedTuple):
    solution: Vector
    error: Array
    """The length of the last correction."""
    shift: Array
    goes_on: Array
    unshifted: Vector
    """The solution without a shift, if that came near; else NaN."""


def response(problem: Problem, x: Point, change: Vector, end: State, options: Options) -> Vector:
    """How x moves if the Euclidean gradient changes by this much."""
    space, (model, _) = problem.geometry.at(x), problem.model_at(x)

    def tangent(ambient: Vector) -> Vector:
        return conform(model.gradient, space.projection(ambient))

    def raised(covector: Vector) -> Vector:
        return conform(model.gradient, space.gradient(map_leaves(jnp.conj, covector)))

    def lowered(v: Vector) -> Vector:
        return _tied(jax.grad(lambda ambient: model.inner(v, tangent(ambient)))(x))

    def solve(_: Any, covector: Vector) -> Vector:
        solution = run_compiled(partial(_solved, problem, x, end, options), raised(covector))
        return conform(x, space.embedding(solution))

    # Between ambient vectors and covectors the Hessian is a symmetric matrix, whatever the metric.
    # So one solve serves both modes.
    moved = lax.custom_linear_solve(
        lambda ambient: lowered(model.hessian(tangent(ambient))),
        lowered(conform(model.gradient, space.gradient(times(-1, change)))),
        solve,
        symmetric=True,
    )
    return conform(x, space.embedding(tangent(moved)))


def _tied(v: Vector) -> Vector:
    """v, with each part depending on all. JAX cannot transpose a solve with a constant part."""
    if not isinstance(v, tuple):
        return v
    zero: Array = sum(0 * part.real.sum() for part in leaves(v))
    return map_leaves(lambda part: part + zero.astype(part.dtype), v)


def _solved(problem: Problem, x: Point, end: State, options: Options, rhs: Vector) -> Vector:
    """H⁻¹·rhs by iterative refinement, in the last scale of the run.

    It tries H itself first, which sees the flattest valley. Where minimizers are not isolated, H
    has eigenvalues as near zero as the gradient is, and that fails. Then a shift covers those, and
    refinement removes its effect on the others.
    """
    scale, eps = end.scale, float(precision(x).eps)
    model = scale.applied_to(problem.model_at(x)[0])
    rhs = model.reproject(scale.scaled(rhs))
    size = safe_norm(model.inner, rhs)
    implied = model.norm(model.gradient) / nonzero(Blocks(problem.geometry, x).point_norm(x, scale))
    is_wanted = (end.status == code_of(Status.CERTIFIED)) & (size != 0)
    most = options.max_certificate_iterations
    zero, unit = jnp.zeros_like(size), times(1 / nonzero(size), rhs)
    first = _Refinement(times(0, unit), zero + jnp.inf, zero, is_wanted, times(jnp.nan, unit))

    def refined(last: _Refinement) -> _Refinement:
        limit = jnp.where(last.shift > 0, most, jnp.minimum(most, end.findings.unshifted_limit))
        correction = _correction(model, scale.factors, unit, last, limit * last.goes_on)
        solution = axpy(1, correction, last.solution)
        error, length = model.norm(correction), model.norm(solution)
        # A long solution has large rounding errors, among which one correction is small by chance.
        has_converged = error <= jnp.minimum(math.sqrt(eps) * length, 1)
        goes_on = ~has_converged & (error < (1 - NEGLIGIBLE) * last.error)
        again = first._replace(
            shift=MANY_ROUNDINGS * (eps + implied),
            unshifted=select(error <= NEGLIGIBLE * length, solution, first.unshifted),
        )
        has_failed = ~goes_on & ~(error <= _ERROR * length) & (last.shift == 0)
        return select(
            has_failed, again, last._replace(solution=solution, error=error, goes_on=goes_on)
        )

    last = while_loop(lambda state: state.goes_on, refined, first)
    # Along a free direction the correction is noise over the shift. Much more shows a true valley.
    residual = last.shift * last.error
    is_noise = last.error <= NEGLIGIBLE * model.norm(last.solution)
    is_noise |= residual <= CANCELLATION * eps
    # In the norm of H, which ignores free directions, the error must be as small as without any.
    is_right = is_noise & (residual * last.error <= _ERROR**2 * model.inner(last.solution, unit))
    solution = select(is_finite(last.unshifted), last.unshifted, last.solution)
    return scale.scaled(times(jnp.where(is_right | ~is_wanted, size, jnp.nan), solution))


def _correction(model: Model, like: Any, rhs: Vector, last: _Refinement, limit: Array) -> Vector:
    """The solution for the true residual of `last`, given a unit `rhs`. It is NaN if CG fails."""
    eps = float(precision(rhs).eps)
    residual = model.reproject(axpy(-1, model.hessian(last.solution), rhs))
    size = model.norm(residual)
    unit = times(1 / nonzero(size), residual)
    target = jnp.minimum(eps / size, NEGLIGIBLE * _ERROR)
    shifted = model.shifted(map_leaves(lambda _: last.shift, like))
    cg = tcg.start(shifted, times(0, unit), unit, jnp.zeros_like(size))
    cg = tcg.truncated_cg(shifted, cg, eps**-1.5, target, limit)
    return times(jnp.where((cg.residual_norm <= target) & ~cg.out_of_bounds, size, jnp.nan), cg.v)
