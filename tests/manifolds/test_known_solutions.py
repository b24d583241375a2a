"""A problem with a closed-form answer on each manifold."""

import autograd.numpy as anp
import numpy as np
import pytest
from scipy.linalg import inv, polar, sqrtm
from scipy.special import softmax

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from riemannian_rtr.arrays.trees import leaves

RNG = np.random.default_rng(0)
REAL = RNG.standard_normal((6, 6))
COMPLEX = REAL + 1j * RNG.standard_normal((6, 6))


def solution(cost, manifold):
    result = rtr.minimize(cost, manifold, gradient_tolerance=1e-9, seed=1)
    assert result.status is rtr.Status.CERTIFIED, result.message
    return result.point


def squared(a):
    return anp.sum(anp.real(a * anp.conj(a)))


def outer(y):
    return y @ anp.conj(anp.swapaxes(y, -1, -2))


def same(got, wanted):
    np.testing.assert_allclose(got, wanted, atol=1e-7)


@pytest.mark.parametrize(
    ("manifold", "target", "nearest"),
    [
        (m.ComplexEuclidean(6, 6), COMPLEX, COMPLEX),
        (m.Sphere(6, 6), REAL, REAL / np.linalg.norm(REAL)),
        (m.ComplexSphere(6, 6), COMPLEX, COMPLEX / np.linalg.norm(COMPLEX)),
        (m.Oblique(6, 6), REAL, REAL / np.linalg.norm(REAL, axis=0)),
        (m.ComplexCircle(6), COMPLEX[0], COMPLEX[0] / abs(COMPLEX[0])),
        (m.Stiefel(6, 3), REAL[:, :3], polar(REAL[:, :3])[0]),
        (m.ComplexStiefel(6, 3), COMPLEX[:, :3], polar(COMPLEX[:, :3])[0]),
        (m.UnitaryGroup(6), COMPLEX, polar(COMPLEX)[0]),
    ],
    ids=lambda value: getattr(value, "_name", ""),
)
def test_the_nearest_point_is_found(manifold, target, nearest):
    same(solution(lambda x: squared(x - target), manifold), nearest)


def test_procrustes_on_stacked_rotations_excludes_reflections():
    targets = np.stack([REAL[:3, :3], -REAL[:3, :3]])
    u, _, vt = np.linalg.svd(targets)
    u[:, :, -1] *= np.linalg.det(u @ vt)[:, None]
    same(solution(lambda x: squared(x - targets), m.SpecialOrthogonalGroup(3, k=2)), u @ vt)


@pytest.mark.parametrize(("kind", "data"), [(m.Grassmann, REAL), (m.ComplexGrassmann, COMPLEX)])
def test_the_dominant_subspace_is_found(kind, data):
    x = solution(lambda x: -squared(data @ x), kind(6, 2))
    same(outer(x), outer(np.linalg.svd(data)[2][:2].conj().T))


@pytest.mark.parametrize(
    ("kind", "data"), [(m.PSDFixedRank, REAL), (m.PSDFixedRankComplex, COMPLEX)]
)
def test_psd_approximation_truncates_the_spectrum(kind, data):
    u, s, _ = np.linalg.svd(data)
    y = solution(lambda y: squared(outer(y) - outer(data)), kind(6, 2))
    same(outer(y), outer(u[:, :2] * s[:2]))


def test_low_rank_approximation_truncates_the_svd():
    u, s, vt = np.linalg.svd(REAL[:, :5])
    L, R = solution(lambda x: squared(x[0] @ x[1].T - REAL[:, :5]), m.FixedRank(6, 5, 2))
    same(L @ R.T, u[:, :2] * s[:2] @ vt[:2])


def test_max_cut_of_the_five_cycle_on_the_elliptope():
    y = solution(lambda y: anp.sum(y * anp.roll(y, 1, axis=0)), m.Elliptope(5, 2))
    same(np.sum(y * np.roll(y, 1, axis=0), axis=1), np.cos(4 * np.pi / 5))


def test_the_karcher_mean_of_two_matrices_is_their_geometric_mean():
    A, B = outer(REAL[:3]), outer(REAL[3:])
    whiteners = [inv(sqrtm(C)) for C in (A, B)]

    def cost(X):
        return sum(anp.sum(anp.log(anp.linalg.eigh(W @ X @ W)[0]) ** 2) for W in whiteners)

    same(solution(cost, m.SymmetricPositiveDefinite(3)), A @ sqrtm(inv(A) @ B))


def test_the_hyperbolic_mean_of_two_points_is_their_midpoint():
    ends = np.array([[0.9, 0.0], [-0.3, 0.0]])

    def cost(x):
        gaps = anp.sum((x - ends) ** 2, axis=1) / (1 - x @ x) / (1 - np.sum(ends**2, axis=1))
        return anp.sum(anp.arccosh(1 + 2 * gaps) ** 2)

    same(solution(cost, m.PoincareBall(2)), [np.tanh(np.arctanh(ends[:, 0]).mean()), 0])


def test_the_least_free_energy_on_the_simplex_is_the_softmax():
    same(solution(lambda x: x @ (anp.log(x) - REAL[0]), m.Simplex(6)), softmax(REAL[0]))


def test_a_vertex_of_the_simplex_is_reached():
    same(solution(lambda x: x @ REAL[0], m.Simplex(6)), np.eye(6)[REAL[0].argmin()])


@pytest.mark.parametrize("tolerance", [1e-6, 1e-12])
@pytest.mark.parametrize(
    ("manifold", "cost"),
    [
        (m.PSDFixedRank(6, 3), lambda y: squared(outer(y) - outer(REAL[:, :1]))),
        (m.PSDFixedRank(6, 3), lambda y: squared(outer(y) - outer(REAL[:, :1]) + np.eye(6))),
        (m.PSDFixedRankComplex(6, 2), squared),
        (m.Elliptope(6, 3), lambda y: -anp.sum(outer(y))),
        (m.FixedRank(6, 6, 3), lambda x: squared(x[0] @ x[1].T - outer(REAL[:, :1]))),
        (m.FixedRank(1, 1, 1), lambda x: squared(x[0] * x[1]) ** 0.5),
        (m.Product([m.Sphere(2), m.Elliptope(4, 2)]), lambda x: -anp.sum(outer(x[1]))),
    ],
)
def test_a_quotient_that_loses_rank_says_so_and_stays_finite(manifold, cost, tolerance):
    result = rtr.minimize(cost, manifold, gradient_tolerance=tolerance, seed=0)
    assert "lost rank" in result.message
    assert "lower rank" in result.message
    assert all(np.isfinite(part).all() for part in leaves(result.point))
    if result.success:
        manifold.check_point(result.point)


@pytest.mark.parametrize("retraction", ["qr", "polar"])
@pytest.mark.parametrize("length", [1.0, 1e3, 1e6, 1e9])
def test_a_long_step_on_stiefel_is_orthonormal_or_fails_openly(retraction, length):
    manifold, x = m.Stiefel(6, 3, retraction=retraction), np.eye(6, 3)
    step = length * manifold.projection(x, np.outer(REAL[0], REAL[1, :3]))
    try:
        with np.errstate(invalid="ignore"):
            y = manifold.retraction(x, step)
    except np.linalg.LinAlgError:
        y = np.nan * x
    if length <= 1e3 or np.isfinite(y).all():
        np.testing.assert_allclose(y.T @ y, np.eye(3), atol=1e-14)


@pytest.mark.parametrize(("dtype", "decades"), [("f8", 30), ("c16", 30), ("f4", 4)])
@pytest.mark.parametrize("seed", range(3))
def test_the_mean_of_two_covariances_is_the_same_in_any_units_of_their_rows(seed, dtype, decades):
    rng, is_complex = np.random.default_rng(seed), dtype == "c16"
    A, B = map(np.cov, rng.standard_normal((2, 6, 30, 2)) @ [1, 1j if is_complex else 0])
    units = np.outer(*[10 ** rng.uniform(-decades, decades, 6)] * 2)
    manifold = (m.HermitianPositiveDefinite if is_complex else m.SymmetricPositiveDefinite)(6)
    data = (units * [A, B]).astype(dtype)

    def cost(X):
        return anp.sum(manifold.distance(X, data) ** 2)

    result = rtr.minimize(cost, manifold, data[0], seed=seed)
    assert result.success
    np.testing.assert_allclose(result.point / units, A @ sqrtm(inv(A) @ B), atol=2e-3)
