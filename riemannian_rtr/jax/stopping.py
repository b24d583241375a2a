"""When a compiled run tests its point, and when it gives up. docs/method.md states the rules."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.types import Array
from ..manifolds.shared.geometry import Geometry
from ..margins import FEW_ROUNDINGS, MANY_ROUNDINGS, NEGLIGIBLE
from ..solver.options import Options
from ..solver.problem import SMALL_DIM
from ..solver.status import Status
from ..solver.stopping.tolerances import CURVATURE, GRADIENT, TIGHT_CURVATURE
from .iterate import InitialIterate, Iterate, Stage, State
from .solution import first_status
from .vectors import is_finite, nonzero

_TIGHTEST_CURVATURE = 8e-9
"""The default ratio of ε to h for few variables."""
_NEGLIGIBLE_SHARE = 1e-12
"""The share of the cost, and of its decrease so far, that is not worth another step."""
_VANISHED = 1e-20
"""The ratio of the cost to its decrease, below which it counts as zero if convergence is linear."""
_PATIENCE = 10
"""The stagnant iterations after which a gradient may count as rounding error. Three times as many
are a stall."""
_WIDENING = 100.0
"""The factor on ε after a step along negative curvature that gained nothing."""
_FAST_FALL = 1e-2
"""The share of the gradient that a step leaves, below which convergence is fast."""


class Tolerances(NamedTuple):
    """The tolerances at one point, in the scaled variables."""

    gradient: Array
    curvature: Array
    """The default ε."""
    slight: Array
    """A decrease of the cost that is not worth another step."""
    negligible: Array
    """The same, or one that the cost's error may hide."""
    is_flat: Array
    """Whether the last Newton step gained and yet left the slope, as in a valley flatter than ε."""
    is_met: Array
    """Whether the gradient is small enough for success."""
    calls_for_test: Array
    """Whether the curvature is to be tested here."""


def first_curvature_tolerance(dim: int, eps: float) -> float:
    """The first ε. With few variables CG resolves every eigenvalue, whatever it is."""
    return max(_TIGHTEST_CURVATURE if dim <= SMALL_DIM else TIGHT_CURVATURE, MANY_ROUNDINGS * eps)


def tolerances(here: Iterate, state: State, options: Options, geometry: Geometry) -> Tolerances:
    """The tolerances at a point, and whether its gradient meets them."""
    least, given = first_curvature_tolerance(geometry.dim, here.eps), options.gradient_tolerance
    at_zero, slight = _at_zero(here, state, geometry), jnp.zeros_like(here.cost)
    if given is None:
        share = _NEGLIGIBLE_SHARE * jnp.minimum(abs(here.cost), here.gain)
        slight = jnp.where(at_zero > 0, 2 * abs(here.cost), share)
    negligible = jnp.maximum(here.rounding + state.noise, slight)
    has_gained = (negligible < state.last_newton_gain) & (state.last_newton_gain < jnp.inf)
    is_flat = has_gained & (here.scaled_gradient_norm > NEGLIGIBLE * state.last_gradient_norm)
    if given is None:
        # Even along the curvature ε, the Newton step from such a slope has a negligible gain.
        slope = math.sqrt(2 * least) * jnp.sqrt(negligible)
        is_small = here.scaled_gradient_norm <= jnp.maximum(jnp.where(is_flat, 0, slope), at_zero)
        is_small &= jnp.isfinite(slope)
    else:
        slope = given * (here.scaled_gradient_norm / nonzero(here.gradient_norm))
        is_small = here.gradient_norm <= given

    newton_has_failed = (state.last_newton_gain <= negligible) & (
        2 * here.scaled_gradient_norm > state.last_gradient_norm
    )
    is_rounding = (state.stagnant >= _PATIENCE) & (
        here.scaled_gradient_norm <= FEW_ROUNDINGS * here.eps * here.long_step
    )
    is_limit = is_small | newton_has_failed | is_rounding | (state.nudges > 0)
    # An escape that gains nothing has met the trace of a small gradient, not a saddle.
    curvature = jnp.minimum(least * _WIDENING**state.failed_escapes, CURVATURE)
    calls_for_test = is_limit | (state.stage != Stage.STEPPING.value)
    is_met = is_limit if given is None else is_small
    return Tolerances(
        slope, curvature.astype(slope.dtype), slight, negligible, is_flat, is_met, calls_for_test
    )


def _at_zero(here: Iterate, state: State, geometry: Geometry) -> Array:
    """The slope that is negligible because the cost has vanished; 0 if it has not."""
    # If convergence is slow, each digit costs iterations, and a quotient may degenerate.
    is_slow = here.scaled_gradient_norm > _FAST_FALL * state.last_gradient_norm
    is_expensive = is_slow & (geometry.dim > SMALL_DIM or geometry.is_quotient)
    zero = here.gain * jnp.maximum(here.eps**2, jnp.where(is_expensive, _VANISHED, 0))
    has_vanished = (abs(here.cost) <= zero) & (here.gradient_norm <= GRADIENT)
    return jnp.where(has_vanished, jnp.sqrt(zero), 0)


def failure(
    here: Iterate, state: State, initial: InitialIterate, is_test: Array, options: Options
) -> Array:
    """The status with which the run ends before a step from here, if any."""
    has_run_off = (here.gain > 0) & (here.growth * here.eps**2 > 1)
    has_plunged = here.cost * here.eps**4 < jnp.minimum(initial.cost, -1)
    return first_status(
        (has_run_off | has_plunged, Status.UNBOUNDED),
        (~jnp.isfinite(here.gradient_norm), Status.NONFINITE_GRADIENT),
        (~is_finite(here.scale.factors), Status.NONFINITE_HESSIAN),
        (~is_test & (state.stagnant > 3 * _PATIENCE), Status.RADIUS_COLLAPSED),
        (~is_test & (state.iterations >= options.max_iterations), Status.MAX_ITERATIONS),
    )
