"""The shift, the noise and the residual target of the subproblem at a point."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...margins import FEW_ROUNDINGS, NEGLIGIBLE
from ..iterate import Iterate
from ..model import LocalModel, Sample
from ..options import Options
from ..scale import RESCALING_PERIOD
from .projection import Projection
from .steps import Method, Solver, Step, Steps, Subproblem
from .tcg import InnerLimits

_NOISE = 1e-6
"""The paper's σ. It is a share of a typical entry, unless the paper's settings are on."""
_FLOOR = 0.8
"""The least residual target, as a share of the gradient tolerance. More accuracy buys nothing."""
_LOOSEST = 0.3
"""The largest residual, as a share of ‖g‖, however poor the model is."""
_USUAL_CURVATURES = (1e-2, 1e4)
"""The range of h for which the paper's constants, which are absolute, work as they stand."""


def subproblem_at(
    here: Iterate, options: Options, tolerance: float, sample: Sample | None
) -> Steps:
    """The subproblem for the next step. `tolerance` is the scaled gradient norm to be reached.

    `sample` may serve as its noise.
    """
    target = _fixed_target(here, options, tolerance)
    noise = _noise(here, options, tolerance)
    randomized = options.subproblem == "tcg-bg" and _noise_matters(here, options, tolerance, target)
    limits, shift = _limits(here, options, tolerance, target), _shift(here, options)
    method = Method(limits, shift, randomized, noise if randomized else 0.0, options.recycle)

    draw = _noise_source(here, sample if method.noise else None)
    # Without a certificate, CG from noise is all that finds a saddle.
    is_last_look = randomized and not options.certify and here.model.gradient_norm <= tolerance
    solver = Subproblem if is_last_look else _solver(here, options)

    def of(model: LocalModel) -> Steps:
        steps = solver(model, method, draw)
        return _within_bounds(here, solver, model, steps, Method(limits, shift))

    if not _slope(here) < here.model.gradient_norm:
        return of(here.model)
    # A variable that is stuck in its last bits would promise a gain that no step can have.
    slopes = here.gradient_beyond_rounding()
    of_the_rest = of(
        here.model._replace(gradient=slopes, gradient_norm=here.resolved_gradient_norm)
    )
    # But a factor can tell from such slopes that several variables together have far to go.
    return (
        _unless_swallowed(here, of(here.model), of_the_rest)
        if options.is_factoring
        else of_the_rest
    )


def _noise_source(here: Iterate, sample: Sample | None) -> Callable[[], Sample]:
    """Draws the directions of the noise. It lets go of `sample` after one use."""
    model, rng = here.model, here.rng
    if model.preconditioner is not None:
        return lambda: Sample(model.random_direction(rng), None)  # ξ = P⁻¹b needs no Hb
    spare = [sample] if sample else []
    return lambda: spare.pop() if spare else model.sample(rng)


def _unless_swallowed(here: Iterate, steps: Steps, others: Steps) -> Steps:
    """These steps, or the others where rounding the new point would take much of one."""

    def either(radius: float) -> Step:
        step = steps(radius)
        lost = here.model.distance(here.beyond_rounding(step.vector), step.vector)
        return step if lost < NEGLIGIBLE * step.norm else others(radius)

    return either


def newton_subproblem(here: Iterate, options: Options, residual: float, shift: float) -> Steps:
    """The subproblem solved classically to a given residual, for a test of convergence."""
    most = max(options.max_inner_iterations, options.max_certificate_iterations)
    method = Method(InnerLimits(residual, FEW_ROUNDINGS * here.problem.eps, 1, most), shift)
    solver = _solver(here, options)
    return _within_bounds(here, solver, here.model, solver(here.model, method), method)


def _solver(here: Iterate, options: Options) -> Solver:
    return Subproblem if options.factoring is None else partial(options.factoring.steps, here)


def _within_bounds(
    here: Iterate, solver: Solver, model: LocalModel, steps: Steps, method: Method
) -> Steps:
    if (step_bounds := here.step_bounds) is None:
        return steps
    return Projection(model, step_bounds, method._replace(recycle=False), solver).of(steps)


def default_shift(here: Iterate) -> float:
    """√eps·h, or less: never so much that it shortens a long step along a flat direction."""
    shift = math.sqrt(here.problem.eps) * _curvature_unit(here)
    flattest = min(here.model.gradient_norm / here.long_step, here.scale.rayleigh_quotient)
    return min(shift, NEGLIGIBLE * flattest)


def _curvature_unit(here: Iterate) -> float:
    """The unit of the paper's constants: 1, unless that is out of proportion with h."""
    curvature = here.scale.curvature
    return min(max(1.0, curvature / _USUAL_CURVATURES[1]), curvature / _USUAL_CURVATURES[0])


def _slope(here: Iterate) -> float:
    """The norm of the gradient that the subproblem sees."""
    return (here.scale.equilibrated and here.resolved_gradient_norm) or here.model.gradient_norm


def _shift(here: Iterate, options: Options) -> float:
    if options.hessian_shift is not None:
        # A given shift has the user's units. In scaled variables it acts at most as given.
        return float(options.hessian_shift) * here.scale.smallest * here.scale.smallest
    return math.sqrt(here.problem.eps) if options.is_papers_method else default_shift(here)


def _sigma(here: Iterate, options: Options) -> float:
    """σ, in the norm of the trust region."""
    scale, unit = here.scale, 1.0
    if not options.is_papers_method:
        unit = scale.radius_per_length * scale.length / math.sqrt(max(1, here.model.dim))
    sigma = _NOISE * unit if options.noise is None else options.noise / scale.axis
    return float(sigma and max(sigma, math.sqrt(here.problem.eps) * unit))


def _noise(here: Iterate, options: Options, tolerance: float) -> float:
    """‖ξ‖. Noise that outweighs the gradient lengthens the solve, and CG may leave some behind.

    It has its full size only in the paper's method, and where nothing else would find a saddle.
    """
    scale, gradient, sigma = here.scale, _slope(here), _sigma(here, options)
    is_needed = options.is_papers_method or (not options.certify and gradient <= tolerance)
    if not scale.curvature or (is_needed and not scale.cut_short) or not gradient:
        return sigma
    return min(sigma, scale.radius_per_length * gradient / scale.curvature)


def _noise_matters(here: Iterate, options: Options, tolerance: float, target: float) -> bool:
    """Whether to randomize. Far from critical points, CG would stop before it resolved Hξ."""
    scale, gradient = here.scale, here.model.gradient_norm
    if options.always_randomize or gradient <= tolerance or scale.rayleigh_quotient == math.inf:
        return True
    # With a certificate to follow, a saddle that the run reaches all the same is left later.
    resolved = gradient if options.certify and options.adapts_target else target
    return not 0 < _sigma(here, options) * scale.curvature / scale.radius_per_length < resolved


def _fixed_target(here: Iterate, options: Options, tolerance: float) -> float:
    """The paper's residual target ‖g‖·min(ω₁, ω₂‖g‖ᵉ), with our floor."""
    scale, gradient, factor = here.scale, _slope(here), options.residual_superlinear
    size = here.unscaled.gradient_norm
    if factor is None and not options.is_papers_method:
        slope = _curvature_unit(here) * scale.length / math.sqrt(max(1, here.model.dim))
        size = gradient / slope if slope else 1.0
    with np.errstate(over="ignore"):
        power = float(np.float64(size) ** options.residual_exponent)
    target: float = gradient * min(options.residual_linear, (factor or 1.0) * power)
    return max(target, _floor(here, tolerance)) if options.residual_floor else target


def _floor(here: Iterate, tolerance: float) -> float:
    gradient = _slope(here)
    floor = max(_FLOOR * tolerance, here.model.hessian_error * gradient)
    return floor if gradient > tolerance else 0.0


def _limits(here: Iterate, options: Options, tolerance: float, target: float) -> InnerLimits:
    """The fixed target; or the adaptive one, at which CG gains no accuracy that the model lacks."""
    gradient, model_error = _slope(here), here.scale.model_error
    most = options.max_inner_iterations * (here.scale.cg_allowance if options.raises_cap else 1)
    if here.scale.is_provisional:  # a long solve is the evidence that equilibrating waits for
        most = min(most, RESCALING_PERIOD)
    counts = options.min_inner_iterations, most
    rounding = FEW_ROUNDINGS * here.problem.eps
    if not options.adapts_target or model_error is None or gradient <= tolerance:
        return InnerLimits(target, rounding, *counts)
    # Too tight a target costs far more than too loose a one, so the error counts double.
    return InnerLimits(
        _floor(here, tolerance), rounding, *counts, _LOOSEST * gradient, 2 * model_error
    )
