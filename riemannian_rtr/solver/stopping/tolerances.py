"""The tolerances at a point. One that the user gave is absolute; a default follows the scale.

docs/tolerances.md states them. All that is returned here refers to the scaled variables.
"""

import math

from ...margins import CANCELLATION, FEW_ROUNDINGS, MANY_ROUNDINGS, NEGLIGIBLE, SIGNIFICANCE
from ..iterate import Iterate
from ..options import Options
from ..probes import MISFIT
from ..problem import Problem
from .progress import Progress

GRADIENT = 1e-6
"""The default bound on the gradient norm, and on its ratio to hℓ."""
_GRADIENT_BY_DIFFERENCES = 1e-5
"""The same for a gradient that is itself a finite difference."""
CURVATURE = 1e-3
"""The default bound on ε, and on its ratio to h where a smaller ε is out of reach."""
TIGHT_CURVATURE = 8e-6
"""The default ratio of ε to h."""
LEAST_OVERLAP = 1e-2
"""For a random unit u and any unit q, P(|⟨u, q⟩| < c/√d) ≲ c. This c gives 1%."""
_RESOLVED = 1e-3
"""The accuracy to which a test at ε finds an isolated eigenvalue, as a share of ε."""
_STEP = 3e-5
"""The length of a step that a well-scaled problem neglects, as a share of ℓ."""
_VANISHED = 1e-28
"""The ratio of the cost to its decrease so far, below which it counts as zero."""
_VANISHED_SLOWLY = 1e-16
"""The same where convergence is only linear."""
HIDDEN_OF_THE_COST = 1e-2
"""The share of the cost that rounding may hide at a success."""
HIDDEN_OF_THE_RANGE = 1e-5
"""The same, as a share of the cost's size around the start. It serves a cost near zero."""


def gradient_bound(problem: Problem) -> float:
    """The default bound on the gradient norm."""
    return _GRADIENT_BY_DIFFERENCES if problem.derivatives.gradient_error else GRADIENT


def absolute_gradient(problem: Problem, options: Options) -> float | None:
    """The tolerance that the user or the paper's settings fix; None if it follows the scale."""
    if options.gradient_tolerance is None and options.is_papers_method:
        is_double = problem.eps < GRADIENT * GRADIENT
        return gradient_bound(problem) if is_double else math.sqrt(GRADIENT)
    return options.gradient_tolerance


def inexact_target(here: Iterate, options: Options) -> float | None:
    """The scaled gradient norm that alone ends the solve here; None if the usual tests apply."""
    return options.inexact(here) if options.inexact else None


def gradient_tolerance(here: Iterate, progress: Progress, options: Options) -> tuple[float, bool]:
    """The scaled gradient norm at which the run may end, and whether it has been reached."""
    if (target := inexact_target(here, options)) is not None:
        return target, here.resolved_gradient_norm <= target
    absolute = absolute_gradient(here.problem, options)
    if absolute is not None:
        own = here.unscaled.gradient_norm
        return absolute * (here.model.gradient_norm / own if own else 1.0), own <= absolute
    scale, bound, last = here.scale, gradient_bound(here.problem), progress.last
    slope, own = here.resolved_gradient_norm, here.unscaled_resolved_norm
    curvature, gain = min(scale.rayleigh_quotient, scale.curvature), negligible_gain(here, progress)
    flat = math.sqrt(2 * scale.curvature * _VANISHED_SLOWLY * progress.gain(here))
    largest = bound * (slope / own if own else scale.largest)  # the bound in the user's units
    tolerance = min(
        largest,
        max(bound * scale.curvature * scale.length, flat),
        max(math.sqrt(2 * curvature * gain), curvature * _slight_step(here)),
    )
    # The last Newton step may have shown already that the gain is negligible.
    is_shown = (
        last.is_newtons and last.predicted <= SIGNIFICANCE * gain and is_nearly_stationary(here)
    )
    # CG need not go below the gradient's rounding error, unless that would hide a true slope.
    return max(tolerance, min(NEGLIGIBLE * slope, here.gradient_rounding / 2)), slope <= (
        largest if is_shown else tolerance
    )


def is_nearly_stationary(here: Iterate) -> bool:
    """Whether the gradient is so small that rounding alone may keep a run from going on."""
    error = max(here.problem.eps, here.problem.derivatives.gradient_error)
    slope = math.cbrt(error) * here.scale.curvature * here.long_step
    return here.resolved_gradient_norm <= max(slope, MANY_ROUNDINGS * here.gradient_rounding)


def negligible_gain(here: Iterate, progress: Progress) -> float:
    """A decrease of the cost that is not worth another step."""
    # Towards a flat minimum each digit costs iterations, which only few variables can afford.
    # Nor can a later solve of the run afford them, since a penalty makes the valley narrow.
    size, is_cheap = abs(here.cost), here.problem.is_small and here.resolved_gradient_norm
    is_slow = (progress.last.misfit > MISFIT and not is_cheap) or progress.origin.earlier_gain > 0
    has_vanished = size <= (_VANISHED_SLOWLY if is_slow else _VANISHED) * progress.gain(here)
    return max(progress.rounding(here), 2 * size if has_vanished else 0.0)


def tolerated_gain(here: Iterate, progress: Progress, options: Options, length: float) -> float:
    """The decrease over a step of this length that does not stand in the way of success.

    It is what is negligible or too slight for the ratio test, plus what given tolerances allow.
    """
    gradient, least = here.resolved_gradient_norm, here.scale.smallest
    slight = max(
        CANCELLATION * here.problem.eps * abs(here.cost),
        0.0 if progress.has_stalled else gradient * _slight_step(here) / 2,
    )
    slope = 0.0 if options.gradient_tolerance is None else here.model.gradient_norm
    curvature = (options.curvature_tolerance or 0.0) * least * least
    return max(negligible_gain(here, progress), slight) + length * (slope + length * curvature / 2)


def is_settled(here: Iterate, progress: Progress, hidden: float) -> bool:
    """Whether rounding may hide so much of a decrease, and the point still count as a minimizer."""
    size = progress.origin.cost_size + progress.origin.earlier_gain
    return hidden <= max(HIDDEN_OF_THE_COST * abs(here.cost), HIDDEN_OF_THE_RANGE * size)


def _slight_step(here: Iterate) -> float:
    """A length that does not matter. Where the variables differ in size, there is none."""
    scale = here.scale
    length = min(scale.length, here.problem.typical_distance / scale.largest)
    return 0.0 if scale.equilibrated else _STEP * length


def curvature_rounding(here: Iterate) -> float:
    """The error of a Hessian product with a unit vector."""
    error = max(FEW_ROUNDINGS * here.problem.eps, here.model.hessian_error)
    return error * max(here.scale.curvature, here.ambient_slope / here.long_step)


def curvature_tolerance(here: Iterate, options: Options, *, tight: bool) -> float:
    """ε for the scaled Hessian. Over the square of the least factor, it holds for the true one."""
    scale, given = here.scale, options.gradient_tolerance
    to_scaled = scale.smallest * scale.smallest
    if options.curvature_tolerance is not None:
        return options.curvature_tolerance * to_scaled
    bound, wanted = CURVATURE, CURVATURE * scale.curvature
    if given is not None:
        bound = min(bound, math.sqrt(given or here.problem.eps))
    if tight:
        # Beside minimizers that are not isolated, a gradient implies about this much.
        implied = 0.0 if given is None else here.model.gradient_norm / scale.length
        wanted = min(wanted, max(TIGHT_CURVATURE * scale.curvature, implied), bound * to_scaled)
    # A Hessian that is exactly zero has no scale, and any tolerance is true of it.
    return max(wanted, SIGNIFICANCE * curvature_rounding(here)) or bound * to_scaled


def hessian_error(here: Iterate, options: Options) -> float:
    """The error of a product with a random unit vector that could matter at ε."""
    widest = min(curvature_tolerance(here, options, tight=False), CURVATURE * here.scale.curvature)
    return max(LEAST_OVERLAP * widest / math.sqrt(here.model.dim), curvature_rounding(here))


def finer_tolerance(here: Iterate, options: Options, tolerance: float, asymmetry: float) -> float:
    """The least negative curvature that CG resolves on its way to ε, and that is surely real."""
    implied = here.model.gradient_norm / here.scale.length  # beside minimizers not isolated
    finer = max(
        _RESOLVED * tolerance, SIGNIFICANCE * max(curvature_rounding(here), asymmetry, implied)
    )
    return finer if options.curvature_tolerance is None else tolerance
