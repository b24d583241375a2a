"""Large problems with bounds: against L-BFGS-B on Euclidean space, and alone on manifolds."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize as so
import scipy.sparse
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m

from ..harness.case import Array, Linearization
from ..harness.report import markdown_table, progress

Rng = np.random.Generator
SAME_COST = 1e-9
"""L-BFGS-B is stopped within this of our cost, relative to it."""
SEEDS = 5


class Bounded(NamedTuple):
    name: str
    manifold: Any
    x0: Array
    bounds: tuple[Any, Any]
    cost: Callable[[Array], float]
    linearize: Callable[[Array], Linearization]

    def solve(self, seed: int) -> rtr.Result:
        problem = self.cost, self.manifold, self.x0
        return rtr.minimize(*problem, linearize=self.linearize, bounds=self.bounds, seed=seed)


def _quadratic(name: str, H: Any, b: Array, x0: Array, bounds: tuple[Any, Any]) -> Bounded:
    return Bounded(
        *(name, m.Euclidean(b.size), x0, bounds),
        lambda x: x @ (H @ x) / 2 - b @ x,
        lambda x: (H @ x - b, lambda v: H @ v),
    )


def least_squares(n: int, rng: Rng) -> Bounded:
    A = rng.standard_normal((3 * n // 2, n))
    y = A @ rng.standard_normal(n).clip(0) + rng.standard_normal(len(A))
    name = f"non-negative least squares, {n}"
    return _quadratic(name, A.T @ A, A.T @ y, np.zeros(n), (0, np.inf))


def obstacle(side: int, rng: Rng) -> Bounded:
    """A loaded membrane over a wavy floor."""
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    s = np.linspace(0, 1, side + 2)[1:-1]
    waves = np.outer(*np.sin(rng.uniform(6, 10, (2, 1)) * s)).ravel()
    load, K = np.full(side**2, -10 / (side + 1) ** 2), scipy.sparse.kronsum(line, line, "csr")
    return _quadratic(f"obstacle, {side**2}", K, load, 0 * load, (0.1 * waves - 0.3, np.inf))


def kernel(n: int, rng: Rng) -> Bounded:
    """The dual of a support vector machine with a Gaussian kernel and no offset."""
    points = rng.standard_normal((n, 10))
    labels = np.sign(points[:, 0] * points[:, 1] + 0.3 * rng.standard_normal(n))
    K = np.exp(-cdist(points, points, "sqeuclidean") / 10) * np.outer(labels, labels)
    return _quadratic(f"boxed kernel problem, {n}", K, np.ones(n), np.zeros(n), (0, 1))


def factorization(rows: int, columns: int, rank: int, rng: Rng) -> Bounded:
    data = rng.random((rows, rank)) @ rng.random((rank, columns))
    data += 0.1 * rng.random(data.shape)

    def linearize(x: Array) -> Linearization:
        W, H = x[:rows], x[rows:]
        R = W @ H.T - data

        def product(v: Array) -> Array:
            U, V = v[:rows], v[rows:]
            change = U @ H.T + W @ V.T
            return np.vstack([change @ H + R @ V, change.T @ W + R.T @ U])

        return np.vstack([R @ H, R.T @ W]), product

    return Bounded(
        f"non-negative factorization, {rows} × {columns}, rank {rank}",
        m.Euclidean(rows + columns, rank),
        rng.random((rows + columns, rank)),
        (0, np.inf),
        lambda x: np.sum((x[:rows] @ x[rows:].T - data) ** 2) / 2,
        linearize,
    )


def _largest_trace(name: str, A: Array, manifold: Any, rng: Rng) -> Bounded:
    return Bounded(
        *(name, manifold, manifold.random_point(rng), (0, np.inf)),
        lambda x: -np.sum(x * (A @ x)),
        lambda x: (-2 * (A @ x), lambda v: -2 * (A @ v)),
    )


def principal_component(n: int, rng: Rng) -> Bounded:
    spike, noise = rng.standard_normal(n).clip(0), rng.standard_normal((n, n))
    A = np.outer(spike, spike) / (spike @ spike) + (noise + noise.T) / np.sqrt(2 * n)
    return _largest_trace(f"non-negative PCA on the sphere, {n}", A, m.Sphere(n), rng)


def clustering(n: int, k: int, rng: Rng) -> Bounded:
    """k-means as a trace, over orthonormal columns with no negative entry."""
    points = 2 * rng.standard_normal((k, 8))[np.arange(n) % k] + rng.standard_normal((n, 8))
    name = f"clustering on the non-negative Stiefel manifold, {n} × {k}"
    return _largest_trace(name, points @ points.T / n, m.Stiefel(n, k), rng)


def cases(seed: int, quick: bool) -> list[Bounded]:
    rng, n = np.random.default_rng(seed), 10 if quick else 100
    return [
        least_squares(10 * n, rng),
        obstacle(n, rng),
        factorization(2 * n, 3 * n, n // 10, rng),
        kernel(10 * n, rng),
        principal_component(2 * n, rng),
        clustering(n, 3, rng),
    ]


def lbfgs(case: Bounded, goal: float) -> tuple[float, int, bool]:
    """Its time and its count of gradients to this cost, and whether it got there."""
    shape, goal = case.x0.shape, goal + SAME_COST * abs(goal)

    def stop(intermediate_result: Any) -> None:
        if intermediate_result.fun <= goal:
            raise StopIteration

    start = time.perf_counter()
    result = so.minimize(
        lambda x: case.cost(x.reshape(shape)),
        case.x0.ravel(),
        jac=lambda x: np.ravel(case.linearize(x.reshape(shape))[0]),
        bounds=so.Bounds(*case.bounds),
        method="L-BFGS-B",
        callback=stop,
        options={"ftol": 0, "gtol": 0},
    )
    return time.perf_counter() - start, result.njev, result.fun <= goal


def _row(instances: tuple[Bounded, ...]) -> list[str]:
    results = [case.solve(seed) for seed, case in enumerate(instances)]
    seconds = np.array([result.time for result in results])
    products = np.median([result.hessian_products for result in results])
    ours = [f"{sum(r.success for r in results)} of {len(results)}", f"{np.median(seconds):.3f} s"]
    row = [instances[0].name, *ours, f"{products:.0f}"]
    if not isinstance(instances[0].manifold, m.Euclidean):
        return [*row, "", ""]
    peer, gradients, arrived = np.transpose([*map(lbfgs, instances, (r.cost for r in results))])
    short = "" if arrived.all() else f" ({len(arrived) - arrived.sum():.0f} fell short)"
    return [*row, f"{np.median(gradients):.0f}{short}", f"{np.median(seconds / peer):.2f}"]


def table(quick: bool) -> str:
    by_case = list(zip(*(cases(seed, quick) for seed in range(SEEDS)), strict=True))
    header = ["Problem", "Certified", "Time", "Hessian products", "L-BFGS-B's gradients"]
    # With more threads, NumPy's pool and SciPy's stall each other, which slows L-BFGS-B alone.
    with threadpool_limits(1):
        rows = [_row(instances) for instances in progress(by_case, "bounds")]
    return markdown_table([*header, "Our time over L-BFGS-B's"], rows)
