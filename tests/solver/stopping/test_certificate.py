import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr.manifolds import Euclidean, Sphere
from riemannian_rtr.solver.stopping.certificate import least_curvature
from tests.support.models import dense_model, seeds, solve_diagonal, with_spectrum


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("d", [2, 40])
@pytest.mark.parametrize("spread", [1e-3, 1.0])
def test_false_passes_are_rarer_than_delta_just_below_the_tolerance(d, spread, preconditioned):
    # A tight cluster is the hardest case: one step removes all but the bad direction.
    rng, epsilon, delta, trials = np.random.default_rng(0), 1e-3, 0.1, 1500
    spectrum = np.append(-1.001 * epsilon, 1 + spread * rng.random(d - 1))
    weights = 1 + spread * rng.random(d)
    preconditioner = (lambda v: weights * v) if preconditioned else None
    model = dense_model(np.diag(spectrum), np.zeros(d), preconditioner)
    passes = sum(
        least_curvature(model, epsilon, delta, 999, model.sample(rng)).is_certified
        for _ in range(trials)
    )
    # The bound is nearly attained at large d, so allow for the sampling error.
    assert passes / trials <= delta + 3 * np.sqrt(delta * (1 - delta) / trials)


@given(seeds, st.integers(1, 30), st.sampled_from([-1.0, -2e-3, -0.9e-3, 0.0, 1.0]))
def test_the_verdict_matches_the_spectrum(seed, d, least):
    rng = np.random.default_rng(seed)
    H = with_spectrum(np.append(least, rng.uniform(1, 100, d - 1)), rng)
    model = dense_model(H, np.zeros(d))
    found = least_curvature(model, 1e-3, 1e-9, 999, model.sample(rng))
    assert found.is_certified == (least > -1e-3) == (found.rayleigh_quotient > -1e-3)
    assert found.direction @ H @ found.direction == pytest.approx(found.rayleigh_quotient, abs=1e-8)
    assert min(found.rayleigh_quotient, found.ritz_value or np.inf) >= least - 1e-8
    assert not found.is_certified or least > 0 or found.ritz_value == pytest.approx(least, abs=1e-8)


def test_an_exact_minimizer_is_certified_in_far_fewer_than_d_products():
    result = solve_diagonal(np.linspace(1, 4, 20_000), np.zeros(20_000))
    assert (result.status, result.iterations) == (rtr.Status.CERTIFIED, 0)
    assert result.hessian_products == result.certificate.hessian_products < 25


def test_without_the_certificate_cg_stops_at_rounding_at_an_exact_minimizer():
    result = solve_diagonal(np.linspace(1, 4, 20_000), np.zeros(20_000), certify=False)
    assert (result.status, result.iterations) == (rtr.Status.GRADIENT_TOLERANCE, 3)
    assert result.hessian_products < 150


@pytest.mark.parametrize("offset", [0.0, 1e3, -1e3])
def test_an_exact_minimizer_on_the_sphere_is_certified(offset):
    # With a large offset, the Hessian's formula is very negative along x itself.
    diagonal = offset + np.append(0.0, np.linspace(0.01, 2, 4999))
    x0 = np.eye(1, 5000)[0]
    result = rtr.minimize(lambda x: anp.sum(diagonal * x**2), Sphere(5000), x0, seed=0)
    assert (result.status, result.iterations) == (rtr.Status.CERTIFIED, 0)
    assert result.hessian_products < 200


def test_the_certificate_leads_classical_tcg_out_of_a_saddle():
    result = rtr.minimize(
        lambda x: anp.cos(x[0]) + x[1] ** 2, Euclidean(2), [0, 0], subproblem="tcg", seed=0
    )
    assert result.history[0].inner_stop == "saddle escape"
    assert result.success
    assert result.cost == pytest.approx(-1)


@given(st.sampled_from([-0.5, -0.03, -0.005, 0.0, 0.5]), st.integers(2, 60), seeds)
def test_a_pass_tells_whether_an_eigenvalue_lies_between_the_tolerance_and_a_finer_one(
    least, d, seed
):
    rng, epsilon = np.random.default_rng(seed), 1e-4
    H = with_spectrum(np.append(least * epsilon, np.geomspace(0.1, 1, d - 1)), rng)
    model = dense_model(H, np.zeros(d))
    verdict = least_curvature(model, epsilon, 1e-6, 999, model.sample(rng))
    assert verdict.is_certified
    assert (verdict.ritz_value < -0.01 * epsilon) == (least < -0.01)


def test_a_test_that_runs_out_of_iterations_is_no_success():
    H = with_spectrum(np.logspace(-2, 2, 50), np.random.default_rng(0))
    problem = lambda x: x @ H @ x / 2, Euclidean(50), np.zeros(50)
    result = rtr.minimize(*problem, max_certificate_iterations=3, factorize=False, seed=0)
    assert (result.status, result.success) == (rtr.Status.UNCERTIFIED, False)
    assert result.certificate is None


def test_the_tests_of_one_run_share_the_failure_probability(monkeypatch):
    spent = []

    def recording(model, tolerance, probability, *rest):
        spent.append(probability)
        return least_curvature(model, tolerance, probability, *rest)

    monkeypatch.setattr("riemannian_rtr.solver.stopping.curvature.least_curvature", recording)
    rtr.minimize(lambda x: anp.cos(x[0]), Euclidean(1), 0, failure_probability=0.2, seed=0)
    assert spent == [0.1, 0.05]


def test_single_precision_does_not_certify_a_shallow_saddle():
    w = np.float32([-0.01, 1, 2])
    result = rtr.minimize(lambda x: anp.sum(w * anp.sin(x) ** 2), Euclidean(3), 0 * w, seed=0)
    assert result.point.dtype == np.float32
    assert result.success
    assert result.cost == pytest.approx(-0.01, rel=1e-2)
