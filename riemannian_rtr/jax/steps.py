"""The three jobs of CG: a step by Algorithm 2, the certificate, and the last Newton step."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.trees import map_leaves
from ..arrays.types import Array, Vector
from ..margins import FEW_ROUNDINGS, NEGLIGIBLE
from ..solver.blockwise import Blockwise
from ..solver.options import DEFAULTS, Options
from ..solver.problem import SMALL_DIM
from ..solver.stopping.certificate import passing_residual
from . import tcg
from .iterate import Iterate, Stage, State
from .model import Model
from .stopping import Tolerances, first_curvature_tolerance
from .vectors import axpy, select, times

_FLAT_SHARE = 1e-4
"""The least share of the gradient whose valley the last Newton step finds, for many variables."""


class Step(NamedTuple):
    """A step in the scaled variables."""

    vector: Vector
    length: Array
    radius: Array
    decrease: Array
    """m(ξ) − m(u)."""
    theta: Array
    """m(ξ) − m(0)."""


class CGOutcome(NamedTuple):
    """How CG ended. If it has neither converged nor left its ball, it ran out of iterations."""

    has_converged: Array
    out_of_bounds: Array
    is_finite: Array
    products: Array


class _Subproblem(NamedTuple):
    """The arguments of CG, which make it a step or a test."""

    shift: Blockwise
    noise: Array
    residual: Vector
    """The right-hand side: −g for a step, b for a test."""
    radius: Array
    target: Array
    max_iterations: Array


def step_or_test(
    here: Iterate,
    state: State,
    tolerances: Tolerances,
    b: Vector,
    options: Options,
    dim: int,
    is_active: Array,
) -> tuple[Step, CGOutcome]:
    """The step, and how CG ended. b is a uniform unit vector.

    One loop does all jobs, or a batch whose members are at different stages would run each.
    """
    test = select(
        state.stage == Stage.NEWTON_IS_DUE.value,
        _newton(here, state, dim),
        _certificate(here, state, tolerances, b, options, dim),
    )
    task = select(
        tolerances.calls_for_test, test, _trust_region(here, state, tolerances, options, dim)
    )
    model = here.model.shifted(task.shift)
    cg, theta = _start_at_noise(model, b, task.noise, task.residual)
    limit = jnp.where(is_active, task.max_iterations, 0)
    cg = tcg.tcg_bg(model, cg, task.radius, task.target, limit)
    step = Step(cg.v, jnp.sqrt(cg.vv), state.radius, cg.decrease, theta)
    has_converged = ~cg.out_of_bounds & (cg.residual_norm <= task.target)
    end = CGOutcome(has_converged, cg.out_of_bounds, jnp.isfinite(cg.decrease), cg.iterations + 1)
    return step, end


def _trust_region(
    here: Iterate, state: State, tolerances: Tolerances, options: Options, dim: int
) -> _Subproblem:
    slope, rounding = here.scaled_gradient_norm, FEW_ROUNDINGS * here.eps
    # Once the cost cannot show the gain, only an exact step resolves the low curvatures.
    is_near_the_end = (slope <= rounding * here.point_norm) | (
        slope * slope <= 2 * tolerances.negligible
    )
    # ω₂‖g‖ is the square of the last fall in ‖g‖, which has no unit (Eisenstat and Walker).
    fall = jnp.where(state.iterations == 0, 1, slope / state.last_gradient_norm)
    share = jnp.where(
        is_near_the_end, rounding, jnp.clip(fall**2, rounding, DEFAULTS["residual_linear"])
    )
    target = jnp.maximum(share * slope, jnp.minimum(tolerances.gradient / 2, NEGLIGIBLE * slope))
    # The shift steadies CG where minimizers are not isolated. It must not shorten a long step.
    least, most = (
        jnp.where(is_near_the_end & ~tolerances.is_flat, rounding, 0),
        first_curvature_tolerance(dim, here.eps),
    )
    shift = jnp.clip(NEGLIGIBLE * slope / state.radius, least, most)
    return _Subproblem(
        shift=map_leaves(lambda _: shift, here.scale.factors),
        noise=jnp.minimum(math.sqrt(here.eps) * state.radius, NEGLIGIBLE * slope),
        residual=times(-1, here.model.gradient),
        radius=state.radius,
        target=target,
        max_iterations=options.max_inner_iterations,
    )


def _certificate(
    here: Iterate, state: State, tolerances: Tolerances, b: Vector, options: Options, dim: int
) -> _Subproblem:
    """(H + εI)y = b, in a ball so large that CG leaves it only along curvature below −ε."""
    given, k = (
        options.curvature_tolerance,
        state.iterations.astype(here.scaled_gradient_norm.dtype) + 1,
    )
    return _Subproblem(
        shift=map_leaves(
            lambda d: tolerances.curvature if given is None else given * d * d, here.scale.factors
        ),
        noise=0.0,
        residual=b,
        radius=here.eps**-1.5,
        # These shares of δ add up to 1 over all iterations.
        target=passing_residual(options.failure_probability / k / (k + 1), max(dim, 1)),
        max_iterations=options.max_certificate_iterations,
    )


def _newton(here: Iterate, state: State, dim: int) -> _Subproblem:
    """Hs = −g without a shift, so that it sees along the flattest valley."""
    return _Subproblem(
        shift=map_leaves(lambda _: 0.0, here.scale.factors),
        noise=0.0,
        residual=times(-1, here.model.gradient),
        radius=here.long_step,
        target=(here.eps if dim <= SMALL_DIM else _FLAT_SHARE) * here.scaled_gradient_norm,
        max_iterations=state.findings.unshifted_limit,
    )


def _start_at_noise(
    model: Model, b: Vector, noise: Array, residual: Vector
) -> tuple[tcg.CG, Array]:
    """Lines 3 and 4 of Algorithm 1: CG at ξ ∝ P⁻¹b with ⟨Hξ, g⟩ ≥ 0, and θ."""
    direction = model.precondition(b)
    product = model.hessian(direction)
    size = jnp.where(model.inner(product, model.precondition(model.gradient)) >= 0, noise, -noise)
    slope, curvature = model.inner(model.gradient, direction), model.inner(direction, product)
    cg = tcg.start(model, times(size, direction), axpy(-size, product, residual), noise)
    return cg, size * (slope + size * curvature / 2)
