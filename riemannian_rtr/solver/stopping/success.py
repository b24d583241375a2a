"""The tests that a point with a small gradient must pass before the run ends there in success."""

import math
from collections.abc import Callable

from ...margins import CANCELLATION, SIGNIFICANCE
from ..iterate import Iterate
from ..model import Sample
from ..options import Options
from ..probes import MISFIT
from ..record.budget import Stop
from ..result import Certificate
from ..scale import ILL_CONDITIONED
from ..scaling.factors import equilibrated_if_ill_conditioned
from ..scaling.length import misfit
from ..status import DEGENERATE_BOUNDS, PLATEAU, SUCCESSES, Status
from ..subproblem.policy import default_shift, newton_subproblem
from ..subproblem.steps import Step
from ..subproblem.tcg import InnerStop
from . import checks, diagnosis, tolerances
from .actions import Action, Follow, Replace
from .active_bounds import examine_active_bounds
from .boundary import euclidean_escape
from .certificate import Curvature, OutOfIterations
from .curvature import CurvatureTest, escape, leads_down
from .progress import Progress

_LEAST_OVERLAP = 1e-2
"""For a random unit u and any unit q, P(|⟨u, q⟩| < c/√d) ≲ c. This c gives 1%."""
_NEGLIGIBLE_SHARE = 3e-6
"""The c for which a well-scaled problem skips the last Newton step: if ‖g‖·max(ℓ, ‖x‖) ≤
c·min(|f|, decrease so far), or |f| ≤ c²·decrease so far."""
_WORTH_OF_A_DOUBT = 500
"""The products that may go into a factor, where `_is_in_doubt` holds at the end of a run."""


def verify_success(
    here: Iterate, progress: Progress, options: Options, probability: Callable[[], float]
) -> Action:
    """Stop with success, or say what stands in its way. `here` must be measured."""
    if here.model.dim:
        way = _step_off_a_kink(here, options)
        action = way or _examine_the_free_entries(here, progress, options, probability)
    elif options.certify:
        least = here.scale.smallest
        action = certified(here, options, tolerances.CURVATURE * least * least)
    else:
        action = Stop(Status.GRADIENT_TOLERANCE)
    if isinstance(action, Stop) and action.status is Status.CERTIFIED and here.active is not None:
        return examine_active_bounds(action, here, progress, options, probability)
    return action


def _examine_the_free_entries(
    here: Iterate, progress: Progress, options: Options, probability: Callable[[], float]
) -> Action:
    if way := euclidean_escape(here, progress):
        return way
    if here.scale.is_plateau and abs(here.cost) > tolerances.negligible_gain(here, progress):
        return Stop(Status.UNCERTIFIED, PLATEAU)
    sample, distance = here.sample(), _check_distance(here)
    error = misfit(here, sample, distance)
    if error > MISFIT:  # a run from afar may end among features far smaller than it has met
        here = here.with_scale(length=max(distance, distance / error))
    action: Action = Stop(Status.GRADIENT_TOLERANCE)
    if options.certify:
        action = _test_the_model(here, progress, options, sample, probability)
    if isinstance(action, Replace) or (isinstance(action, Stop) and action.status not in SUCCESSES):
        return action
    if _hessian_is_wrong(here, options, sample):
        # People give a Gauss–Newton Hessian on purpose, so theirs goes on serving the steps.
        automatic = here.problem.derivatives.automatic_hessian
        return Replace(checks.with_hessian_replaced(here, permanently=automatic))
    suspect = error > MISFIT / SIGNIFICANCE
    if suspect and checks.gradient_is_contradicted_nearby(here, sample.direction, distance):
        return Stop(Status.WRONG_GRADIENT)
    return action


def _check_distance(here: Iterate) -> float:
    """How far from the point the derivatives are compared with the cost."""
    return float(here.problem.eps**0.2 * here.scale.length)


def _step_off_a_kink(here: Iterate, options: Options) -> Follow | None:
    """A short gradient step, if the cost falls where the Hessian says that it rises.

    At the tip of a cone, such as √(‖x − p‖² + tiny), the Hessian is so large that any gradient
    passes for rounding error. But it holds over less than the last bit of the point.
    """
    model, slope, curvature = here.model, here.model.gradient_norm, here.scale.curvature
    rounding = CANCELLATION * here.problem.eps
    if (
        options.gradient_tolerance is not None
        or not 0 < slope <= rounding * curvature * here.long_step
    ):
        return None
    gain = rounding * (abs(here.cost) + slope * here.point_norm)  # the least that is sure to show
    length = gain / slope
    if not SIGNIFICANCE * slope / curvature < length < here.long_step:
        return None
    u = model.vectors.scaled(-length / slope, model.gradient)
    point, cost = here.tentative_step(u)
    falls_as_the_slope_says = gain / SIGNIFICANCE**2 < here.cost - cost < 2 * gain
    if not falls_as_the_slope_says or model.inner(u, model.hessian(u)) <= SIGNIFICANCE * gain:
        return None
    norm = here.unscaled.norm(here.tangent(u))
    step = Step(None, norm, here.cost - cost, 0.0, InnerStop.BOUNDARY, trial=(point, cost))
    return Follow(lambda _: step, length, is_escape=True)


def certified(here: Iterate, options: Options, curvature_tolerance: float) -> Stop:
    """Success, with both tolerances in the manifold's own norm."""
    problem, scale = here.problem, here.scale
    gradient = options.gradient_tolerance
    if gradient is None:
        relative = min(1.0, scale.curvature * scale.length / scale.smallest or 1.0)
        gradient = max(relative * tolerances.gradient_bound(problem), here.unscaled.gradient_norm)
    unscaled = curvature_tolerance / scale.smallest / scale.smallest
    certificate = Certificate(
        curvature_tolerance=options.curvature_tolerance or unscaled,
        failure_probability=options.failure_probability,
        hessian_products=problem.hessian_products,
        gradient_tolerance=gradient,
    )
    return Stop(Status.CERTIFIED, certificate=certificate, caveat=problem.caveat(here.unscaled))


def _test_the_model(
    here: Iterate,
    progress: Progress,
    options: Options,
    sample: Sample,
    probability: Callable[[], float],
) -> Action:
    """Test that the Hessian is symmetric, has no negative curvature, and leaves little to gain."""
    model, other = here.model, here.sample()
    tolerance = tolerances.curvature_tolerance(here, options, tight=not progress.failed_escapes)
    asymmetry = checks.asymmetry(here, sample, other)
    if asymmetry > max(_LEAST_OVERLAP * tolerance, tolerances.curvature_rounding(here)):
        if asymmetry > checks.difference_error(here, sample):
            return _asymmetric(here, sample)
        tolerance = max(
            tolerance, SIGNIFICANCE * asymmetry
        )  # ε must cover the error of differences
        largest_curvature = max(
            here.scale.curvature, progress.gain(here) / here.long_step / here.long_step
        )
        if tolerance > largest_curvature / SIGNIFICANCE:  # so wide an ε would say nothing
            return diagnosis.random_cost(here, progress) or Stop(Status.UNCERTIFIED)
    finer = tolerances.finer_tolerance(here, progress, options, tolerance, asymmetry)
    test = CurvatureTest(here, tolerance, finer, probability, options)
    try:
        least = test.verdict(tolerances.negligible_gain(here, progress), other)
        if _calls_for_a_factor(here, options, least):
            least = test.verdict(tolerances.negligible_gain(here, progress))
    except OutOfIterations:
        return _after_a_slow_test(here)
    if not least.is_certified:
        if _must_be_followed(here, progress, options, least):
            return escape(here, least, progress.rounding(here))
        with_a_wider_tolerance = progress._replace(failed_escapes=1)
        return _test_the_model(here, with_a_wider_tolerance, options, sample, probability)
    # CG is slow if curvatures are spread down to ε, and not if they merely include a null space.
    was_slow = least.iterations >= min(model.dim, math.sqrt(here.scale.curvature / tolerance))
    smallest = min(least.rayleigh_quotient, least.ritz_value)
    if rescaled := equilibrated_if_ill_conditioned(here, smallest, was_slow):
        return Replace(rescaled)
    return (
        _weak_escape(here, progress, options, least)
        or _newton_step(here, progress, options, least)
        or certified(here, options, tolerance).with_warning(DEGENERATE_BOUNDS * least.is_partial)
    )


def _calls_for_a_factor(here: Iterate, options: Options, least: Curvature) -> bool:
    """Whether a pass leaves a doubt, for which the run begins to factor at the last moment."""
    may_begin = least.is_certified and options.factoring and not options.is_factoring
    is_wanted = may_begin and _is_in_doubt(here, least)
    return bool(is_wanted and options.factoring.gives_way(here, _WORTH_OF_A_DOUBT))


def _is_in_doubt(here: Iterate, least: Curvature) -> bool:
    """Whether the small gradient may hide a large gain, along a curvature far below h."""
    model, flat = here.model, here.scale.curvature / ILL_CONDITIONED
    if least.rayleigh_quotient >= flat:
        return least.ritz_value < flat
    # Along a free gauge the gradient has no share.
    slope = abs(model.inner(model.gradient, least.direction)) / model.norm(least.direction)
    return slope > _LEAST_OVERLAP * model.gradient_norm


def _after_a_slow_test(here: Iterate) -> Action:
    """A scaling that may let the test end, or else the failure."""
    rescaled = equilibrated_if_ill_conditioned(here, least_curvature=0.0, is_spread=True)
    return Replace(rescaled) if rescaled else Stop(Status.UNCERTIFIED)


def _must_be_followed(
    here: Iterate, progress: Progress, options: Options, least: Curvature
) -> bool:
    """Whether negative curvature is below even the widest −ε, or leads to a gain that counts."""
    widest = tolerances.curvature_tolerance(here, options, tight=False)
    if progress.failed_escapes or least.rayleigh_quotient <= -widest:
        return True
    return leads_down(here, least, tolerances.negligible_gain(here, progress))


def _asymmetric(here: Iterate, sample: Sample) -> Action:
    """The cause of products that are not symmetric, or its remedy."""
    by_differences, distance = here.model.hessian_error, _check_distance(here)
    if by_differences and checks.gradient_is_contradicted_nearby(here, sample.direction, distance):
        return Stop(Status.WRONG_GRADIENT)
    if by_differences or not here.problem.derivatives.automatic_hessian:
        return Stop(Status.ASYMMETRIC_HESSIAN)
    return Replace(checks.with_hessian_replaced(here, permanently=True))


def _hessian_is_wrong(here: Iterate, options: Options, sample: Sample) -> bool:
    """Whether differences of the gradient differ from the Hessian by enough to matter at ε."""
    if here.model.hessian_error:
        return False
    here.unscaled.release()  # to make room for a gradient elsewhere
    # A Hessian that is exactly zero gives no scale, so any curvature contradicts it.
    share = _LEAST_OVERLAP / math.sqrt(here.model.dim) if here.scale.curvature else 0.0
    tolerance = tolerances.curvature_tolerance(here, options, tight=False)
    allowed = max(
        share * min(tolerance, tolerances.CURVATURE * here.scale.curvature),
        tolerances.curvature_rounding(here),
    )
    return checks.hessian_is_contradicted(here, sample, allowed)


def _weak_escape(
    here: Iterate, progress: Progress, options: Options, least: Curvature
) -> Follow | None:
    """Follow curvature that is negative but above −ε, if the cost confirms that it leads down."""
    if least.curvature >= 0 or options.curvature_tolerance is not None:
        return None
    # Beside minimizers that are not isolated, such a step gains what a Newton step would.
    curvature = min(here.scale.rayleigh_quotient, here.scale.curvature)
    slope = here.model.gradient_norm
    newton = slope * (slope / curvature) if curvature else 0.0
    gain = max(tolerances.negligible_gain(here, progress), newton)
    way = escape(here, least, gain)
    step = way.steps(way.radius)
    is_cut_short = step.predicted <= gain  # by a bound
    return None if is_cut_short or -here.cost_change(step.vector, 1.0) < step.predicted / 4 else way


def _newton_shift(here: Iterate, options: Options, least: Curvature) -> float:
    """For CG, it covers what negative curvature the test has let pass, and the products' error."""
    if options.is_factoring:
        return default_shift(here)
    rounding = tolerances.curvature_rounding(here)
    return max(default_shift(here), -2 * least.rayleigh_quotient, rounding)


def _negligible_residual(
    here: Iterate, progress: Progress, options: Options, least: Curvature, smallest: float
) -> float:
    """The gradient norm that needs no Newton step, with `smallest` for the least curvature."""
    residual = tolerances.negligible_gradient(here, progress, smallest)
    is_in_doubt = _is_in_doubt(here, least)
    if is_in_doubt and options.is_factoring:  # the test has bounded the curvature only from above
        return min(residual, here.model.gradient_norm / SIGNIFICANCE)
    if is_in_doubt or options.is_factoring or here.scale.equilibrated:
        return residual
    size, gain = abs(here.cost), progress.gain(here)
    if size <= _NEGLIGIBLE_SHARE * _NEGLIGIBLE_SHARE * gain:
        return math.inf
    return max(residual, _NEGLIGIBLE_SHARE * min(size, gain) / here.long_step)


def _newton_step(
    here: Iterate, progress: Progress, options: Options, least: Curvature
) -> Follow | None:
    """The Newton step, if it is worth taking. Usually the least curvature shows that it is not."""
    if options.gradient_tolerance is not None or (progress.has_stalled and here.is_at_a_flat_zero):
        return None
    model, scale = here.model, here.scale
    shift = _newton_shift(here, options, least)
    smallest = min(max(least.rayleigh_quotient, shift), scale.curvature)
    residual = _negligible_residual(here, progress, options, least, smallest)
    if model.gradient_norm <= residual:
        return None
    steps = newton_subproblem(here, options, residual / 2, shift)
    step = steps(here.long_step * scale.radius_per_length)
    # The part of the step that rounding would swallow gains nothing.
    length = model.norm(here.beyond_rounding(step.vector))
    gain = min(step.predicted, scale.curvature * length * length if scale.curvature else math.inf)
    is_slight = gain <= tolerances.negligible_gain(here, progress, smallest)
    return None if is_slight and step.stop is not InnerStop.ITERATION_LIMIT else Follow(steps)
