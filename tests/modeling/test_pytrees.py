"""Registered pytrees as points, and ``manifold=None``."""

import dataclasses
import pickle
from collections import namedtuple
from typing import Any

import autograd.numpy as anp
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from riemannian_rtr.jax import minimize
from riemannian_rtr.manifolds.protocol import REQUIRED_METHODS
from tests.support.catalogue import UserSphere
from tests.support.compiled import jit


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Line:
    slope: Any
    offset: Any
    count: Any = 3


T = np.arange(5.0)
Pair = namedtuple("Pair", "values label")


def residuals(line):
    return line.slope * T + line.offset - (T * T + line.count)


def misfit(line):
    return (residuals(line) ** 2).sum()


def assert_is(line, slope, offset):
    assert isinstance(line, Line)
    assert line.slope.shape == line.offset.shape == ()
    assert (line.slope, line.offset, line.count) == pytest.approx((slope, offset, 3), abs=1e-3)


NAMED = m.Product({"offset": m.Euclidean(1), "slope": m.Euclidean(1)})


@pytest.mark.parametrize("manifold", [None, NAMED, m.Product([m.Euclidean(1)] * 2)], ids=str)
def test_a_dataclass_is_fitted_with_its_standard_errors(manifold):
    fit = rtr.least_squares(residuals, manifold, Line(0.0, np.zeros(())), seed=0)
    fit = pickle.loads(pickle.dumps(fit))
    assert_is(fit.point, 4, 1)
    assert_is(fit.standard_errors(), *np.diag(np.polyfit(T, T * T, 1, cov=True)[1]) ** 0.5)


def test_bounds_constraints_and_scales_take_the_form_of_the_point():
    result = rtr.minimize(
        misfit,
        None,
        Line(0.0, 0.0),
        bounds=(None, Line(1.0, np.inf)),
        constraints=rtr.Constraint(lambda line: line.offset, upper=5),
        x_scale=Line(1.0, 2.0),
        seed=0,
    )
    assert isinstance(result.point.slope, jax.Array)
    assert_is(result.point, 1, 5)
    assert_is(result.bound_multipliers, 100, 0)


def test_none_makes_the_floating_leaves_of_plain_containers_euclidean():
    x0 = {"k": 2, "parts": [0j, Pair(np.zeros((2, 1)), "name")], "off": None}

    def cost(x):
        gap = x["parts"][0] - 1j
        return anp.real(gap * anp.conj(gap)) + anp.sum((x["parts"][1].values - x["k"]) ** 2)

    point = rtr.minimize(cost, None, x0, seed=0).point
    assert jax.tree.structure(point) == jax.tree.structure(x0)
    assert (point["k"], point["parts"][1].label) == (2, "name")
    assert point["parts"][0] == pytest.approx(1j, abs=1e-6)
    np.testing.assert_allclose(point["parts"][1].values, [[2], [2]], atol=1e-6)


def test_a_number_joins_the_library_of_the_other_leaves():
    def cost(x):
        return ((x[0] - x[1]) ** 2).sum() + (x[1] - 1) ** 2

    point = rtr.minimize(cost, None, (torch.zeros(2), 0.0), seed=0).point
    torch.testing.assert_close(point, (torch.ones(2), torch.tensor(1.0)), atol=1e-4, rtol=0)


def test_a_users_manifold_receives_its_own_pytree():
    class OfLines:
        dim, sphere = 1, UserSphere(2)

        def __getattr__(self, name):
            if name not in REQUIRED_METHODS:
                raise AttributeError(name)

            def method(*arguments):
                plain = [np.r_[a.slope, a.offset] if type(a) is Line else a for a in arguments]
                value = getattr(self.sphere, name)(*plain)
                return Line(value[:1], value[1:]) if np.ndim(value) else value

            return method

    x0 = Line(np.ones(1), np.zeros(1))
    point = rtr.minimize(lambda x: 3 * x.slope[0] + 4 * x.offset[0], OfLines(), x0, seed=0).point
    np.testing.assert_allclose([point.slope, point.offset], [[-0.6], [-0.8]], atol=1e-6)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_layer_of_an_equinox_module_stays_on_its_manifold(is_compiled):
    layer = eqx.nn.Linear(2, 1, key=jax.random.key(0))
    layer = eqx.tree_at(lambda layer: layer.weight, layer, jnp.eye(1, 2))
    model = eqx.nn.Sequential([layer, eqx.nn.Lambda(jnp.tanh)])
    factors = m.Product({"bias": m.Euclidean(1), "weight": m.Sphere(1, 2)})
    X = np.random.default_rng(0).normal(size=(20, 2))

    def cost(model):
        return jnp.sum((jax.vmap(model)(X)[:, 0] - np.tanh(X @ [0.6, 0.8] + 0.5)) ** 2)

    solve = eqx.filter_jit(minimize) if is_compiled else rtr.minimize
    fitted = solve(cost, m.Product({"layers": m.Product([factors])}), model).point
    assert fitted.layers[1].fn is jnp.tanh
    np.testing.assert_allclose(fitted.layers[0].weight, [[0.6, 0.8]], atol=1e-4)
    np.testing.assert_allclose(fitted.layers[0].bias, [0.5], atol=1e-4)


def test_the_held_leaves_may_differ_from_member_to_member():
    solve = jax.vmap(lambda count: minimize(misfit, None, Line(0.0, 0.0, count)).point)
    lines = jit(solve)(np.arange(3))
    np.testing.assert_allclose([lines.offset, lines.count], [[-2, -1, 0], [0, 1, 2]], atol=1e-3)


@pytest.mark.parametrize(
    ("manifold", "x0", "error", "message"),
    [
        (None, None, TypeError, "x0 must have a floating leaf"),
        (None, [0, 0], TypeError, "x0 must have a floating leaf"),
        (NAMED, Line(0, 0), ValueError, "Integers are held"),
        (NAMED, Line(0.0, 0.0, 3.0), ValueError, r"its parts are \['slope', 'offset', 'count'\]"),
        (m.Euclidean(2), Line(0.0, 0.0), ValueError, "Use a Product for a Line"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(manifold, x0, error, message):
    with pytest.raises(error, match=message):
        rtr.minimize(misfit, manifold, x0)


def test_a_dict_that_jax_has_sorted_is_refused_only_if_its_manifolds_could_swap():
    def traced(*factors):
        def solve(x0):
            return minimize(lambda x: x["b"] @ x["a"], m.Product(factors), x0).point

        return jax.eval_shape(solve, {"b": jnp.eye(3)[0], "a": jnp.eye(3)[1]})

    with pytest.raises(ValueError, match="JAX sorts the keys of a dict, so 'a' or 'b'"):
        traced(m.Sphere(3), m.Euclidean(3))
    assert list(traced(m.Sphere(3), m.Sphere(3))) == ["a", "b"]
