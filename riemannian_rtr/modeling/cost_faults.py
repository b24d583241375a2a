"""Faults of the cost that do not show in a status."""

from ..solver.iterate import Iterate
from ..solver.record.budget import Stop
from ..solver.status import SUCCESSES, Status
from ..warning import warn
from .manifold_problem import ManifoldProblem
from .quotient import dependence_on_representative

_CUT_SHORT = (Status.CALLBACK, Status.MAX_TIME, Status.NONFINITE_GRADIENT)


def with_faults_of_the_cost(
    problem: ManifoldProblem, here: Iterate, gain: float, stop: Stop
) -> Stop:
    """Warn of each fault, and add it to the result's message."""
    if stop.status in _CUT_SHORT or problem.dim == 0:
        return stop
    if problem.derivatives.is_disconnected():
        if stop.status not in SUCCESSES:
            return stop.with_warning(
                "No derivative reaches the argument, though the cost changes with it. Look for "
                ".item(), .detach(), float(), or a function that turns gradients off."
            )
        constant = (
            "The cost does not depend on its argument, so every point is a minimizer. If it "
            "reads a module or other variables, compute it from the argument instead."
        )
        warn(constant)
        return stop.with_warning(constant)
    slope = here.ambient_slope + here.scale.curvature * here.point_norm
    variation = slope * here.point_norm + gain * problem.eps**0.25
    fault = dependence_on_representative(problem, here.point, here.cost, variation, here.rng)
    if not fault:
        return stop
    advice = "Use the manifold of the arrays themselves, such as Stiefel or Euclidean."
    warning = f"{fault[0].upper()}{fault[1:]}. {advice}"
    warn(warning)
    return stop._replace(caveat=fault).with_warning(advice if stop.certificate else warning)
