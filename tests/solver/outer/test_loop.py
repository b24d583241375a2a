import dataclasses
import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import riemannian_rtr as rtr
from problems.sine_saddle import sine_saddle
from problems.worst_case import measure
from riemannian_rtr.manifolds import Euclidean
from tests.support.models import PAPER_METHOD, Counted, solve_diagonal

ONE_LONG_SOLVE = {"initial_radius": 1.0, "noise": 1e-6, "residual_superlinear": 1.0}
"""For a start very near the minimizer, whose defaults would shrink to that distance."""


def rosenbrock(x0=(-1.2, 1, 0.5, -2), **options):
    derivatives = {"euclidean_gradient": rosen_der, "euclidean_hessian": rosen_hess_prod}
    return rtr.minimize(rosen, Euclidean(len(x0)), x0, **{"seed": 0, **derivatives, **options})


@pytest.fixture
def at_saddle():
    case = sine_saddle(3000, np.random.default_rng(0))
    return dataclasses.replace(case, x0=np.zeros(3000))


def test_classical_tcg_stays_at_an_exact_saddle(at_saddle):
    result = at_saddle.solve(subproblem="tcg", certify=False)
    assert not result.point.any()
    assert "saddle" in result.message


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("options", [PAPER_METHOD, {"certify": False}], ids=["paper", "additions"])
def test_noise_alone_escapes_an_exact_saddle(at_saddle, options, seed):
    result = at_saddle.solve(**options, seed=seed)
    assert result.cost < 1e-9
    assert result.certificate is None


def test_noise_alone_escapes_however_many_first_steps_are_too_long(at_saddle):
    assert at_saddle.solve(**PAPER_METHOD, initial_radius=1e6, seed=0).cost < 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_leaves_a_path_that_leads_straight_to_a_saddle(at_saddle, seed):
    x0 = np.r_[0, np.full(2999, 0.3)]
    on_the_way = dataclasses.replace(at_saddle, x0=x0)
    assert on_the_way.solve(subproblem="tcg", certify=False).cost == pytest.approx(0.01)
    assert on_the_way.solve(certify=False, seed=seed).cost < 1e-9


def test_the_papers_method_draws_noise_in_every_iteration_and_ours_skips_it_far_away():
    def draws_and_iterations(**options):
        manifold = Euclidean(4)
        manifold.random_tangent_vector = draw = Counted(lambda x, rng: rng.standard_normal(4))
        derivatives = {"euclidean_gradient": rosen_der, "euclidean_hessian": rosen_hess_prod}
        result = rtr.minimize(rosen, manifold, [-1.2, 1, 1, 2], seed=0, **derivatives, **options)
        return draw.calls, result.iterations

    draws, iterations = draws_and_iterations(**PAPER_METHOD)
    assert draws == iterations
    draws, iterations = draws_and_iterations(**PAPER_METHOD, always_randomize=False)
    assert 2 <= draws < iterations / 2


def test_products_on_the_worst_case_grow_at_most_like_log_d():
    rng = np.random.default_rng(0)
    for power in range(2, 7):
        row = measure(10**power, rng)
        assert row["final_cost"] == pytest.approx(-2)
        assert row["final_cost_classical"] == 0
        assert row["products_to_converge"] <= 10 + 4 * power


@pytest.mark.parametrize("subproblem", ["tcg-bg", "tcg"])
def test_convergence_is_quadratic_near_a_minimizer(subproblem):
    w = np.linspace(1, 3, 50)
    result = rtr.minimize(
        lambda x: w @ (np.exp(x) - x),
        Euclidean(50),
        np.full(50, 0.1),
        linearize=lambda x: (w * np.expm1(x), lambda v: w * np.exp(x) * v),
        subproblem=subproblem,
        gradient_tolerance=1e-14,
        hessian_shift=0,
        seed=0,
        **PAPER_METHOD,
    )
    norms = [row.gradient_norm for row in result.history if row.gradient_norm < 0.1]
    assert len(norms) >= 3
    assert all(after <= 2 * before**2 + 1e-18 for before, after in itertools.pairwise(norms))


@pytest.mark.parametrize("options", [PAPER_METHOD, {}], ids=["paper", "default"])
def test_acceptance_and_the_radius_follow_algorithm_1(options):
    result = rosenbrock((-1.2, 1), initial_radius=1.0, max_radius=1.5, **options)
    radius, seen = 1.0, set()
    for row in result.history:
        assert row.accepted == (row.rho >= 0.1)
        assert row.step_norm <= radius * (1 + 1e-12)
        grows = row.rho > 0.75 and row.inner_stop != "residual"
        factor = 0.25 if row.rho < 0.25 else 2 if grows else 1
        radius = min(factor * radius, 1.5)
        assert row.radius == radius
        seen.add(factor)
    assert seen == {0.25, 1, 2}


def test_the_ratio_is_one_on_a_quadratic_even_with_large_noise():
    options = {"noise": 1e-2, "hessian_shift": 0, "initial_radius": 1.0, "max_iterations": 3}
    result = solve_diagonal(np.array([1.0, -2, 3]), np.full(3, 0.1), **options)
    assert [row.rho for row in result.history] == pytest.approx([1, 1, 1], rel=1e-12)


def test_a_given_shift_is_added_to_the_hessian():
    options = {"hessian_shift": 3.0, "subproblem": "tcg", "initial_radius": 9, "max_iterations": 2}
    assert solve_diagonal(np.ones(1), [1.0], **options).point == pytest.approx([0.75**2])


def test_the_counts_are_true_and_the_gradient_is_computed_once_per_accepted_point():
    cost, gradient, hessian = map(Counted, (rosen, rosen_der, rosen_hess_prod))
    result = rtr.minimize(
        cost,
        Euclidean(3),
        [-1.2, 1, 0],
        euclidean_gradient=gradient,
        euclidean_hessian=hessian,
        seed=0,
    )
    accepted = sum(row.accepted for row in result.history)
    assert accepted < result.iterations == len(result.history)
    # Beyond the start: two costs measure the length, and the checks take a cost and few gradients.
    # The search takes one to three on each of its six rays.
    assert result.cost_evaluations == cost.calls
    assert 5 <= cost.calls - (result.iterations + 4) <= 18
    assert result.gradient_evaluations == gradient.calls in (accepted + 2, accepted + 3)
    assert result.hessian_products == hessian.calls
    assert (
        hessian.calls == result.history[-1].hessian_products + result.certificate.hessian_products
    )


def test_a_seed_repeats_the_run_and_global_state_is_left_alone():
    before = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    one, same, other = (rosenbrock(seed=seed) for seed in (7, np.random.default_rng(7), 8))
    rosenbrock(seed=None)
    assert [row.cost for row in one.history] == [row.cost for row in same.history]
    assert [row.cost for row in one.history] != [row.cost for row in other.history]
    np.testing.assert_equal(np.random.get_state(legacy=False)["state"], before)  # noqa: NPY002


def test_the_history_makes_a_data_frame_of_scalars():
    result = rosenbrock()
    frame = pd.DataFrame(result.history)
    assert list(frame.columns) == [field.name for field in dataclasses.fields(rtr.Iteration)]
    assert list(frame.iteration) == list(range(1, result.iterations + 1))
    assert frame[["inner_iterations", "hessian_products", "time"]].diff().min().min() >= 0
    assert frame.cost.iloc[-1] == result.cost
    assert len(repr(result)) < 160


def test_the_callback_sees_each_point_and_can_stop_the_run():
    states = []
    result = rosenbrock(callback=lambda state: states.append(state) or state.iteration == 4)
    assert (result.status, result.iterations, result.success) == (rtr.Status.CALLBACK, 4, False)
    assert [rosen(state.point) for state in states] == [row.cost for row in result.history]


def test_the_table_has_a_row_an_iteration_and_is_off_by_default(capsys):
    rosenbrock()
    assert capsys.readouterr().out == ""
    result = rosenbrock(verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == result.iterations + 3
    assert lines[-1] == result.message


@pytest.mark.parametrize("limit", [0, 2])
def test_the_limit_on_iterations_holds(limit):
    result = rosenbrock(max_iterations=limit)
    assert (result.status, result.iterations) == (rtr.Status.MAX_ITERATIONS, limit)


@pytest.mark.parametrize("x0", [1e-9, 0.0], ids=["subproblem", "certificate"])
def test_the_limit_on_time_holds_inside_the_inner_loops(monkeypatch, x0):
    ticks = itertools.count()
    monkeypatch.setattr("riemannian_rtr.solver.clock.perf_counter", lambda: next(ticks))
    options = {"max_time": 20, "gradient_tolerance": 1e-12, **ONE_LONG_SOLVE}
    result = solve_diagonal(np.logspace(-2, 3, 500), np.full(500, x0), **options)
    assert (result.status, result.iterations) == (rtr.Status.MAX_TIME, 0)
    assert 10 < result.hessian_products < 20


def test_a_low_limit_on_inner_iterations_does_not_leave_the_noise_in_the_gradient():
    result = solve_diagonal(np.logspace(2, 4, 200), np.ones(200), max_inner_iterations=5)
    assert result.success, result.message


def test_memory_does_not_grow_with_the_inner_iterations():
    d = 50_000
    diagonal, x0 = np.logspace(0, 3, d), np.ones(d)
    tracemalloc.start()
    result = solve_diagonal(diagonal, x0, factorize=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.hessian_products > 500
    assert peak < 16 * 8 * d


def test_an_inner_iteration_allocates_no_vector():
    d, peaks = 50_000, []
    diagonal, out = np.logspace(0, 3, d), np.empty(d)

    def product(v):
        current, peak = tracemalloc.get_traced_memory()
        peaks.append(peak - current)
        tracemalloc.reset_peak()
        return np.multiply(diagonal, v, out=out)

    tracemalloc.start()
    rtr.minimize(
        lambda x: 0.5 * x @ (diagonal * x),
        Euclidean(d),
        np.full(d, 1e-11),
        linearize=lambda x: (diagonal * x, product),
        gradient_tolerance=1e-12,
        max_iterations=1,
        seed=0,
        **ONE_LONG_SOLVE,
    )
    tracemalloc.stop()
    assert len(peaks) > 100
    assert max(peaks[2:100]) < d


def test_the_adaptive_target_keeps_convergence_quadratic():
    w = np.geomspace(1, 30, 200)
    result = rtr.minimize(
        lambda x: w @ (np.expm1(x) - x),
        Euclidean(200),
        np.full(200, 0.3),
        linearize=lambda x: (w * np.expm1(x), lambda v: w * np.exp(x) * v),
        gradient_tolerance=1e-13,
        hessian_shift=0,
        seed=0,
    )
    norms = [row.gradient_norm for row in result.history if row.gradient_norm < 0.5]
    assert len(norms) >= 3
    assert all(after <= 2 * before**2 + 1e-13 for before, after in itertools.pairwise(norms))


def test_a_given_residual_target_is_kept_although_the_model_is_exact():
    def iterations(**options):
        diagonal, x0 = np.logspace(2, 4, 100), np.ones(100)
        return solve_diagonal(
            diagonal, x0, initial_radius=99, hessian_shift=0, **options
        ).iterations

    assert iterations() == 2  # the first step shows that the cost is quadratic
    assert iterations(residual_linear=0.1) >= 6
