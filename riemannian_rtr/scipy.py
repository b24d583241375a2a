"""The interface for `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from .arrays.types import Array
from .constraints.constraint import Limits
from .constraints.scipy import largest_violation, scipy_bounds, scipy_limits
from .derivatives.given import require_function
from .derivatives.scipy import ScipyFunctions
from .entry.aliases import translate
from .entry.solve import solve
from .manifolds import Euclidean
from .solver.options import OPTION_NAMES
from .solver.result import Result, State
from .solver.status import Status
from .validation import suggestion

__all__ = ["trust_rtr"]

_ALIASES = {
    "gtol": "gradient_tolerance",
    "maxiter": "max_iterations",
    "initial_trust_radius": "initial_radius",
    "max_trust_radius": "max_radius",
    "eta": "accept_ratio",
    "subproblem_maxiter": "max_inner_iterations",
}
_IGNORED = ("inexact", "workers")
_OWN = ("tol", "disp", "return_all", "seed", "preconditioner", "constraint_tolerance", *_IGNORED)
_STATUS_CODES = {Status.MAX_ITERATIONS: 1, Status.CALLBACK: 99}


def trust_rtr(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    *,
    tol: float | None = None,
    disp: bool = False,
    return_all: bool = False,
    seed: int | np.random.Generator | None = None,
    preconditioner: Callable[[Array, Array], Array] | None = None,
    constraint_tolerance: float | None = None,
    **options: Any,
) -> OptimizeResult:
    """A method for `scipy.optimize.minimize`, like "trust-ncg", that escapes saddle points.

    Pass it as ``method=trust_rtr``. Its parameters from `disp` on go into SciPy's ``options``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a real number.
    x0 : array_like
        The start, a vector of n real numbers.
    args : tuple, optional
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    jac : callable or bool, optional
        The gradient, or True if `fun` returns it too. Without it, central differences stand in,
        or one-sided ones beside a bound, and the certificate is approximate. If `fun` returns a
        `numpy.float32`, their steps and the tolerances are those of single precision.
    hess : callable, optional
        ``hess(x, *args)`` returns a dense or sparse matrix or a `LinearOperator`, once per
        point. It takes precedence over `hessp`. Where the run factors the Hessian, it takes
        a matrix as it is, and spends no product on assembling it.
    hessp : callable, optional
        ``hessp(x, v, *args)`` is the Hessian applied to v. Without either Hessian, differences
        of the gradient stand in, and the certificate is approximate. They also replace
        "2-point", "3-point", "cs" and a quasi-Newton strategy, which could not show negative
        curvature.
    bounds : Bounds or sequence of (min, max), optional
        They hold at every evaluation, whatever `keep_feasible` says.
    constraints : dict, LinearConstraint, NonlinearConstraint or a list of them, optional
        They hold only at the end, whatever `keep_feasible` says. Missing derivatives come from
        finite differences.
    callback : callable, optional
        ``callback(xk)``, ``callback(intermediate_result)`` or ``callback(xk, state)``. Raise
        `StopIteration` to stop; the last form may also return true. The result so far has `x`,
        `fun`, `nit`, `optimality`, `tr_radius`, `cg_niter` and `execution_time`, and `state`
        also has `constr_violation`.
    tol : float, optional
        The default for `gtol`.
    disp : bool, default False
        Whether to print a summary.
    return_all : bool, default False
        Whether to keep every iterate in the result's `allvecs`.
    seed, preconditioner, constraint_tolerance : optional
        As for `riemannian_rtr.minimize`.
    **options
        The other parameters below, and every option of `riemannian_rtr.minimize`. An unknown
        name gets an `OptimizeWarning`, as it does from SciPy's own methods.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`, `njev`, `nhev`
        and `maxcv`, and `hess` if you gave one. `status` is 0 on success, 1 at `maxiter`, 99 if
        the callback stopped the run, and 2 otherwise. It also has our own `Result` as
        `full_result`, and that one's `certificate` and `multipliers`.

    Other Parameters
    ----------------
    gtol : float, optional
        Our `gradient_tolerance`. For a well-scaled problem the default is 1e-6, or 1e-5 without
        `jac`. That of "trust-ncg" is 1e-4.
    maxiter : int, optional
        Our `max_iterations`. The default is 200·n, and at least 1000.
    initial_trust_radius : float, optional
        Our `initial_radius`. The default is √n/8 for a well-scaled problem.
    max_trust_radius : float, optional
        Our `max_radius`. By default there is no limit.
    eta : float, optional
        Our `accept_ratio`.
    subproblem_maxiter : int, optional
        Our `max_inner_iterations`.
    inexact, workers : optional
        Accepted, without effect.

    Examples
    --------
    From the saddle point of x² − y² + y⁴, where "trust-ncg" would stay:

    >>> from scipy.optimize import minimize
    >>> from riemannian_rtr.scipy import trust_rtr
    >>> def fun(x):
    ...     return x[0] ** 2 - x[1] ** 2 + x[1] ** 4
    >>> result = minimize(fun, [0, 0], method=trust_rtr, options={"seed": 0})
    >>> result.success, round(result.fun, 6)
    (True, -0.25)
    """
    known = (*_ALIASES, *_OWN, *OPTION_NAMES)
    if unknown := [name for name in options if name not in known]:
        message = f"Unknown solver options: {', '.join(unknown)}. {suggestion(unknown[0], known)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    given = {name: value for name, value in options.items() if name not in (*_IGNORED, *unknown)}
    keywords = translate(given, _ALIASES, _OWN)
    keywords = translate({"tol": tol}, {"tol": "gradient_tolerance"}) | keywords
    x0 = np.atleast_1d(x0).ravel()
    bounds, args = scipy_bounds(bounds, x0.size), args if isinstance(args, tuple) else (args,)
    functions = ScipyFunctions(fun, args, jac, hess, hessp, bounds)
    limits = scipy_limits(bounds, constraints, constraint_tolerance)
    keywords.setdefault("max_iterations", max(1000, 200 * x0.size))
    path: list[Array] | None = [] if return_all else None
    if callback is not None or return_all:
        keywords["callback"] = _our_callback(callback, path, limits)

    result = solve(
        lambda start, _: functions.derivatives(start),
        Euclidean(x0.size),
        x0,
        preconditioner=preconditioner,
        seed=seed,
        keywords=keywords,
        limits=limits,
    )
    report = _report(result, functions)
    if path is not None:
        report.allvecs = [x0.astype(result.point.dtype), *path]
    if disp:
        print(result.message)
        for label in ("fun", "nit", "nfev", "njev", "nhev"):
            print(f"{label:>8}: {report[label]}")
    return report


def _our_callback(
    callback: Any, path: list[Array] | None, limits: Limits | None
) -> Callable[[State], bool]:
    """A callback of any of SciPy's three forms as one of ours, which also records the path."""
    callback = (lambda x: None) if callback is None else callback
    require_function("callback", callback)
    parameters = _parameters(callback)
    required = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]

    def observe(state: State) -> bool:
        if path is not None:
            path.append(state.point.copy())
        try:
            if [p.name for p in parameters] == ["intermediate_result"]:
                callback(intermediate_result=_intermediate_result(state))
            elif len(required) > 1:  # trust-constr's form, which may also stop by its value
                so_far = _intermediate_result(state)
                so_far.constr_violation = largest_violation(limits, state.point)
                return bool(callback(state.point.copy(), so_far))
            else:
                callback(state.point.copy())
        except StopIteration:
            return True
        return False

    return observe


def _parameters(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # some built-in functions have no signature
        return []


def _intermediate_result(state: State) -> OptimizeResult:
    return OptimizeResult(
        x=state.point.copy(),
        fun=state.cost,
        nit=state.iteration,
        niter=state.iteration,
        optimality=state.gradient_norm,
        tr_radius=state.radius,
        cg_niter=state.inner_iterations,
        execution_time=state.time,
    )


def _report(result: Result, functions: ScipyFunctions) -> OptimizeResult:
    return OptimizeResult(
        x=result.point,
        fun=result.cost,
        **functions.derivatives_at(result.point),
        success=result.success,
        status=0 if result.success else _STATUS_CODES.get(result.status, 2),
        message=result.message,
        nit=result.iterations,
        nfev=functions.cost_calls,
        njev=result.gradient_evaluations + functions.reporting_gradient_calls,
        nhev=functions.hessian_calls,
        maxcv=result.constraint_violation,
        multipliers=result.multipliers,
        certificate=result.certificate,
        full_result=result,
    )
