"""The Newton step at the end of a run, which tells what the quadratic model leaves to gain."""

import math
from typing import NamedTuple

from ...margins import NEGLIGIBLE, SIGNIFICANCE
from ..checks.gradient import error_explains
from ..iterate import Iterate
from ..options import Options
from ..subproblem.policy import newton_subproblem
from ..subproblem.steps import Step
from ..subproblem.tcg import InnerStop
from .actions import Follow
from .certificate import Curvature
from .progress import Progress
from .search import Ray
from .tolerances import tolerated_gain

_FLAT_SHARES = 1e-4, 1e-2
"""The range of the gradient's share along curvatures below ε, up to which those count as free
gauges. Within it, that is ε/λ, which the last step's curvature λ leaks into the estimate."""


class Newton(NamedTuple):
    """What the Newton step has to offer; by default nothing."""

    rays: tuple[Ray, ...] = ()
    promising_steps: Follow | None = None
    """If the model expects a gain that counts, and that the gradient's error does not explain."""
    hidden_gain: float = 0.0
    """Or else a gain that may be real, but that no step can be trusted to find."""


def newton_step(
    here: Iterate, progress: Progress, options: Options, least: Curvature | None
) -> Newton:
    """Solve Newton's equation without a shift, unless it is sure that nothing is left to gain."""
    model, negligible = here.model, tolerated_gain(here, progress, options, 0.0)
    residual = _residual_target(here, progress, options, least, negligible)
    if options.gradient_tolerance is not None or not residual < model.gradient_norm:
        return Newton()
    # A shift that only covers what negative curvature the certificate has let pass limits nothing.
    shift = max(0.0, -2 * least.rayleigh_quotient) if least else 0.0
    steps = newton_subproblem(here, options, residual, shift)
    radius = here.long_step * here.scale.radius_per_length
    near = steps(radius)
    far = steps(radius / here.problem.eps) if near.stop is InnerStop.BOUNDARY else near
    ray = Ray(model.vectors.scaled(1 / (far.norm or 1), far.vector), far.stop, far.norm)
    gain, hidden = _gains(here, least, near, shift)
    if gain > negligible and not error_explains(here, near.vector, gain):
        return Newton((ray,), Follow(steps, near.path_length))
    return Newton((ray,), hidden_gain=hidden if hidden > negligible else 0.0)


def _residual_target(
    here: Iterate, progress: Progress, options: Options, least: Curvature | None, negligible: float
) -> float:
    """The residual that leaves a negligible gain. The certificate's solve tells what to expect."""
    model, slope, h = here.model, here.model.gradient_norm, here.scale.curvature
    if least is None:  # then only a run that is stuck needs the step
        return NEGLIGIBLE * slope if progress.stagnant else math.inf
    # If the solution lies along low curvatures, it shows their slope however little of them b had.
    is_aligned = least.rayleigh_quotient < math.sqrt(least.shift * h)
    flat = max(least.flat_slope, is_aligned * abs(model.inner(model.gradient, least.direction)))
    leak = least.shift / (here.scale.rayleigh_quotient or math.inf)
    # A last step that was itself along such curvatures excuses nothing.
    is_sloping = flat > slope * min(
        max(leak * (leak < NEGLIGIBLE), _FLAT_SHARES[0]), _FLAT_SHARES[1]
    )
    is_bounded_below = (least.ritz_value or 0.0) > SIGNIFICANCE * least.shift
    enough = math.sqrt(min(abs(least.rayleigh_quotient), h) * negligible / 2)
    if options.is_factoring or (is_sloping and not is_bounded_below):
        return min(enough, NEGLIGIBLE * (slope if options.is_factoring else min(flat, slope)))
    length = least.flat_slope / least.shift if least.shift else math.inf  # of the shifted step
    return enough if SIGNIFICANCE * slope * length / 2 > negligible else math.inf


def _gains(here: Iterate, least: Curvature | None, step: Step, shift: float) -> tuple[float, float]:
    """What the model expects of a step, and what a step of its length might gain at most."""
    gain = math.inf if step.stop is InnerStop.ITERATION_LIMIT else step.predicted
    curves_down = step.stop is InnerStop.NEGATIVE_CURVATURE
    if curves_down:  # the certificate has judged all but its slope, which holds only over ℓ
        slope = -here.model.inner(here.model.gradient, step.vector)
        gain = slope * here.scale.length / here.long_step
    # Where the model has no minimizer, only the slope along its flat directions bounds the gain.
    flat = (
        min(least.flat_slope, here.model.gradient_norm) if least and (shift or curves_down) else 0
    )
    return gain, max(gain, SIGNIFICANCE * flat * here.long_step)
