"""A pose graph from a file, or a generated one, by least squares."""

import sys
from collections.abc import Callable
from pathlib import Path

import autograd.numpy as anp
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.transform import Rotation

import riemannian_rtr as rtr
from riemannian_rtr.applications import PoseGraph, read_pose_graph

from ..harness.case import Array
from ..harness.report import new_figure, save_figure, write_csv

Poses = tuple[Array, Array]
"""Rotations and translations."""


def helix(n: int, lap: int, rng: np.random.Generator, noise: float = 0.01) -> PoseGraph:
    """A 3-D path of unit steps, on which each pose also sees the one a lap earlier."""
    angles, radius = 2 * np.pi * np.arange(n) / lap, lap / 2 / np.pi
    R = Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix()
    t = np.column_stack([radius * np.sin(angles), -radius * np.cos(angles), np.arange(n) / lap])
    edges = np.array([(i, i + step) for step in (1, lap) for i in range(n - step)])
    (i, j), errors = edges.T, noise * rng.standard_normal((2, len(edges), 3))
    turns = R[i].mT @ R[j] @ Rotation.from_rotvec(errors[0]).as_matrix()
    moves = np.einsum("mba,mb->ma", R[i], t[j] - t[i]) + errors[1]
    information = np.tile(np.eye(6) / noise**2, (len(edges), 1, 1))
    return PoseGraph(edges, turns, np.arange(n), moves, information)


def weights(graph: PoseGraph) -> tuple[Array, Array]:
    """κ and τ of each edge, as in SE-Sync by Rosen, Carlone, Bandeira and Leonard; or ones."""
    m, d = graph.translations.shape
    if graph.information is None:
        return np.ones(m), np.ones(m)
    blocks = graph.information[:, d:, d:], graph.information[:, :d, :d]
    least = np.minimum(*(np.linalg.eigvalsh(block)[:, 0] for block in blocks))
    if (least <= 0).any():
        i, j = graph.ids[graph.edges[least.argmin()]]
        sys.exit(f"error: the information of the edge from {i} to {j} is not positive definite.")
    turning, moving = (np.linalg.trace(np.linalg.inv(block)) for block in blocks)
    return (1.0 if d == 2 else 1.5) / turning, d / moving


def residuals_of(graph: PoseGraph) -> Callable[[Poses], tuple[Array, Array]]:
    """Their squares add up to Σ κ‖Rⱼ − RᵢRᵢⱼ‖² + τ‖tⱼ − tᵢ − Rᵢtᵢⱼ‖²."""
    (i, j), (kappa, tau) = graph.edges.T, np.sqrt(weights(graph))

    def residuals(poses: Poses) -> tuple[Array, Array]:
        R, t = poses
        turned = R[j] - (first := R[i]) @ graph.rotations
        moved = t[j] - t[i] - anp.einsum("mab,mb->ma", first, graph.translations)
        return kappa[:, None, None] * turned, tau[:, None] * moved

    return residuals


def start_of(graph: PoseGraph) -> Poses:
    """The file's poses; or else those that the measurements give along a spanning tree."""
    if graph.poses is not None:
        return graph.poses
    n, d = graph.ids.size, graph.translations.shape[1]
    edge = {(i, j): k for k, (i, j) in enumerate(graph.edges.tolist())}
    # Ids that are near each other mark the odometry. Along it, neighbours drift together.
    gaps = csr_array((np.ptp(graph.edges, axis=1), tuple(graph.edges.T)), shape=(n, n))
    order, parents = breadth_first_order(minimum_spanning_tree(gaps), 0, directed=False)
    R, t = np.tile(np.eye(d), (n, 1, 1)), np.zeros((n, d))
    for j, i in zip(order[1:].tolist(), parents[order[1:]].tolist(), strict=True):
        if (k := edge.get((i, j))) is not None:
            R[j], t[j] = R[i] @ graph.rotations[k], t[i] + R[i] @ graph.translations[k]
        else:
            R[j] = R[i] @ graph.rotations[edge[j, i]].T
            t[j] = t[i] - R[j] @ graph.translations[edge[j, i]]
    return R, t


def run(
    seed: int, quick: bool, output: Path, file: Path | None = None, max_time: float | None = None
) -> None:
    rng = np.random.default_rng(seed)
    graph = read_pose_graph(file) if file else helix(100 if quick else 2000, 50, rng, 0.03)
    start, (m, d), n = start_of(graph), graph.translations.shape, graph.ids.size
    manifold = rtr.manifolds.SpecialEuclideanGroup(d, k=n)
    fit = rtr.least_squares(
        residuals_of(graph), manifold, start, seed=rng, max_time=max_time, verbose=True
    )
    print(f"\nA pose graph of {n} poses in {d}-D and {m} edges")
    print(f"  solver          {fit.status.value}, in {fit.iterations} iterations")
    print(f"  sum of squares  {2 * fit.cost:.10g}")

    # No pose is held during the solve, so the first one is moved back to its start afterwards.
    R, t = fit.point
    turn = start[0][0] @ R[0].T
    R, t = turn @ R, (t - t[0]) @ turn.T + start[1][0]
    write_csv(
        output / "poses.csv",
        ["id", *"xyz"[:d], *(f"r{i + 1}{j + 1}" for i, j in np.ndindex(d, d))],
        ([graph.ids[k], *t[k], *R[k].ravel()] for k in range(n)),
    )
    figure = new_figure(9, 4.5)
    panels = figure.subplots(1, 2, subplot_kw={"projection": "3d"} if d == 3 else {})
    for axes, title, places in zip(panels, ("Start", "Solution"), (start[1], t), strict=True):
        ends = np.concatenate([places[graph.edges], np.full((m, 1, d), np.nan)], axis=1)
        axes.plot(*ends.reshape(-1, d).T, linewidth=0.4)
        axes.set(title=title, aspect="equal")
    save_figure(figure, output / "pose_graph")
