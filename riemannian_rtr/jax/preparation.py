"""What comes before a step: the first state, and at each point the model in its scale."""

import jax
import jax.numpy as jnp

from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from ..manifolds.shared.base import rounding_tolerance
from ..solver.options import Options
from ..solver.probes import CLEAR
from ..solver.problem import FEW
from ..solver.scale import FIRST_RADIUS
from ..solver.status import Status
from . import stopping
from .iterate import Iterate, Start, State
from .model import Model, Problem
from .scaling import Blocks, Scale, equilibrate
from .solution import RUNNING, first_status
from .vectors import conform, largest, nonzero, precision, select, times


def first_state(problem: Problem, x0: Point, options: Options) -> State:
    """The state at x0, without the rounding error by which that misses the manifold."""
    tolerance = rounding_tolerance(float(precision(x0).eps))
    x = conform(x0, problem.geometry.nearby_point(x0))
    pairs = zip(leaves(x0), leaves(x), strict=True)
    is_on = jnp.array([largest(a - b) <= tolerance * largest(a) for a, b in pairs]).all()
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
    state = State(x, cost, status, scale, lowest_cost=cost)
    dtypes = {float: cost.dtype, int: jnp.int32}
    typed: State = jax.tree.map(lambda value: jnp.asarray(value, dtypes.get(type(value))), state)
    return typed


def measured(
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
