"""The linear solve with the Hessian at a minimizer. It is checked, and NaN if it fails."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from ..margins import CANCELLATION, MANY_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..solver.blockwise import Blockwise
from ..solver.options import Options
from ..solver.status import Status
from ..solver.stopping.tolerances import CURVATURE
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


_QUICK, _SHIFTED, _PATIENT = range(3)
"""The attempts, in their order."""


class _Refinement(NamedTuple):
    attempt: Array
    shift: Array
    """That of the shifted attempt."""
    solution: Vector
    error: Array
    """The length of the last correction."""
    goes_on: Array
    is_right: Array
    unshifted: Vector
    """The solution of the quick attempt, if that came near; else NaN."""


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
    refinement removes its effect on the others. If that fails too, CG on H gets all its iterations.
    """
    scale, eps = end.scale, float(precision(x).eps)
    model = scale.applied_to(problem.model_at(x)[0])
    rhs = model.reproject(scale.scaled(rhs))
    size = safe_norm(model.inner, rhs)
    implied = model.norm(model.gradient) / nonzero(Blocks(problem.geometry, x).point_norm(x, scale))
    is_wanted = (end.status == code_of(Status.CERTIFIED)) & (size != 0)
    unit, most = times(1 / nonzero(size), rhs), options.max_certificate_iterations
    zero, unknown, no_error = times(0, unit), times(jnp.nan, unit), jnp.full_like(size, jnp.inf)
    least = MANY_ROUNDINGS * (eps + implied)
    first = _Refinement(jnp.int32(_QUICK), least, zero, no_error, is_wanted, ~is_wanted, unknown)

    def refined(last: _Refinement) -> _Refinement:
        shift = (last.attempt == _SHIFTED) * last.shift
        limit = jnp.where(
            last.attempt == _QUICK, jnp.minimum(most, end.findings.unshifted_limit), most
        )
        shifts = map_leaves(lambda _: shift, scale.factors)
        correction, curves_down = _correction(
            model, shifts, unit, last.solution, limit * last.goes_on
        )
        solution = axpy(1, correction, last.solution)
        error, length = model.norm(correction), model.norm(solution)
        # A long solution has large rounding errors, among which one correction is small by chance.
        has_converged = error <= jnp.minimum(math.sqrt(eps) * length, 1)
        goes_on = ~has_converged & (error < (1 - NEGLIGIBLE) * last.error)
        is_right = _is_right(error, length, shift, model.inner(solution, unit), eps)
        is_near = (last.attempt == _QUICK) & (error <= NEGLIGIBLE * length)
        again = first._replace(
            attempt=last.attempt + 1, unshifted=select(is_near, solution, unknown)
        )
        wider = first._replace(attempt=last.attempt, shift=SIGNIFICANCE * shift)
        again = select(curves_down & (shift > 0) & (shift < CURVATURE), wider, again)
        kept = last._replace(solution=solution, error=error, goes_on=goes_on, is_right=is_right)
        return select(goes_on | is_right | (last.attempt == _PATIENT), kept, again)

    last = while_loop(lambda state: state.goes_on, refined, first)
    solution = select(is_finite(last.unshifted), last.unshifted, last.solution)
    return scale.scaled(times(jnp.where(last.is_right, size, jnp.nan), solution))


def _is_right(error: Array, length: Array, shift: Array, energy: Array, eps: float) -> Array:
    """Whether a solution v of this length and energy ⟨v, Hv⟩ is right, by its last correction."""
    # Along a free direction the correction is noise over the shift. Much more shows a true valley.
    residual = shift * error
    is_noise = (error <= NEGLIGIBLE * length) | (residual <= CANCELLATION * eps)
    # In the norm of H, which ignores free directions, the error must be as small as without any.
    is_free = is_noise & (residual * error <= _ERROR**2 * energy)
    return jnp.where(shift > 0, is_free, error <= _ERROR * length)


def _correction(
    model: Model, shift: Blockwise, rhs: Vector, v: Vector, limit: Array
) -> tuple[Vector, Array]:
    """The solution for the true residual of v, and whether CG has met negative curvature.

    `rhs` is a unit vector. The solution is NaN if CG fails.
    """
    eps = float(precision(rhs).eps)
    residual = model.reproject(axpy(-1, model.hessian(v), rhs))
    size = model.norm(residual)
    unit = times(1 / nonzero(size), residual)
    target = jnp.minimum(eps / size, NEGLIGIBLE * _ERROR)
    shifted = model.shifted(shift)
    cg = tcg.start(shifted, times(0, unit), unit, jnp.zeros_like(size))
    cg = tcg.truncated_cg(shifted, cg, eps**-1.5, target, limit)
    has_converged = (cg.residual_norm <= target) & ~cg.out_of_bounds
    return times(jnp.where(has_converged, size, jnp.nan), cg.v), cg.out_of_bounds
