"""Where the metric ignores the units of the point, so does the run."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riemannian_rtr import manifolds as m
from tests.support.models import certified

# Powers of four change no digit, not even of a Cholesky factor.
units = st.lists(st.integers(-30, 30), min_size=3, max_size=3).map(lambda k: 4.0 ** np.array(k))
SCATTER = np.array([[2.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 3.0]])


def variances(unit):
    unit = unit[:, None]

    def cost(x):
        return anp.sum(SCATTER[:, :1] ** 2 * unit / x + anp.log(x / unit)) + anp.sum(x / unit) ** 2

    return cost, m.Positive(3, 1), 5 * unit


def covariance(unit):
    both = np.outer(unit, unit)

    def cost(S):
        return anp.trace(anp.linalg.solve(S / both, SCATTER)) + anp.linalg.slogdet(S / both)[1]

    return cost, m.SymmetricPositiveDefinite(3), 9 * np.diag(unit**2)


def product(unit):
    (f, first, x), (g, second, S) = variances(unit), covariance(unit[::-1])

    def cost(p):
        return f(p[0]) + g(p[1]) + p[2] @ SCATTER @ p[2]

    return cost, m.Product([first, second, m.Sphere(3)]), (x, S, np.array([0.6, 0.0, 0.8]))


@pytest.mark.parametrize("problem", [variances, covariance, product])
@settings(max_examples=10)
@given(units)
def test_the_steps_are_the_same_in_any_units(problem, unit):
    plain, scaled = (certified(*problem(u)) for u in (np.ones(3), unit))
    costs = [[row.cost for row in result.history] for result in (plain, scaled)]
    np.testing.assert_allclose(costs[1], costs[0], rtol=1e-7)
    assert scaled.hessian_products == plain.hessian_products


@pytest.mark.parametrize("unit", [1e-14, 1.0, 1e10, np.array([1e-9, 1e-8, 1e-7])], ids=str)
def test_a_mean_and_a_covariance_are_fitted_in_any_units(unit):
    samples = unit * (np.random.default_rng(0).standard_normal((100, 3)) @ SCATTER + 2)

    def cost(p):
        centred = (samples - p[0]).T
        return anp.mean(centred * anp.linalg.solve(p[1], centred)) * 3 + anp.linalg.slogdet(p[1])[1]

    manifold = m.Product([m.Euclidean(3), m.SymmetricPositiveDefinite(3)])
    result = certified(cost, manifold, (samples[0], np.diag(samples.var(axis=0))))
    np.testing.assert_allclose(result.point[1], np.cov(samples.T, bias=True), rtol=1e-4)
    assert result.iterations < 50
