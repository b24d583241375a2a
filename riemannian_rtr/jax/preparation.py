"""What comes before a step: the first state, and at each point the model in its scale."""

import jax
import jax.numpy as jnp

from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from ..manifolds.shared.base import rounding_tolerance
from ..margins import SIGNIFICANCE
from ..solver.options import Options
from ..solver.problem import SMALL_DIM
from ..solver.scale import FIRST_RADIUS, RESCALING_PERIOD
from ..solver.scaling.factors import IMBALANCE, MILD_IMBALANCE
from ..solver.status import Status
from .iterate import Findings, InitialIterate, Iterate, Stage, State
from .model import Model, Problem
from .scaling import Blocks, Scale, equilibrate
from .solution import RUNNING, first_status
from .stopping import Tolerances, first_curvature_tolerance, tolerances
from .vectors import conform, is_finite, largest, nonzero, precision, select, smallest, times

_PERIOD = 10
"""The products between two measurements of the scale, over those that one takes."""
_MILD_SAMPLED_IMBALANCE = 300.0
"""`MILD_IMBALANCE` for many variables."""


def first_state(problem: Problem, x0: Point, options: Options) -> State:
    """The state at x0, without the rounding error by which that misses the manifold."""
    tolerance = rounding_tolerance(float(precision(x0).eps))
    x = conform(x0, problem.geometry.nearby_point(x0))
    pairs = zip(leaves(x0), leaves(x), strict=True)
    is_on = jnp.array([largest(a - b) <= tolerance * largest(a) for a, b in pairs]).all()
    is_on &= is_finite(x)
    if not problem.geometry.built_in:  # its retraction may pick another representative
        is_on |= jnp.isclose(problem.cost(x), problem.cost(x0), tolerance, 0)
    space = problem.geometry.at(x)
    is_on &= space.inner_product(space.zero(), space.zero()) == 0  # at a boundary it is 0/0
    x = select(is_on, x, x0)
    cost = problem.cost(x)
    status = first_status(
        (~is_on, Status.OFF_MANIFOLD), (~jnp.isfinite(cost), Status.NONFINITE_COST)
    )
    factors = Blocks(problem.geometry, x).full(options.x_scale)
    scale = Scale(factors, map_leaves(jnp.ones_like, factors), 1.0)
    zero = map_leaves(jnp.zeros_like, space.zero())
    findings = Findings(RUNNING, 0.0, 0, zero, zero, zero)
    state = State(x, cost, status, scale, findings, lowest_cost=cost)
    dtypes = {float: cost.dtype, int: jnp.int32}
    typed: State = jax.tree.map(lambda value: jnp.asarray(value, dtypes.get(type(value))), state)
    return typed


def prepared_iterate(
    problem: Problem, initial: InitialIterate, options: Options, state: State
) -> tuple[Iterate, State, Tolerances, Vector]:
    """The iterate, the state in its scale, the tolerances, and a fresh uniform unit vector.

    A point is tested only in a scale that was measured there for the purpose.
    """
    model, gradient = problem.model_at(state.point)
    blocks = Blocks(problem.geometry, state.point)
    before = Iterate.at(state, initial, model, gradient, blocks)
    may_end = tolerances(before, state, options, problem.geometry).calls_for_test
    state = _remeasured(state, before, model, blocks, problem.geometry.dim, may_end)

    b = model.random_vector(state.products)
    b = times(1 / nonzero(model.norm(b)), b)
    if model.preconditioner is not None:
        size = nonzero(_dual_norm(state.scale.applied_to(model), b) ** 2)
        size *= state.scale.preconditioner_size
        state = state._replace(scale=state.scale._replace(preconditioner_size=size))
    here = Iterate.at(state, initial, model, gradient, blocks)

    # In the new scale, the trust region keeps the gain that its slope promises.
    slopes = [_dual_norm(each.model, each.model.gradient) for each in (here, before)]
    common = conform(
        here.scaled_gradient_norm, largest(here.scale.factors) / largest(before.scale.factors)
    )
    change = jnp.where(here.scaled_gradient_norm > 0, slopes[0] / slopes[1], common)
    first = nonzero(
        FIRST_RADIUS * here.point_norm, nonzero(here.scaled_gradient_norm, here.long_step)
    )
    radius = jnp.where(state.iterations == 0, first, state.radius / change)
    # A Newton step in a scale that overstated the curvature does not show what is left to gain.
    gain = jnp.where(change > SIGNIFICANCE, jnp.inf, state.last_newton_gain)
    state = state._replace(
        radius=radius, last_gradient_norm=state.last_gradient_norm * change, last_newton_gain=gain
    )
    found = tolerances(here, state, options, problem.geometry)
    return here, state, found._replace(calls_for_test=found.calls_for_test & may_end), b


def _remeasured(
    state: State, here: Iterate, model: Model, blocks: Blocks, dim: int, may_end: Array
) -> State:
    """The state with its scale measured anew, if that is due."""
    scale = state.scale
    is_equilibrated = largest(scale.factors) > 2 * smallest(scale.factors)
    is_overdue = state.products > state.measured_at + _PERIOD * blocks.samples
    is_due = may_end | is_overdue | (state.iterations == 0) | (is_equilibrated & (dim <= SMALL_DIM))
    is_due &= (state.status == RUNNING) & (state.stage == Stage.STEPPING.value)
    # Entries of one size suggest one unit. An imbalance then comes from a poor start, and
    # equilibrating would give the variables of low curvature huge steps.
    large_imbalance = jnp.where(
        blocks.are_commensurate() & (state.products < RESCALING_PERIOD), jnp.inf, IMBALANCE
    )
    # Equilibrating slows a well-scaled problem, but a saddle could hide even in a mild imbalance.
    # With many variables, the estimates alone differ by more.
    mild_imbalance = MILD_IMBALANCE if dim <= SMALL_DIM else _MILD_SAMPLED_IMBALANCE
    scale, products = equilibrate(
        blocks,
        model,
        scale,
        cost_size=abs(here.cost) + here.gain,
        resolution=first_curvature_tolerance(dim, here.eps),
        imbalance=jnp.where(may_end | is_equilibrated, mild_imbalance, large_imbalance),
        products=state.products,
        is_due=is_due,
    )
    # On the way D at most doubles, or a variable whose curvature vanishes would get a huge step.
    growth = jnp.where(is_equilibrated & ~may_end, 2, jnp.inf)
    factors = map_leaves(jnp.minimum, scale.factors, times(growth, state.scale.factors))
    scale = scale._replace(factors=factors)
    measured_at = jnp.where(is_due, products, state.measured_at)
    return state._replace(scale=scale, products=products, measured_at=measured_at)


def _dual_norm(model: Model, r: Vector) -> Array:
    return jnp.sqrt(model.inner(r, model.precondition(r)))
