"""Success needs the cost's own consent, whatever the size, the manifold or the precision."""

import zlib

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr import Status
from riemannian_rtr import manifolds as m
from tests.support.models import NEVER_BY_CHANCE, certified, seeds, with_spectrum


def regression(n, rng):
    """Features, targets, and the least mean squared error."""
    X = rng.standard_normal((300, n))
    y = X @ rng.standard_normal(n) / n**0.5 + X[:, 1] + 0.1 * rng.standard_normal(300)
    return X, y, least_error(X, y)


def least_error(X, y):
    X = np.float64(X) / abs(X).max(axis=0)
    return np.mean((X @ np.linalg.lstsq(X, np.float64(y), rcond=None)[0] - y) ** 2)


@settings(max_examples=25)
@given(seeds, st.integers(3, 90), st.floats(-7, -4), st.sampled_from([None, False]))
def test_nearly_equal_features_are_told_apart_beside_a_curved_factor(seed, n, power, factorize):
    X, y, least = regression(n, np.random.default_rng(seed))
    X[:, 1] = X[:, 0] + 10**power * X[:, 1]  # the span of the columns stays as it is

    def cost(p):
        return anp.mean((X @ p[0] - y) ** 2) + p[1][0] ** 2

    start = np.zeros(n), np.array([0.6, 0.8])
    manifold = m.Product([m.Euclidean(n), m.Sphere(2)])
    result = certified(cost, manifold, start, factorize=factorize, seed=seed)
    assert result.cost == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("n", [8, 70])
@pytest.mark.parametrize(
    ("mean", "spread"), [(1990, 15), (101325, 200), (52.5, 0.05), (52.5, 0.005)]
)
def test_a_logistic_regression_on_a_raw_feature_is_solved_in_single_precision(n, mean, spread):
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((600, n))
    signs = np.sign(Z[:, 1] + Z[:, 2:].sum(axis=1) / n**0.5 + rng.logistic(size=600))
    Z[:, 0] = 1
    X = Z.copy()
    X[:, 1] = mean + spread * Z[:, 1]

    def loss_of(features):
        return lambda w: anp.mean(anp.logaddexp(np.float32(0), features @ w))

    least = certified(loss_of(Z * signs[:, None]), m.Euclidean(n), np.zeros(n)).cost
    raw = loss_of(np.float32(X * signs[:, None]))
    assert certified(raw, m.Euclidean(n), np.zeros(n, "f4")).cost == pytest.approx(least, rel=2e-3)


@pytest.mark.parametrize("n", [4, 60])
@pytest.mark.parametrize(
    ("least", "status"), [(1e-3, Status.PRECISION_LIMIT), (1, Status.CERTIFIED)]
)
def test_rounding_may_hide_only_a_small_share_of_the_cost(n, least, status):
    def errors(x, size):  # like rounding, they depend on every bit of the point
        return np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1, size)

    result = rtr.minimize(
        lambda x: least + np.mean((x - 1) ** 2) + 5e-4 * errors(x, 1)[0],
        m.Euclidean(n),
        np.zeros(n, "f4"),
        euclidean_gradient=lambda x: 2 * (x - 1 + 1e-4 * errors(x, n)) / n,
        euclidean_hessian=lambda x, v: 2 * v / n,
        seed=0,
    )
    assert result.status is status
    assert result.point == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("n", [2, 55])
@pytest.mark.parametrize("seconds", [100, 1000])
def test_a_regression_on_timestamps_is_solved(n, seconds):
    X, y, _ = regression(n, np.random.default_rng(0))
    X[:, 0] = 1
    least = least_error(X, y)
    X[:, 1] = 1.7e9 + seconds * X[:, 1]
    result = certified(lambda w: anp.mean((X @ w - y) ** 2), m.Euclidean(n), np.zeros(n))
    assert result.cost == pytest.approx(least, rel=1e-5)
    assert result.iterations < 100


@pytest.mark.parametrize("options", [{}, {"gradient_tolerance": 1e-5, "curvature_tolerance": 1e-3}])
@pytest.mark.parametrize("n", [3, 80])
def test_a_peak_that_neither_derivative_shows_is_left(n, options):
    def cost(x):  # autograd gives |x| the slope 0 at 0
        return anp.sum(x**4) - anp.abs(anp.sum(x)) * 4

    assert certified(cost, m.Euclidean(n), np.zeros(n), **options).cost == pytest.approx(-3 * n)


@pytest.mark.parametrize("tiny", [1e-30, 1e-60])
def test_the_tip_of_a_cone_is_left_for_a_slight_gain(tiny):
    def cost(x):  # least at 1.01, and only 1e-4 lower there than at the tip
        return 100 + anp.sqrt((x[0] - 1) ** 2 + tiny) + (x[0] - 1.51) ** 2

    assert certified(cost, m.Euclidean(1), [1.0]).point == pytest.approx([1.01], abs=1e-5)


@pytest.mark.parametrize("max_radius", [0.01, 0.3])
def test_the_search_keeps_to_the_largest_radius(max_radius):
    result = certified(lambda x: anp.cos(x[0]), m.Euclidean(1), [0.0], max_radius=max_radius)
    assert result.history[0].inner_stop == "saddle escape"
    assert max(row.step_norm for row in result.history) <= max_radius * (1 + 1e-9)
    assert result.cost == pytest.approx(-1)


def test_a_step_of_the_search_is_shortened_if_its_end_has_no_gradient():
    def gradient(x):
        return 2 * x * (x * x - 1) if abs(x[0]) < 1.001 else x * np.nan

    def cost(x):  # lower still where the gradient fails
        return (
            (x[0] ** 2 - 1) ** 2 / 2 if abs(x[0]) < 1.001 else -abs(x[0]) * np.exp(-abs(x[0]) / 50)
        )

    derivatives = {
        "euclidean_gradient": gradient,
        "euclidean_hessian": lambda x, v: (6 * x * x - 2) * v,
    }
    result = rtr.minimize(cost, m.Euclidean(1), [0.0], **derivatives, max_iterations=30, seed=0)
    assert not result.history[0].accepted
    assert result.cost < 0.01


def test_a_given_tolerance_accepts_what_it_allows():
    peak = lambda x: 1e-4 * (x[0] ** 4 - x[0] ** 2), m.Euclidean(1), [0.0]  # of curvature −2e-4
    loose = certified(*peak, curvature_tolerance=1e-3)
    sloping = certified(lambda x: x @ x, m.Euclidean(2), [1e-3, 0], gradient_tolerance=1e-2)
    assert loose.iterations == sloping.iterations == 0
    assert certified(*peak).cost == pytest.approx(-2.5e-5)


@settings(max_examples=30)
@given(seeds, st.integers(2, 80), st.floats(-7, -1), st.floats(-4, 4))
def test_a_preconditioner_hides_no_saddle(seed, n, power, unit):
    rng = np.random.default_rng(seed)
    basis, stiffness = np.linalg.qr(rng.standard_normal((n, n)))[0], np.geomspace(10**power, 1, n)
    curvatures, mode = np.append(-stiffness[0], stiffness[1:]), basis[:, 0]

    def cost(x):
        return anp.sum(curvatures * (x @ basis) ** 2) / 2 + stiffness[0] * (x @ mode) ** 4 / 4

    inverse = 10**unit * (basis / stiffness) @ basis.T
    options = {"preconditioner": lambda x, v: inverse @ v, "seed": seed, **NEVER_BY_CHANCE}
    result = certified(cost, m.Euclidean(n), np.zeros(n), **options)
    assert result.cost == pytest.approx(-stiffness[0] / 4, rel=1e-3)


def test_a_preconditioner_too_poor_for_the_finer_test_still_gets_a_certificate():
    H = np.geomspace(1e-12, 1, 3000)
    options = {"preconditioner": lambda x, v: v, "max_certificate_iterations": 2500}
    basis = np.fft.irfft, np.fft.rfft

    def product(v):
        return basis[0](H * basis[1](v))

    n = 2 * H.size - 2
    result = certified(
        lambda x: x @ product(x) / 2,
        m.Euclidean(n),
        np.zeros(n),
        linearize=lambda x: (product(x), product),
        **options,
    )
    assert result.hessian_products > 2500


@pytest.mark.parametrize("n", [10, 200])
def test_a_well_conditioned_problem_needs_no_newton_solve_at_its_end(n):
    rng = np.random.default_rng(0)
    H, b = with_spectrum(np.linspace(1, 2, n), rng), rng.standard_normal(n)
    problem = lambda x: x @ H @ x / 2 + b @ x + anp.sum(x**4) / 100, m.Euclidean(n), np.zeros(n)
    result = certified(*problem)
    # Two products compare with each other. CG gains a factor of 5.8 with each of the rest.
    assert result.certificate.hessian_products <= 2 + np.log(2e4 * n**0.5) / np.log(5.8)


@pytest.mark.parametrize(("sign", "status"), [(1, Status.UNCERTIFIED), (-1, Status.CERTIFIED)])
def test_a_variable_that_has_lost_its_influence_must_not_curve_downwards(sign, status):
    def cost(x):  # as x₀ goes from 1 to 0, the curvature along x₁ falls from 1 to ∓1e-87
        weight = anp.exp(200 * (x[0] - 1)) * (x[0] - sign * (1 - x[0]))
        return 1 + 1e8 * x[0] ** 2 + weight * x[1] ** 2 / 2

    result = rtr.minimize(cost, m.Euclidean(2), [1.0, 1e-9], seed=0)
    assert result.status is status
    assert ("plateau" in result.message) == (sign == 1)


@pytest.mark.parametrize("manifold", [m.ComplexSphere(3), m.ComplexEuclidean(3)], ids=str)
def test_a_hessian_that_is_wrong_at_one_point_serves_again_at_the_next(manifold):
    def cost(z):  # autograd finds no curvature of |z|² at 0
        return (anp.abs(z[2]) ** 2 - 1) ** 2

    result = certified(cost, manifold, np.array([1, 0, 0j]))
    assert result.cost < 1e-10
    assert not result.certificate.approximate
