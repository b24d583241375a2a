"""The end of the route to success: the check of the Hessian, the search, and the verdict."""

import math
from functools import partial

import jax.numpy as jnp

from ..arrays.types import Array, Vector
from ..margins import FEW_ROUNDINGS, SIGNIFICANCE
from ..solver.options import Options
from ..solver.status import Status
from ..solver.stopping.tolerances import (
    CURVATURE,
    HIDDEN_OF_THE_COST,
    HIDDEN_OF_THE_RANGE,
    LEAST_OVERLAP,
)
from .check import Check, checked_hessian
from .iterate import Findings, InitialIterate, Iterate, Stage, State
from .model import Problem
from .scaling import Blocks
from .search import Found, way_down
from .solution import RUNNING, code_of, first_status
from .steps import CGOutcome, Step
from .stopping import Tolerances
from .vectors import conform, largest, nonzero, select, smallest, times

_HESSIAN_ERROR = 1e-2
"""The relative error of a Hessian that may remain, as that of an adaptive ODE solver does."""
_NUDGES = 4
"""The most moves off a point at which the Hessian is worse. Each may leave some entry as it is."""


def after_test(
    here: Iterate,
    state: State,
    tolerances: Tolerances,
    step: Step,
    cg: CGOutcome,
    b: Vector,
    options: Options,
    dim: int,
) -> State:
    """The state with what CG has found: in the certificate, or in the Newton step after it."""
    is_widest = (tolerances.curvature >= CURVATURE) | (options.curvature_tolerance is not None)
    verdict = first_status(
        (cg.has_converged & tolerances.is_met, Status.CERTIFIED),
        (cg.has_converged, Status.PRECISION_LIMIT),
        (~cg.out_of_bounds | is_widest, Status.UNCERTIFIED),
    )
    zero, least = times(0, b), times(1 / nonzero(step.length), step.vector)
    certificate = Findings(verdict, tolerances.slight, cg.products, b, least, zero)
    # The solution of (H + εI)y = b is long if any curvature is as low as ε.
    is_flat = step.length * tolerances.curvature * math.sqrt(dim) > LEAST_OVERLAP
    is_flat |= options.curvature_tolerance is not None
    needs_newton = cg.has_converged & is_flat & (options.gradient_tolerance is None)
    is_newtons = state.stage == Stage.NEWTON_IS_DUE.value
    return state._replace(
        findings=select(is_newtons, state.findings._replace(newton=step.vector), certificate),
        stage=state.stage + jnp.where(is_newtons | needs_newton, 1, 2),
        curvature_tolerance=_certified_curvature(here, tolerances.curvature, options),
    )


def verified(problem: Problem, initial: InitialIterate, options: Options, state: State) -> State:
    """The state of a tested point: with its status, or at a point from which the run goes on."""
    is_due, findings = state.status == RUNNING, state.findings
    model, gradient = problem.model_at(state.point)
    here = Iterate.at(state, initial, model, gradient, Blocks(problem.geometry, state.point))
    check = checked_hessian(problem, here, findings.sample)
    noise = SIGNIFICANCE * (here.eps * abs(here.cost) + check.noise) + state.noise
    negligible = jnp.maximum(findings.slight, noise)
    tolerated = partial(_tolerated, here, state, options, negligible)
    found = way_down(problem, here, findings, negligible, tolerated, is_due)

    # A wrong Hessian is most often that of one point, as for the modulus of a complex zero.
    most_nudges = jnp.where(check.hessian_error > _HESSIAN_ERROR, _NUDGES, check.hessian_error > 0)
    goes_on = (found.length > 0) | (state.nudges < most_nudges)
    verdict = _verdict(here, initial, findings, check, noise, options)
    status = jnp.where(goes_on, RUNNING, verdict)
    is_spent = (status == RUNNING) & (state.iterations >= options.max_iterations)
    status = jnp.where(is_spent, code_of(Status.MAX_ITERATIONS), status)

    state = state._replace(
        status=jnp.where(is_due, status, state.status), products=state.products + is_due
    )
    widened = state._replace(failed_escapes=state.failed_escapes + 1)
    moved = select(found.length > 0, _lowered(here, state, found), _nudged(problem, here, state))
    following = select(goes_on, moved, widened)._replace(iterations=state.iterations + 1)
    state = select(state.status == RUNNING, following, state)
    return state._replace(stage=jnp.full_like(state.stage, Stage.STEPPING.value))


def _verdict(
    here: Iterate,
    initial: InitialIterate,
    findings: Findings,
    check: Check,
    noise: Array,
    options: Options,
) -> Array:
    """That of the certificate, unless the Hessian or rounding leaves a doubt."""
    size = abs(initial.cost) + here.gain + here.start_norm**2
    settled = jnp.maximum(HIDDEN_OF_THE_COST * abs(here.cost), HIDDEN_OF_THE_RANGE * size)
    is_hidden = findings.has_passed & (noise + SIGNIFICANCE * here.rounding > settled)
    doubt = first_status(
        (check.hessian_error > _HESSIAN_ERROR, Status.UNCERTIFIED),
        (is_hidden & (options.gradient_tolerance is None), Status.PRECISION_LIMIT),
    )
    return jnp.where(doubt == RUNNING, findings.verdict, doubt)


def _lowered(here: Iterate, state: State, found: Found) -> State:
    """The state at the point that the search has found, with no record of earlier steps."""
    return state._replace(
        point=found.point,
        cost=found.cost,
        radius=found.length,
        last_gradient_norm=here.scaled_gradient_norm,
        last_newton_gain=jnp.inf,
        nudges=0,
        lowest_cost=found.cost,
        stagnant=0,
        noise=0,
    )


def _nudged(problem: Problem, here: Iterate, state: State) -> State:
    """The state a few roundings away, in a random direction."""
    step = times(FEW_ROUNDINGS * here.eps * here.long_step, state.findings.sample)
    return state._replace(point=here.beside(problem.geometry, step), nudges=state.nudges + 1)


def _tolerated(
    here: Iterate, state: State, options: Options, negligible: Array, length: Array
) -> Array:
    """The decrease over a step of this length that does not stand in the way of success."""
    slope = 0.0 if options.gradient_tolerance is None else here.scaled_gradient_norm
    given = options.curvature_tolerance
    curvature = 0.0 if given is None else given * largest(here.scale.factors) ** 2
    allowed = jnp.where(state.findings.has_passed, length * (slope + length * curvature / 2), 0)
    # A step must beat the lowest cost so far, or the run could cycle on the cost's noise.
    return negligible + allowed + jnp.maximum(here.cost - state.lowest_cost, 0)


def _certified_curvature(here: Iterate, scaled: Array, options: Options) -> Array:
    """ε in the manifold's own norm."""
    given, least = options.curvature_tolerance, smallest(here.scale.factors)
    return conform(scaled, scaled / least / least if given is None else given)
