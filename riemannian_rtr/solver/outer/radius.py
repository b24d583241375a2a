"""The radius after a step, and after a change of the scale."""

from ..iterate import Iterate
from ..options import Options
from ..scale import SHRINK, Scale
from ..status import Status
from ..subproblem.steps import Step, Trial
from .backtracking import RADIUS_OVER_STEP
from .start import largest_radius

_LEAP = 100.0
"""The factor on the radius after a step that the model predicted almost exactly. With a factor,
that means to 1%."""
_EXACT = 1e-6
"""The relative error of a prediction, below which the cost is taken to be quadratic."""


def next_radius(
    here: Iterate, radius: float, step: Step, trial: Trial, options: Options, share: float
) -> float:
    """The radius after a trial. `share` is below 1 if backtracking has shortened the step."""
    if step.trial and trial.accepted:  # it says nothing of the model
        return radius
    if share < 1 and trial.accepted:
        return min(1.0, RADIUS_OVER_STEP * share) * radius
    if trial.nonfinite is Status.NONFINITE_GRADIENT and step.path_length:
        radius = min(radius, step.path_length * here.scale.axis)  # or it would land there again
    if not trial.accepted or trial.rho < options.shrink_ratio:
        return SHRINK * min(radius, _reach(step, options) * here.scale.axis or radius)
    if trial.rho > options.expand_ratio and step.stop.out_of_bounds:
        return min(_growth(here, step, trial, options) * radius, largest_radius(here, options))
    return radius


def _reach(step: Step, options: Options) -> float:
    """The most that a poor step leaves of the radius, before it is quartered; 0 for no limit.

    A radius far beyond the step would give the same step again and again.
    """
    if step.is_factored:
        return step.norm
    return 0.0 if options.is_papers_method else _LEAP * step.path_length


def _growth(here: Iterate, step: Step, trial: Trial, options: Options) -> float:
    """The factor on the radius after a good step. It is 2 unless the model was all but exact."""
    # Under bounds, CG in a far larger region would mostly find more of them to be projected on.
    if options.is_papers_method or (here.problem.box is not None and not step.is_factored):
        return 2.0
    error = abs(trial.actual - step.predicted - step.damping)
    return _LEAP if error <= (1 / _LEAP if step.is_factored else _EXACT) * trial.actual else 2.0


def rescaled_radius(here: Iterate, before: Scale, radius: float, last: Trial) -> float:
    """The radius in a new scale."""
    radius *= here.scale.stretch / before.stretch
    if not here.scale.equilibrated or (last.norm and last.misfit <= _EXACT):
        return radius
    # A radius in units of √cost would outlive a falling cost.
    return min(radius, here.long_step * here.scale.radius_per_length * here.scale.axis)
