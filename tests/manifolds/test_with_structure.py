"""Manifolds with data or a boundary: known answers, hard instances, and bad arguments."""

import pickle

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.optimize import linear_sum_assignment

import riemannian_rtr as rtr
from problems.benchmark.memory import traced_peak
from riemannian_rtr import manifolds as m
from riemannian_rtr.diagnostics import hessian_spectrum
from tests.support.catalogue import BANDED
from tests.support.models import symmetric, with_spectrum

C = np.random.default_rng(0).standard_normal((6, 6))
A = symmetric(6)


def solution(cost, manifold, x0=None, **options):
    result = rtr.minimize(cost, manifold, x0, **{"seed": 0, **options})
    assert result.status is rtr.Status.CERTIFIED, result.message
    assert not result.certificate.approximate
    return result


def unit(a, axis):
    return a / np.linalg.norm(a, axis=axis, keepdims=True)


Z = C + 1j * C.T**2
NEAREST = [
    (m.Symmetric(6), C, (C + C.T) / 2),
    (m.SkewSymmetric(6), C, (C - C.T) / 2),
    (m.Positive(6, 6), C, np.maximum(C, 0)),
    (m.Oblique(6, 6, axis=1), C, unit(C, 1)),
    (m.ComplexOblique(6, 6), Z, unit(Z, 0)),
    (m.AffineSubspace(C[:2], [1, 2]), C[3], C[3] + np.linalg.pinv(C[:2]) @ ([1, 2] - C[:2] @ C[3])),
    (m.HermitianPositiveDefinite(6), Z + 20 * np.eye(6), (Z + Z.T.conj()) / 2 + 20 * np.eye(6)),
    (
        m.SymmetricPositiveDefinite(6, metric="bures-wasserstein"),
        A,
        (A + scipy.linalg.polar(A)[1]) / 2,
    ),
]


@pytest.mark.parametrize(("manifold", "target", "nearest"), NEAREST, ids=lambda a: str(a)[:12])
def test_the_nearest_point_is_found_also_on_the_boundary(manifold, target, nearest):
    result = solution(lambda x: anp.sum(anp.real((x - target) * anp.conj(x - target))), manifold)
    np.testing.assert_allclose(result.point, nearest, atol=1e-3)
    assert result.cost == pytest.approx(np.sum(abs(nearest - target) ** 2), abs=1e-5)


def test_each_row_of_a_stochastic_matrix_finds_its_least_entry():
    result = solution(lambda x: anp.sum(C * x), m.Simplex(6, k=6))
    np.testing.assert_allclose(result.point, np.eye(6)[C.argmin(axis=1)], atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [6, 30])
def test_an_assignment_is_found_among_the_doubly_stochastic_matrices(n, seed):
    costs = np.random.default_rng(seed).random((n, n))
    result = rtr.minimize(lambda x: anp.sum(costs * x), m.DoublyStochastic(n), seed=seed)
    assert result.success, result.message
    assert result.cost == pytest.approx(costs[linear_sum_assignment(costs)].sum(), abs=1e-8)


def test_a_doubly_stochastic_matrix_that_falls_into_blocks_keeps_its_projection():
    x = np.kron(np.eye(2), [[0.8, 0.2], [0.2, 0.8]]) + 1e-15 * (
        1 - np.kron(np.eye(2), np.ones((2, 2)))
    )
    v = x * np.random.default_rng(0).standard_normal((4, 4))
    projected = m.DoublyStochastic(4).projection(x, v)
    np.testing.assert_allclose([projected.sum(0), projected.sum(1)], 0, atol=1e-12)


def test_a_nearly_sparse_entropic_transport_plan_has_sinkhorns_form():
    result = solution(lambda x: anp.sum(x * (6 * C + anp.log(x))), m.DoublyStochastic(6))
    plan = np.exp(-6 * C)
    for _ in range(20_000):
        plan = (plan / plan.sum(axis=0)).T
    assert plan.min() < 1e-8
    np.testing.assert_allclose(result.point, plan, atol=1e-6)


@pytest.mark.parametrize("condition", [1e2, 1e10])
@pytest.mark.parametrize("kind", [m.GeneralizedStiefel, m.GeneralizedGrassmann])
def test_generalized_eigenvalues_are_found_with_an_ill_conditioned_b(kind, condition):
    B = with_spectrum(np.geomspace(1, condition, 6), np.random.default_rng(0))
    result = solution(lambda X: anp.sum(X * (A @ X)), kind(6, 2, B))
    assert result.cost == pytest.approx(scipy.linalg.eigvalsh(A, B)[:2].sum(), rel=1e-5)


def test_a_large_sparse_b_takes_memory_in_proportion():
    n = 100_000
    B = scipy.sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n))
    spike, results = np.eye(n, 1, -n // 2), []

    def solve():
        derivatives = lambda X: (-2 * spike * X, lambda V: -2 * spike * V)  # noqa: E731
        problem = lambda X: -np.sum(spike * X * X), m.GeneralizedStiefel(n, 1, B)
        results.append(solution(*problem, linearize=derivatives))

    assert traced_peak(solve) < 100 * 8 * n
    assert results[0].cost == pytest.approx(-(12**-0.5))  # an inner diagonal entry of B⁻¹


def test_a_point_far_out_on_the_hyperboloid_is_found_and_measured():
    manifold, origin = m.Hyperboloid(2), np.array([1.0, 0, 0])
    far = manifold.exp(origin, np.array([0, 9.0, 12]))
    assert manifold.distance(origin, far) == pytest.approx(15)
    result = solution(lambda x: anp.log(1 + x[0] * far[0] - x[1:] @ far[1:]), manifold, origin,
                      gradient_tolerance=1e-2)  # fmt: skip
    assert manifold.distance(result.point, far) < 0.1
    v = manifold.random_tangent_vector(far, np.random.default_rng(0))
    length = manifold.inner_product(far, v, v) ** 0.5
    assert manifold.distance(far, manifold.exp(far, 1e-4 * v / length)) == pytest.approx(1e-4, 1e-4)


def test_a_rigid_motion_is_recovered():
    manifold = m.SpecialEuclideanGroup(3)
    R, t = manifold.random_point(np.random.default_rng(1))
    cloud = C[:, :3]
    result = solution(lambda x: anp.sum((cloud @ x[0] + x[1] - cloud @ R - t) ** 2), manifold)
    assert manifold.distance(result.point, (R, t)) < 1e-6


def test_a_linear_cost_on_the_spectrahedron_is_least_at_the_least_eigenvalue():
    result = solution(lambda Y: anp.sum(Y * (A @ Y)), m.Spectrahedron(6, 2))
    assert result.cost == pytest.approx(np.linalg.eigvalsh(A)[0])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array], ids=["dense", "sparse"])
def test_a_bad_matrix_is_named_and_a_good_one_survives_pickling(form):
    for make, message in [
        (lambda: m.GeneralizedStiefel(6, 2, form(A)), "B is not positive definite"),
        (lambda: m.GeneralizedStiefel(6, 2, form(C)), "B is not symmetric"),
        (lambda: m.GeneralizedGrassmann(5, 2, form(A)), r"B must have shape \(5, 5\)"),
        (lambda: m.GeneralizedStiefel(6, 2, form(A * np.nan)), "B has an entry that is not finite"),
        (lambda: m.AffineSubspace(form(C[:3, :2] @ C[:2]), np.ones(3)), "A has rank below its 3"),
        (lambda: m.AffineSubspace(form(C[:, :2]), np.ones(6)), "A has rank below"),
        (lambda: m.AffineSubspace(form(0 * C[:1]), [1]), "A has rank below"),
        (lambda: m.AffineSubspace(form(C[:2]), np.ones(3)), "b must be dense with A's 2 rows"),
        (lambda: m.Oblique(2, 2, axis=2), "axis must be at most 1"),
        (lambda: m.SymmetricPositiveDefinite(2, metric="flat"), "metric must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
    for manifold in (
        m.GeneralizedStiefel(5, 2, form(BANDED)),
        m.AffineSubspace(form(C[:2]), [1, 2]),
    ):
        x = manifold.random_point(np.random.default_rng(0))
        np.testing.assert_allclose(pickle.loads(pickle.dumps(manifold)).retraction(x, 0 * x), x)


def test_the_whole_spectrum_has_no_spurious_zeros_and_a_limit():
    values, vectors = scipy.linalg.eigh(A[:5, :5], BANDED)
    problem = lambda X: anp.sum(X * (A[:5, :5] @ X)), m.GeneralizedGrassmann(5, 2, BANDED)
    expected = np.sort(2 * (values[[0, 2, 4], None] - values[[1, 3]]), axis=None)
    np.testing.assert_allclose(hessian_spectrum(*problem, vectors[:, [1, 3]], seed=0), expected)
    with pytest.raises(ValueError, match="dimension 1001, and hessian_spectrum takes at most 1000"):
        hessian_spectrum(anp.sum, m.Euclidean(1001), np.zeros(1001))
