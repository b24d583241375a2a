"""How many of NIST's 54 fits each solver ends at the certified cost, and how often it errs."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import autograd
import numpy as np
import scipy.optimize as so

import riemannian_rtr as rtr
from riemannian_rtr.scipy import trust_rtr

from ..harness.case import Array
from ..harness.report import markdown_table, progress
from .nist_fits import FITS, residuals

Residuals = Callable[[Array], Array]
Solver = Callable[[Residuals, Array], tuple[Array, bool]]
"""From the residuals and a start, the last point and whether the solver reports success."""

AS_GOOD = 1e-6
"""The relative distance from the certified cost at which a fit is solved."""
ZERO = 1e-22
"""A difference of costs that the 13 digits of the data cannot resolve. Lanczos1 needs it."""
DECADES = 7
"""Random units lie within so many powers of ten of NIST's."""


class Attempt(NamedTuple):
    solved: bool
    false_success: bool
    seconds: float


def _sum_of_squares(misfit: Residuals) -> Callable[[Array], Array]:
    return lambda b: misfit(b) @ misfit(b)


def _ours(misfit: Residuals, start: Array) -> tuple[Array, bool]:
    manifold = rtr.manifolds.Euclidean(start.size)
    result = rtr.minimize(_sum_of_squares(misfit), manifold, start, seed=0)
    return result.point, result.success


def _ours_without_jac(misfit: Residuals, start: Array) -> tuple[Array, bool]:
    result = so.minimize(_sum_of_squares(misfit), start, method=trust_rtr, options={"seed": 0})
    return result.x, result.success


def _our_fit(jacobian: Any, misfit: Residuals, start: Array) -> tuple[Array, bool]:
    fit = rtr.least_squares(misfit, rtr.manifolds.Euclidean(start.size), start, jacobian, seed=0)
    return fit.point, fit.success


def _least_squares(
    jacobian_of: Callable[[Residuals], Any], misfit: Residuals, start: Array
) -> tuple[Array, bool]:
    result = so.least_squares(misfit, start, jacobian_of(misfit))
    return result.x, result.success


def _forward_jacobian(misfit: Residuals) -> Callable[[Array], Array]:
    """With a pass for each parameter, where `autograd.jacobian` takes one for each residual."""
    return lambda b: np.array([autograd.make_jvp(misfit)(b)(e)[1] for e in np.eye(b.size)]).T


def _trust_exact(misfit: Residuals, start: Array) -> tuple[Array, bool]:
    cost = _sum_of_squares(misfit)
    derivatives = {"jac": autograd.grad(cost), "hess": autograd.hessian(cost)}
    result = so.minimize(cost, start, method="trust-exact", **derivatives)
    return result.x, result.success


SOLVERS: dict[str, Solver] = {
    "our least_squares": partial(_our_fit, None),
    "SciPy's, with autograd.jacobian": partial(_least_squares, autograd.jacobian),
    "SciPy's, with forward mode": partial(_least_squares, _forward_jacobian),
    "our least_squares, by differences": partial(_our_fit, "2-point"),
    "SciPy's, by differences": partial(_least_squares, lambda _: "2-point"),
    "our minimize": _ours,
    "our minimize, without derivatives": _ours_without_jac,
    "trust-exact": _trust_exact,
}


def attempt(
    solver: Solver, misfit: Residuals, start: Array, certified_cost: float, units: Array
) -> Attempt:
    """Solve with the cost in the last of `units`, and the parameters in the others."""
    sizes, factor = units[:-1], units[-1] ** 0.5
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        try:
            point, success = solver(lambda z: factor * misfit(z / sizes), start * sizes)
        except ValueError:  # a peer has met a NaN
            return Attempt(False, False, time.perf_counter() - began)
        seconds, b = time.perf_counter() - began, point / sizes
        cost = _sum_of_squares(misfit)(b)
        solved = success and cost <= (1 + AS_GOOD) * certified_cost + ZERO
        is_false = success and not solved and _polished_cost(misfit, b) < 0.99 * cost - ZERO
    return Attempt(bool(solved), bool(is_false), seconds)


def _polished_cost(misfit: Residuals, b: Array) -> float:
    """Where Levenberg–Marquardt ends from b, in NIST's units and with tight tolerances."""
    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    return float(2 * so.least_squares(misfit, b, method="lm", x_scale="jac", **tight).cost)


def table(quick: bool) -> str:
    rng = np.random.default_rng(0)
    attempts: dict[tuple[str, str], dict[str, Attempt]] = {}
    for name in progress(list(FITS)[:2] if quick else list(FITS), "NIST"):
        fit, misfit = FITS[name], residuals(name)
        for number, start in enumerate(map(np.array, (fit.far, fit.near)), 1):
            drawn = 10 ** rng.uniform(-DECADES, DECADES, start.size + 1)
            for kind, units in ("NIST's", np.ones_like(drawn)), ("random", drawn):
                for label, solver in SOLVERS.items():
                    found = attempt(solver, misfit, start, fit.certified_cost, units)
                    attempts.setdefault((kind, label), {})[f"{name} from start {number}"] = found
    rows = [
        [
            *key,
            f"{sum(a.solved for a in fits.values())} of {len(fits)}",
            sum(a.false_success for a in fits.values()),
            f"{1e3 * np.median([a.seconds for a in fits.values()]):.0f} ms",
            f"{sum(a.seconds for a in fits.values()):.1f} s",
        ]
        for key, fits in attempts.items()
    ]
    header = ["Units", "Solver", "Solved", "False successes", "Median time", "Total"]
    missed = ", ".join(
        name for name, a in attempts["NIST's", "our least_squares"].items() if not a.solved
    )
    return f"{markdown_table(header, rows)}\n\nIn NIST's units we miss: {missed or 'none'}."
