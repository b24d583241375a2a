"""Finds a constant factor that a gradient lacks, as when a ½ in the cost was forgotten."""

import math

from ..margins import CANCELLATION, NEGLIGIBLE, SIGNIFICANCE
from ..solver.checks.gradient import SLOPE_ERROR, uphill
from ..solver.checks.hessian import hessian_is_contradicted
from ..solver.iterate import Iterate
from .manifold_problem import ManifoldProblem

_OFFSET = 1e-2
"""The step away from a critical point, as a share of ℓ, after which the gradient is large enough to
be checked."""
_STEP_MULTIPLES = (0.5, 2.0, 10.0)
"""The multiples of the difference step at which the factor must hold too."""


def rescale_the_gradient(problem: ManifoldProblem, here: Iterate) -> str:
    """Rescale the problem's gradient if it is off by a constant factor. Say what was done."""
    factor = (_missing_factor(here) or _missing_factor_nearby(here)) if here.model.dim else 1.0
    if factor == 1:
        return ""
    share = NEGLIGIBLE * min(abs(factor - 1), abs(1 / factor - 1))
    # The Hessian may be the cost's, or the derivative of the wrong gradient.
    for hessian_factor in (factor, 1.0):
        problem.oracle.set_factors(factor, hessian_factor)
        here = Iterate.at(problem, here.rng, here.point, here.cost, here.scale)
        sample = here.any_sample()
        allowed = share * here.model.norm(sample.product)
        if here.model.hessian_error or not hessian_is_contradicted(here, sample, allowed):
            break
    also = hessian_factor != 1 and not here.model.hessian_error
    return (
        f"The gradient is off by a constant factor: it is {1 / factor:.4g} times that of the cost"
        f"{', and so is the Hessian' if also else ''}. This run corrected it."
    )


def _missing_factor(here: Iterate) -> float | None:
    """The c > 0 for which c·g is the cost's gradient, or 1 if there is no such other constant.

    None means that the gradient is too small here to tell.
    """
    model, eps = here.model, here.problem.eps
    t = math.cbrt(eps) * here.scale.length
    variation = here.scale.curvature * here.scale.length * here.scale.length
    error = CANCELLATION * eps * (abs(here.cost) + variation) / t
    if not model.gradient_norm > SIGNIFICANCE * error * math.sqrt(model.dim):
        return None

    def slope(direction: object, step: float) -> float:
        return (here.cost_change(direction, step) - here.cost_change(direction, -step)) / (2 * step)

    steepest = slope(uphill(here), t)
    agrees = abs(steepest - model.gradient_norm) <= SLOPE_ERROR * steepest + error
    if agrees or not 0 < steepest < math.inf:
        return 1.0
    factor = steepest / model.gradient_norm
    # A random direction sees 1/√d of the gradient, and as much of any other fault.
    allowed = SLOPE_ERROR * steepest / math.sqrt(model.dim) + error
    for multiple in _STEP_MULTIPLES:
        u = model.random_direction(here.rng)
        if not abs(slope(u, multiple * t) - factor * model.inner(model.gradient, u)) <= allowed:
            return 1.0
    return factor


def _missing_factor_nearby(here: Iterate) -> float:
    there = here.nearby(here.model.random_direction(here.rng), _OFFSET * here.scale.length)
    return (there and _missing_factor(there)) or 1.0
