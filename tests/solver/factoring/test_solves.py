"""Whole runs on problems that conjugate gradients alone find slow."""

import array_api_compat.torch
import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
import torch

import riemannian_rtr as rtr
from problems.benchmark import stiff
from riemannian_rtr import manifolds as m
from riemannian_rtr.scipy import trust_rtr
from tests.support import catalogue
from tests.support.interfaces import every_interface
from tests.support.models import certified, with_spectrum
from tests.support.stiff import factorizations, laplacian, string


@pytest.mark.parametrize(
    "case", list(stiff.fits(np.random.default_rng(1))), ids=lambda case: case.name
)
def test_an_ill_conditioned_fit_reaches_the_cost_of_lapacks_solution(case):
    result = certified(case.cost, case.manifold, case.x0)
    assert result.cost == pytest.approx(case.optimum, rel=1e-6)
    assert result.hessian_products < 1000


@pytest.mark.parametrize("n", [20, 51, 120])
@pytest.mark.parametrize("factorize", [None, False])
def test_a_small_gradient_does_not_hide_two_nearly_equal_features(n, factorize):
    rng = np.random.default_rng(0)
    X, z = rng.standard_normal((400, n)), rng.standard_normal(400)
    y = X @ rng.standard_normal(n) + z + 0.1 * rng.standard_normal(400)
    X[:, 1] = X[:, 0] + 1e-7 * z
    problem = lambda w: anp.mean((X @ w - y) ** 2), m.Euclidean(n), np.zeros(n)
    result = certified(*problem, factorize=factorize)
    assert result.cost == pytest.approx(problem[0](np.linalg.lstsq(X, y, rcond=None)[0]), rel=1e-4)


@pytest.mark.parametrize(("mean", "spread"), [(2000, 10), (48.85, 0.01), (101325, 100)])
@pytest.mark.parametrize("n", [10, 60])
def test_an_uncentred_feature_is_fitted_in_single_precision(n, mean, spread):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, n))
    y = np.float32(X[:, 1:].sum(axis=1) / n**0.5 + 0.1 * rng.standard_normal(400))
    X[:, 0], X[:, 1] = 1, mean + spread * X[:, 1]
    X = np.float32(X)
    cost, x0 = lambda w: anp.mean((X @ w - y) ** 2), np.zeros(n, "f4")
    result = rtr.minimize(cost, m.Euclidean(n), x0, factorize=True, seed=0)
    assert result.cost < 1.01 * cost(np.linalg.lstsq(np.float64(X), y, rcond=None)[0])


@pytest.mark.parametrize("entry", catalogue.ALL, ids=catalogue.name)
def test_every_manifold_is_solved_with_a_factor(entry):
    result = certified(entry.cost(0), entry.manifold, entry.start_near_minimizer(0), factorize=True)
    assert result.cost < 1e-8
    assert not result.iterations or factorizations(result)


LIBRARIES = {
    "autograd": (anp, np.asarray),
    "torch": (array_api_compat.torch, torch.tensor),
    "jax": (jnp, jnp.asarray),
}


@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_string_takes_fewer_products_than_it_has_nodes(library, dtype):
    (xp, convert), n = LIBRARIES[library], 1500
    with jax.enable_x64(dtype != "f4"):
        energy, shape = string(n, xp, lambda a: convert(a.astype(dtype)))
        manifold = m.ComplexEuclidean(n) if dtype == "c16" else m.Euclidean(n)
        result = certified(energy, manifold, convert(np.zeros(n, dtype)))
    error = (1e-2 if dtype == "f4" else 1e-4) * abs(shape).max()
    np.testing.assert_allclose(np.asarray(result.point), shape, atol=error)
    assert result.hessian_products < 800


@every_interface
@pytest.mark.parametrize("has_hessian", [True, False])
def test_every_interface_factors_by_itself(solve, has_hessian):
    L, (energy, shape) = laplacian(2000), string(2000, np)
    hessian = (lambda x, v: L @ v) if has_hessian else None
    result = solve(energy, lambda x: L @ (x - shape), hessian, np.zeros(2000))
    assert result.success, result.message
    np.testing.assert_allclose(result.point, shape, atol=1e-4 * abs(shape).max())
    assert result.hessian_products < 1500


@pytest.mark.parametrize(
    "form", [scipy.sparse.coo_array, scipy.sparse.csr_matrix, lambda L: L.toarray()]
)
def test_a_matrix_from_scipy_is_factored_without_a_product(form):
    L, (energy, shape) = laplacian(600), string(600, np)
    given = {"jac": lambda x: L @ (x - shape), "hess": lambda x: form(L), "method": trust_rtr}
    result = scipy.optimize.minimize(
        energy, 0 * shape, **given, options={"factorize": True, "seed": 0}
    )
    assert result.success
    np.testing.assert_allclose(result.x, shape, atol=1e-4 * abs(shape).max())
    assert result.full_result.hessian_products < 30


@pytest.mark.parametrize("later", [scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator])
def test_a_matrix_from_scipy_may_change_its_pattern_and_its_form(later):
    L, (energy, shape) = laplacian(3000), string(3000, np)

    def hess(x):
        return later(L) if x.any() else 4 * scipy.sparse.eye_array(3000)

    given = {"jac": lambda x: L @ (x - shape), "hess": hess, "method": trust_rtr}
    result = scipy.optimize.minimize(
        energy, 0 * shape, **given, options={"factorize": True, "seed": 0}
    )
    assert result.success
    np.testing.assert_allclose(result.x, shape, atol=1e-4 * abs(shape).max())
    assert result.full_result.hessian_products < 300


def test_a_pose_graph_with_its_free_gauge_reaches_the_least_cost_of_an_anchored_one():
    case = stiff.pose_graph(300, np.random.default_rng(0))
    result = certified(case.cost, case.manifold, case.x0)
    assert result.hessian_products < 1500

    def anchored(x):
        return case.cost(x) + anp.sum((x[0][0] - np.eye(2)) ** 2) + anp.sum(x[1][0] ** 2)

    held = certified(anchored, case.manifold, case.x0)
    assert result.cost == pytest.approx(held.cost, rel=1e-7)


def test_a_shared_variable_does_not_make_the_hessian_dense():
    _, case, _ = stiff.sparse_cutest(3000)
    result = certified(case.cost, case.manifold, case.x0, factorize=True)
    assert result.cost < 1e-10
    assert result.hessian_products < 1000


def test_a_string_over_an_obstacle_is_its_concave_envelope():
    n, t = 1000, np.linspace(0, 1, 1002)[1:-1]

    def energy(x):
        return n * anp.sum(anp.concatenate([x[:1], x[1:] - x[:-1], x[-1:]]) ** 2)

    obstacle = 1 - 10 * abs(t - t[300])
    problem = energy, m.Euclidean(n), obstacle.clip(0)
    result = certified(*problem, bounds=(obstacle, None), factorize=True)
    np.testing.assert_allclose(result.point, np.interp(t, [0, t[300], 1], [0, 1, 0]), atol=1e-7)


def test_a_linear_control_problem_has_the_solution_of_its_optimality_conditions():
    n, dt = 300, 0.02
    forward, here = scipy.sparse.eye_array(n), scipy.sparse.eye_array(n, k=-1)
    A = scipy.sparse.block_array(
        [[forward - here, -dt * here, None], [dt * here, forward - here, -dt * here]]
    )
    b, operator = np.eye(1, 2 * n)[0], rtr.as_operator(A.tocsr())
    dynamics = rtr.Constraint(lambda x: operator @ x, b, b)
    result = certified(lambda x: x @ x, m.Euclidean(3 * n), np.zeros(3 * n), constraints=dynamics)
    np.testing.assert_allclose(result.point, np.linalg.pinv(A.toarray()) @ b, atol=1e-4)
    assert result.hessian_products < 2000


def test_a_long_chain_hangs_in_a_catenary():
    _, _, case, _ = stiff.control(400)
    result = certified(case.cost, case.manifold, case.x0, constraints=case.constraints)
    a = scipy.optimize.brentq(lambda a: 2 * a * np.sinh(0.5 / a) - 1.5, 0.1, 1)
    x, y = result.point.T
    np.testing.assert_allclose(y, a * (np.cosh((x - 0.5) / a) - np.cosh(0.5 / a)), atol=1e-3)


def test_a_pattern_that_changes_during_the_run_costs_no_accuracy():
    # Stiff ropes between distant nodes are slack at the start, and taut at the end.
    n, rng = 800, np.random.default_rng(0)
    (energy, shape), (i, j) = string(n), rng.integers(n, size=(2, 30))
    slack = 0.1 * abs(shape).max()

    def cost(x):
        return energy(x) + 1e3 * anp.sum(anp.maximum(x[i] - x[j] - slack, 0) ** 3)

    result = certified(cost, m.Euclidean(n), np.zeros(n), factorize=True)
    x, D = result.point, np.eye(n)[i] - np.eye(n)[j]
    stretch = np.maximum(D @ x - slack, 0)
    assert (stretch > 0).sum() > 2
    gradient = laplacian(n) @ (x - shape) + 3e3 * stretch**2 @ D
    newton = np.linalg.solve(laplacian(n) + 6e3 * D.T * stretch @ D, gradient)
    assert abs(newton).max() < 1e-4 * abs(x).max()


@pytest.mark.parametrize("seed", range(20))
def test_a_flat_valley_that_falls_is_not_certified_far_out(seed):
    problem = lambda x: x[0] ** 2 - x[1], m.Euclidean(3), np.array([1.2, 1.0, 0.7])
    assert rtr.minimize(*problem, seed=seed).status is rtr.Status.UNBOUNDED


def test_a_saddle_that_only_a_missed_entry_shows_is_not_certified():
    # The first and last of these variables couple only once the middle one has passed 1.
    n = 400
    energy, _ = string(n)

    def cost(x):
        a, b, c = x[0], x[1], x[2]
        coupling = 4 * anp.maximum(b - 1, 0) ** 3 / (1 + anp.maximum(b - 1, 0) ** 3) * a * c
        return energy(x[3:]) + 10 * (b - 3) ** 2 + a**2 + c**2 + coupling + a**4 + c**4

    result = certified(cost, m.Euclidean(n + 3), np.zeros(n + 3), factorize=True)
    assert result.point[0] * result.point[2] < -0.3


@pytest.mark.parametrize(
    "options",
    [{}, {"certify": False}, {"certify": False, "recycle": False, "residual_floor": False}],
)
def test_a_run_that_factors_leaves_an_exact_saddle(options):
    H = with_spectrum(np.r_[-0.1, np.geomspace(0.1, 10, 29)], np.random.default_rng(0))
    problem = lambda x: x @ H @ x / 2 + (x @ x) ** 2 / 4, m.Euclidean(30), np.zeros(30)
    result = rtr.minimize(*problem, factorize=True, seed=0, **options)
    assert result.cost == pytest.approx(-0.0025)


class Weighted:
    """Rⁿ in the metric of a matrix. It cannot convert a Euclidean gradient."""

    def __init__(self, G):
        self.G, self.dim, self.root = G, len(G), np.linalg.cholesky(np.linalg.inv(G))

    def inner_product(self, x, u, v):
        return u @ self.G @ v

    def projection(self, x, v):
        return v

    def retraction(self, x, v):
        return x + v

    def random_tangent_vector(self, x, rng):
        return self.root @ rng.standard_normal(self.dim)

    def riemannian_hessian(self, x, euclidean_gradient, euclidean_hessian_v, v):
        return np.linalg.solve(self.G, euclidean_hessian_v)


def test_a_users_metric_needs_no_conversion_of_gradients():
    rng = np.random.default_rng(0)
    G, H = (with_spectrum(np.geomspace(1, c, 40), rng) for c in (30, 1e8))
    result = certified(
        lambda x: (x - 1) @ H @ (x - 1) / 2,
        Weighted(G),
        np.zeros(40),
        riemannian_gradient=lambda x: np.linalg.solve(G, H @ (x - 1)),
        riemannian_hessian=lambda x, v: np.linalg.solve(G, H @ v),
    )
    np.testing.assert_allclose(result.point, 1, atol=1e-6)
    assert result.hessian_products < 400
