"""Fits end at known minimizers, with every source of derivatives."""

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr import Status
from riemannian_rtr import manifolds as m
from tests.support.models import NEVER_BY_CHANCE, PAPER_METHOD, seeds

either_jacobian = pytest.mark.parametrize("jacobian", [None, "2-point"])
TIMES = np.linspace(0, 5, 60)
SIGNAL = 2 * np.exp(-0.7 * TIMES) + 0.05 * np.random.default_rng(0).standard_normal(60)
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}


def fitted(*arguments, **options):
    fit = rtr.least_squares(*arguments, **{"seed": 0, **NEVER_BY_CHANCE} | options)
    assert fit.status is Status.CERTIFIED, fit.message
    return fit


def decay(b, signal=SIGNAL):
    return b[0] * anp.exp(-b[1] * TIMES) - signal


def decay_jacobian(b):
    return np.column_stack([np.ones_like(TIMES), -b[0] * TIMES]) * np.exp(-b[1] * TIMES)[:, None]


@pytest.mark.parametrize(
    "jacobian",
    [None, "2-point", decay_jacobian, lambda b: scipy.sparse.coo_array(decay_jacobian(b))],
)
def test_each_source_of_the_jacobian_gives_scipys_fit(jacobian):
    fit = fitted(decay, m.Euclidean(2), [1, 1], jacobian)
    assert fit.point == pytest.approx(scipy.optimize.least_squares(decay, [1, 1], **TIGHT).x)
    assert np.array_equal(fit.residuals, decay(fit.point))
    assert fit.cost == pytest.approx(fit.residuals @ fit.residuals / 2, rel=1e-14)
    assert fit.certificate.approximate == (jacobian is not None)
    assert fit.iterations <= 15


@pytest.mark.parametrize("size", [2, 80])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("xp", [jnp, torch], ids=["jax", "torch"])
def test_the_library_of_the_start_differentiates(xp, dtype, size):
    with jax.enable_x64(dtype == "float64"):
        target = xp.asarray(np.linspace(1, 2, size).astype(dtype))
        fit = fitted(
            lambda x: {"level": xp.exp(x) - target, "mean": (xp.exp(x) - target).sum() + 1},
            m.Euclidean(size),
            0 * target,
        )
        assert type(fit.point) is type(fit.residuals["level"]) is type(target)
        assert fit.standard_errors().dtype == target.dtype
    assert fit.cost == pytest.approx(1 / (size + 1) / 2, rel=1e-3)


@either_jacobian
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
def test_a_loss_gives_scipys_cost(loss, jacobian):
    spoilt = SIGNAL + 2.0 * (np.arange(60) % 9 == 0)
    options = {"loss": loss, "f_scale": 0.1}
    theirs = scipy.optimize.least_squares(decay, [2, 0.7], args=(spoilt,), **options, **TIGHT)
    fit = fitted(lambda b: decay(b, spoilt), m.Euclidean(2), [2, 0.7], jacobian, **options)
    assert fit.cost == pytest.approx(theirs.cost, rel=1e-9)
    assert fit.iterations <= 15


def test_a_loss_acts_on_whole_rows():
    corners = np.array([[0.0, 0.0], [4.0, 0.0], [5.0, 3.0], [0.0, 1.0]])
    fit = fitted(lambda x: corners - x, m.Euclidean(2), [1, 2], loss="huber", f_scale=0.01)
    # The sum of distances to a convex quadrilateral's corners is least where its diagonals cross.
    assert fit.point == pytest.approx([20 / 17, 12 / 17], abs=1e-5)


@either_jacobian
def test_large_residuals_converge_quickly(jacobian):
    t = np.arange(1, 21) / 5

    def brown_and_dennis(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    fit = fitted(brown_and_dennis, m.Euclidean(4), [25, 5, -5, -1], jacobian)
    assert 2 * fit.cost == pytest.approx(85822.2016, rel=1e-9)
    assert fit.iterations <= 35  # Gauss–Newton steps alone take hundreds


@either_jacobian
@pytest.mark.parametrize("n", [2, 100])
@pytest.mark.parametrize("start", [(0, 0), (1e-9, 1e-30), (2, 1e-20)])
def test_a_saddle_with_a_vanishing_jacobian_is_left(start, n, jacobian):
    squares = np.arange(1.0, n + 1)
    fit = fitted(lambda x: x**2 - squares, m.Euclidean(n), np.repeat(start, n // 2), jacobian)
    assert fit.point**2 == pytest.approx(squares, rel=1e-5)


def test_a_curved_valley_takes_few_steps():
    times, rates = np.linspace(0, 1.15, 24), np.array([1.0, 3.0, 5.0])
    signal = np.array([0.1, 0.9, 1.5]) @ np.exp(-np.outer(rates, times))
    fit = fitted(
        lambda b: b[0] @ anp.exp(-anp.outer(b[1], times)) - signal,
        m.Euclidean(2, 3),
        [[0.5, 3.6, 4.0], [0.7, 4.2, 6.3]],
    )
    assert np.sort(fit.point[1]) == pytest.approx(rates, rel=1e-5)
    assert fit.iterations <= 70  # straight ones take over a hundred


@settings(max_examples=20)
@given(seeds, st.sampled_from([None, "2-point"]))
def test_units_and_offsets_change_nothing(seed, jacobian):
    rng = np.random.default_rng(seed)
    height, width, factor = 10 ** rng.uniform(-9, 9, 3)
    centre, z = width * 10 ** rng.uniform(0, 7), np.linspace(-4, 4, 50)
    signal = np.exp(-z * z) + 0.01 * rng.standard_normal(50)
    least = scipy.optimize.least_squares(
        lambda b: b[0] * np.exp(-(((z - b[1]) / b[2]) ** 2)) - signal, [1, 0, 1], **TIGHT
    ).cost

    def peak(b):
        shape = anp.exp(-(((centre + width * z - b["centre"]) / b["width"]) ** 2))
        return factor * (b["height"] * shape / height - signal)

    start = {"height": 0.5 * height, "centre": centre + 0.5 * width, "width": 1.5 * width}
    manifold = m.Product({name: m.Euclidean(1) for name in start})
    fit = fitted(peak, manifold, start, jacobian, seed=seed)
    assert fit.cost == pytest.approx(factor * factor * least, rel=1e-5)


@pytest.mark.parametrize("jacobian", [None, "2-point", "complex", "real"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_complex_residuals_give_the_linear_solution(is_complex, jacobian):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((20, 6)).view(complex), rng.standard_normal(40).view(complex)
    real = np.kron(A.real, np.eye(2)) + np.kron(A.imag, [[0, -1], [1, 0]])
    real = real if is_complex else real[:, ::2]
    jacobian = {"complex": lambda x: A, "real": lambda x: real}.get(jacobian, jacobian)
    manifold = m.ComplexEuclidean(3) if is_complex else m.Euclidean(3)
    fit = fitted(lambda x: A @ x - b, manifold, None, jacobian)
    assert fit.point.view(float) == pytest.approx(np.linalg.lstsq(real, b.view(float))[0], abs=1e-6)


@either_jacobian
def test_a_rigid_motion_is_that_of_the_svd(jacobian):
    rng = np.random.default_rng(0)
    P, Q = rng.standard_normal((2, 30, 3))
    Q = P[:, [1, 2, 0]] + 5 + 0.3 * Q
    U, _, V = np.linalg.svd((Q - Q.mean(axis=0)).T @ P)
    motions, start = m.SpecialEuclideanGroup(3), (np.eye(3), np.zeros(3))
    R, _ = fitted(lambda x: P @ x[0].T + x[1] - Q, motions, start, jacobian).point
    np.testing.assert_allclose(R, U @ V, atol=1e-6)


@either_jacobian
@pytest.mark.parametrize("n", [5, 120])
def test_bounds_hold_at_every_evaluation(n, jacobian):
    rng = np.random.default_rng(0)
    A, b = np.eye(n) + 0.6 * np.eye(n, k=1), rng.standard_normal(n)

    def residuals(x):
        assert not isinstance(x, np.ndarray) or ((x >= 0) & (x <= 0.5)).all()
        return A @ x - b

    fit = fitted(residuals, m.Euclidean(n), np.zeros(n), jacobian, bounds=(0, 0.5))
    assert fit.cost == pytest.approx(scipy.optimize.lsq_linear(A, b, (0, 0.5), "bvls").cost)


@either_jacobian
def test_a_bound_on_a_curved_factor_holds_at_the_end(jacobian):
    fit = fitted(
        lambda x: x - np.array([2.0, 0]), m.Sphere(2), [0, 1], jacobian, bounds=(0.6, None)
    )
    assert fit.point == pytest.approx([0.8, 0.6], abs=1e-6)


def test_an_infinite_column_on_a_bound_is_left_out():
    fit = fitted(
        lambda b: anp.sqrt(b[0]) * TIMES + b[1] - SIGNAL, m.Euclidean(2), [1, 0], bounds=(0, None)
    )
    assert fit.point == pytest.approx([0, SIGNAL.mean()], abs=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"factorize": False},
        {"factorize": True},
        {"preconditioner": lambda x, v: v / 10},
        {"x_scale": [1, 0.1]},
        {"certify": False},
        PAPER_METHOD,
    ],
)
def test_the_options_of_minimize_apply(options):
    fit = rtr.least_squares(decay, m.Euclidean(2), [1, 1], seed=0, **options)
    assert fit.success
    assert fit.cost == pytest.approx(scipy.optimize.least_squares(decay, [1, 1]).cost, rel=1e-7)
    assert options.get("factorize", True) or not fit.history[-1].factorizations
