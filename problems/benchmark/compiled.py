"""`riemannian_rtr.jax.minimize` in double precision: in batches, and one solve at a time."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from statistics import median
from timeit import Timer
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import riemannian_rtr as rtr
from riemannian_rtr.jax import minimize

from ..harness.case import Array, Case, relative_gap
from ..harness.report import markdown_table, progress
from . import field
from .contenders import TOLERANCE, Solve, pymanopt_solver
from .races import REACHED, timed

_REPEATS = 3
_OF_TEN_VARIABLES: list[Callable[[field.Rng], Case]] = [
    partial(field.least_eigenvector, 10),
    partial(field.fit_on_a_sphere, 10),
    partial(field.ordered_eigenvectors, 5, 2),
    partial(field.logistic_fit, 10),
]


def tables(quick: bool) -> str:
    """The table of batches, and that of single solves."""
    rng, size = np.random.default_rng(0), 10 if quick else 1000
    batches = [[make(rng) for _ in range(size)] for make in _OF_TEN_VARIABLES]
    singles = [cases[0] for cases in batches]
    if not quick:
        singles += [*field.small_cases(0, quick)[1:], *field.cases(0, quick)]
    with jax.enable_x64(True):
        batch_rows = [row for cases in progress(batches, "batches") for row in batch(cases)]
        single_rows = [single(case) for case in progress(singles, "single solves")]
    header = ["Case", "Solver", "µs per solve", "Over ours", "Reach the optimum", "Compilation"]
    other = ["Case", "Variables", "`rtr.minimize`", "Compiled", "Ratio", "Products", "Compilation"]
    return f"{markdown_table(header, batch_rows)}\n\n{markdown_table(other, single_rows)}"


def batch(cases: Sequence[Case]) -> list[list[str]]:
    """A row for each solver of these problems, which differ in their data and starts."""
    first = cases[0]
    starts = jnp.stack([case.x0 for case in cases])
    data = [jnp.stack(arrays) for arrays in zip(*map(_data_of, cases), strict=True)]
    solvers = {"ours": _ours}
    if isinstance(first.manifold, rtr.manifolds.Euclidean):
        solvers["Optimistix's BFGS"] = _bfgs
    runs = {
        name: _compiled(jax.vmap(partial(s, first)), starts, data) for name, s in solvers.items()
    }
    for name, backend in ("Pymanopt, autograd", "autograd"), ("Pymanopt, hand-written", None):
        solves = [pymanopt_solver(backend)(case, 0) for case in cases]
        seconds, points = timed(partial(_one_by_one, solves))
        runs[name] = seconds, "", (points, None)
    return [
        [
            first.name,
            name,
            f"{1e6 * seconds / len(cases):.0f}",
            f"{seconds / runs['ours'][0]:.3g}×",
            f"{sum(map(_has_reached, cases, np.asarray(points)))} of {len(cases)}",
            compilation,
        ]
        for name, (seconds, compilation, (points, _)) in runs.items()
    ]


def single(case: Case) -> list[str]:
    """A row that compares one compiled solve with `rtr.minimize` on the same JAX arrays."""
    x0, data = jnp.asarray(case.x0), list(map(jnp.asarray, _data_of(case)))
    seconds, compilation, (point, products) = _compiled(partial(_ours, case), x0, data)
    solve = partial(rtr.minimize, _cost(case, data), case.manifold, x0, seed=0)
    result, other = solve(), _median_seconds(solve)  # the first call compiles the cost
    is_as_good = relative_gap(case.cost(np.asarray(point)), result.cost) <= REACHED
    ratio = f"{other / seconds:.1f}×" if is_as_good else "**fails**"
    times = [f"{1e3 * other:.1f} ms", f"{1e3 * seconds:.2f} ms"]
    counts = f"{result.hessian_products}, {products}"
    return [case.name, str(x0.size), *times, ratio, counts, compilation]


def _ours(case: Case, x0: Array, data: list[Array]) -> tuple[Array, Array]:
    solution = minimize(_cost(case, data), case.manifold, x0)
    return jnp.where(solution.success, solution.point, jnp.nan), solution.hessian_products


def _bfgs(case: Case, x0: Array, data: list[Array]) -> tuple[Array, Array]:
    optimistix, cost = import_module("optimistix"), _cost(case, data)
    solver = optimistix.BFGS(rtol=TOLERANCE, atol=TOLERANCE)
    solution = optimistix.minimise(lambda x, _: cost(x), solver, x0, max_steps=1000, throw=False)
    return solution.value, solution.stats["num_steps"]


def _one_by_one(solves: Sequence[Solve]) -> list[Array]:
    return [solve().point for solve in solves]


def _compiled(function: Callable[..., Any], *arguments: Any) -> tuple[float, str, Any]:
    """The seconds of a call, the time that tracing and compiling took, and the value."""
    began = time.perf_counter()
    call = partial(jax.jit(function).lower(*arguments).compile(), *arguments)
    compilation = f"{time.perf_counter() - began:.1f} s"
    return _median_seconds(lambda: call()[0].block_until_ready()), compilation, call()


def _median_seconds(call: Callable[[], Any]) -> float:
    timer = Timer(call)
    calls, _ = timer.autorange()  # enough for 0.2 s
    return median(timer.repeat(_REPEATS, calls)) / calls


def _has_reached(case: Case, point: Array) -> bool:
    return relative_gap(case.cost(point), case.optimum()) <= REACHED


def _data_of(case: Case) -> list[Array]:
    data: list[Array] = []
    assert case.traceable_cost is not None
    case.traceable_cost(np, data.append)
    return data


def _cost(case: Case, data: list[Array]) -> Callable[[Array], Array]:
    """The case's cost with other data."""
    remaining = iter(data)
    assert case.traceable_cost is not None
    return case.traceable_cost(jnp, lambda _: next(remaining))
