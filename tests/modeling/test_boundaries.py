"""Where a metric degenerates: at a boundary, at a singular matrix, and at a lower rank."""

import autograd.numpy as anp
import numpy as np
import pymanopt.manifolds
import pytest

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from riemannian_rtr.pymanopt import from_pymanopt

BOUNDARY = np.array([0.6, 0.8])
NEAR_A_BOUNDARY = {
    "ball": (m.PoincareBall(2), 0.99 * BOUNDARY, (1 - 1e-12) * BOUNDARY[::-1]),
    "ball, nearer": (m.PoincareBall(2), 0.9999 * BOUNDARY, (1e-9 - 1) * BOUNDARY),
    "definite": (m.SymmetricPositiveDefinite(2), np.diag([1e-4, 2e-4]), np.diag([1e-15, 2e-4])),
    "simplex": (m.Simplex(3), np.array([0.01, 0.49, 0.5]), np.array([0.5, 0.5, 1e-20])),
    "positive": (
        from_pymanopt(pymanopt.manifolds.Positive(1, 2)),
        np.array([[0.01, 3]]),
        np.array([[0.01, 1e-14]]),
    ),
}


@pytest.mark.parametrize("seed", [None, *range(10)])
@pytest.mark.parametrize("name", NEAR_A_BOUNDARY)
def test_a_minimizer_inside_is_found_from_anywhere_and_from_the_boundary(name, seed):
    manifold, target, at_the_boundary = NEAR_A_BOUNDARY[name]
    x0 = at_the_boundary if seed is None else None
    result = rtr.minimize(lambda x: anp.sum((x - target) ** 2), manifold, x0, seed=seed or 0)
    assert result.success, result.message
    np.testing.assert_allclose(result.point, target, atol=1e-4 * abs(target).max())


DISTANT = {
    "definite": (m.SymmetricPositiveDefinite(2), 1 + np.eye(2), lambda far: np.diag([far, 1e-3])),
    "positive": (m.Positive(1, 2), np.array([[2.0, 1]]), lambda far: np.array([[far, 1e-12]])),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("dtype", "far"), [("f4", 1e3), ("f8", 1e7)])
@pytest.mark.parametrize("name", DISTANT)
def test_a_huge_decrease_so_far_does_not_excuse_a_point_at_the_boundary(name, dtype, far, seed):
    manifold, target, start = DISTANT[name]
    target, x0 = target.astype(dtype), start(far).astype(dtype)
    result = rtr.minimize(lambda x: anp.sum((x - target) ** 2), manifold, x0, seed=seed)
    assert result.success, result.message
    np.testing.assert_allclose(result.point, target, atol=1e-4)


CYCLE = np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0)
COLUMN = np.random.default_rng(0).standard_normal((6, 1))


def misfit(matrix):
    return lambda x: anp.sum(anp.abs(matrix(x) - COLUMN @ COLUMN.T) ** 2)


SPARE_RANK = {
    "elliptope": (m.Elliptope(12, 3), lambda y: anp.sum(y * (CYCLE @ y)), -24),
    "psd": (m.PSDFixedRank(6, 3), misfit(lambda y: y @ y.T), 0),
    "complex psd": (m.PSDFixedRankComplex(6, 2), misfit(lambda y: y @ anp.conj(y.T)), 0),
    "rectangular": (m.FixedRank(6, 6, 3), misfit(lambda x: x[0] @ x[1].T), 0),
    "embedded": (
        from_pymanopt(pymanopt.manifolds.FixedRankEmbedded(6, 6, 2)),
        misfit(lambda x: x[0] * x[1] @ x[2]),
        0,
    ),
}


@pytest.mark.parametrize("factor", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", SPARE_RANK)
def test_an_optimum_of_lower_rank_is_a_success_with_a_warning(name, seed, factor):
    manifold, cost, least = SPARE_RANK[name]
    result = rtr.minimize(lambda x: factor * cost(x), manifold, seed=seed)
    assert result.status is rtr.Status.CERTIFIED, result.message
    assert result.cost / factor == pytest.approx(least, abs=1e-7)
    assert "lower rank" in result.message


@pytest.mark.parametrize(("factor", "offset"), [(1e6, 0), (1e15, 0), (1, 5), (1e9, 5)])
@pytest.mark.parametrize("seed", range(3))
def test_spare_rank_takes_few_iterations_in_any_unit_of_the_cost(seed, factor, offset):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((20, 2)) @ rng.standard_normal((2, 15))

    def cost(x):
        return factor * (anp.sum((x[0] @ x[1].T - A) ** 2) + offset)

    result = rtr.minimize(cost, m.FixedRank(20, 15, 4), seed=seed, max_iterations=200)
    assert result.status is rtr.Status.CERTIFIED, result.message
    np.testing.assert_allclose(result.point[0] @ result.point[1].T, A, atol=1e-5)


@pytest.mark.parametrize("name", ["elliptope", "psd"])
def test_a_result_of_lower_rank_can_be_resumed(name):
    manifold, cost, _ = SPARE_RANK[name]
    assert rtr.minimize(cost, manifold, rtr.minimize(cost, manifold, seed=0).point, seed=0).success


def test_a_run_on_square_stiefel_stays_in_its_component():
    result = rtr.minimize(lambda x: -anp.trace(x), m.Stiefel(2, 2), np.diag([1.0, -1]), seed=0)
    assert (result.success, result.cost) == (True, pytest.approx(0))


@pytest.mark.parametrize(
    ("manifold", "x0"),
    [
        (m.Simplex(3), [0.5, 0.5, 0]),
        (m.Simplex(3, k=2), np.float32([[1, 0, 0], [0.2, 0.8, -1e-9]])),
        (m.DoublyStochastic(4), np.eye(4, dtype=int)),
    ],
)
def test_a_start_with_zeros_is_moved_inside_where_a_logarithm_is_finite(manifold, x0):
    target = manifold.random_point(np.random.default_rng(0))
    result = rtr.minimize(lambda x: -anp.sum(target * anp.log(x)), manifold, x0, seed=0)
    assert result.success, result.message
    np.testing.assert_allclose(result.point, target, atol=1e-3)
