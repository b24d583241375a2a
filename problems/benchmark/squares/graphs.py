"""Pose graphs and bundle adjustments, each as residuals and as GTSAM's factor graph."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from riemannian_rtr import manifolds
from riemannian_rtr.applications import PoseGraph
from riemannian_rtr.arrays.types import Point

from ...applications.pose_graph import residuals_of, start_of, weights
from ..stiff import rotations


class Graph(NamedTuple):
    """One problem. Both forms have the same cost."""

    name: str
    residuals: Callable[[Point], Any]
    manifold: Any
    x0: Point
    for_gtsam: Sequence[Callable[[], tuple[Any, Any]]]
    """Each builds factors and first values, with another of GTSAM's forms of this cost."""


def poses(name: str, graph: PoseGraph) -> Graph:
    """SE-Sync's cost, from the graph's own start."""
    (R, t), d = start_of(graph), graph.translations.shape[1]

    def for_gtsam(frame: str) -> tuple[Any, Any]:
        import gtsam

        def pose(R: Any, t: Any) -> Any:
            if d == 2:
                return gtsam.Pose2(*t, np.arctan2(R[1, 0], R[0, 0]))
            return gtsam.Pose3(gtsam.Rot3(R), t)

        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        between = getattr(gtsam, f"FrobeniusBetweenFactor{frame}Pose{d}")
        for k, (kappa, tau) in enumerate(zip(*weights(graph), strict=True)):
            # One weight for each entry of the homogeneous matrix, column after column.
            noise = gtsam.noiseModel.Diagonal.Precisions(np.repeat([kappa] * d + [tau], d + 1))
            measured = pose(graph.rotations[k], graph.translations[k])
            factors.add(between(*graph.edges[k].tolist(), measured, noise))
        for k in range(len(t)):
            values.insert(k, pose(R[k], t[k]))
        return factors, values

    manifold = manifolds.SpecialEuclideanGroup(d, k=len(t))
    # The first has our residuals, and the second the same in a pose's own frame.
    forms = [partial(for_gtsam, frame) for frame in ("", "NL")]
    return Graph(name, residuals_of(graph), manifold, (R, t), forms)


def chain(n: int, rng: np.random.Generator) -> Graph:
    """A random walk in the plane. Every third pose also sees one of the thirty before it."""
    angles = np.cumsum(0.3 * rng.standard_normal(n))
    R = rotations(angles)
    t, later = np.cumsum(R[:, :, 0], axis=0), np.arange(30, n, 3)
    i = np.concatenate([np.arange(n - 1), later - rng.integers(2, 30, later.size)])
    j = np.concatenate([np.arange(1, n), later])
    turns = rotations(angles[j] - angles[i] + 0.01 * rng.standard_normal(i.size))
    moves = np.einsum("mba,mb->ma", R[i], t[j] - t[i]) + 0.05 * rng.standard_normal((i.size, 2))
    information = np.tile(np.diag([0.05**-2, 0.05**-2, 0.01**-2 / 2]), (i.size, 1, 1))
    graph = PoseGraph(np.column_stack([i, j]), turns, np.arange(n), moves, information)
    return poses(f"chain of {n}", graph)


def bundle(*, shares_calibration: bool) -> Graph:
    """Five photographs of the Villa del Balbianello, from the example data of GTSAM."""
    import gtsam

    data = gtsam.SfmData.FromBundlerFile(gtsam.findExampleDataFile("Balbianello.out"))
    cameras = [data.camera(k) for k in range(data.numberCameras())]
    tracks = [data.track(k) for k in range(data.numberTracks())]
    views = [
        (point, *track.measurement(k))
        for point, track in enumerate(tracks)
        for k in range(track.numberMeasurements())
    ]
    seen, by, pixels = map(np.array, zip(*views, strict=True))
    lens = 0 * by if shares_calibration else by
    lenses = [camera.calibration() for camera in cameras[: lens.max() + 1]]
    # Not every rotation in the file is orthogonal to full precision.
    U, _, V = np.linalg.svd([camera.pose().rotation().matrix() for camera in cameras])
    R, t = U @ V, np.array([camera.pose().translation() for camera in cameras])
    K = np.array([[each.fx(), each.k1(), each.k2()] for each in lenses])
    X = np.array([track.point3() for track in tracks])

    def residuals(x: Point) -> Any:
        (R, t), K, X = x
        ray, (f, k1, k2) = anp.einsum("mab,ma->mb", R[by], X[seen] - t[by]), K[lens].T
        u = ray[:, :2] / ray[:, 2:]
        square = anp.sum(u * u, axis=1)
        return (f * (1 + square * (k1 + square * k2)))[:, None] * u - pixels

    def for_gtsam() -> tuple[Any, Any]:
        factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        noise, key = gtsam.noiseModel.Unit.Create(2), gtsam.symbol
        for point, camera, pixel in views:
            ends = pixel, noise, key("c", camera), key("p", point)
            if shares_calibration:
                factors.add(gtsam.GeneralSFMFactor2Cal3Bundler(*ends, key("k", 0)))
            else:
                factors.add(gtsam.GeneralSFMFactorCal3Bundler(*ends))
        for k in range(len(cameras)):
            pose = gtsam.Pose3(gtsam.Rot3(R[k]), t[k])
            own = None if shares_calibration else gtsam.PinholeCameraCal3Bundler(pose, lenses[k])
            values.insert(key("c", k), own or pose)
        for k, place in enumerate(X):
            values.insertPoint3(key("p", k), place)
        if shares_calibration:
            values.insert(key("k", 0), lenses[0])
        return factors, values

    flat = manifolds.Euclidean(*K.shape), manifolds.Euclidean(*X.shape)
    manifold = manifolds.Product([manifolds.SpecialEuclideanGroup(3, k=len(t)), *flat])
    name = f"bundle, {'shared calibration' if shares_calibration else 'own calibrations'}"
    return Graph(name, residuals, manifold, ((R, t), K, X), [for_gtsam])
