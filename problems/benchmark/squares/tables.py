"""The tables of least squares. All times are processor times, of all threads together."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean, mean
from typing import Any, TypeVar

import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import riemannian_rtr as rtr
from riemannian_rtr.applications import read_pose_graph

from ...harness.report import markdown_table, progress
from ..memory import resident_peak
from . import graphs, sparse

T = TypeVar("T")
ROUNDS = 3
GTSAM_TOLERANCE = 1e-9
"""The relative decrease at which GTSAM stops. At 1e-7, it ends 7e-7 above a least cost."""
PATIENCE = 10.0
"""Seconds after which SciPy is stopped."""
OUR_PATIENCE = 180.0
"""Seconds after which our solver is stopped. Only the longest chain needs more."""


def _timed(call: Callable[[], T]) -> tuple[float, T]:
    with threadpool_limits(1, "blas"):
        began = time.process_time()
        value = call()
        return time.process_time() - began, value


def _ours(graph: graphs.Graph, seed: int) -> rtr.LeastSquaresResult:
    return rtr.least_squares(
        graph.residuals, graph.manifold, graph.x0, seed=seed, max_time=OUR_PATIENCE
    )


def _gtsam(factors: Any, values: Any) -> Any:
    import gtsam

    settings = gtsam.LevenbergMarquardtParams()
    settings.setRelativeErrorTol(GTSAM_TOLERANCE)
    settings.setAbsoluteErrorTol(0)
    optimizer = gtsam.LevenbergMarquardtOptimizer(factors, values, settings)
    optimizer.optimize()
    return optimizer


def against_gtsam(files: Sequence[Path], quick: bool) -> str:
    cases = [graphs.poses(file.stem, read_pose_graph(file)) for file in files]
    cases += [graphs.bundle(shares_calibration=shares) for shares in (False, True)]
    rows, ratios = [], []
    for graph in progress(cases, "GTSAM"):
        forms, ours, theirs = [build() for build in graph.for_gtsam], [], []
        for seed in range(1 if quick else ROUNDS):
            ours.append(_timed(partial(_ours, graph, seed)))
            theirs.append([_timed(partial(_gtsam, *form)) for form in forms])
        faster = min(zip(*theirs, strict=True), key=lambda laps: sum(t for t, _ in laps))
        times, (_, fit), (_, peer) = (
            [mean(t for t, _ in laps) for laps in (ours, faster)],
            ours[0],
            faster[0],
        )
        ratios.append(times[0] / times[1])
        rows.append(
            [
                graph.name,
                graph.manifold.dim,
                f"{2 * fit.cost:.10g}" + ", **fails**" * any(not f.success for _, f in ours),
                f"{peer.error() / fit.cost - 1:.0e}",
                f"{fit.iterations}, {peer.iterations()}",
                f"{times[0]:.2f}, {times[1]:.2f}",
                f"{ratios[-1]:.1f}",
            ]
        )
    header = ["Problem", "Variables", "Sum of squares", "GTSAM's excess", "Iterations", "Seconds"]
    table = markdown_table([*header, "Ours / GTSAM"], rows)
    return f"{table}\n\nThe geometric mean is {geometric_mean(ratios):.1f}."


def against_scipy(quick: bool) -> str:
    rows = []
    for name, residuals, x0, pattern in progress(
        list(sparse.problems(10 ** (2 if quick else 4))), "sparse"
    ):
        ours = partial(rtr.least_squares, residuals, rtr.manifolds.Euclidean(x0.size), x0, seed=0)
        solvers = ours, partial(ours, "2-point"), partial(_scipy, residuals, x0, pattern)
        laps = [_timed(solver) for solver in solvers]
        cells = (f"{t:.2f} s, {fit.cost:.7g}" + ", stopped" * (not fit.success) for t, fit in laps)
        rows.append([name, *cells])
    return markdown_table(["Problem", "Ours", "Ours, by differences", "SciPy"], rows)


def _scipy(residuals: Any, x0: Any, pattern: Any) -> Any:
    deadline = time.process_time() + PATIENCE

    def watch(_: object) -> None:
        if time.process_time() > deadline:
            raise StopIteration

    return scipy.optimize.least_squares(residuals, x0, jac_sparsity=pattern, callback=watch)


def chains(quick: bool) -> str:
    rows = []
    for n in progress([100, 1000] if quick else [10**4, 10**5], "chains"):
        graph, laps = graphs.chain(n, np.random.default_rng(0)), list[Any]()
        peak = resident_peak(partial(_append_timed, laps, partial(_ours, graph, 0)))
        ((seconds, fit),) = laps
        figures = f"{seconds:.1f}", f"{seconds / fit.iterations:.2f}", f"{peak / 1e6:.0f}"
        rows.append([n, fit.status.value, fit.iterations, *figures])
    header = ["Poses", "Status", "Iterations", "Seconds", "For each iteration", "Peak MB"]
    return markdown_table(header, rows)


def _append_timed(laps: list[Any], call: Callable[[], object]) -> None:
    laps.append(_timed(call))
