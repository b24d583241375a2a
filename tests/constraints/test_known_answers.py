"""Bounds and constraints, against known answers."""

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.optimize as so
import scipy.sparse
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import riemannian_rtr as rtr
from problems.benchmark.memory import traced_peak
from riemannian_rtr import Constraint, Status
from riemannian_rtr import manifolds as m
from riemannian_rtr.pymanopt import RandomizedTrustRegions
from riemannian_rtr.scipy import trust_rtr
from tests.support.models import certified, seeds, symmetric

A = symmetric(6)
TARGET = np.array([3.0, 4, -1])


@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray, torch.from_numpy])
@pytest.mark.parametrize("derivatives", ["automatic", "jacobian", "both"])
def test_the_nearest_point_of_a_ball_in_an_orthant_has_the_known_multipliers(convert, derivatives):
    given = {"jacobian": lambda x: 2 * x, "hessian": lambda x, y, v: 2 * y * v}
    given = dict(list(given.items())[: ["automatic", "jacobian", "both"].index(derivatives)])
    with jax.enable_x64(True):
        target, x0 = convert(TARGET), convert(np.zeros(3))
        limits = [
            Constraint(lambda x: (x * x).sum(), upper=1, **given),
            Constraint(lambda x: x, -9, 9),
        ]
        result = certified(
            lambda x: ((x - target) ** 2).sum(),
            m.Euclidean(3),
            x0,
            bounds=(0, None),
            constraints=limits,
        )
    assert type(result.point) is type(result.multipliers[1]) is type(x0)
    np.testing.assert_allclose(result.point, [0.6, 0.8, 0], atol=1e-7)
    np.testing.assert_allclose(result.multipliers[0], 4, rtol=1e-6)
    np.testing.assert_array_equal(result.multipliers[1], np.zeros(3))
    np.testing.assert_allclose(result.bound_multipliers, [0, 0, -2], atol=1e-6)
    assert result.point.min() == 0
    assert result.cost == pytest.approx(17) == result.history[-1].cost
    assert result.constraint_violation <= 1e-8
    assert result.certificate.approximate == (derivatives == "jacobian")


@settings(max_examples=25)
@given(seeds)
def test_success_implies_the_first_and_second_order_conditions(seed):
    rng = np.random.default_rng(seed)
    H, Q, b, rows = symmetric(6, seed), symmetric(6, seed + 1), rng.random(6), rng.random((2, 6))
    limits = [Constraint(lambda x: rows @ x, upper=0.5), Constraint(lambda x: x @ Q @ x, 0, 0)]
    problem = lambda x: x @ H @ x + b @ x, m.Euclidean(6), 0.1 * rng.standard_normal(6)
    result = certified(*problem, bounds=(-1, 1), constraints=limits, seed=seed)
    x, (y, z), w = result.point, result.multipliers, result.bound_multipliers
    assert max(abs(x).max() - 1, (rows @ x).max() - 0.5, abs(x @ Q @ x)) <= 1e-8
    assert np.linalg.norm(2 * H @ x + b + y @ rows + 2 * z * Q @ x + w) <= 1.01e-6
    assert min(*y, *(w * x)) >= 0
    assert max(*abs(y * (rows @ x - 0.5)), *abs(w * (abs(x) - 1))) <= 1e-6
    free = scipy.linalg.null_space(np.vstack([rows[y > 0], np.eye(6)[w != 0], Q @ x]))
    assert np.linalg.eigvalsh(free.T @ (2 * H + 2 * z * Q) @ free).min(initial=0) > -1e-3


@pytest.mark.parametrize("start", [0.0, 1e-3])
@pytest.mark.parametrize("lower", [-1, 0])
def test_a_concave_cost_goes_from_the_centre_or_a_corner_to_a_vertex(start, lower):
    result = certified(lambda x: -x @ x, m.Euclidean(5), np.full(5, start), bounds=(lower, 1))
    np.testing.assert_array_equal(abs(result.point), 1)


@pytest.mark.parametrize("start", [np.zeros(6), *np.linalg.eigh(A)[1].T[[2, 5]]])
def test_a_constrained_saddle_is_left(start):
    unit = Constraint(lambda x: x @ x, 1, 1)
    result = certified(lambda x: x @ A @ x, m.Euclidean(6), start, constraints=unit)
    assert result.cost == pytest.approx(np.linalg.eigvalsh(A)[0]) == -result.multipliers[0]


@settings(max_examples=20)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(-9, 9))
def test_neither_units_nor_redundancy_change_the_answer(first, second, of_cost):
    a, b, c = (10.0**power for power in (first, second, of_cost))
    limits = [
        Constraint(lambda x: a * (x @ x), upper=a),
        Constraint(lambda x: b * x[2], 0, 0),
        Constraint(lambda x: anp.array([x[2], 2 * x[2]]), 0, 0),
    ]
    problem = lambda x: c * anp.sum((x - TARGET) ** 2), m.Euclidean(3), np.ones(3)
    result = certified(*problem, constraints=limits)
    np.testing.assert_allclose(result.point, [0.6, 0.8, 0], atol=1e-6)
    assert result.multipliers[0] == pytest.approx(4 * c / a, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_contradictory_constraints_end_where_the_violation_is_least(unit):
    limits = [
        Constraint(lambda x: unit * x[0], lower=2 * unit),
        Constraint(lambda x: x[0], upper=1),
    ]
    result = rtr.minimize(lambda x: x @ x, m.Euclidean(2), constraints=limits, seed=0)
    assert (result.status, result.success, result.certificate) == (Status.INFEASIBLE, False, None)
    assert result.point[0] == pytest.approx(1.5, abs=1e-4)
    result = rtr.minimize(lambda x: x[0], m.Sphere(4), bounds=(1, None), seed=0)
    assert (result.status, result.constraint_violation) == (Status.INFEASIBLE, pytest.approx(0.5))


@pytest.mark.parametrize("size", [1, 10])
def test_an_entropy_that_is_undefined_outside_its_bounds_is_solved(size):
    energies = size * A[0]
    problem = lambda x: x @ (anp.log(x) + energies), m.Euclidean(6), np.eye(6)[0]
    result = certified(*problem, bounds=(0, 1), constraints=Constraint(anp.sum, 1, 1))
    np.testing.assert_allclose(result.point, softmax(-energies), atol=1e-6)
    assert result.point.min() > 0


def test_a_minimizer_on_a_bound_beyond_which_the_cost_raises_is_found():
    def cost(x):
        assert x.min() >= 0
        return np.sum(x**1.5 - TARGET * x)

    result = so.minimize(cost, np.ones(3), bounds=[(0, None)] * 3, method=trust_rtr)
    assert result.success
    np.testing.assert_allclose(result.x, (np.maximum(TARGET, 0) / 1.5) ** 2, atol=1e-4)


@pytest.mark.parametrize("form", ["euclidean", "riemannian"])
@pytest.mark.parametrize("shift", [0.0, 20.0])
def test_a_cost_that_ends_at_its_bounds_gets_their_multipliers(form, shift):
    def cost(x):
        return np.sum((x - TARGET - shift) ** 2) if x.min() >= shift else np.nan

    given = {
        f"{form}_gradient": lambda x: 2 * (x - TARGET - shift),
        f"{form}_hessian": lambda x, v: 2 * v,
    }
    result = certified(
        cost, m.Euclidean(3), np.full(3, shift + 1), bounds=(shift, shift + 3.5), **given
    )
    np.testing.assert_allclose(result.point - shift, [3, 3.5, 0], atol=1e-6)
    np.testing.assert_allclose(result.bound_multipliers, [0, 1, -2], atol=1e-6)


def test_a_cost_that_falls_without_end_outside_the_constraints_is_solved():
    limit = Constraint(lambda x: anp.array([x[0], x[1], x[2], 3 - anp.sum(x)]), 0)
    result = certified(
        lambda x: -anp.prod(x), m.Euclidean(3), np.array([2, 0.5, 0.1]), constraints=limit
    )
    np.testing.assert_allclose(result.point, 1, atol=1e-5)


def test_non_negative_pca_finds_a_planted_direction_through_two_interfaces():
    spike = np.array([0.6, 0.8, 0, -0.3, -0.2, 0])
    manifold, x0 = pymanopt.manifolds.Sphere(6), np.ones(6) / 6**0.5
    ours = certified(lambda x: -((spike @ x) ** 2), m.Sphere(6), x0, bounds=(0, None))
    cost = pymanopt.function.pytorch(manifold)(lambda x: -((torch.from_numpy(spike) @ x) ** 2))
    theirs = RandomizedTrustRegions(verbosity=0, seed=0).run(
        pymanopt.Problem(manifold, cost), initial_point=x0, constraints=[Constraint(torch.sin, 0)]
    )
    for result in (ours, theirs):
        np.testing.assert_allclose(result.point, np.maximum(spike, 0), atol=1e-6)


@pytest.mark.parametrize("form", ["automatic", "riemannian"])
def test_a_constrained_rayleigh_quotient_is_an_eigenvalue_on_the_null_space(form):
    rows, sphere = symmetric(6, 1)[:2], m.Sphere(6)
    given = {
        "riemannian_gradient": lambda x: sphere.projection(x, 2 * A @ x),
        "riemannian_hessian": lambda x, v: sphere.riemannian_hessian(x, 2 * A @ x, 2 * A @ v, v),
    }
    limit, basis = Constraint(lambda x: rows @ x, 0, 0), scipy.linalg.null_space(rows)
    result = certified(
        lambda x: x @ A @ x, sphere, constraints=limit, **(given if form == "riemannian" else {})
    )
    assert result.cost == pytest.approx(np.linalg.eigvalsh(basis.T @ A @ basis)[0])
    assert not result.certificate.approximate


def test_the_lovasz_number_of_a_pentagon_is_the_root_of_five():
    edges = Constraint(lambda Y: anp.sum(Y * Y[[1, 2, 3, 4, 0]], axis=1), 0, 0)
    problem = lambda Y: -anp.sum(anp.sum(Y, axis=0) ** 2), m.Spectrahedron(5, 4)
    assert certified(*problem, constraints=edges).cost == pytest.approx(-(5**0.5))


def test_bounds_follow_the_containers_of_the_point():
    manifold = m.Product({"a": m.Euclidean(2), "b": m.Sphere(2)})
    problem = lambda p: anp.sum(p["a"]) + p["b"][0], manifold
    result = certified(*problem, bounds=({"b": None, "a": [1, 2]}, 5))
    assert result.cost == pytest.approx(2)
    np.testing.assert_allclose(result.bound_multipliers["a"], -1, rtol=1e-6)


def test_many_bounds_and_sparse_constraints_take_memory_in_proportion():
    n, results = 20_000, []
    target = np.random.default_rng(0).random(n)
    sums = rtr.as_operator(scipy.sparse.kron(scipy.sparse.eye_array(n // 10), np.ones((1, 10))))
    limits = {"bounds": (0, None), "constraints": Constraint(lambda x: sums @ x, 1, 1)}
    problem = lambda x: anp.sum((x - target) ** 2), m.Euclidean(n)
    peak = traced_peak(lambda: results.append(certified(*problem, **limits, factorize=False)))
    assert peak < 100 * 8 * n
    ordered = -np.sort(-target.reshape(-1, 10))
    levels = ((ordered.cumsum(axis=1) - 1) / np.arange(1, 11)).max(axis=1)
    np.testing.assert_allclose(
        results[0].point, np.maximum(target - levels.repeat(10), 0), atol=1e-6
    )


def test_history_callback_limits_and_seeds_work_as_without_constraints(capsys):
    def solve(**options):
        limit = Constraint(lambda x: x @ x, upper=1)
        problem = lambda x: anp.sum((x - TARGET) ** 2), m.Euclidean(3)
        return rtr.minimize(*problem, constraints=limit, seed=1, **options)

    def interrupt(state):
        if state.iteration == 3:
            raise KeyboardInterrupt

    states = []
    result = solve(callback=states.append, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == result.iterations + 3
    assert [row.cost for row in solve().history] == [state.cost for state in states]
    assert [np.sum((s.point - TARGET) ** 2) for s in states] == [s.cost for s in states]
    limited = solve(max_iterations=result.iterations - 2)
    assert (limited.status, limited.iterations) == (Status.MAX_ITERATIONS, result.iterations - 2)
    assert solve(max_time=0).status is Status.MAX_TIME
    assert solve(callback=lambda state: state.iteration == 2).iterations == 2
    assert solve(certify=False).status is Status.GRADIENT_TOLERANCE
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(callback=interrupt)
    assert caught.value.partial_result.cost == states[2].cost


BALL = so.NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
FLOOR = so.LinearConstraint(scipy.sparse.csr_array([[0, 0, 1.0]]), 0)
SCIPY_FORMS = [
    {"bounds": [(None, 9), (0, None), (0, 0)], "constraints": BALL},
    {
        "bounds": so.Bounds(0),
        "constraints": {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (1,)},
    },
    {"constraints": [FLOOR, {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}]},
    {
        "constraints": (
            so.LinearConstraint([0, 0, 1], 0, 0),
            so.NonlinearConstraint(
                BALL.fun,
                0,
                1,
                lambda x: scipy.sparse.csr_array(2 * x[None]),
                lambda x, y: 2 * y[0] * scipy.sparse.eye_array(3),
            ),
        )
    },
]


@pytest.mark.parametrize("form", SCIPY_FORMS)
@pytest.mark.parametrize(
    "given", [{}, {"jac": lambda x: 2 * (x - TARGET), "hessp": lambda x, v: 2 * v}]
)
def test_scipys_forms_are_taken(form, given):
    problem = lambda x: np.sum((x - TARGET) ** 2), np.ones(3)
    result = so.minimize(*problem, method=trust_rtr, options={"seed": 0}, **form, **given)
    assert result.success, result.message
    assert result.maxcv <= 1e-8
    np.testing.assert_allclose(result.x, [0.6, 0.8, 0], atol=1e-5)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"bounds": [(0, 1)] * 3}, "bounds must be a pair"),
        ({"bounds": (np.zeros(2), 1)}, r"bounds: the limits must be numbers that fit shape \(3,\)"),
        ({"constraints": [sum]}, "constraints must be a list of rtr.Constraint"),
        ({"constraints": Constraint(anp.sum, 1, 0)}, r"constraints\[0\]: a lower limit"),
        (
            {"constraints": Constraint(lambda x: x * np.nan)},
            r"constraints\[0\] must be real and finite",
        ),
        (
            {"constraints": Constraint(sum, 0, jacobian=lambda x: x[:2])},
            r"\[0\].jacobian returned shape",
        ),
        ({"bounds": (0, 1), "constraint_tolerance": 0}, "constraint_tolerance must be positive"),
    ],
)
def test_a_bad_argument_is_named(limits, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rtr.minimize(lambda x: x @ x, m.Euclidean(3), **limits)


def test_an_obstacle_problem_with_many_contacts_meets_non_negative_least_squares():
    n = 200
    differences = (np.eye(n + 1, n) - np.eye(n + 1, n, -1)) * (n + 1) ** 0.5
    K, load = differences.T @ differences, np.full(n, -10 / (n + 1))
    floor = -0.3 - 0.1 * np.sin(np.linspace(0, 9, n))
    result = certified(
        lambda x: x @ K @ x / 2 - load @ x,
        m.Euclidean(n),
        np.zeros(n),
        linearize=lambda x: (K @ x - load, lambda v: K @ v),
        bounds=(floor, None),
    )
    free = np.linalg.solve(K, load)
    lift = so.nnls(differences, differences @ (free - floor), maxiter=10_000)[0]
    np.testing.assert_allclose(result.point, floor + lift, atol=1e-5)
    assert result.iterations < 300


def test_isotonic_regression_meets_the_pooling_of_adjacent_violators():
    y = np.linspace(0, 2, 60) + np.random.default_rng(0).normal(size=60)
    ordered = [Constraint(anp.diff, lower=0)]
    result = certified(lambda x: anp.sum((x - y) ** 2), m.Euclidean(60), constraints=ordered)
    np.testing.assert_allclose(result.point, so.isotonic_regression(y).x, atol=1e-5)


def test_a_non_negative_factorization_is_exact_where_one_exists():
    rng = np.random.default_rng(0)
    data = rng.random((12, 2)) @ rng.random((2, 9))

    def cost(x):
        return anp.sum((x[:12] @ x[12:].T - data) ** 2)

    assert certified(cost, m.Euclidean(21, 2), rng.random((21, 2)), bounds=(0, None)).cost < 1e-10


def test_a_constraint_far_from_the_start_is_met():
    far = [Constraint(lambda x: x @ x, lower=1e8)]
    result = certified(lambda x: x @ (np.array([1, 2]) * x), m.Euclidean(2), constraints=far)
    np.testing.assert_allclose(abs(result.point), [1e4, 0], atol=1e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_start_at_the_origin_finds_the_unit_of_the_variables(unit):
    ball = [Constraint(lambda x: x @ x / unit**2, upper=1)]
    problem = lambda x: anp.sum((x / unit - TARGET) ** 2), m.Euclidean(3), np.zeros(3)
    result = certified(*problem, bounds=(0, None), constraints=ball)
    np.testing.assert_allclose(result.point / unit, [0.6, 0.8, 0], atol=1e-6)


def test_rounding_in_large_variables_does_not_keep_small_ones_from_feasibility():
    """Problem 75 of Hock and Schittkowski, with powers near 1000 and angles below 1."""

    def balance(x):
        a, b = x[2], x[3]
        flows = anp.sin(anp.array([[-a, -b], [a, a - b], [b, b - a]]) - 0.25).sum(axis=1)
        return 1000 * flows + anp.array([894.8 - x[0], 894.8 - x[1], 1294.8])

    result = rtr.minimize(
        lambda x: 3 * x[0] + 1e-6 * x[0] ** 3 + 2 * x[1] + 2e-6 / 3 * x[1] ** 3,
        m.Euclidean(4),
        np.zeros(4),
        bounds=([0, 0, -0.48, -0.48], [1200, 1200, 0.48, 0.48]),
        constraints=[Constraint(balance, 0, 0), Constraint(lambda x: x[3] - x[2], -0.48, 0.48)],
        seed=0,
    )
    assert result.success, result.message
    assert result.cost == pytest.approx(5174.4129, abs=1e-3)
