"""Problems from the field, so that no default is tuned to the paper's.

Each has hand-written derivatives, and an optimum that is found without the solver.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.special import expit

from riemannian_rtr import manifolds as m

from ..harness.case import Array, Case, Linearization

Rng = np.random.Generator
Formula = Callable[..., Any]
"""From a namespace, the data and a point, the cost."""


def _case(
    name: str,
    manifold: Any,
    x0: Array,
    formula: Formula,
    data: list[Array],
    gradient: Callable[[Array], Array],
    hessian_at: Callable[[Array], Callable[[Array], Array]],
    optimum: Callable[[], float],
    hessian_matrix: Callable[[Array], Array] | None = None,
) -> Case:
    def linearize(x: Array) -> Linearization:
        return gradient(x), hessian_at(x)

    def traceable_cost(xp: Any, convert: Callable[[Array], Array]) -> Callable[[Array], Any]:
        converted = list(map(convert, data))
        return lambda x: formula(xp, *converted, x)

    return Case(
        name=name,
        manifold=manifold,
        x0=x0,
        cost=lambda x: float(formula(np, *data, x)),
        linearize=linearize,
        gradient=gradient,
        hessian=lambda x, v: hessian_at(x)(v),
        optimum=optimum,
        traceable_cost=traceable_cost,
        hessian_matrix=hessian_matrix,
    )


def _symmetric(n: int, rng: Rng) -> Array:
    a = rng.standard_normal((n, n))
    return (a + a.T) / np.sqrt(2 * n)


def least_eigenvector(n: int, rng: Rng) -> Case:
    A, manifold = _symmetric(n, rng), m.Sphere(n)
    return _case(
        "least eigenvector",
        manifold,
        manifold.random_point(rng),
        lambda xp, A, x: x @ (A @ x),
        [A],
        lambda x: 2 * (A @ x),
        lambda x: lambda v: 2 * (A @ v),
        lambda: float(np.linalg.eigvalsh(A)[0]),
    )


def eigenspace(n: int, p: int, rng: Rng) -> Case:
    A, manifold = _symmetric(n, rng), m.Grassmann(n, p)
    return _case(
        "dominant eigenspace",
        manifold,
        manifold.random_point(rng),
        lambda xp, A, X: -xp.sum(X * (A @ X)),
        [A],
        lambda X: -2 * (A @ X),
        lambda X: lambda V: -2 * (A @ V),
        lambda: -float(np.linalg.eigvalsh(A)[-p:].sum()),
    )


def ordered_eigenvectors(n: int, p: int, rng: Rng) -> Case:
    """Brockett's cost."""
    A, weights, manifold = _symmetric(n, rng), np.arange(p, 0.0, -1), m.Stiefel(n, p)
    return _case(
        "ordered eigenvectors",
        manifold,
        manifold.random_point(rng),
        lambda xp, A, weights, X: xp.sum(X * (A @ X) * weights),
        [A, weights],
        lambda X: 2 * (A @ X) * weights,
        lambda X: lambda V: 2 * (A @ V) * weights,
        lambda: float(np.linalg.eigvalsh(A)[:p] @ weights),
    )


def joint_diagonalization(n: int, count: int, rng: Rng) -> Case:
    manifold = m.Stiefel(n, n)
    basis = manifold.random_point(rng)
    A = (basis * rng.standard_normal((count, 1, n))) @ basis.T

    def gradient(X: Array) -> Array:
        AX = A @ X
        return -4 * np.einsum("kij,kj->ij", AX, np.sum(X * AX, axis=1))

    def hessian_at(X: Array) -> Callable[[Array], Array]:
        AX = A @ X
        diagonals = np.sum(X * AX, axis=1, keepdims=True)
        return lambda V: -4 * np.sum(A @ V * diagonals + 2 * AX * np.sum(V * AX, 1)[:, None], 0)

    return _case(
        "joint diagonalization",
        manifold,
        manifold.random_point(rng),
        lambda xp, A, X: -xp.sum(xp.sum(X * (A @ X), 1) ** 2),
        [A],
        gradient,
        hessian_at,
        lambda: -float(np.sum(A**2)),
    )


def phase_retrieval(n: int, rng: Rng) -> Case:
    A, scale = rng.standard_normal((10 * n, n)), 1 / (10 * n)
    y = (A @ m.Sphere(n).random_point(rng)) ** 2

    def gradient(x: Array) -> Array:
        z = A @ x
        return scale * ((z * z - y) * z) @ A

    def hessian_at(x: Array) -> Callable[[Array], Array]:
        weights = scale * (3 * (A @ x) ** 2 - y)
        return lambda v: (weights * (A @ v)) @ A

    return _case(
        "phase retrieval",
        m.Euclidean(n),
        m.Sphere(n).random_point(rng),
        lambda xp, A, y, x: scale / 4 * xp.sum(((A @ x) ** 2 - y) ** 2),
        [A, y],
        gradient,
        hessian_at,
        lambda: 0.0,
        lambda x: A.T * (scale * (3 * (A @ x) ** 2 - y)) @ A,
    )


def karcher_mean(n: int, count: int, rng: Rng) -> Case:
    """f(X) = ½ mean ‖log(WXW)‖², where each W is the inverse root of a sample."""
    W = np.array([scipy.linalg.expm(-_symmetric(n, rng)) for _ in range(count)])

    def formula(xp: Any, W: Array, X: Array) -> Any:
        return xp.sum(xp.log(xp.linalg.eigh(W @ X @ W)[0]) ** 2) / (2 * count)

    def gradient(X: Array) -> Array:
        t, basis = np.linalg.eigh(W @ X @ W)
        B = W @ basis
        return np.mean((B * (np.log(t) / t)[:, None]) @ B.mT, axis=0)

    def hessian_at(X: Array) -> Callable[[Array], Array]:
        # Daleckii and Krein: divided differences of log(t)/t, in the eigenbasis.
        t, basis = np.linalg.eigh(W @ X @ W)
        B, values = W @ basis, np.log(t) / t
        slopes = (values[:, None] - values[..., None]) / (t[:, None] - t[..., None] + np.eye(n))
        slopes += np.eye(n) * ((1 - np.log(t)) / t**2)[:, None]
        return lambda V: np.mean(B @ (slopes * (B.mT @ V @ B)) @ B.mT, axis=0)

    def optimum() -> float:
        X = np.eye(n)
        for _ in range(200):  # the classical fixed-point iteration, damped
            X = X @ scipy.linalg.expm(-0.3 * gradient(X) @ X)
        return float(formula(np, W, X))

    manifold = m.SymmetricPositiveDefinite(n)
    x0 = manifold.random_point(rng)
    return _case("Karcher mean", manifold, x0, formula, [W], gradient, hessian_at, optimum)


def precision_matrix(n: int, rng: Rng) -> Case:
    """A Gaussian's maximum likelihood."""
    root = scipy.linalg.expm(_symmetric(n, rng))
    S = root @ root.T

    def hessian_at(X: Array) -> Callable[[Array], Array]:
        inverse = np.linalg.inv(X)
        return lambda V: inverse @ V @ inverse

    return _case(
        "precision matrix",
        m.SymmetricPositiveDefinite(n),
        np.eye(n),
        lambda xp, S, X: xp.sum(S * X) - xp.linalg.slogdet(X)[1],
        [S],
        lambda X: S - np.linalg.inv(X),
        hessian_at,
        lambda: n + float(np.linalg.slogdet(S)[1]),
    )


def curved_valley(n: int, rng: Rng) -> Case:
    """Rosenbrock's function."""
    return _case(
        "curved valley",
        m.Euclidean(n),
        rng.uniform(0, 0.2, n),
        lambda xp, x: xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        [],
        scipy.optimize.rosen_der,
        lambda x: partial(scipy.optimize.rosen_hess_prod, x),
        lambda: 0.0,
        scipy.optimize.rosen_hess,
    )


def logistic_fit(n: int, rng: Rng) -> Case:
    """Features whose sizes span a factor of 30, so that the Hessian is ill-conditioned."""
    rows = 10 * n
    A = rng.standard_normal((rows, n)) * np.geomspace(0.1, 3, n)
    A *= np.where(rng.random(rows) < expit(A @ rng.standard_normal(n) / n**0.5), 1, -1)[:, None]

    def formula(xp: Any, A: Array, x: Array) -> Any:
        return xp.sum(xp.log1p(xp.exp(-(A @ x)))) / rows

    def gradient(x: Array) -> Array:
        return -expit(-(A @ x)) @ A / rows

    def weights(x: Array) -> Array:
        p = expit(A @ x)
        return p * (1 - p) / rows

    def hessian_at(x: Array) -> Callable[[Array], Array]:
        diagonal = weights(x)
        return lambda v: (diagonal * (A @ v)) @ A

    def matrix(x: Array) -> Array:
        return A.T * weights(x) @ A

    def optimum() -> float:
        x = np.zeros(n)
        for _ in range(15):  # Newton's method, with the dense Hessian
            x -= np.linalg.solve(matrix(x), gradient(x))
        return float(formula(np, A, x))

    space, x0 = m.Euclidean(n), np.zeros(n)
    return _case("logistic fit", space, x0, formula, [A], gradient, hessian_at, optimum, matrix)


def procrustes(n: int, rng: Rng) -> Case:
    """The rotation that best carries one cloud of points to another."""
    manifold = m.SpecialOrthogonalGroup(n)
    A = rng.standard_normal((5 * n, n)) * np.geomspace(0.3, 1, n)
    B = A @ manifold.random_point(rng) + 0.1 * rng.standard_normal(A.shape)

    def optimum() -> float:
        return float(np.sum((A @ scipy.linalg.orthogonal_procrustes(A, B)[0] - B) ** 2))

    return _case(
        "Procrustes",
        manifold,
        np.eye(n),
        lambda xp, A, B, X: xp.sum((A @ X - B) ** 2),
        [A, B],
        lambda X: 2 * A.T @ (A @ X - B),
        lambda X: lambda V: 2 * A.T @ (A @ V),
        optimum,
    )


def fit_on_a_sphere(n: int, rng: Rng) -> Case:
    """The trust-region subproblem, with the point held to the boundary."""
    A, b, manifold = _symmetric(n, rng), rng.standard_normal(n) / n**0.5, m.Sphere(n)

    def optimum() -> float:
        values, basis = np.linalg.eigh(A)
        squares, gaps = (b @ basis) ** 2, values - values[0]
        shift = scipy.optimize.brentq(lambda s: np.sum(squares / (gaps + s) ** 2) - 1, 1e-12, 10)
        return float(values[0] - shift - np.sum(squares / (gaps + shift)))

    return _case(
        "fit on a sphere",
        manifold,
        manifold.random_point(rng),
        lambda xp, A, b, x: x @ (A @ x) - 2 * (b @ x),
        [A, b],
        lambda x: 2 * (A @ x - b),
        lambda x: lambda v: 2 * (A @ v),
        optimum,
    )


def cases(seed: int, quick: bool) -> list[Case]:
    rng, n = np.random.default_rng(seed), 50 if quick else 500
    return [
        eigenspace(n, 5, rng),
        ordered_eigenvectors(n // 2, 4, rng),
        joint_diagonalization(n // 25 + 4, 10, rng),
        phase_retrieval(n // 2, rng),
        karcher_mean(n // 25, 20, rng),
        precision_matrix(n // 10, rng),
        curved_valley(n // 10, rng),
        logistic_fit(n // 2, rng),
        procrustes(n // 10, rng),
        fit_on_a_sphere(n, rng),
    ]


def small_cases(seed: int, quick: bool) -> list[Case]:
    """Of 10 to 100 variables. Each seed is new data for the same problems."""
    rng = np.random.default_rng(seed)
    return [
        fit_on_a_sphere(10, rng),
        procrustes(5, rng),
        logistic_fit(30, rng),
        ordered_eigenvectors(20, 3, rng),
        phase_retrieval(100, rng),
    ]


def matrix_cases(seed: int, quick: bool) -> list[Case]:
    """Those on Euclidean space, with 5 to 200 variables and the Hessian as a matrix."""
    rng, sizes = np.random.default_rng(seed), (5,) if quick else (5, 30, 200)
    makers = phase_retrieval, curved_valley, logistic_fit
    made = ((make(n, rng), n) for make in makers for n in sizes)
    return [replace(case, name=f"{case.name}, {n}") for case, n in made]
