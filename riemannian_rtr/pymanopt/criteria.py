"""Pymanopt's words for why a run ended. Programs read convergence from them."""

from ..solver.result import Result
from ..solver.status import SUCCESSES, Status

MIN_STEP_SIZE = "min step_size"
MAX_COST_EVALUATIONS = "max cost evals"
_OF_STATUS = {
    **dict.fromkeys(SUCCESSES, "min grad norm"),
    Status.MAX_ITERATIONS: "max iterations",
    Status.MAX_TIME: "max time",
}
_ENDINGS = {
    "min grad norm": "{iterations} iterations, {time:.2f} seconds",
    MIN_STEP_SIZE: "{iterations} iterations, {time:.2f} seconds",
    "max iterations": "{time:.2f} seconds",
    MAX_COST_EVALUATIONS: "{time:.2f} seconds",
    "max time": "{iterations} iterations",
}


def stopping_criterion(result: Result, limit: str = "") -> str:
    """Pymanopt's sentence for the same cause, then ours. `limit` overrides the status's cause."""
    cause = limit or _OF_STATUS.get(result.status)
    if cause is None:
        what = "stopped" if result.status is Status.CALLBACK else "failed"
        return f"Terminated - {what} after {result.iterations} iterations. {result.message}"
    ending = _ENDINGS[cause].format(iterations=result.iterations, time=result.time)
    return f"Terminated - {cause} reached after {ending}. {result.message}"


def is_the_solvers_own(reason: str) -> bool:
    """Whether Pymanopt's base class gave this reason for a limit that the solver applies itself."""
    return any(reason.startswith(f"Terminated - {cause} reached") for cause in _OF_STATUS.values())
