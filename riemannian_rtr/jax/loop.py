"""The trust-region loop, Algorithm 1 of the paper, with the certificate as its way out."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.types import Array, Point
from ..margins import MANY_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..solver.options import Options
from ..solver.scale import SHRINK
from ..solver.status import Status
from ..solver.stopping.tolerances import CURVATURE
from . import stopping
from .iterate import InitialIterate, Iterate, State
from .model import Problem
from .preparation import first_state, prepared_iterate
from .solution import RUNNING, first_status
from .steps import CGOutcome, Step, euclidean_escape, step_or_test
from .stopping import Tolerances
from .vectors import axpy, conform, dot, largest, select, smallest, while_loop

_EXACT = 0.01
"""The |ρ − 1| below which the radius is far too small, and grows eightfold instead of twofold."""
_EUCLIDEAN_STEP_PERIOD = 16
"""Iterations between two Euclidean steps, where the metric may hide the slope."""


class _Trial(NamedTuple):
    point: Point
    cost: Array
    rho: Array
    noise: Array
    """The error of the cost, if this step has shown it."""


def solve(problem: Problem, x0: Point, options: Options) -> State:
    """Iterate until there is a status."""
    first = first_state(problem, x0, options)
    iteration = partial(_iteration, problem, InitialIterate(first.point, first.cost), options)
    return while_loop(lambda state: state.status == RUNNING, iteration, first)


def _iteration(problem: Problem, initial: InitialIterate, options: Options, state: State) -> State:
    """A trial step, the ratio test and the next radius; or a test that ends the run."""
    here, state, tolerances, b = prepared_iterate(problem, initial, options, state)
    is_test = tolerances.calls_for_test
    failure = stopping.failure(here, state, initial, is_test, options)
    # Under vmap a member that has ended still runs this body. It must not prolong the inner loops.
    is_active = (state.status == RUNNING) & (failure == RUNNING)

    step, cg = step_or_test(here, state, tolerances, b, options, problem.geometry.dim, is_active)
    trial = _trial(problem, here, step, is_test)
    has_left_a_kink = cg.has_converged & (options.accept_ratio <= trial.rho) & (trial.rho < 2)
    is_test &= ~has_left_a_kink
    if problem.geometry.metric_is_unbounded:
        is_due = is_active & (
            is_test | (state.iterations % _EUCLIDEAN_STEP_PERIOD == _EUCLIDEAN_STEP_PERIOD - 1)
        )
        to_beat = tolerances.negligible + jnp.where(
            is_test, 0, _EUCLIDEAN_STEP_PERIOD * step.decrease
        )
        y, cost, gains = euclidean_escape(problem, here, to_beat, is_due)
        trial = select(gains, _Trial(y, cost, 0.5, 0.0), trial)  # this ρ keeps the radius
        is_test &= ~gains

    status = _status_after_trial(state, tolerances, is_test, step, cg, trial, options)
    state = state._replace(
        status=jnp.where(is_active, status, failure),
        gradient_norm=here.gradient_norm,
        curvature_tolerance=_certified_curvature(here, tolerances.curvature, options),
        products=state.products + cg.products,
    )
    following = _next_state(here, state, tolerances.calls_for_test, step, cg, trial, options)
    return select(state.status == RUNNING, following, state)


def _next_state(
    here: Iterate,
    state: State,
    is_escape: Array,
    step: Step,
    cg: CGOutcome,
    trial: _Trial,
    options: Options,
) -> State:
    """The state after a trial: the next point and radius, and the record of progress."""
    is_accepted = trial.rho >= options.accept_ratio
    radius = _next_radius(step, trial.rho, cg.out_of_bounds, options)
    has_gained = is_accepted & (trial.cost < state.lowest_cost - here.rounding - state.noise)
    return state._replace(
        point=select(is_accepted, trial.point, here.point),
        cost=jnp.where(is_accepted, trial.cost, here.cost),
        radius=radius,
        iterations=state.iterations + 1,
        last_gradient_norm=here.scaled_gradient_norm,
        last_newton_gain=jnp.where(cg.has_converged & ~is_escape, step.decrease, jnp.inf),
        has_escaped=is_escape & is_accepted,
        failed_escapes=state.failed_escapes + (step.is_shortest & ~is_accepted),
        lowest_cost=jnp.where(has_gained, trial.cost, state.lowest_cost),
        stagnant=jnp.where(has_gained, 0, state.stagnant + (radius <= step.radius)),
        noise=jnp.where(has_gained, 0, jnp.maximum(state.noise, trial.noise)),
    )


def _status_after_trial(
    state: State,
    tolerances: Tolerances,
    is_test: Array,
    step: Step,
    cg: CGOutcome,
    trial: _Trial,
    options: Options,
) -> Array:
    """The status with which the run ends after CG and its trial, if any."""
    has_passed = is_test & cg.has_converged
    escape_has_failed = step.is_shortest & ~(trial.rho >= options.accept_ratio)
    is_widest = (tolerances.curvature >= CURVATURE) | (options.curvature_tolerance is not None)
    return first_status(
        (~cg.is_finite, Status.NONFINITE_HESSIAN),
        (has_passed & tolerances.is_met, Status.CERTIFIED),
        (has_passed, Status.PRECISION_LIMIT),
        ((is_test & ~cg.out_of_bounds) | (escape_has_failed & is_widest), Status.UNCERTIFIED),
        (state.iterations >= options.max_iterations, Status.MAX_ITERATIONS),
        (trial.cost == -jnp.inf, Status.UNBOUNDED),
    )


def _trial(problem: Problem, here: Iterate, step: Step, is_escape: Array) -> _Trial:
    """The end of a step, and ρ with θ added to both decreases."""
    x = here.point
    y = conform(x, problem.geometry.retraction(x, here.scale.scaled(step.vector)))
    cost, gradient = problem.cost(y), problem.euclidean_gradient(y)
    actual = here.cost - cost
    # A cost that is a difference of large terms hides a small gain. The gradients still show it,
    # by the trapezoid rule (Hager and Zhang's approximate Wolfe conditions).
    by_gradients = dot(axpy(1, gradient, here.euclidean_gradient), axpy(-1, y, x)) / 2
    by_gradients = by_gradients.astype(cost.dtype)
    largest_error = MANY_ROUNDINGS * (here.rounding + here.eps * here.long_step**2)
    is_hidden = (jnp.maximum(abs(actual), step.decrease) <= largest_error) | (actual == 0)
    is_hidden &= abs(by_gradients + step.theta - step.decrease) <= NEGLIGIBLE * step.decrease
    # Near convergence both decreases are rounding errors. Adding their size sends ρ to 1.
    slack = SIGNIFICANCE * here.rounding
    decrease = jnp.where(is_hidden, by_gradients, actual) + step.theta
    rho = jnp.where(is_escape, actual / step.decrease, (decrease + slack) / (step.decrease + slack))
    noise = jnp.where(is_hidden & ~is_escape & (actual <= 0), by_gradients - actual, 0)
    return _Trial(y, cost, jnp.where(jnp.isfinite(largest((y, cost, gradient))), rho, -1), noise)


def _next_radius(step: Step, rho: Array, out_of_bounds: Array, options: Options) -> Array:
    growth = jnp.where(abs(rho - 1) < _EXACT, 8, 2)
    kept = step.radius * jnp.where((rho > options.expand_ratio) & out_of_bounds, growth, 1)
    # The radius must fall below the length of a poor step, or the same step would come again.
    shrunk = SHRINK * jnp.minimum(step.radius, 2 * step.length)
    return jnp.where(rho >= options.shrink_ratio, kept, shrunk)


def _certified_curvature(here: Iterate, scaled: Array, options: Options) -> Array:
    """ε in the manifold's own norm."""
    given, least = options.curvature_tolerance, smallest(here.scale.factors)
    return conform(scaled, scaled / least / least if given is None else given)
