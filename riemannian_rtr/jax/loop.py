"""The trust-region loop, Algorithm 1 of the paper, with the certificate as its way out."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from ..manifolds.shared.base import rounding_tolerance
from ..solver.options import Options
from ..solver.probes import CLEAR
from ..solver.problem import FEW
from ..solver.scale import FIRST_RADIUS
from ..solver.status import Status
from ..solver.stopping.tolerances import CURVATURE
from ..solver.subproblem.recycling import SHRINK
from . import stopping
from .iterate import Iterate, Start, State
from .model import Model, Problem
from .scaling import Blocks, Scale, equilibrate
from .solution import RUNNING, first_status
from .steps import Step, euclidean_escape, step_or_test
from .vectors import axpy, conform, dot, largest, nonzero, precision, select, times

_EXACT = 0.01
"""If ρ is this close to 1, the radius is far too small, and grows eightfold instead of twofold."""


class _Trial(NamedTuple):
    point: Point
    cost: Array
    rho: Array
    noise: Array
    """The error of the cost, if this step has shown it."""


def solve(problem: Problem, x0: Point, options: Options) -> State:
    """Iterate until there is a status."""
    first = _first_state(problem, x0, options)
    iteration = partial(_iteration, problem, Start(first.point, first.cost), options)
    return lax.while_loop(lambda state: state.status == RUNNING, iteration, first)


def _iteration(problem: Problem, start: Start, options: Options, state: State) -> State:
    """A trial step, the ratio test and the next radius; or a test that ends the run."""
    dim = problem.geometry.dim
    here, state, b = _measured(problem, start, options, state)
    tolerances = stopping.tolerances(here, state, options, dim)
    is_test = tolerances.calls_for_test
    failure = stopping.failure(here, state, start, is_test, options)
    # Under vmap a member that has ended still runs this body. It must not prolong the inner loops.
    is_active = (state.status == RUNNING) & (failure == RUNNING)

    step, cg, has_converged = step_or_test(here, state, tolerances, b, options, dim, is_active)
    trial = _trial(problem, here, step, is_test)
    has_passed, is_undecided = is_test & has_converged, is_test & ~cg.out_of_bounds
    if problem.geometry.hides_slopes:
        y, cost, gains = euclidean_escape(problem, here, tolerances.negligible, is_active & is_test)
        trial = select(gains, _Trial(y, cost, 0.5, 0.0), trial)
        has_passed, is_undecided = has_passed & ~gains, is_undecided & ~gains
    is_accepted = trial.rho >= options.accept_ratio

    escape_fails = step.is_shortest & ~is_accepted
    is_widest = (tolerances.curvature >= CURVATURE) | (options.curvature_tolerance is not None)
    status = first_status(
        (~jnp.isfinite(cg.decrease), Status.NONFINITE_HESSIAN),
        (has_passed & tolerances.is_met, Status.CERTIFIED),
        (has_passed, Status.PRECISION_LIMIT),
        (is_undecided | (escape_fails & is_widest), Status.UNCERTIFIED),
        (state.iterations >= options.max_iterations, Status.MAX_ITERATIONS),
        (trial.cost == -jnp.inf, Status.UNBOUNDED),
    )
    state = state._replace(
        status=jnp.where(is_active, status, failure),
        gradient_norm=here.gradient_norm,
        curvature_tolerance=_certified_curvature(here, tolerances.curvature, options),
        products=state.products + cg.iterations + 1,
    )

    radius = _next_radius(step, trial.rho, cg.out_of_bounds, options)
    has_gained = is_accepted & (trial.cost < state.lowest_cost - here.rounding - state.noise)
    following = state._replace(
        point=select(is_accepted, trial.point, here.point),
        cost=jnp.where(is_accepted, trial.cost, here.cost),
        radius=radius,
        iterations=state.iterations + 1,
        last_slope=here.slope,
        last_newton_gain=jnp.where(has_converged, step.decrease, jnp.inf),
        has_escaped=is_test & is_accepted,
        failed_escapes=state.failed_escapes + escape_fails,
        lowest_cost=jnp.where(has_gained, trial.cost, state.lowest_cost),
        idle=jnp.where(has_gained, 0, state.idle + (radius <= step.radius)),
        noise=jnp.where(has_gained, 0, jnp.maximum(state.noise, trial.noise)),
    )
    return select(state.status == RUNNING, following, state)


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
    blur = CLEAR * CLEAR * (here.rounding + here.eps * here.reach**2)
    is_hidden = (jnp.maximum(abs(actual), step.decrease) <= blur) | (actual == 0)
    is_hidden &= CLEAR * abs(by_gradients + step.theta - step.decrease) <= step.decrease
    # Near convergence both decreases are rounding errors. Adding their size sends ρ to 1.
    slack = CLEAR * here.rounding
    decrease = jnp.where(is_hidden, by_gradients, actual) + step.theta
    rho = jnp.where(is_escape, actual / step.decrease, (decrease + slack) / (step.decrease + slack))
    noise = jnp.where(is_hidden & ~is_escape & (actual <= 0), by_gradients - actual, 0)
    return _Trial(y, cost, jnp.where(jnp.isfinite(largest((y, cost, gradient))), rho, -1), noise)


def _next_radius(step: Step, rho: Array, out_of_bounds: Array, options: Options) -> Array:
    growth = jnp.where(abs(rho - 1) < _EXACT, 8, 2)
    kept = step.radius * jnp.where((rho > options.expand_ratio) & out_of_bounds, growth, 1)
    # Below the length of a poor step, or the next would be the same.
    shrunk = SHRINK * jnp.minimum(step.radius, 2 * step.length)
    return jnp.where(rho >= options.shrink_ratio, kept, shrunk)


def _measured(
    problem: Problem, start: Start, options: Options, state: State
) -> tuple[Iterate, State, Vector]:
    """The iterate, the state in its scale, and a uniform unit vector that nothing has looked at."""
    geometry, is_first = problem.geometry, state.iterations == 0
    model, gradient = problem.model_at(state.point)
    blocks = Blocks(geometry, state.point)
    before = Iterate.at(state, start, model, gradient, blocks)
    is_cheap = geometry.dim <= FEW and geometry.euclidean_parts() is not False
    is_due = is_first | is_cheap | (state.products > state.measured_at + CLEAR * blocks.samples)
    # No run ends on a scale from another point.
    is_due |= stopping.tolerances(before, state, options, geometry.dim).calls_for_test
    is_due &= state.status == RUNNING
    size, resolution = (
        abs(state.cost) + before.gain,
        stopping.least_curvature(geometry.dim, before.eps),
    )
    scale, products = equilibrate(
        blocks, model, state.scale, size, resolution, state.products, is_due
    )
    b = model.random_vector(products)
    b = times(1 / nonzero(model.norm(b)), b)
    if model.preconditioner is not None:
        size = _dual_norm(scale.applied_to(model), b) ** 2
        scale = scale._replace(preconditioner_size=scale.preconditioner_size * nonzero(size))
    here = Iterate.at(state._replace(scale=scale), start, model, gradient, blocks)

    # The trust region keeps the gain that its slope promises.
    slopes = [_dual_norm(each.model, each.model.gradient) for each in (here, before)]
    factors = [largest(each.scale.factors).astype(size.dtype) for each in (here, before)]
    change = jnp.where(here.slope > 0, slopes[0] / slopes[1], factors[0] / factors[1])
    first = nonzero(FIRST_RADIUS * here.extent, nonzero(here.slope, here.reach))
    state = state._replace(
        scale=scale,
        radius=jnp.where(is_first, first, state.radius / change),
        products=products,
        measured_at=jnp.where(is_due, products, state.measured_at),
        last_slope=state.last_slope * change,
    )
    return here, state, b


def _dual_norm(model: Model, r: Vector) -> Array:
    return jnp.sqrt(model.inner(r, model.precondition(r)))


def _certified_curvature(here: Iterate, scaled: Array, options: Options) -> Array:
    """ε in the manifold's own norm."""
    stiffest = largest(map_leaves(jnp.reciprocal, here.scale.factors))
    given = options.curvature_tolerance
    return conform(scaled, scaled * stiffest * stiffest if given is None else given)


def _first_state(problem: Problem, x0: Point, options: Options) -> State:
    """The state at x0, without the rounding error by which that misses the manifold."""
    tolerance = rounding_tolerance(float(precision(x0).eps))
    x = conform(x0, problem.geometry.nearby_point(x0))
    pairs = zip(leaves(x0), leaves(x), strict=True)
    is_on = jnp.array([largest(a - b) <= tolerance * largest(a) for a, b in pairs]).all()
    if not problem.geometry.built_in:  # its retraction may pick another representative
        is_on |= jnp.isclose(problem.cost(x), problem.cost(x0), tolerance, 0)
    x = select(is_on, x, x0)
    cost = problem.cost(x)
    status = first_status(
        (~is_on, Status.OFF_MANIFOLD), (~jnp.isfinite(cost), Status.NONFINITE_COST)
    )
    factors = Blocks(problem.geometry, x).full(options.x_scale)
    scale = Scale(factors, map_leaves(jnp.ones_like, factors), 1.0)
    state = State(x, cost, status, scale, lowest_cost=cost)

    def typed(value: Array) -> Array:
        """A loop keeps its types. Under `shard_map` these say that all varies as the cost does."""
        dtype = {float: cost.dtype, int: jnp.int32}.get(type(value))
        return jnp.where(status == RUNNING, *[jnp.asarray(value, dtype)] * 2)

    typed_state: State = jax.tree.map(typed, state)
    return typed_state
