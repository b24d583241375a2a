"""The Hock–Schittkowski problems with at most ten variables and ten constraints.

They come from S2MPJ by Gratton and Toint, through the package optiprofiler.
"""

import csv
import logging
import re
import time
import warnings
from importlib import import_module, resources
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize as so

from riemannian_rtr.scipy import trust_rtr

from ..harness.case import Array
from ..harness.report import markdown_table, progress

S2MPJ = "optiprofiler.problem_libs.s2mpj"
SOLVERS = {"SLSQP": "SLSQP", "trust-constr": "trust-constr", "ours": trust_rtr}
PATIENCE = 10.0
"""Seconds for each solve."""
FEASIBLE, AS_GOOD, ACTIVE, STATIONARY = 1e-6, 1e-4, 1e-5, 1e-4


class Attempt(NamedTuple):
    cost: float
    violation: float
    stationarity: float
    success: bool
    seconds: float


def names() -> list[str]:
    table = resources.files(S2MPJ).joinpath("probinfo_python.csv").read_text().splitlines()
    rows = (row for row in csv.DictReader(table) if re.fullmatch(r"HS\d+", row["problem_name"]))
    return [row["problem_name"] for row in rows if max(int(row["dim"]), int(row["mcon"])) <= 10]


def attempt(p: Any, method: Any) -> Attempt:
    """With exact first derivatives, and second ones for the solvers that take them."""
    second = method != "SLSQP"
    constraints: list[Any] = []
    for A, b, lower in ((p.aub, p.bub, -np.inf), (p.aeq, p.beq, p.beq)):
        constraints += [so.LinearConstraint(A, lower, b)] if b.size else []
    for count, fun, jac, hess, lower in (
        (p.m_nonlinear_ub, p.cub, p.jcub, p.hcub, -np.inf),
        (p.m_nonlinear_eq, p.ceq, p.jceq, p.hceq, 0),
    ):
        weighted = {"hess": lambda x, y, hess=hess: np.tensordot(y, hess(x), 1)} if second else {}
        constraints += [so.NonlinearConstraint(fun, lower, 0, jac, **weighted)] if count else []
    start = time.perf_counter()

    def impatient(intermediate_result: Any) -> None:
        if time.perf_counter() > start + PATIENCE:
            raise StopIteration

    options = {"seed": 0} if method is trust_rtr else {"maxiter": 1000}
    with warnings.catch_warnings(action="ignore"):
        try:
            result = so.minimize(
                p.fun,
                p.x0,
                jac=p.grad,
                hess=p.hess if second else None,
                bounds=so.Bounds(p.xl, p.xu) if p.mb else None,
                constraints=constraints,
                method=method,
                callback=impatient,
                options=options,
            )
        except ValueError:  # on a NaN
            return Attempt(np.inf, np.inf, np.inf, False, time.perf_counter() - start)
        seconds, x = time.perf_counter() - start, result.x
        return Attempt(p.fun(x), p.maxcv(x), _stationarity(p, x), bool(result.success), seconds)


def _stationarity(p: Any, x: Array) -> float:
    """The least relative norm of a Lagrangian's gradient, over multipliers of the right signs."""
    identity, gradient = np.eye(x.size), p.grad(x)
    normals = [p.aeq, -p.aeq, p.jceq(x), -p.jceq(x)]
    slacks = p.aub @ x - p.bub, p.cub(x), x - p.xu, p.xl - x
    for slack, rows in zip(slacks, (p.aub, p.jcub(x), identity, -identity), strict=True):
        normals.append(rows.reshape(-1, x.size)[slack >= -ACTIVE])
    A = np.vstack([0 * gradient, *(rows.reshape(-1, x.size) for rows in normals)]).T
    if not np.isfinite(A).all() or not np.isfinite(gradient).all():
        return np.inf
    return float(so.nnls(A, -gradient, maxiter=1000)[1] / max(1.0, np.linalg.norm(gradient)))


def attempts(name: str) -> dict[str, Attempt]:
    logging.disable(logging.WARNING)  # it logs every evaluation outside a domain
    problem = import_module(S2MPJ).s2mpj_load(name)
    return {solver: attempt(problem, method) for solver, method in SOLVERS.items()}


def solved(results: dict[str, Attempt], solver: str) -> bool:
    costs = [a.cost for a in results.values() if a.violation <= FEASIBLE and np.isfinite(a.cost)]
    mine, best = results[solver], min(costs, default=np.inf)
    return mine.violation <= FEASIBLE and mine.cost <= best + AS_GOOD * max(1.0, abs(best))


def table(quick: bool) -> str:
    results = {name: attempts(name) for name in progress(names()[:3] if quick else names(), "HS")}
    rows = []
    for solver in SOLVERS:
        mine = [by_solver[solver] for by_solver in results.values()]
        false = sum(
            a.success and (a.violation > FEASIBLE or a.stationarity > STATIONARY) for a in mine
        )
        count = sum(solved(by_solver, solver) for by_solver in results.values())
        median = f"{1e3 * np.median([a.seconds for a in mine]):.0f} ms"
        rows.append(
            [solver, f"{count} of {len(results)}", sum(a.success for a in mine), false, median]
        )
    header = ["Solver", "Solved", "Reports success", "Of those, infeasible or not stationary"]
    missed = ", ".join(name for name, by_solver in results.items() if not solved(by_solver, "ours"))
    return f"{markdown_table([*header, 'Median time'], rows)}\n\nWe miss: {missed or 'none'}."
