"""Only a kink is called one."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr.manifolds import Euclidean
from tests.support.models import seeds


@settings(max_examples=15)
@given(seeds, st.integers(2, 40))
def test_the_kinks_of_a_lasso_are_named(seed, n):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((200, n))
    y = 3 * X[:, 0] + 0.1 * rng.standard_normal(200)

    def cost(w):
        return anp.mean((X @ w - y) ** 2) + anp.sum(anp.abs(w))

    result = rtr.minimize(cost, Euclidean(n), seed=seed)
    assert result.status is rtr.Status.RADIUS_COLLAPSED
    assert "Smooth it" in result.message


@pytest.mark.parametrize("digits", [2, 4])
def test_a_staircase_that_the_gradient_does_not_show_is_no_kink(digits):
    result = rtr.minimize(
        lambda x: np.sum(np.cosh(np.round(x, digits) - 1 / 3)),
        Euclidean(3),
        np.zeros(3),
        euclidean_gradient=lambda x: np.sinh(x - 1 / 3),
        euclidean_hessian=lambda x, v: np.cosh(x - 1 / 3) * v,
        seed=0,
    )
    assert "Smooth it" not in result.message
    np.testing.assert_allclose(result.point, 1 / 3, atol=10.0**-digits)
