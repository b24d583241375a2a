"""A Hessian that is given as a matrix is factored, and not only multiplied by vectors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
from scipy.stats import ortho_group

import riemannian_rtr as rtr
from riemannian_rtr.scipy import trust_rtr
from tests.support.models import seeds


def solve(fun, x0, jac, hess, **keywords):
    return minimize(fun, x0, jac=jac, hess=hess, method=trust_rtr, options={"seed": 0}, **keywords)


def with_eigenvalues(values, seed):
    basis = ortho_group.rvs(len(values), random_state=seed)
    return (basis * values) @ basis.T


@pytest.mark.parametrize("n", [20, 100])
def test_an_ill_conditioned_quadratic_takes_a_third_of_the_products_of_cg(n):
    H, b = with_eigenvalues(np.geomspace(1e-4, 1, n), 0), np.ones(n)
    problem, x = (
        (lambda x: x @ H @ x / 2 - b @ x, 0 * b, lambda x: H @ x - b),
        np.linalg.solve(H, b),
    )
    result, by_cg = solve(*problem, lambda x: H), solve(*problem, None, hessp=lambda x, v: H @ v)
    assert result.success
    assert np.linalg.norm(result.x - x) < 1e-6 * np.linalg.norm(x)
    assert result.full_result.hessian_products < by_cg.full_result.hessian_products / 3


@given(st.integers(2, 60), st.floats(-5, 0), seeds)
def test_a_saddle_is_left_however_slight_and_the_certificate_is_true(n, power, seed):
    H = with_eigenvalues(np.r_[-(10**power), np.linspace(1, 2, n - 1)], seed)

    def hess(x):
        return H + (x @ x) * np.eye(n) + 2 * np.outer(x, x)

    cost, jac = lambda x: x @ H @ x / 2 + (x @ x) ** 2 / 4, lambda x: H @ x + (x @ x) * x
    result = solve(cost, np.zeros(n), jac, hess)
    assert result.fun == pytest.approx(-(100**power) / 4, rel=1e-3)
    assert np.linalg.eigvalsh(hess(result.x))[0] > -result.certificate.curvature_tolerance


@given(st.lists(st.floats(-6, 6), min_size=4, max_size=4), st.booleans())
def test_units_and_bounds_leave_the_answer_as_it_is(powers, is_bounded):
    units = 10.0 ** np.array(powers)
    result = solve(
        lambda x: rosen(x / units),
        0.5 * units,
        lambda x: rosen_der(x / units) / units,
        lambda x: rosen_hess(x / units) / np.outer(units, units),
        bounds=[(0, 2 * unit) for unit in units] if is_bounded else None,
    )
    assert result.success
    assert result.x / units == pytest.approx(np.ones(4), abs=1e-5)


def test_a_matrix_whose_factored_triangle_hides_a_saddle_earns_no_certificate():
    H = np.array([[1.0, 3], [3, 1]])
    cost, jac = lambda x: x @ H @ x / 2 + (x @ x) ** 2, lambda x: H @ x + 4 * (x @ x) * x
    result = solve(cost, np.zeros(2), jac, lambda x: np.triu(H))
    assert result.full_result.status is rtr.Status.ASYMMETRIC_HESSIAN
