"""Runs the solvers in turn on the same cases, and compares their times."""

import gc
import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from statistics import geometric_mean, median
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from riemannian_rtr.scipy import trust_rtr

from ..harness.case import Case, relative_gap
from ..harness.report import progress
from .contenders import (
    Contender,
    conjugate_gradient,
    is_unconstrained,
    lbfgs,
    pymanopt_solver,
    scipy_solver,
    through_linearize,
    through_operator,
    through_pymanopt,
    with_the_matrix,
)
from .field import matrix_cases, small_cases
from .instances import dense_cases, sparse_cases
from .memory import resident_peak, traced_peak

T = TypeVar("T")
REACHED = 1e-7
"""The relative distance from the optimal cost at which a solver has reached it."""


class Comparison(NamedTuple):
    label: str
    peer: str
    ours: str


@dataclass(frozen=True)
class Race:
    cases: Callable[[int, bool], list[Case]]
    contenders: dict[str, Contender]
    comparisons: list[Comparison]
    peak: Callable[[Callable[[], object]], float] = traced_peak
    instances_per_seed: float = 1
    warm_ups: dict[str, Contender] = field(default_factory=dict)
    """Short runs in place of whole ones, for slow peers whose memory does not grow."""
    also_on_one_thread: tuple[str, ...] = ()
    """Solvers that are timed with one BLAS thread too. The faster time counts."""


class Lap(NamedTuple):
    seconds: float
    calls: int
    reached: bool
    peak_bytes: float


Laps = dict[str, dict[str, list[Lap]]]
"""By case and by solver, one for each seed."""


def _autodiff(backend: str) -> Race:
    return Race(
        dense_cases,
        {"Pymanopt": pymanopt_solver(backend), "ours": through_pymanopt(backend)},
        [Comparison(f"Pymanopt problem, {backend}", "Pymanopt", "ours")],
        traced_peak if backend == "autograd" else resident_peak,
        instances_per_seed=2 / 3 if backend == "JAX" else 1,  # Pymanopt takes minutes for each
        warm_ups={"Pymanopt": pymanopt_solver(backend, max_iterations=4)},
    )


def _those(holds: Callable[[Case], object]) -> Callable[[int, bool], list[Case]]:
    return lambda seed, quick: list(filter(holds, sparse_cases(seed, quick)))


_HAND_WRITTEN = {
    "Pymanopt": pymanopt_solver(None),
    "ConjugateGradient": conjugate_gradient,
    "ours": through_pymanopt(None),
}
_SCIPY = ("trust-ncg", "trust-krylov", "L-BFGS-B")
RACES = {
    "autograd": _autodiff("autograd"),
    "jax": _autodiff("JAX"),
    "torch": _autodiff("PyTorch"),
    "hand-written": Race(
        sparse_cases,
        _HAND_WRITTEN | {"linearize": through_linearize},
        [
            Comparison("Pymanopt problem, hand-written", "Pymanopt", "ours"),
            Comparison("Pymanopt problem, hand-written", "ConjugateGradient", "ours"),
            Comparison("Hand-written, ours through linearize", "Pymanopt", "linearize"),
        ],
        warm_ups={
            "Pymanopt": pymanopt_solver(None, max_iterations=4),
            "ConjugateGradient": partial(conjugate_gradient, max_iterations=20),
        },
    ),
    "scipy": Race(
        _those(is_unconstrained),
        {name: scipy_solver(name) for name in _SCIPY[:2]}
        | {"L-BFGS-B": lbfgs, "ours": scipy_solver(trust_rtr)},
        [Comparison("SciPy problem", name, "ours") for name in _SCIPY],
        also_on_one_thread=_SCIPY,
    ),
    "matrix": Race(
        matrix_cases,
        {"trust-exact": with_the_matrix("trust-exact"), "ours": with_the_matrix(trust_rtr)},
        [Comparison("SciPy problem with `hess`", "trust-exact", "ours")],
        also_on_one_thread=("trust-exact",),
    ),
    "small": Race(
        small_cases,
        _HAND_WRITTEN
        | {
            "Pymanopt, autograd": pymanopt_solver("autograd"),
            "ours, autograd": through_pymanopt("autograd"),
            "ours, JAX": through_pymanopt("JAX"),
        },
        [
            Comparison("Small, hand-written", "Pymanopt", "ours"),
            Comparison("Small, hand-written", "ConjugateGradient", "ours"),
            Comparison("Small, autograd", "Pymanopt, autograd", "ours, autograd"),
            Comparison("Small, JAX", "ours, autograd", "ours, JAX"),
        ],
        instances_per_seed=4,
    ),
    "operator": Race(
        _those(lambda case: case.operator_cost),
        {"linearize": through_linearize, "as_operator": through_operator},
        [Comparison("Sparse data, ours under autograd", "linearize", "as_operator")],
    ),
}


def run(name: str, seeds: int, quick: bool) -> Laps:
    race = RACES[name]
    laps: Laps = defaultdict(lambda: defaultdict(list))
    for seed in progress(range(math.ceil(seeds * race.instances_per_seed)), name):
        for case in race.cases(seed, quick):
            optimum, solvers = case.optimum(), list(race.contenders)
            first = seed % len(solvers)  # each takes its turn at going first
            for solver in solvers[first:] + solvers[:first]:
                prepare = partial(race.contenders[solver], case, seed)
                # Watching memory slows a solve, so it has a run of its own. That is the warm-up.
                warm_up = race.warm_ups.get(solver, race.contenders[solver])
                peak = race.peak(warm_up(case, seed)) if seed == 0 else math.nan
                seconds, (point, calls) = timed(prepare())
                if solver in race.also_on_one_thread:
                    with threadpool_limits(1):
                        seconds = min(seconds, timed(prepare())[0])
                reached = relative_gap(case.cost(point), optimum) <= REACHED
                laps[case.name][solver].append(Lap(seconds, calls, reached, peak))
    return laps


def timed(solve: Callable[[], T]) -> tuple[float, T]:
    gc.collect()
    start = time.perf_counter()
    with np.errstate(all="ignore"):  # peers divide by zero once they have converged
        outcome = solve()
    return time.perf_counter() - start, outcome


def ratio(peer: list[Lap], ours: list[Lap]) -> float | None:
    """The median of the peer's time over ours, on the seeds where the peer reached the optimum.

    A failure of ours counts as infinitely slow.
    """
    pairs = [(a, b) for a, b in zip(peer, ours, strict=True) if a.reached]
    return median(a.seconds / b.seconds if b.reached else 0 for a, b in pairs) if pairs else None


def mean_ratio(laps: Laps, comparison: Comparison) -> float:
    each = (ratio(case[comparison.peer], case[comparison.ours]) for case in laps.values())
    ratios = [value for value in each if value is not None]
    return geometric_mean(ratios) if all(ratios) else 0.0
