"""A likelihood without a minimum is called unbounded, and one with a minimum is not."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.scipy.special import logsumexp

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from tests.support.models import certified


def assert_collapsed(result):
    assert result.status is rtr.Status.UNBOUNDED, result.message
    assert "variance collapses" in result.message
    assert result.iterations < 600


def gaussian(samples):
    """The likelihood of a mean and a covariance, their manifold, and a start."""
    n = samples.shape[1]

    def cost(p):
        centred = (samples - p[0]).T
        return (
            anp.sum(centred * anp.linalg.solve(p[1], centred)) / len(samples)
            + anp.linalg.slogdet(p[1])[1]
        )

    manifold = m.Product([m.Euclidean(n), m.SymmetricPositiveDefinite(n)])
    return cost, manifold, (0 * samples[0], np.eye(n, dtype=samples.dtype))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("unit", [1e-2, 1.0, 1e2])
@pytest.mark.parametrize("count", [2, 4])
def test_too_few_samples_for_a_covariance(count, unit, dtype):
    samples = (unit * np.random.default_rng(0).standard_normal((count, 4))).astype(dtype)
    assert_collapsed(rtr.minimize(*gaussian(samples), seed=0))


def test_too_few_samples_for_a_precision_matrix():
    scatter = np.cov(np.random.default_rng(0).standard_normal((4, 3)))

    def cost(P):
        return anp.sum(P * scatter) - anp.linalg.slogdet(P)[1]

    result = rtr.minimize(cost, m.SymmetricPositiveDefinite(4), np.eye(4), seed=0)
    assert result.status is rtr.Status.UNBOUNDED, result.message


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e9])
def test_one_sample_more_than_the_dimension_is_enough(unit):
    samples = unit * np.random.default_rng(0).standard_normal((5, 4))
    covariance = certified(*gaussian(samples)).point[1]
    np.testing.assert_allclose(covariance, np.cov(samples.T, bias=True), atol=1e-4 * unit**2)


@pytest.mark.parametrize(
    ("scales", "variance"), [(m.Positive(2, 1), lambda s: s), (m.Euclidean(2, 1), lambda s: s * s)]
)
@pytest.mark.parametrize("outlier", [12.0, 4 * np.pi])
def test_a_component_that_collapses_on_an_outlier(scales, variance, outlier):
    samples = np.append(np.random.default_rng(0).standard_normal(40), outlier)

    def cost(p):
        v = variance(p[1])
        return -anp.sum(logsumexp(-((samples - p[0]) ** 2 / v + anp.log(v)) / 2, axis=0))

    start = np.array([[0.0], [12.3]]), np.ones((2, 1))
    assert_collapsed(rtr.minimize(cost, m.Product([m.Euclidean(2, 1), scales]), start, seed=0))
