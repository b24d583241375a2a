"""The method of multipliers: where it must recover, and what is everyday work."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize as so
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import riemannian_rtr as rtr
from riemannian_rtr import Constraint, Status
from riemannian_rtr import manifolds as m
from riemannian_rtr.constraints import multipliers
from riemannian_rtr.scipy import trust_rtr
from tests.support.models import certified, seeds

# A limit on the radius turns Newton's method off, which leaves the work to the subproblems.
both_ways = pytest.mark.parametrize("way", [{}, {"max_radius": 1e300}], ids=["Newton", "plain"])


def by_scipy(cost, x0, **problem):
    result = so.minimize(cost, x0, method=trust_rtr, options={"seed": 0}, **problem)
    assert result.success, result.message
    return result


@both_ways
@pytest.mark.parametrize("idle", [0.0, 1e3])
def test_a_minimax_of_steep_exponentials_is_solved(way, idle):
    centres = np.array([-1.0, 2.5])
    below = Constraint(lambda x: anp.exp((x[0] - centres) ** 2) - x[1], upper=0)
    problem = lambda x: x[1], m.Euclidean(3), np.array([0.2, 0, idle])
    assert certified(*problem, constraints=below, **way).cost == pytest.approx(np.exp(1.75**2))


def test_a_run_that_diverges_returns_to_its_best_point(monkeypatch):
    monkeypatch.setattr(multipliers, "_FIRST_PENALTY", 1e-3)
    problem, points = (lambda x: -anp.sum(x**4), m.Euclidean(1), np.array([0.5])), []
    limit = Constraint(lambda x: x, -1, 1)
    result = certified(*problem, constraints=limit, max_radius=1e300, callback=points.append)
    assert result.point == pytest.approx(1)
    assert max(state.point for state in points) > 2


@both_ways
@pytest.mark.parametrize("limit", [1, 3, 6])
def test_a_failure_returns_the_best_point_seen(way, limit):
    x0, points = np.array([0.6, -0.7]), []
    result = rtr.minimize(
        lambda x: anp.sum(anp.exp(-4 * x)),
        m.Euclidean(2),
        x0,
        constraints=Constraint(lambda x: anp.sum(x**4), upper=1),
        max_iterations=limit,
        callback=lambda state: points.append(state.point),
        seed=0,
        **way,
    )
    feasible = [np.sum(np.exp(-4 * x)) for x in (x0, *points) if np.sum(x**4) <= 1]
    assert result.status is Status.MAX_ITERATIONS
    assert result.constraint_violation == max(np.sum(result.point**4) - 1, 0) <= 1e-4
    assert result.cost == np.sum(np.exp(-4 * result.point)) <= min(feasible)


@both_ways
def test_a_cost_that_falls_along_a_constraint_is_unbounded(way):
    level = Constraint(lambda x: x[1], 1, 1)
    result = rtr.minimize(
        lambda x: -(x[0] ** 3), m.Euclidean(2), np.ones(2), constraints=level, seed=0, **way
    )
    assert result.status is Status.UNBOUNDED


def test_a_penalty_whose_rounding_error_hides_the_cost_earns_no_success(monkeypatch):
    monkeypatch.setattr(multipliers, "_FIRST_PENALTY", 1e40)
    plane = Constraint(lambda x: x @ np.array([0.3, 0.7, 0.1]), 1, 1)
    problem = lambda x: anp.sum((x - 5) ** 2), m.Euclidean(3), np.ones(3)
    result = rtr.minimize(*problem, constraints=plane, max_radius=1e300, seed=0)
    assert result.cost > 4.5**2 / 0.59 + 0.01
    assert not result.success


@both_ways
@pytest.mark.filterwarnings("ignore:Values in x were outside")  # from the SLSQP of SciPy 1.14
def test_a_control_problem_is_reported_as_solved(way):
    steps, h = 12, 0.25

    def dynamics(z):
        angle, speed, torque = z[: steps + 1], z[steps + 1 : -steps], z[-steps:]
        turning = anp.diff(angle) - h * speed[:-1]
        driving = anp.diff(speed) - h * (torque - anp.sin(angle[:-1]))
        return anp.concatenate([turning, driving, angle[:1] - 2, speed[:1]])

    limit, x0 = np.r_[np.full(2 * steps + 2, np.inf), np.full(steps, 0.4)], np.zeros(3 * steps + 2)
    problem = lambda z: z @ z, m.Euclidean(x0.size), x0
    result = certified(
        *problem, bounds=(-limit, limit), constraints=Constraint(dynamics, 0, 0), **way
    )
    equality = {"type": "eq", "fun": dynamics}
    peer = so.minimize(
        problem[0], x0, bounds=so.Bounds(-limit, limit), constraints=equality, tol=1e-10
    )
    assert result.cost == pytest.approx(peer.fun, rel=1e-7)


@settings(max_examples=20)
@given(seeds, st.sampled_from([10, 60]), st.booleans())
def test_a_linear_program_with_rows_in_any_units_meets_highs(seed, n, is_equality):
    rng = np.random.default_rng(seed)
    rows, cost, inside = rng.standard_normal((n // 2, n)), rng.standard_normal(n), rng.random(n)
    A = rows * 10 ** rng.uniform(-5, 5, (n // 2, 1))
    limit = so.LinearConstraint(A, A @ inside if is_equality else -np.inf, A @ inside)
    derivatives = {"jac": lambda x: cost, "hessp": lambda x, v: 0 * v}
    result = by_scipy(
        lambda x: cost @ x, np.ones(n), bounds=[(0, 1)] * n, constraints=limit, **derivatives
    )
    kind = "eq" if is_equality else "ub"
    best = so.linprog(cost, bounds=(0, 1), **{f"A_{kind}": rows, f"b_{kind}": rows @ inside})
    assert result.fun == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize("n", [30, 200])
@pytest.mark.parametrize("kernel", ["linear", "gaussian"])
def test_the_dual_of_a_support_vector_machine_closes_its_gap(n, kernel):
    rng = np.random.default_rng(n)
    points = rng.standard_normal((n, 4))
    labels = np.sign(points[:, 0] + rng.standard_normal(n))
    raw = points * [1, 30, 0.1, 5] + [0, 100, 0, 20]
    K = raw @ raw.T if kernel == "linear" else np.exp(-np.sum((points[:, None] - points) ** 2, 2))
    Q = K * np.outer(labels, labels)
    result = by_scipy(
        lambda a: a @ Q @ a / 2 - a.sum(),
        np.zeros(n),
        jac=lambda a: Q @ a - 1,
        hessp=lambda a, v: Q @ v,
        bounds=so.Bounds(0, 1),
        constraints=so.LinearConstraint(labels, 0, 0),
    )
    margins = Q @ result.x + labels * result.multipliers[0]
    primal = result.x @ Q @ result.x / 2 + (1 - margins).clip(0).sum()
    assert result.fun == pytest.approx(-primal, rel=1e-5)


@pytest.mark.parametrize("n", [8, 60])
def test_a_long_only_portfolio_without_jac_is_right_and_never_short(n):
    rng, shortest = np.random.default_rng(n), []
    returns = rng.normal(0, 0.01, (300, n)) + rng.normal(0, 0.005, (300, 1))

    def variance(w):
        shortest.append(w.min())
        return np.mean((returns @ w) ** 2)

    budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    result = by_scipy(variance, np.ones(n) / n, bounds=[(0, 1)] * n, constraints=budget)
    best = so.nnls(np.vstack([returns, np.ones(n)]), np.r_[np.zeros(300), 1])[0]
    np.testing.assert_allclose(result.x, best / best.sum(), atol=1e-4)
    assert min(shortest) >= 0
    assert result.nfev < 250 * 2 * n


@pytest.mark.parametrize(("n", "decades"), [(5, 7), (100, 3)])
@pytest.mark.parametrize("start", [0.0, 0.5])
def test_variables_in_mixed_units_reach_the_same_point_of_a_ball(n, decades, start):
    rng = np.random.default_rng(n)
    units, target = 10 ** rng.uniform(-decades, decades, n), 2 * rng.standard_normal(n)
    ball = Constraint(lambda x: anp.sum((x / units) ** 2), upper=1)
    problem = lambda x: anp.sum((x / units - target) ** 2), m.Euclidean(n), start * units
    result = certified(*problem, bounds=(0, None), constraints=ball)
    nearest = target.clip(0) / np.linalg.norm(target.clip(0))
    np.testing.assert_allclose(result.point / units, nearest, atol=1e-5)


@pytest.mark.parametrize(("n", "spread"), [(6, 30), (120, 4)])
def test_an_entropy_with_tiny_probabilities_is_solved(n, spread):
    energies = spread * np.random.default_rng(0).standard_normal(n)
    problem = lambda x: x @ (anp.log(x) + energies), m.Euclidean(n), np.ones(n) / n
    result = certified(*problem, bounds=(0, 1), constraints=Constraint(anp.sum, 1, 1))
    np.testing.assert_allclose(result.point, softmax(-energies), atol=1e-6)


def test_many_inequalities_do_not_make_the_run_crawl():
    y = np.linspace(0, 2, 150) + np.random.default_rng(1).normal(size=150)
    differences = np.diff(np.eye(150), axis=0)
    ordered = so.LinearConstraint(differences, 0)
    derivatives = {"jac": lambda x: 2 * (x - y), "hessp": lambda x, v: 2 * v}
    result = by_scipy(lambda x: np.sum((x - y) ** 2), y, constraints=ordered, **derivatives)
    np.testing.assert_allclose(result.x, so.isotonic_regression(y).x, atol=1e-5)
    assert result.nit < 200


def test_newtons_method_ends_a_small_problem_in_a_few_iterations():
    """Problem 71 of Hock and Schittkowski."""
    limits = [Constraint(anp.prod, 25), Constraint(lambda x: x @ x, 40, 40)]
    problem = (
        lambda x: x[0] * x[3] * anp.sum(x[:3]) + x[2],
        m.Euclidean(4),
        np.array([1.0, 5, 5, 1]),
    )
    result = certified(*problem, bounds=(1, 5), constraints=limits)
    assert result.cost == pytest.approx(17.0140173)
    assert result.iterations <= 8
    assert result.history[0].inner_stop == "Newton"


@pytest.mark.parametrize("n", [3, 30, 90])
def test_a_maximum_where_inequalities_only_touch_is_left(n):
    cube = Constraint(lambda x: x, 0, 1)
    result = certified(lambda x: -x @ x, m.Euclidean(n), np.zeros(n), constraints=cube)
    assert result.cost == pytest.approx(-n)


def test_a_minimizer_where_inequalities_only_touch_is_certified():
    square = Constraint(lambda x: x, 0, 1)
    result = certified(lambda x: x[0] * x[1], m.Euclidean(2), np.zeros(2), constraints=square)
    assert result.cost == pytest.approx(0, abs=1e-8)


def test_a_tolerance_below_rounding_is_not_blamed_on_the_constraints():
    sums = Constraint(lambda x: anp.cumsum(x)[::3], 0.1, 0.1)
    problem = lambda x: anp.sum((x - np.arange(60)) ** 2), m.Euclidean(60)
    result = rtr.minimize(*problem, constraints=sums, constraint_tolerance=1e-30, seed=0)
    assert result.status is Status.PRECISION_LIMIT
    assert result.constraint_violation < 1e-12


def test_multipliers_from_a_start_where_the_gradient_vanishes_do_not_spoil_the_run():
    rng = np.random.default_rng(0)
    units, slopes = 10 ** rng.uniform(-3, 3, 60), rng.standard_normal(60)
    shell = Constraint(lambda x: anp.sum((x / units) ** 2), 0.01, 0.01)
    problem = lambda x: anp.sum((x / units - slopes) ** 2), m.Euclidean(60), np.zeros(60)
    result = certified(*problem, constraints=shell)
    np.testing.assert_allclose(
        result.point / units, slopes / np.linalg.norm(slopes) / 10, atol=1e-6
    )
    assert result.iterations < 200


@pytest.mark.parametrize("seed", range(3))
def test_a_constraint_that_grows_steep_does_not_loosen_its_own_tolerance(seed):
    """The infimum is at the origin, where the constraint has a pole."""
    ratio = Constraint(lambda x: x[1] * x[2] / (x[0] ** 2 + x[1] ** 2), 2, 2)
    problem = lambda x: x[0] ** 2 + x[1] ** 2, m.Euclidean(3), np.array([0.7, 0.3 + seed, 1])
    result = rtr.minimize(*problem, constraints=ratio, max_iterations=450, seed=seed)
    assert result.cost < 1e-6
    assert result.constraint_violation <= (1e-8 if result.success else 1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_a_wrong_jacobian_is_named(seed):
    total = Constraint(np.sum, 1, 1, jacobian=lambda x: np.arange(1.0, 5))
    result = rtr.minimize(
        lambda x: anp.sum((x - 2) ** 2), m.Euclidean(4), constraints=total, seed=seed
    )
    assert result.status is Status.WRONG_GRADIENT


def test_a_uniform_approximation_with_many_constraints_has_chebyshevs_error():
    t = np.cos(np.linspace(0, np.pi, 101))
    misfit = lambda x: np.vander(t, 4) @ x[:4] - t**4  # noqa: E731
    band = Constraint(lambda x: anp.concatenate([misfit(x), -misfit(x)]) - x[4], upper=0)
    result = certified(lambda x: x[4], m.Euclidean(5), np.zeros(5), constraints=band)
    assert result.cost == pytest.approx(1 / 8)


def test_constraints_that_are_idle_or_empty_change_nothing():
    limits = [Constraint(lambda x: x @ x, upper=1e12), Constraint(lambda x: x)]
    problem = lambda x: anp.sum((x - 3) ** 2), m.Euclidean(2), np.zeros(2)
    for constraints in limits, Constraint(lambda x: x[:0], 0):
        np.testing.assert_allclose(certified(*problem, constraints=constraints).point, 3)
