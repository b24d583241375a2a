"""The trust-region loop, Algorithm 1 of the paper, with the certificate as its way out."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.types import Array, Point
from ..margins import MANY_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..solver.options import Options
from ..solver.scale import SHRINK
from ..solver.status import Status
from . import stopping
from .iterate import InitialIterate, Iterate, Stage, State
from .model import Problem
from .preparation import first_state, prepared_iterate
from .search import euclidean_escape
from .solution import RUNNING, first_status
from .steps import CGOutcome, Step, step_or_test
from .success import after_test, verified
from .vectors import is_finite, select, while_loop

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
    given = problem, InitialIterate(first.point, first.cost), options

    def until_verified(state: State) -> State:
        # The members of a batch wait for each other here, so one search serves them all.
        tested = while_loop(lambda state: state.needs_cg, partial(_iteration, *given), state)
        return verified(*given, tested)

    return while_loop(lambda state: state.status == RUNNING, until_verified, first)


def _iteration(problem: Problem, initial: InitialIterate, options: Options, state: State) -> State:
    """A trial step, the ratio test and the next radius; or a test of the point."""
    here, state, tolerances, b = prepared_iterate(problem, initial, options, state)
    is_test, dim = tolerances.calls_for_test, problem.geometry.dim
    failure = stopping.failure(here, state, initial, is_test, options)
    # Under vmap a member that has ended still runs this body. It must not prolong the inner loops.
    is_active = state.needs_cg & (failure == RUNNING)

    step, cg = step_or_test(here, state, tolerances, b, options, dim, is_active)
    trial = _trial(problem, here, step)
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

    status = first_status(
        (~cg.is_finite, Status.NONFINITE_HESSIAN),
        (~is_test & (state.iterations >= options.max_iterations), Status.MAX_ITERATIONS),
        (~is_test & (trial.cost == -jnp.inf), Status.UNBOUNDED),
    )
    state = state._replace(
        status=jnp.where(is_active, status, failure),
        gradient_norm=here.gradient_norm,
        products=state.products + cg.products,
    )
    following = select(
        is_test,
        after_test(here, state, tolerances, step, cg, b, options, dim),
        _after_step(here, state, tolerances.calls_for_test, step, cg, trial, options),
    )
    return select(state.status == RUNNING, following, state)


def _after_step(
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
        stage=Stage.STEPPING.value,
        radius=radius,
        iterations=state.iterations + 1,
        last_gradient_norm=here.scaled_gradient_norm,
        last_newton_gain=jnp.where(cg.has_converged & ~is_escape, step.decrease, jnp.inf),
        nudges=0,
        lowest_cost=jnp.where(has_gained, trial.cost, state.lowest_cost),
        stagnant=jnp.where(has_gained, 0, state.stagnant + (radius <= step.radius)),
        noise=jnp.where(has_gained, 0, jnp.maximum(state.noise, trial.noise)),
    )


def _trial(problem: Problem, here: Iterate, step: Step) -> _Trial:
    """The end of a step, and ρ with θ added to both decreases."""
    y = here.moved(problem.geometry, step.vector)
    cost, gradient = problem.cost(y), problem.euclidean_gradient(y)
    actual = here.cost - cost
    # A cost that is a difference of large terms hides a small gain. The gradients still show it,
    # by the trapezoid rule (Hager and Zhang's approximate Wolfe conditions).
    by_gradients = here.decrease_by_gradients(y, gradient)
    largest_error = MANY_ROUNDINGS * (here.rounding + here.eps * here.long_step**2)
    is_hidden = (jnp.maximum(abs(actual), step.decrease) <= largest_error) | (actual == 0)
    is_hidden &= abs(by_gradients + step.theta - step.decrease) <= NEGLIGIBLE * step.decrease
    # Near convergence both decreases are rounding errors. Adding their size sends ρ to 1.
    slack = SIGNIFICANCE * here.rounding
    decrease = jnp.where(is_hidden, by_gradients, actual) + step.theta
    rho = (decrease + slack) / (step.decrease + slack)
    noise = jnp.where(is_hidden & (actual <= 0), by_gradients - actual, 0)
    return _Trial(y, cost, jnp.where(is_finite((y, cost, gradient)), rho, -1), noise)


def _next_radius(step: Step, rho: Array, out_of_bounds: Array, options: Options) -> Array:
    growth = jnp.where(abs(rho - 1) < _EXACT, 8, 2)
    kept = step.radius * jnp.where((rho > options.expand_ratio) & out_of_bounds, growth, 1)
    # The radius must fall below the length of a poor step, or the same step would come again.
    shrunk = SHRINK * jnp.minimum(step.radius, 2 * step.length)
    return jnp.where(rho >= options.shrink_ratio, kept, shrunk)
