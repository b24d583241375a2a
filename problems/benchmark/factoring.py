"""The ill-conditioned problems, with and without a factor, beside SciPy's methods and Pymanopt."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import Any, NamedTuple

import autograd
import numpy as np
import pymanopt
import scipy.optimize

import riemannian_rtr as rtr
from riemannian_rtr.arrays.types import Array

from ..harness.report import markdown_table, progress
from . import stiff
from .stiff import Stiff

PATIENCE = 10.0
"""Seconds for each solve."""
AS_GOOD = 1e-6
"""The relative distance from the least cost, and the violation, at which a problem is solved."""


class Attempt(NamedTuple):
    cost: float
    """Infinite at an infeasible point."""
    calls: int
    """Hessian products; or gradients, for a first-order method."""
    seconds: float


class _Over(Exception):
    """A peer has reached its goal, or run out of time."""


class _Referee:
    """Counts a peer's calls and notes its best cost. It ends the run at a goal, or in time."""

    def __init__(self, case: Stiff, goal: float) -> None:
        self._case, self._goal, self._began = case, goal, time.perf_counter()
        self._best, self._calls = math.inf, 0

    def cost(self, x: Any) -> Any:
        value = self._case.cost(x)
        if isinstance(value, float) and value < self._best and _is_feasible(self._case, x):
            self._best = value
            if value <= self._goal:
                raise _Over
        return value

    def counted(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if time.perf_counter() > self._began + PATIENCE:
                raise _Over
            self._calls += 1
            return function(*arguments)

        return call

    def watch(self, solve: Callable[[], object]) -> Attempt:
        # trust-krylov reserves up to 16 GB for its basis.
        with suppress(_Over, MemoryError), warnings.catch_warnings(action="ignore"):
            solve()
        return Attempt(self._best, self._calls, time.perf_counter() - self._began)


def _is_feasible(case: Stiff, x: Any) -> bool:
    values = ((c.fun(x), c.lower, c.upper) for c in case.constraints)
    return all(abs(v - v.clip(lower, upper)).max() <= AS_GOOD for v, lower, upper in values)


def _ours(case: Stiff, factorize: bool | None) -> Attempt:
    limits: dict[str, Any] = {"constraints": case.constraints, "bounds": case.bounds}
    solve = partial(rtr.minimize, case.cost, case.manifold, case.x0, seed=0, **limits)
    solve(max_iterations=1)  # as in the other parts, the cost's code is at hand
    result = solve(factorize=factorize, max_time=PATIENCE)
    return Attempt(
        result.cost if result.success else math.inf, result.hessian_products, result.time
    )


def _scipy(method: str, case: Stiff, goal: float) -> Attempt:
    referee, shape = _Referee(case, goal), case.x0.shape

    def flat(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
        return lambda x: function(x.reshape(shape))

    gradient = autograd.grad(flat(case.cost))
    given: dict[str, Any] = {"jac": referee.counted(gradient), "options": {"maxiter": 10**8}}
    if method == "trust-krylov":
        product = autograd.hessian_vector_product(flat(case.cost))
        given |= {"jac": gradient, "hessp": referee.counted(product)}
    elif method == "L-BFGS-B":
        given["options"]["maxfun"] = 10**8
    else:
        given["bounds"] = case.bounds and scipy.optimize.Bounds(*map(np.ravel, case.bounds))
        given["constraints"] = [
            scipy.optimize.NonlinearConstraint(f, c.lower, c.upper, autograd.jacobian(f))
            for c in case.constraints
            for f in [flat(c.fun)]
        ]
    problem = flat(referee.cost), case.x0.ravel()
    return referee.watch(partial(scipy.optimize.minimize, *problem, method=method, tol=0, **given))


def _pymanopt(case: Stiff, goal: float) -> Attempt:
    referee, theirs = _Referee(case, goal), pymanopt.manifolds
    if isinstance(case.x0, tuple):
        # Its Hessian is wrong for rotations in a product, so those are Stiefel matrices here.
        (n, d), x0 = case.x0[1].shape, list(case.x0)
        manifold = theirs.Product(
            [theirs.Stiefel(d, d, k=n, retraction="polar"), theirs.Euclidean(n, d)]
        )
        cost = pymanopt.function.autograd(manifold)(lambda R, t: referee.cost((R, t)))
    else:
        manifold, x0 = theirs.Oblique(*case.x0.shape), case.x0
        cost = pymanopt.function.autograd(manifold)(lambda x: referee.cost(x))

    class Counting(pymanopt.Problem):  # type: ignore[misc]
        @property
        def riemannian_hessian(self) -> Callable[..., Any]:
            return referee.counted(super().riemannian_hessian)

    problem = Counting(manifold, cost)
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=0)
    return referee.watch(partial(optimizer.run, problem, initial_point=x0))


def _goal(case: Stiff, least: float) -> float:
    """The cost at which a problem is solved. A zero cost must also be far below the start's."""
    return least + AS_GOOD * abs(least) or min(1e-10, 1e-8 * case.cost(case.x0))


def _row(name: str, cases: list[Stiff], peers: Mapping[str, Callable[..., Attempt]]) -> list[str]:
    attempts, goals = [], []
    for case in cases:
        ours = [_ours(case, None), _ours(case, False)]
        known = min(a.cost for a in ours) if case.optimum is None else case.optimum
        goal = _goal(case, known) if known < math.inf else -math.inf
        attempts.append([*ours, *(peer(case, goal) for peer in peers.values())])
        best = min(a.cost for a in attempts[-1])
        goals.append(goal if known < math.inf else _goal(case, best))
    cells = []
    for column in zip(*attempts, strict=True):
        missed = sum(not a.cost <= goal < math.inf for a, goal in zip(column, goals, strict=True))
        calls = geometric_mean(max(1, a.calls) for a in column)
        seconds = geometric_mean(a.seconds for a in column)
        note = f", {missed} unsolved" if len(cases) > 1 else ", unsolved"
        cells.append(f"{calls:.0f}; {seconds:.2g} s{note * bool(missed)}")
    return [name, *cells]


def _table(groups: dict[str, list[Stiff]], peers: Mapping[str, Callable[..., Attempt]]) -> str:
    rows = [_row(name, groups[name], peers) for name in progress(list(groups), "factoring")]
    return markdown_table(["Problem", "Ours", "`factorize=False`", *peers], rows)


def tables(quick: bool) -> str:
    """Flat problems, curved ones, and those with constraints. A cell has calls and time."""
    rng, fits = np.random.default_rng(0), list(stiff.fits(np.random.default_rng(0)))
    sparse = [c for n in ((20,) if quick else (200, 2000)) for c in stiff.sparse_cutest(n)]
    flat = [stiff.springs(50 if quick else 5000), *sparse]
    curved = [
        stiff.unit_field(6 if quick else 100, rng),
        stiff.pose_graph(40 if quick else 2000, rng),
    ]
    constrained = [c for n in ((12,) if quick else (120, 600, 2000)) for c in stiff.control(n)]
    fits = fits[:2] if quick else fits
    unconstrained = {f"`{name}`": partial(_scipy, name) for name in ("trust-krylov", "L-BFGS-B")}
    return "\n\n".join(
        [
            _table({f"{len(fits)} fits": fits} | {c.name: [c] for c in flat}, unconstrained),
            _table({c.name: [c] for c in curved}, {"Pymanopt": _pymanopt}),
            _table({c.name: [c] for c in constrained}, {"`SLSQP`": partial(_scipy, "SLSQP")}),
        ]
    )
