import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import (
    BFGS,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

from problems.sine_saddle import sine_saddle
from riemannian_rtr.scipy import trust_rtr
from tests.support.models import Counted

X0 = np.array([1.3, 0.7, 0.8, 1.9, 1.2])
EXACT = {"jac": rosen_der, "hessp": rosen_hess_prod}


def solve(fun=rosen, options=None, **keywords):
    return minimize(fun, X0, method=trust_rtr, options={"seed": 0, **(options or {})}, **keywords)


def test_it_solves_the_sine_saddle_where_trust_ncg_reports_success_at_the_saddle():
    case = sine_saddle(100_000, np.random.default_rng(0))
    problem = {"fun": case.cost, "x0": case.x0, "jac": case.gradient, "hessp": case.hessian}
    theirs = minimize(method="trust-ncg", **problem)
    ours = minimize(method=trust_rtr, options={"seed": 0}, **problem)
    assert (theirs.success, theirs.fun) == (True, pytest.approx(0.01))
    assert (ours.success, ours.fun) == (True, pytest.approx(0, abs=1e-10))


def test_the_result_has_the_fields_of_trust_ncg_and_true_counts():
    fun, jac, hessp = map(Counted, (rosen, rosen_der, rosen_hess_prod))
    result = solve(fun, jac=jac, hessp=hessp)
    theirs = minimize(rosen, X0, method="trust-ncg", **EXACT)
    assert result.keys() >= theirs.keys() - {"hess"}
    assert (result.nfev, result.njev, result.nhev) == (fun.calls, jac.calls, hessp.calls)
    np.testing.assert_array_equal(result.jac, rosen_der(result.x))
    assert not result.certificate.approximate
    assert "Converged" in repr(result)


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        np.ndarray.tolist,
        scipy.sparse.csr_array,
        scipy.sparse.coo_matrix,
        aslinearoperator,
    ],
)
def test_a_hessian_matrix_of_any_form_is_evaluated_once_per_point(form):
    hess = Counted(lambda x: form(rosen_hess(x)))
    result = solve(jac=rosen_der, hess=hess)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.nhev == hess.calls == 1 + sum(r.accepted for r in result.full_result.history)
    np.testing.assert_allclose(result.hess @ X0, rosen_hess(result.x) @ X0)


@pytest.mark.parametrize("jac", [rosen_der, None, "2-point"])
@pytest.mark.parametrize("hess", [None, "2-point", BFGS()])
def test_missing_derivatives_come_from_differences(jac, hess):
    fun = Counted(rosen)
    result = solve(fun, jac=jac, hess=hess)
    assert result.certificate.approximate
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
    assert (result.nfev, result.nhev) == (fun.calls, 0)


def test_without_any_derivative_it_still_leaves_a_saddle():
    result = minimize(lambda x: 100 + np.cos(x[0]) + x[1] ** 2, [0, 0], method=trust_rtr)
    assert (result.success, result.fun) == (True, pytest.approx(99))


@pytest.mark.parametrize("second", ["hess", "hessp"])
def test_args_reach_every_function_and_jac_may_be_true(second):
    hessians = {"hess": lambda x, c: 2 * np.eye(5), "hessp": lambda x, v, c: 2 * v}

    def both(x, centre):
        x -= centre  # SciPy hands out copies, so some functions do this
        return x @ x, 2 * x

    result = trust_rtr(both, X0, args=7.0, jac=True, **{second: hessians[second]})
    np.testing.assert_allclose(result.x, 7)
    result = solve(
        lambda x, c: both(x.copy(), c), args=(7.0,), jac=True, **{second: hessians[second]}
    )
    np.testing.assert_allclose(result.x, 7)


def test_both_forms_of_callback_work_and_can_stop_the_run():
    points = []

    def by_result(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        by_point(intermediate_result.x)

    def by_point(xk):
        points.append(xk)
        if len(points) % 3 == 0:
            raise StopIteration

    for callback in (by_point, by_result):
        result = solve(callback=callback, **EXACT)
        assert (result.nit, result.status, result.success) == (3, 99, False)
        np.testing.assert_array_equal(points[-1], result.x)


def test_a_callback_of_trust_constr_sees_the_state_and_stops_by_its_value():
    def callback(x, state):
        assert (state.fun, state.constr_violation) == (rosen(x), abs(x @ x - 1))
        return state.nit == 2

    result = solve(callback=callback, constraints={"type": "eq", "fun": lambda x: x @ x - 1})
    assert (result.nit, result.status) == (2, 99)


@pytest.mark.parametrize(
    "form",
    [
        lambda: {"bounds": [(np.zeros(1), np.full(1, 0.5))] + [(0, None)] * 4},
        lambda: {"bounds": zip([0] * 5, [0.5, 2, 2, 2, 2], strict=True)},
        lambda: {"constraints": np.array([{"type": "ineq", "fun": lambda x: 0.5 - x[0]}] * 2)},
    ],
)
def test_unusual_forms_of_limits_give_what_slsqp_gives(form):
    theirs = minimize(rosen, X0, method="SLSQP", jac=rosen_der, tol=1e-12, **form())
    assert solve(**EXACT, **form()).fun == pytest.approx(theirs.fun)


@pytest.mark.parametrize(
    ("x0", "constraints"), [(0 * X0, ()), (X0, {"type": "eq", "fun": lambda x: x @ x + 1})]
)
def test_jac_and_hess_are_those_of_the_result_and_not_of_the_last_point_tried(x0, constraints):
    jac, hess = Counted(lambda x: 4 * x**3), Counted(lambda x: np.diag(12 * x**2))
    keywords = {"constraints": constraints, "options": {"seed": 0, "maxiter": 3}}
    result = minimize(lambda x: np.sum(x**4), x0, method=trust_rtr, jac=jac, hess=hess, **keywords)
    assert (result.njev, result.nhev) == (jac.calls, hess.calls)
    np.testing.assert_equal((result.jac, result.hess), (jac(result.x), hess(result.x)))


def test_the_options_of_trust_ncg_keep_their_meaning(capsys):
    options = {"initial_trust_radius": 0.01, "max_trust_radius": 0.02, "eta": 0.2, "maxiter": 4}
    result = solve(options={**options, "return_all": True, "disp": True}, **EXACT)
    assert (result.nit, result.status) == (4, 1)
    np.testing.assert_array_equal(result.allvecs[0], X0)
    steps = np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1)
    np.testing.assert_allclose(steps, [0.01, 0.02, 0.02, 0.02])
    assert result.message in capsys.readouterr().out


def test_gtol_takes_precedence_over_tol():
    assert 1e-3 < np.linalg.norm(solve(tol=1.0, **EXACT).jac) <= 1
    assert np.linalg.norm(solve(tol=1.0, options={"gtol": 1e-10}, **EXACT).jac) <= 1e-10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": [(0, 1)] * 4}, "bounds must be a Bounds, or 5 pairs"),
        ({"bounds": Bounds(1, 0)}, "bounds: a lower limit is NaN or above"),
        ({"constraints": {"type": "less", "fun": sum}}, r"constraints\[0\] must be a Linear"),
        ({"options": {"eta": 2}}, "eta must be"),
        ({"tol": -1}, "tol must be"),
        ({"jac": rosen_der, "hess": lambda x: np.eye(4)}, "hess returned shape"),
        ({"jac": rosen_der, "hess": "exact"}, "hess must be a function"),
    ],
)
def test_what_it_cannot_do_is_refused(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**keywords)


def test_an_unknown_option_gets_scipys_warning_and_the_run_goes_on():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: gtoll. Did you mean 'gtol'"):
        assert solve(options={"gtoll": 1e-3}, **EXACT).success


@pytest.mark.parametrize("sparse", [scipy.sparse.coo_array, scipy.sparse.dok_array])
@pytest.mark.parametrize("n", [1, 2])
def test_sparse_matrices_of_one_row_are_matrices(n, sparse):
    row = sparse(np.ones((1, n)))
    for constraint in (
        LinearConstraint(row, -np.inf, n / 2),
        NonlinearConstraint(np.sum, -np.inf, n / 2, jac=lambda x: row),
    ):
        result = minimize(
            lambda x: ((x - 1) ** 2).sum(),
            np.zeros(n),
            jac=lambda x: 2 * (x - 1),
            hess=lambda x: sparse(2 * np.eye(n)),
            constraints=constraint,
            method=trust_rtr,
            options={"seed": 0},
        )
        assert result.success
        assert result.x == pytest.approx(np.full(n, 0.5), abs=1e-6)


@pytest.mark.parametrize("start", [np.float32, np.float64])
@pytest.mark.parametrize("units", [[1, 1, 1], [1, 1e3, 1e-2]])
def test_a_cost_in_single_precision_needs_no_jac(units, start):
    rng = np.random.default_rng(0)
    A = np.float32(rng.uniform(0, 1, (100, 3)) * units)
    b = np.float32(A @ np.divide([2, 1, -3], units) + 0.1 * rng.standard_normal(100))

    def cost(x):
        return np.sum((A @ np.float32(x) - b) ** 2)

    result = minimize(cost, np.zeros(3, start), method=trust_rtr, options={"seed": 0})
    assert result.success
    expected = np.linalg.lstsq(A.astype(float), b.astype(float))[0]
    assert result.x == pytest.approx(expected, rel=2e-3)


def test_a_constraint_in_single_precision_needs_no_jac():
    disc = {"type": "ineq", "fun": lambda x: 1 - np.float32(x) @ np.float32(x)}
    cost = lambda x: np.sum((x - [3, 4]) ** 2)  # noqa: E731
    result = minimize(cost, [0.1, 0.1], constraints=disc, method=trust_rtr, options={"seed": 0})
    assert result.success
    assert result.x == pytest.approx([0.6, 0.8], abs=2e-3)
