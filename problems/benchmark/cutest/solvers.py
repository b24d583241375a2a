"""Runs one solver on one problem, with exact derivatives of the orders that it takes."""

import time
import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize as so

from riemannian_rtr.scipy import trust_rtr

from ...harness.case import Array
from . import conditions

FIRST_ORDER = "SLSQP", "L-BFGS-B"


class Attempt(NamedTuple):
    cost: float
    violation: float
    success: bool
    """As the solver reports it."""
    is_optimal: bool
    """By the independent check, which is made only after a reported success."""
    seconds: float
    evaluations: int
    """Of the cost, its gradient and its Hessian together."""


def attempt(p: Any, solver: str, patience: float) -> Attempt:
    """Stop the solver after `patience` seconds."""
    evaluations, start = 0, time.perf_counter()

    def counted(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        def call(x: Array) -> Any:
            nonlocal evaluations
            evaluations += 1
            return function(x)

        return call

    def is_late() -> bool:
        return time.perf_counter() > start + patience

    functions = [counted(function) for function in (p.fun, p.grad, p.hess)]
    with warnings.catch_warnings(action="ignore"):
        try:
            run = _by_ipopt if solver == "Ipopt" else _by_scipy
            x, success = run(p, solver, functions, is_late)
        except ValueError:  # on a NaN
            return Attempt(np.inf, np.inf, False, False, time.perf_counter() - start, evaluations)
        seconds = time.perf_counter() - start
        is_optimal = success and conditions.are_met(p, x)
        return Attempt(p.fun(x), p.maxcv(x), success, is_optimal, seconds, evaluations)


def _by_scipy(
    p: Any, solver: str, functions: list[Any], is_late: Callable[[], bool]
) -> tuple[Array, bool]:
    cost, gradient, hessian = functions
    second = solver not in FIRST_ORDER
    constraints: list[Any] = []
    for A, b, lower in ((p.aub, p.bub, -np.inf), (p.aeq, p.beq, p.beq)):
        constraints += [so.LinearConstraint(A, lower, b)] if b.size else []
    for count, fun, jac, hess, lower in (
        (p.m_nonlinear_ub, p.cub, p.jcub, p.hcub, -np.inf),
        (p.m_nonlinear_eq, p.ceq, p.jceq, p.hceq, 0),
    ):
        weighted = {"hess": lambda x, y, hess=hess: np.tensordot(y, hess(x), 1)} if second else {}
        constraints += [so.NonlinearConstraint(fun, lower, 0, jac, **weighted)] if count else []

    def impatient(intermediate_result: Any) -> None:
        if is_late():
            raise StopIteration

    result = so.minimize(
        cost,
        p.x0,
        jac=gradient,
        hess=hessian if second else None,
        bounds=so.Bounds(p.xl, p.xu) if p.mb else None,
        constraints=constraints,
        method=trust_rtr if solver == "ours" else solver,
        callback=impatient,
        options={"seed": 0} if solver == "ours" else {"maxiter": 1000},
    )
    return result.x, bool(result.success)


def _by_ipopt(
    p: Any, solver: str, functions: list[Any], is_late: Callable[[], bool]
) -> tuple[Array, bool]:
    cost, gradient, hessian = functions
    n, linear, triangle = p.n, np.vstack([p.aub, p.aeq]), np.tril_indices(p.n)
    upper = np.r_[p.bub, p.beq, np.zeros(p.m_nonlinear_ub + p.m_nonlinear_eq)]
    counts = p.bub.size, p.beq.size, p.m_nonlinear_ub, p.m_nonlinear_eq
    lower = np.where(np.repeat([False, True, False, True], counts), upper, -np.inf)

    def into(function: Callable[..., Any]) -> Callable[..., None]:
        return lambda *arguments: np.copyto(arguments[-1], np.ravel(function(*arguments[:-1])))

    def lagrangian_hessian(x: Array, y: Array, weight: float) -> Array:
        terms = zip(y[len(linear) :], [*p.hcub(x), *p.hceq(x)], strict=True)
        return sum((y_i * H for y_i, H in terms), weight * hessian(x))[triangle]

    problem = import_module("ipyopt").Problem(
        *(n, p.xl, p.xu, upper.size, lower, upper),
        tuple(np.indices((upper.size, n)).reshape(2, -1).tolist()),
        tuple(indices.tolist() for indices in triangle),
        cost,
        into(gradient),
        into(lambda x: np.r_[linear @ x, p.cub(x), p.ceq(x)]),
        into(lambda x: np.concatenate([linear, p.jcub(x), p.jceq(x)], axis=None)),
        into(lagrangian_hessian),
        intermediate_callback=lambda *_: not is_late(),
        ipopt_options={"print_level": 0, "sb": "yes", "max_iter": 1000},
    )
    x, _, status = problem.solve(p.x0.copy())
    return x, status in (0, 1)  # solved, or solved to an acceptable level
