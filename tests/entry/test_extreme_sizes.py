"""Sizes whose squares are out of range end a run with a status, and never with our own error."""

import math

import numpy as np
import pytest
from scipy.special import softmax

import riemannian_rtr as rtr
from riemannian_rtr.constraints.penalty import Penalty
from riemannian_rtr.manifolds import Euclidean
from riemannian_rtr.solver.probes import quadratic_range


@pytest.mark.parametrize("unit", [1e-170, 1e170])
def test_the_range_of_a_quadratic_is_found_in_any_unit(unit):
    def line(t):
        return 1e-30 * unit * (t / unit) * (t / unit)

    assert quadratic_range(line, unit, 1e-30 * unit, 2e-16) == (
        pytest.approx(unit, rel=1e-6, abs=0),
        True,
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_clamped_entropy_is_maximized(seed):
    t = np.linspace(-1, 1, 200)
    A, p = np.vander(t, 5).T, softmax(-0.5 * ((t - 0.1) / 0.4) ** 2)
    moments = rtr.Constraint(
        lambda x: A @ x, A @ p, A @ p, jacobian=lambda x: A, hessian=lambda x, y, v: 0 * v
    )

    @np.errstate(over="ignore")
    def hessian(x, v):
        return v / np.maximum(x, 1e-300)

    result = rtr.minimize(
        lambda x: x @ np.log(np.maximum(x, 1e-300)),
        Euclidean(200),
        np.full(200, 1 / 200),
        euclidean_gradient=lambda x: np.log(np.maximum(x, 1e-300)) + 1,
        euclidean_hessian=hessian,
        bounds=(0, None),
        constraints=moments,
        seed=seed,
    )
    assert result.success, result.message
    assert result.point == pytest.approx(p, abs=1e-5)


def test_a_large_exponent_of_the_residual_does_not_overflow():
    result = rtr.minimize(
        lambda x: x @ x,
        Euclidean(3),
        np.full(3, 1e9),
        residual_exponent=50,
        residual_superlinear=1,
        seed=0,
    )
    assert result.point == pytest.approx(np.zeros(3), abs=1e-5)


def test_a_penalty_that_is_not_finite_is_not_blamed_on_x0(monkeypatch):
    monkeypatch.setattr(Penalty, "value", lambda *_: math.inf)
    limit = rtr.Constraint(lambda x: x[0], lower=1)
    result = rtr.minimize(lambda x: x @ x, Euclidean(60), np.ones(60), constraints=limit, seed=0)
    assert (result.status, result.cost) == (rtr.Status.NONFINITE_COST, 60)
