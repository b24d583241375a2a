"""A diagnosis is right, or is not given."""

import re

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import example, given, settings
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr.diagnostics import check_gradient
from riemannian_rtr.manifolds import Euclidean
from riemannian_rtr.scipy import trust_rtr
from tests.support.interfaces import every_interface
from tests.support.models import seeds

TIMES = np.linspace(0.1, 5, 15)
powers = st.lists(st.floats(-7, 7), min_size=4, max_size=4).map(np.array)


def growth_fit(powers):
    """The misfit of a logistic curve, and a start. The last power is the cost's."""
    units = 10 ** powers[:3]

    def cost(x):
        height, lag, rate = x / units
        curve = height / (1 + anp.exp(lag - rate * TIMES))
        return 10 ** powers[3] * anp.sum((curve - np.sqrt(TIMES)) ** 2)

    return cost, units * [4.0, 0.5, 2.0]


@given(powers, seeds)
def test_check_gradient_passes_a_right_gradient_in_any_units(powers, seed):
    cost, x0 = growth_fit(powers)
    report = check_gradient(
        cost, Euclidean(3), x0, euclidean_gradient=autograd.grad(cost), seed=seed
    )
    assert report.passed, report


@given(powers, st.integers(0, 2), seeds)
def test_check_gradient_finds_one_wrong_entry_in_any_units(powers, entry, seed):
    cost, x0 = growth_fit(powers)
    wrong = lambda x: autograd.grad(cost)(x) * (1 + np.eye(3)[entry])  # noqa: E731
    assert not check_gradient(cost, Euclidean(3), x0, euclidean_gradient=wrong, seed=seed).passed


@settings(max_examples=20)
@given(powers, st.integers(0, 2))
@example(np.array([0.0, 0.25, -0.29527011300564343, 0.0]), 1)  # the longest secant agrees by chance
def test_the_solver_names_a_wrong_sign_in_any_units(powers, entry):
    cost, x0 = growth_fit(powers)
    wrong = lambda x: autograd.grad(cost)(x) * (1 - 2 * np.eye(3)[entry])  # noqa: E731
    result = rtr.minimize(cost, Euclidean(3), x0, euclidean_gradient=wrong, seed=0)
    assert result.status is rtr.Status.WRONG_GRADIENT


@every_interface
@pytest.mark.parametrize("size", [1e-1, 1e-4])
def test_a_cost_that_differs_between_two_calls_is_called_random(solve, size):
    rng = np.random.default_rng(0)

    def cost(x):
        return 1 + np.sum(np.cosh(x - 1)) + size * rng.random()

    def gradient(x):
        return np.sinh(x - 1) + size * rng.standard_normal(3)

    result = solve(cost, gradient, None, np.zeros(3))
    assert not result.success
    change = re.match(r"The cost is random: .* differ by (\S+)\. ", result.message)
    assert 0 < float(change[1]) <= size


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: abs(x - 0.3).sum(),
        lambda x: max(abs(x - [0.3, 0.1])),
        lambda x: x @ x + (x[0] < 1),
    ],
)
def test_a_gradient_that_nobody_gave_is_not_blamed_for_a_kink_or_a_jump(cost):
    result = scipy.optimize.minimize(cost, [1.1, 2.0], method=trust_rtr, options={"seed": 0})
    assert result.full_result.status is not rtr.Status.WRONG_GRADIENT
    assert "check_gradient" not in result.message


def test_a_rippled_valley_with_a_rounded_floor_is_not_taken_for_a_kink():
    def cost(x):  # LOGHAIRY of the CUTEst collection
        ripples = 30 * (anp.sin(7 * x[0]) * anp.cos(7 * x[1])) ** 2
        valleys = anp.sqrt(0.01 + (x[0] - x[1]) ** 2) + anp.sqrt(0.01 + x[0] ** 2)
        return anp.log(100 + ripples + 100 * valleys)

    result = rtr.minimize(cost, Euclidean(2), [-30, -20], seed=0)
    assert result.success, result.message
    np.testing.assert_allclose(result.point, 0, atol=1e-6)


def test_a_likelihood_without_a_maximum_is_neither_a_success_nor_a_wrong_gradient():
    samples = np.random.default_rng(0).standard_normal((2, 4))
    scatter = samples.T @ samples  # singular

    def cost(X):
        return anp.linalg.slogdet(X)[1] + anp.trace(anp.linalg.solve(X, scatter))

    result = rtr.minimize(cost, rtr.manifolds.SymmetricPositiveDefinite(4), np.eye(4), seed=0)
    assert not result.success
    assert result.status is not rtr.Status.WRONG_GRADIENT
    assert "within the tolerance" not in result.message


def test_a_tolerance_below_rounding_is_named_with_its_own_numbers():
    cost, x0 = growth_fit(np.array([-3.0, 0, 3, 5]))
    result = rtr.minimize(cost, Euclidean(3), x0, gradient_tolerance=1e-15, seed=0)
    assert result.status is rtr.Status.PRECISION_LIMIT
    assert result.gradient_norm > 1e-15
    assert f"at {result.gradient_norm:.2g}, above gradient_tolerance=1e-15" in result.message


def test_a_peak_that_has_left_the_data_is_no_minimizer():
    data = np.exp(-((TIMES - 2) ** 2))

    def cost(b):
        return anp.sum((b[0] * anp.exp(-((TIMES - b[1]) ** 2)) - data) ** 2)

    result = rtr.minimize(cost, Euclidean(2), [1.0, 9.0], seed=0)
    assert result.success, result.message
    np.testing.assert_allclose(result.point, [1, 2], rtol=1e-6)
