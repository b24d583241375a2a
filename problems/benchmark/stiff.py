"""Ill-conditioned problems that no diagonal scaling helps, each with its least cost."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import scipy.optimize

from riemannian_rtr import Constraint, manifolds
from riemannian_rtr.arrays.types import Array, Cost, Point


class Stiff(NamedTuple):
    """A problem whose cost autograd can differentiate."""

    name: str
    cost: Cost
    manifold: Any
    x0: Point
    optimum: float | None = None
    """None if it is known only as the best that the solvers reach."""
    constraints: tuple[Constraint, ...] = ()
    bounds: tuple[Any, Any] | None = None


def _fit(name: str, design: Array, y: Array, ridge: float = 0.0) -> Stiff:
    n = design.shape[1]
    stacked, padded = np.vstack([design, ridge**0.5 * np.eye(n)]), np.append(y, np.zeros(n))
    sizes = np.linalg.norm(stacked, axis=0)
    best = np.linalg.lstsq(stacked / sizes, padded, rcond=None)[0] / sizes

    def cost(w: Array) -> Any:
        return anp.sum((design @ w - y) ** 2) + ridge * anp.sum(w**2)

    return Stiff(f"{name}, {n}", cost, manifolds.Euclidean(n), np.zeros(n), float(cost(best)))


def fits(rng: np.random.Generator) -> Iterator[Stiff]:
    """21 linear fits of 6 to 150 variables."""
    for n in 6, 20, 50, 51, 100, 150:
        design, hidden = rng.standard_normal((400, n)), rng.standard_normal(400)
        design[:, 1] = design[:, 0] + 1e-6 * hidden
        y = design @ rng.standard_normal(n) + hidden + 0.1 * rng.standard_normal(400)
        yield _fit("collinear", design, y)
    t = np.linspace(0, 1, 400)
    wave = np.sin(7 * t) + 0.01 * rng.standard_normal(400)
    for n in 6, 8, 9, 10, 11:
        yield _fit("polynomial", np.vander(t, n), wave)
    for n in 30, 50, 51, 100, 150:
        pixels = np.arange(n)
        blur = np.exp(-0.5 * ((pixels[:, None] - pixels) / 3) ** 2)
        blur /= blur.sum(axis=1).max()
        y = blur @ (abs(pixels / n - 0.4) < 0.1) + 1e-3 * rng.standard_normal(n)
        yield _fit("blur", blur, y, ridge=1e-10)
    for n in 20, 50, 51, 100, 150:
        bumps = np.exp(-0.5 * ((t[:, None] - np.linspace(0, 1, n)) * n / 2) ** 2)
        yield _fit("radial basis", bumps, wave, ridge=1e-10)


def springs(n: int) -> Stiff:
    """A chain of springs that stiffen as they stretch. It hangs from one end by its own weight."""

    def energy(x: Array) -> Any:
        stretch = anp.concatenate([x[:1], x[1:] - x[:-1]])
        return anp.sum(stretch**2 / 2 + stretch**4 / 4) - anp.sum(x) / n

    # Each stretch s solves s + s³ = the weight below it, which Cardano's formula gives.
    half = np.arange(n, 0, -1) / n / 2
    root = np.sqrt(half**2 + 1 / 27)
    best = np.cumsum(np.cbrt(half + root) + np.cbrt(half - root))
    return Stiff(f"springs, {n}", energy, manifolds.Euclidean(n), np.zeros(n), float(energy(best)))


def unit_field(n: int, rng: np.random.Generator) -> Stiff:
    """The smoothest field of unit vectors on n × n nodes that follows a wave along its border."""
    u, v = np.mgrid[:n, :n] / (n - 1)
    wanted = np.stack([np.sin(3 * u), np.sin(4 * v), 1.2 + 0 * u])
    wanted /= np.linalg.norm(wanted, axis=0)
    on_border = 1.0 * (np.minimum(np.minimum(u, 1 - u), np.minimum(v, 1 - v)) == 0)

    def energy(x: Array) -> Any:
        field = anp.reshape(x, (3, n, n))
        bends = (field[:, 1:] - field[:, :-1]) ** 2, (field[:, :, 1:] - field[:, :, :-1]) ** 2
        return sum(map(anp.sum, bends)) + anp.sum(on_border * (field - wanted) ** 2)

    x0 = np.array([[0], [0], [1]]) + 0.3 * rng.standard_normal((3, n * n))
    x0 /= np.linalg.norm(x0, axis=0)
    return Stiff(f"unit vectors, {n} × {n}", energy, manifolds.Oblique(3, n * n), x0)


def pose_graph(n: int, rng: np.random.Generator) -> Stiff:
    """n poses along a random walk in the plane, with loop closures, from their odometry."""
    angles = np.cumsum(0.3 * rng.standard_normal(n))
    R = rotations(angles)
    t = np.cumsum(R[:, :, 0], axis=0)
    later = rng.integers(30, n, n // 3)
    i = np.concatenate([np.arange(n - 1), later - rng.integers(2, 30, later.size)])
    j = np.concatenate([np.arange(1, n), later])
    turns = angles[j] - angles[i] + 0.01 * rng.standard_normal(i.size)
    moves = ((t[j] - t[i])[:, None] @ R[i])[:, 0] + 0.05 * rng.standard_normal((i.size, 2))
    measured = rotations(turns)

    def cost(poses: Point) -> Any:
        R, t = poses
        moved = anp.sum(R[i] * moves[:, None], axis=2)
        return 12 * anp.sum((R[j] - R[i] @ measured) ** 2) + anp.sum((t[j] - t[i] - moved) ** 2)

    R0 = rotations(np.append(0, np.cumsum(turns[: n - 1])))
    t0 = np.cumsum(np.vstack([[0, 0], np.sum(R0[:-1] * moves[: n - 1, None], axis=2)]), axis=0)
    return Stiff(f"pose graph, {n}", cost, manifolds.SpecialEuclideanGroup(2, n), (R0, t0))


def rotations(angles: Array) -> Array:
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)


def sparse_cutest(n: int) -> Iterator[Stiff]:
    """Three problems of CUTEst, from their formulas. Each has a least cost of zero."""
    t = np.arange(1, n + 1) / (n + 1)

    def morebv(x: Array) -> Any:
        padded = anp.concatenate([np.zeros(1), x, np.zeros(1)])
        source = (x + t + 1) ** 3 / (n + 1) ** 2 / 2
        return anp.sum((2 * x - padded[:-2] - padded[2:] + source) ** 2)

    def nondquar(x: Array) -> Any:
        return anp.sum((x[:-2] + x[1:-1] + x[-1]) ** 4) + (x[0] - x[1]) ** 2 + (x[-2] - x[-1]) ** 2

    def fletchcr(x: Array) -> Any:
        return anp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    starts: dict[Callable[[Array], Any], Array] = {
        morebv: t * (t - 1),
        nondquar: (-1.0) ** np.arange(n),
        fletchcr: np.zeros(n),
    }
    for cost, x0 in starts.items():
        yield Stiff(f"{cost.__name__.upper()}, {n}", cost, manifolds.Euclidean(n), x0, 0.0)


def control(n: int) -> Iterator[Stiff]:
    """Four problems of about n variables with sparse constraints. Two are of optimal control."""
    yield _steered("Van der Pol", n // 3, lambda q, v: (1 - q**2) * v - q, force=0.75)
    yield _steered("pendulum", n // 3, lambda q, v: -anp.sin(q), force=np.inf)
    yield _hanging_chain(n // 2)
    yield _monotone_fit(n)


def _steered(name: str, n: int, drift: Callable[[Array, Array], Array], force: float) -> Stiff:
    """Bring an oscillator to rest, by the trapezoidal rule. A row is position, speed and force."""
    dt, limits = 5 / (n - 1), np.tile([np.inf, np.inf, force], (n, 1))

    def defects(x: Array) -> Array:
        q, v, u = x[:, 0], x[:, 1], x[:, 2]
        pairs = (q, v), (v, drift(q, v) + u)
        steps = [s[1:] - s[:-1] - dt * (rate[1:] + rate[:-1]) / 2 for s, rate in pairs]
        return anp.concatenate([q[:1] - 1, v[:1], *steps])

    problem = lambda x: dt * anp.sum(x**2), manifolds.Euclidean(n, 3), np.zeros((n, 3))
    bounds = None if force == np.inf else (-limits, limits)
    return Stiff(f"{name}, {3 * n}", *problem, None, (Constraint(defects, 0, 0),), bounds)


def _hanging_chain(n: int) -> Stiff:
    """n joints between rigid links, with a length of 1.5 over a span of 1."""

    def lengths(x: Array) -> Array:
        joints = anp.concatenate([np.zeros((1, 2)), x, np.array([[1.0, 0.0]])])
        return anp.sum((joints[1:] - joints[:-1]) ** 2, axis=1) * ((n + 1) / 1.5) ** 2

    t = np.arange(1, n + 1) / (n + 1)
    x0 = np.stack([t, 2 * t * (t - 1)], axis=1)
    problem = lambda x: anp.mean(x[:, 1]), manifolds.Euclidean(n, 2), x0
    return Stiff(f"hanging chain, {2 * n}", *problem, None, (Constraint(lengths, 1, 1),))


def _monotone_fit(n: int) -> Stiff:
    """The rising sequence nearest to noisy data."""
    y = np.linspace(0, 1, n) + 0.3 * np.random.default_rng(0).standard_normal(n)
    least = float(np.sum((scipy.optimize.isotonic_regression(y).x - y) ** 2))
    problem = lambda x: anp.sum((x - y) ** 2), manifolds.Euclidean(n), np.zeros(n)
    return Stiff(f"monotone fit, {n}", *problem, least, (Constraint(lambda x: x[1:] - x[:-1], 0),))
