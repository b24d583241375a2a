"""Standard errors and the covariance, and what a fit says of bad input."""

import pickle
from collections import namedtuple

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr import Status
from riemannian_rtr import manifolds as m
from tests.squares.test_solving import decay, decay_jacobian, either_jacobian, fitted
from tests.support.models import seeds

Line = namedtuple("Line", "slope offset")


@either_jacobian
def test_the_errors_are_those_that_nist_certifies_for_boxbod(jacobian):
    days, demand = np.array([1, 2, 3, 5, 7, 10]), np.array([109, 149, 149, 191, 213, 224])
    problem = lambda b: b[0] * (1 - anp.exp(-b[1] * days)) - demand, m.Euclidean(2), [100, 0.75]
    fit = pickle.loads(pickle.dumps(fitted(*problem, jacobian)))
    assert fit.point == pytest.approx([213.80940889, 0.54723748542], rel=1e-6)
    assert fit.standard_errors() == pytest.approx([12.354515176, 0.10455993237], rel=1e-6)


@settings(max_examples=20)
@given(seeds, st.integers(1, 70))
def test_a_linear_fit_has_the_textbooks_covariance_in_any_units(seed, n):
    rng = np.random.default_rng(seed)
    A, b, units = rng.standard_normal((90, n)), rng.standard_normal(90), 10 ** rng.uniform(-6, 6, n)
    fit = fitted(lambda x: A @ (x / units) - b, m.Euclidean(n), np.zeros(n), seed=seed)
    expected = np.linalg.lstsq(A, b)[1] / (90 - n) * np.linalg.inv(A.T @ A)
    np.testing.assert_allclose(fit.covariance() / np.outer(units, units), expected, atol=1e-7)
    assert fit.standard_errors() == pytest.approx(units * np.sqrt(expected.diagonal()), rel=1e-6)


def test_a_direction_has_the_errors_of_its_tangent_plane():
    samples = np.array([3.0, 4.0, 0.0]) + np.random.default_rng(0).standard_normal((50, 3))
    fit = fitted(lambda x: 5 * x - samples, m.Sphere(3))
    variance = 2 * fit.cost / (150 - 2) / 25 / 50
    expected = variance * (np.eye(3) - np.outer(fit.point, fit.point))
    np.testing.assert_allclose(fit.covariance(), expected, atol=1e-12)


@pytest.mark.parametrize("k", [1, 30])
def test_the_metric_does_not_enter_the_errors(k):
    samples = 1e-6 * np.random.default_rng(0).uniform(1, 2, (20, k, 2, 1))
    shape = (k, 2, 1) if k > 1 else (2, 1)
    fit = fitted(lambda x: x - samples, m.Positive(2, 1, k=k), np.full(shape, 1e-6))
    error = np.sqrt(2 * fit.cost / (38 * k) / 20)
    assert fit.standard_errors() == pytest.approx(np.full(shape, error), rel=1e-6)


def test_the_errors_have_the_form_of_the_point():
    t, y = np.array([-1.0, 0.0, 1.0]), np.array([0.0, 3.0, 0.0])
    manifold = m.Product({"line": m.Product([m.Euclidean(1)] * 2), "z": m.ComplexEuclidean(1)})
    start = {"line": Line(np.zeros(1), np.zeros(1)), "z": np.zeros(1, complex)}

    def residuals(x):
        z = x["z"]
        return [x["line"].slope * t + x["line"].offset - y, anp.real(z), 2 * anp.imag(z)]

    errors = fitted(residuals, manifold, start).standard_errors()  # s² is 6
    assert (*errors["line"].slope, *errors["line"].offset) == pytest.approx((3**0.5, 2**0.5))
    assert errors["z"] == pytest.approx([6**0.5 * (1 + 0.5j)])


@either_jacobian
def test_a_redundant_parameter_is_named_and_the_others_keep_their_errors(jacobian):
    plain = fitted(decay, m.Euclidean(2), [1, 1]).standard_errors()
    fit = fitted(lambda b: decay([b[0] * b[2], b[1]]), m.Euclidean(3), [1, 1, 1], jacobian)
    with pytest.warns(RuntimeWarning, match="2 of 3 entries of the point are not determined"):
        assert fit.standard_errors() == pytest.approx([np.inf, plain[1], np.inf], rel=1e-5)
    J = decay_jacobian([fit.point[0] * fit.point[2], fit.point[1]])
    J = np.column_stack([J[:, 0] * fit.point[2], J[:, 1], J[:, 0] * fit.point[0]])
    with pytest.warns(RuntimeWarning, match="understates"):
        covariance = fit.covariance()
    expected = 2 * fit.cost / 58 * np.linalg.pinv(J.T @ J, 1e-10)
    np.testing.assert_allclose(covariance, expected, atol=1e-9)


def test_an_exact_fit_says_that_the_noise_is_unknown():
    with pytest.warns(RuntimeWarning, match="noise is not determined"):
        assert fitted(lambda x: x - 1, m.Euclidean(1)).standard_errors() == np.inf


def test_a_fixed_variable_has_no_error():
    fit = fitted(decay, m.Euclidean(2), [1, 0.5], bounds=([0, 0.5], [9, 0.5]))
    column = decay_jacobian(fit.point)[:, 0]
    assert fit.standard_errors() == pytest.approx(
        [np.sqrt(2 * fit.cost / 59 / (column @ column)), 0]
    )


def test_a_large_sparse_fit_tells_a_free_gauge_from_what_is_determined():
    n = 1400
    noise = np.random.default_rng(0).standard_normal((4, n))

    def residuals(x):  # the second chain has no anchor
        steps = anp.diff(x, axis=1)
        return steps - noise[:2, 1:], steps - noise[2:, 1:], x[0, 0]

    fit = pickle.loads(pickle.dumps(fitted(residuals, m.Euclidean(2, n), np.zeros((2, n)))))
    with pytest.warns(RuntimeWarning, match="1400 of 2800 entries .* free gauge"):
        anchored, free = fit.standard_errors()
    variance = 2 * fit.cost / (2 * n - 2)
    assert anchored == pytest.approx(np.sqrt(variance * (1 + np.arange(n) / 2)), rel=1e-3)
    assert np.isinf(free).all()
    with pytest.raises(ValueError, match="pseudo-inverse would be too large"):
        fit.covariance()


def test_a_large_sparse_covariance_is_the_inverse():
    n = 2600
    signal = np.random.default_rng(0).standard_normal(n)
    fit = fitted(lambda x: (x - signal, x[1:] - x[:-1]), m.Euclidean(n), np.zeros(n))
    bands = np.array([np.full(n, -1.0), [2.0, *[3.0] * (n - 2), 2.0]])
    first = scipy.linalg.solveh_banded(bands, np.eye(n, 1))[:, 0]
    assert fit.covariance()[0] == pytest.approx(2 * fit.cost / (n - 1) * first, abs=1e-10)


def test_what_is_too_large_is_refused_and_the_fit_still_pickles():
    fit = fitted(lambda x: x - 1, m.Euclidean(40_000), np.zeros(40_000))
    with pytest.raises(ValueError, match="covariance of 40000 entries is too large to form"):
        fit.covariance()
    with pytest.raises(ValueError, match="40000 variables it would be too large"):
        pickle.loads(pickle.dumps(fit)).standard_errors()


def test_data_that_change_after_the_fit_never_give_wrong_errors():
    data = np.random.default_rng(0).standard_normal((3, 60))
    small = fitted(lambda x: x - data[:, :2], m.Euclidean(2))
    large = fitted(lambda x: x - data, m.Euclidean(60))
    data *= 10
    assert small.standard_errors() == pytest.approx(np.sqrt(2 * small.cost / 4 / 3))
    with pytest.raises(ValueError, match="have changed since the fit"):
        large.standard_errors()


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"residuals": 1}, TypeError, "residuals must be a function"),
        ({"residuals": lambda b: None}, TypeError, "residuals must return an array"),
        (
            {"residuals": lambda b: b * [1, np.nan]},
            ValueError,
            "not finite at x0: 1 of 2, first at position 1",
        ),
        (
            {"residuals": lambda b: np.interp([1], [0, 2], b)},
            TypeError,
            'residuals cannot .*"2-point"',
        ),
        ({"jacobian": "cs"}, ValueError, "jacobian must be None"),
        ({"jacobian": np.eye(2)}, TypeError, "jacobian must be None"),
        ({"jacobian": lambda b: decay_jacobian(b).T}, ValueError, r"\(2, 60\), but \(60, 2\)"),
        ({"jacobian": lambda b: None}, TypeError, "jacobian must return a dense or sparse"),
        ({"loss": "l1"}, ValueError, "loss must be 'linear' or"),
        ({"f_scale": 0}, ValueError, "f_scale must be positive"),
        ({"jac": decay_jacobian}, TypeError, "Did you mean 'jacobian'"),
        ({"constraints": []}, TypeError, "Unknown keyword 'constraints'"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        rtr.least_squares(
            **{"residuals": decay, "manifold": m.Euclidean(2), "x0": [1, 1]} | changes
        )


@either_jacobian
def test_a_change_of_shape_is_an_error_that_keeps_the_run(jacobian):
    def residuals(x):
        return (x[0] ** 3 - np.ones(3))[: 3 if x[0] > 2 else 2]

    with pytest.raises(ValueError, match=r"shape \(2,\), but \(3,\) at x0") as caught:
        rtr.least_squares(residuals, m.Euclidean(1), [9.0], jacobian, seed=0)
    assert 2 < caught.value.partial_result.point < 9


@pytest.mark.parametrize("loss", ["linear", "arctan"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_wall_of_residuals_that_are_not_finite_ends_the_run_before_it(value, loss):
    fit = rtr.least_squares(
        lambda x: anp.where(x > 0.5, x, value), m.Euclidean(1), [1], loss=loss, seed=0
    )
    assert fit.status is Status.NONFINITE_COST
    assert fit.residuals == pytest.approx(0.5)


def test_a_wrong_jacobian_is_no_success():
    fit = rtr.least_squares(decay, m.Euclidean(2), [1, 1], lambda b: abs(decay_jacobian(b)), seed=0)
    assert fit.status is Status.WRONG_GRADIENT
