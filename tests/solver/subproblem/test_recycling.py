import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riemannian_rtr.solver.subproblem.steps import Method, Subproblem
from riemannian_rtr.solver.subproblem.tcg import InnerLimits
from tests.support.models import dense_model, seeds, with_spectrum


def fresh_steps(model, seed, subproblem="tcg-bg", recycle=True):
    rng, randomized = np.random.default_rng(seed), subproblem == "tcg-bg"
    limits = InnerLimits(0.1 * model.gradient_norm, 1e-15, 1, 140)
    method = Method(limits, 1e-8, randomized, 1e-6 * randomized, recycle)
    return Subproblem(model, method, lambda: model.sample(rng))


@given(
    seeds,
    st.sampled_from(["tcg-bg", "tcg"]),
    st.sampled_from([-0.05, 0.05]),
    st.sampled_from([0.5, 8.0, 128.0]),
    st.booleans(),
)
def test_a_recycled_step_equals_the_recomputed_one(seed, subproblem, least, radius, preconditioned):
    rng = np.random.default_rng(seed)
    H, g = with_spectrum(np.linspace(least, 2, 20), rng), 0.1 * rng.standard_normal(20)
    weights = rng.uniform(0.5, 2, 20)
    model = dense_model(H, g, (lambda v: weights * v) if preconditioned else None)
    steps = fresh_steps(model, seed, subproblem)
    steps(radius)
    for smaller in (radius / 4, radius / 16):
        before = model.hessian.calls
        recycled = steps(smaller)
        assert model.hessian.calls - before <= (subproblem == "tcg-bg")
        again = fresh_steps(model, seed, subproblem, recycle=False)(smaller)
        np.testing.assert_allclose(recycled.vector, again.vector, atol=1e-10 * smaller)
        assert recycled.decrease == pytest.approx(again.decrease, rel=1e-9)
        assert (recycled.theta, recycled.stop) == (again.theta, again.stop)


def test_without_recycling_each_rejection_solves_again():
    model = dense_model(np.diag([1.0, 2, -1]), np.ones(3))
    steps = fresh_steps(model, 0, recycle=False)
    steps(1.0)
    assert steps(0.25).inner_iterations > 0
