"""The step from a point: that of Algorithm 2, or the way down that the certificate has found."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.trees import map_leaves
from ..arrays.types import Array, Point, Vector
from ..margins import CANCELLATION, FEW_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..solver.blockwise import Blockwise, multiply
from ..solver.options import DEFAULTS, Options
from ..solver.stopping.certificate import passing_residual
from . import tcg
from .iterate import Iterate, State
from .model import Model, Problem
from .stopping import Tolerances, first_curvature_tolerance
from .vectors import axpy, conform, dot, nonzero, select, times, while_loop


class Step(NamedTuple):
    """A step in the scaled variables."""

    vector: Vector
    length: Array
    radius: Array
    decrease: Array
    """m(ξ) − m(u)."""
    theta: Array
    """m(ξ) − m(0)."""
    is_shortest: Array
    """Whether it is an escape so short that the gain of a shorter one would not show."""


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

    One loop does both jobs, or a batch whose members are at different stages would run two.
    """
    is_test = tolerances.calls_for_test
    task = select(
        is_test,
        _certificate(here, state, tolerances, b, options, dim),
        _trust_region(here, state, tolerances, options, dim),
    )
    model = here.model.shifted(task.shift)
    cg, theta = _start_at_noise(model, b, task.noise, task.residual)
    limit = jnp.where(is_active, task.max_iterations, 0)
    cg = tcg.tcg_bg(model, cg, task.radius, task.target, limit)
    step = Step(cg.v, jnp.sqrt(cg.vv), state.radius, cg.decrease, theta, False)
    has_converged = ~cg.out_of_bounds & (cg.residual_norm <= task.target)
    end = CGOutcome(has_converged, cg.out_of_bounds, jnp.isfinite(cg.decrease), cg.iterations + 1)
    after_test = select(has_converged, _off_a_kink(here), _escape(here, state, task, cg))
    return select(is_test, after_test, step), end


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
    least, most = jnp.where(is_near_the_end, rounding, 0), first_curvature_tolerance(dim, here.eps)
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


def _escape(here: Iterate, state: State, test: _Subproblem, cg: tcg.CG) -> Step:
    """To the boundary along the negative curvature that a failed test has met, downhill."""
    inner, length = here.model.inner, jnp.sqrt(cg.vv)
    u = times(1 / length, cg.v)
    shifted = inner(u, axpy(-1, cg.r, test.residual)) / length  # since (H + εI)v = b − r
    curvature = shifted - inner(u, conform(u, multiply(test.shift, u)))
    shortest = SIGNIFICANCE * jnp.sqrt(2 * (here.rounding + state.noise) / abs(curvature))
    radius, slope = jnp.maximum(state.radius, shortest), inner(here.model.gradient, u)
    decrease = radius * (abs(slope) - radius * curvature / 2)
    vector = times(jnp.where(slope > 0, -radius, radius), u)
    return Step(vector, radius, radius, decrease, 0.0, radius <= shortest)


def _off_a_kink(here: Iterate) -> Step:
    """A short gradient step, for a point that has passed only since its slope is within rounding.

    At the tip of a cone any slope is, since the Hessian is huge. There the step gains what the
    slope says, although the model, whose curvature is near 1, says that it loses. Any other point
    gets an infinite decrease, which no cost can meet.
    """
    slope, rounding = here.scaled_gradient_norm, CANCELLATION * here.eps
    gain = rounding * (abs(here.cost) + slope * here.point_norm)  # the least that is sure to show
    length = gain / nonzero(slope)
    is_suspect = (slope <= rounding * here.long_step) & (length > SIGNIFICANCE * slope)
    vector = times(-length / nonzero(slope), here.model.gradient)
    return Step(vector, length, length, jnp.where(is_suspect, gain, jnp.inf), 0.0, False)


def euclidean_escape(
    problem: Problem, here: Iterate, to_beat: Array, is_due: Array
) -> tuple[Point, Array, Array]:
    """A Euclidean gradient step: its end, the cost there, and whether it clearly beats a gain.

    Near a boundary at which the metric grows without bound, every Riemannian derivative is small,
    whatever the cost does. The Euclidean gradient still shows whether it falls towards the inside.
    """
    x, gradient = here.point, here.euclidean_gradient
    least = jnp.maximum(SIGNIFICANCE * to_beat, here.eps**0.75 * here.point_norm**2)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        share = state[0]
        y = conform(x, problem.geometry.euclidean_gradient_step(x, gradient, share))
        cost, promised = problem.cost(y), dot(gradient, axpy(-1, y, x))
        gains = (promised > least) & (here.cost - cost > jnp.maximum(least, promised / 4))
        goes_on = ~gains & ~(abs(promised) <= least) & (share > here.eps)
        return share / 4, goes_on, y, cost, gains

    first = jnp.ones_like(here.cost), is_due, x, here.cost, jnp.zeros_like(is_due)
    _, _, y, cost, gains = while_loop(lambda state: state[1], attempt, first)
    return y, cost, gains
