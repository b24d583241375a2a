import numpy as np
import pytest

import riemannian_rtr as rtr
from riemannian_rtr.diagnostics import check_gradient, check_hessian, check_manifold
from tests.support.catalogue import ALL, name

pytestmark = pytest.mark.parametrize("entry", ALL, ids=name)


def test_every_member_conforms(entry):
    report = check_manifold(entry.manifold, seed=0)
    assert report.passed, report
    assert isinstance(entry.manifold, rtr.Manifold)
    is_shipped = type(entry.manifold).__name__ in rtr.manifolds.__all__
    assert hasattr(entry.manifold, "transport") == is_shipped


@pytest.mark.parametrize("check", [check_gradient, check_hessian])
def test_derivatives_of_a_real_cost_agree_with_its_values(entry, check):
    report = check(entry.cost(1), entry.manifold, seed=2)
    assert report.passed, report


def test_a_run_reaches_the_planted_minimizer_and_ends_fast(entry):
    x0 = entry.start_near_minimizer(3)
    result = rtr.minimize(entry.cost(3), entry.manifold, x0, seed=4, gradient_tolerance=1e-10)
    assert result.status is rtr.Status.CERTIFIED, result.message
    assert result.cost < 1e-18
    norms = np.array([row.gradient_norm for row in result.history if row.accepted])
    assert np.sum((norms < 1e-4) & (norms > 1e-10)) <= 3
