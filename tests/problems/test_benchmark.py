"""The benchmark's bookkeeping. No test depends on a time that was measured."""

from types import SimpleNamespace

import autograd
import numpy as np
import pytest

import riemannian_rtr as rtr
from problems import rectangular, sine_saddle
from problems.benchmark import bounded, field, limits, races, spellings, stiff, tables
from problems.benchmark.cutest import conditions
from problems.benchmark.memory import traced_peak
from problems.benchmark.races import RACES, Comparison, Lap
from problems.benchmark.squares import sparse
from riemannian_rtr.diagnostics import check_hessian
from tests.support.models import Counted


def laps(*seconds, reached=True):
    return [Lap(time, 1, reached, 0) for time in seconds]


def test_a_peer_that_fails_is_shown_and_left_out_of_the_ratio():
    results = {
        "a": {"Pymanopt": laps(2, 20, 1), "ours": laps(1, 1, 1)},
        "b": {"Pymanopt": laps(8), "ours": laps(1)},
        "saddle": {"Pymanopt": laps(0.001, reached=False), "ours": laps(1)},
    }
    assert races.mean_ratio(results, Comparison("", "Pymanopt", "ours")) == pytest.approx(4)
    assert "fails 1 of 1" in tables.race("autograd", results).splitlines()[-1]


def test_a_failure_of_ours_is_not_left_out():
    assert races.ratio(laps(5), laps(1, reached=False)) == 0


@pytest.mark.parametrize("name", RACES)
def test_every_contender_reaches_the_optimum(name):
    case = rectangular.cases_of_size(20, 30, seed=0)[0]
    case = RACES[name].cases(0, True)[-1] if name == "matrix" else case
    for prepare in RACES[name].contenders.values():
        point, products = prepare(case, 0)()
        assert case.cost(point) == pytest.approx(case.optimum(), rel=1e-9)
        assert products > 0


@pytest.mark.parametrize(("race", "solver"), [("hand-written", "Pymanopt"), ("scipy", "trust-ncg")])
def test_a_peers_products_are_counted_truly(race, solver):
    case = sine_saddle.cases(0, quick=True)[0]
    counted = Counted(case.hessian)
    case = type(case)(**vars(case) | {"hessian": lambda x, v: counted(x, v)})
    assert RACES[race].contenders[solver](case, 0)().calls == counted.calls


def test_memory_is_measured_in_vectors():
    assert traced_peak(lambda: np.ones(10**5) + np.ones(10**5)[::-1] * 2j) > 2 * 8e5
    assert limits.vectors_allocated_in_an_iteration(50_000) < 0.1
    assert limits.scale(50_000).peak_vectors <= 20


@pytest.mark.parametrize("case", field.cases(0, quick=True), ids=lambda case: case.name)
def test_a_problem_from_the_field_has_right_derivatives_and_reaches_its_optimum(case):
    assert check_hessian(case.cost, case.manifold, linearize=case.linearize, seed=0).passed
    assert case.solve(seed=0).cost == pytest.approx(case.optimum(), abs=1e-8)


@pytest.mark.parametrize("case", bounded.cases(0, quick=True), ids=lambda case: case.name)
def test_a_bounded_problem_has_right_derivatives_and_is_solved(case):
    v, t = np.random.default_rng(0).standard_normal(case.x0.shape), 1e-5
    ahead, behind = case.x0 + t * v, case.x0 - t * v
    gradient, product = case.linearize(case.x0)
    assert np.sum(gradient * v) == pytest.approx((case.cost(ahead) - case.cost(behind)) / (2 * t))
    change = case.linearize(ahead)[0] - case.linearize(behind)[0]
    np.testing.assert_allclose(product(v), change / (2 * t), atol=1e-6)
    result = case.solve(seed=0)
    assert result.success
    assert (result.point - case.bounds[0]).min() >= -1e-8


@pytest.mark.parametrize("case", spellings.cases(quick=True), ids=lambda case: case.name)
def test_two_spellings_are_the_same_cost(case):
    assert case.ordinary(case.point) == pytest.approx(case.by_matrices(case.point))


def test_the_chain_of_springs_has_the_least_cost_of_its_formula():
    case = stiff.springs(40)
    assert rtr.minimize(case.cost, case.manifold, case.x0, seed=0).cost == pytest.approx(
        case.optimum
    )


def test_the_independent_check_tells_a_minimizer_from_other_points():
    """The cost x₀² − x₁² on the unit circle."""
    H, none, free = np.diag([2.0, -2]), np.zeros((0, 2)), np.full(2, np.inf)
    problem = SimpleNamespace(xl=-free, xu=free, aub=none, aeq=none, bub=none[:, 0], beq=none[:, 0])
    vars(problem).update(
        grad=lambda x: H @ x,
        hess=lambda x: H,
        maxcv=lambda x: abs(x @ x - 1),
        cub=lambda x: none[:, 0],
        jcub=lambda x: none,
        hcub=lambda x: [],
        ceq=lambda x: np.array([x @ x - 1]),
        jceq=lambda x: 2 * x[None],
        hceq=lambda x: [2 * np.eye(2)],
    )
    points = np.array([[0, 1], [1, 0], [0.6, 0.8], [0, 1.1]])
    assert [conditions.are_met(problem, x) for x in points] == [True, False, False, False]


def test_the_patterns_that_scipy_is_told_are_those_of_the_jacobians():
    for _, residuals, x0, pattern in sparse.problems(8):
        assert not autograd.jacobian(residuals)(x0)[pattern.toarray() == 0].any()
