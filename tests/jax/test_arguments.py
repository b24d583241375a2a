"""What the compiled solve refuses, and what it keeps between calls."""

import gc
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from riemannian_rtr.derivatives.cache import ProgramCache
from riemannian_rtr.jax import describe, minimize, tracing
from tests.support.catalogue import UserSphere

GOOD = {"cost": jnp.sum, "manifold": m.Sphere(2), "x0": [1.0, 0.0]}


def halved(x):
    return jax.lax.while_loop(lambda a: a > 1, lambda a: a / 2, x[0])


@jax.custom_gradient
def in_reverse(x):
    return x @ x, lambda g: 2 * g * x


@pytest.mark.parametrize(
    "name", ["callback", "bounds", "constraints", "max_time", "certify", "linearize", "seed"]
)
def test_an_argument_of_the_main_solver_alone_is_refused_by_name(name):
    with pytest.raises(TypeError, match=f"does not take '{name}'"):
        minimize(**GOOD, **{name: 1})


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"tol": 1}, TypeError, "Did you mean 'gradient_tolerance'"),
        ({"max_iterations": -1}, ValueError, "max_iterations must be"),
        ({"x_scale": [1, 2]}, ValueError, "x_scale must be one number"),
        ({"x0": None}, TypeError, "x0 is needed"),
        ({"x0": [1.0, 0, 0]}, ValueError, r"x0 is not on Sphere\(2\): it has shape \(3,\)"),
        ({"args": np.ones(2)}, TypeError, "args must be a tuple"),
        ({"key": 0}, TypeError, "key must be a JAX key"),
        ({"cost": jnp.sin}, ValueError, "cost must return a real number"),
        ({"cost": lambda x: float(x[0])}, TypeError, "cost cannot be traced"),
        ({"autodiff": "backward"}, ValueError, "autodiff must be 'reverse' or 'forward'"),
        ({"has_aux": True}, ValueError, r"cost must return a pair \(value, aux\)"),
        ({"cost": lambda x: (x[0], x)}, ValueError, "pass has_aux=True"),
        ({"cost": lambda x: (x[0], "a"), "has_aux": True}, TypeError, "only arrays .* in aux"),
        ({"cost": halved}, TypeError, 'twice in reverse mode.* pass autodiff="forward"'),
        ({"cost": in_reverse, "autodiff": "forward"}, TypeError, "twice in forward mode"),
        ({"manifold": UserSphere(2)}, TypeError, "manifold cannot be traced"),
        ({"manifold": m.AffineSubspace(scipy.sparse.eye(1, 2), [1])}, TypeError, "a dense A"),
        ({"preconditioner": lambda x, v: np.sin(v)}, TypeError, "preconditioner cannot be traced"),
        ({"preconditioner": lambda x, v: v[0]}, ValueError, "preconditioner must return the shape"),
    ],
)
def test_a_bad_argument_is_named(change, error, message):
    with pytest.raises(error, match=message):
        minimize(**GOOD | change)


def test_a_status_is_described_one_at_a_time():
    assert describe(jnp.array(0))[0] is rtr.Status.CERTIFIED
    for bad in (jnp.zeros(2, int), -1):
        with pytest.raises(ValueError, match="status must be that of one solve"):
            describe(bad)


def test_calls_outside_jit_share_a_program_and_see_their_own_data(monkeypatch):
    monkeypatch.setattr(tracing, "_LOOPS", ProgramCache())  # earlier tests may have filled it
    for target in np.array([[1.0, 2], [3, -4]]):

        def cost(x, target=target):
            return jnp.sum(jnp.logaddexp(x - target, target - x))

        solution = minimize(cost, m.Euclidean(2), [0, 0], key=jax.random.PRNGKey(3))
        np.testing.assert_allclose(pickle.loads(pickle.dumps(solution)).point, target)
    assert len(tracing._LOOPS) == 1


def test_it_traces_under_strict_promotion_and_leaks_no_tracer(request):
    gc.freeze()  # the checker collects garbage after each trace
    request.addfinalizer(gc.unfreeze)
    manifold = m.Product([m.ComplexGrassmann(2, 1), m.Euclidean(1)])
    x0 = jnp.eye(2, 1, dtype="c8"), jnp.zeros(1, "f4")

    def solve(t):
        def cost(x):
            return manifold.distance(x, x0) ** 2 + t * x[1][0], x[1][0]

        return minimize(cost, manifold, x0, has_aux=True).aux

    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.check_tracer_leaks(),
    ):
        slope = jax.eval_shape(jax.grad(jax.jit(solve)), np.float32(1))
    assert slope.dtype == np.float32
