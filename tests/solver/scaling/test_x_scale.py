"""`x_scale` gives the sizes of the variables."""

import autograd
import autograd.numpy as anp
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import torch

import riemannian_rtr as rtr
import riemannian_rtr.torch
from riemannian_rtr import manifolds as m
from riemannian_rtr.scipy import trust_rtr
from tests.support.interfaces import every_interface, through_minimize

UNITS = np.array([2.0**-20, 1.0, 2.0**20])
START = np.array([-1.2, 1.0, 0.5])


def valley(z):
    return (100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum()


def with_derivatives(cost):
    return cost, autograd.grad(cost), autograd.hessian_vector_product(cost)


@every_interface
def test_a_run_with_x_scale_takes_the_steps_of_the_rescaled_problem(solve):
    result = solve(*with_derivatives(lambda x: valley(x / UNITS)), UNITS * START, x_scale=UNITS)
    rescaled = through_minimize(*with_derivatives(valley), START)
    assert result.success, result.message
    np.testing.assert_allclose(result.point, UNITS, rtol=1e-6)
    costs = [[row.cost for row in run.history[:10]] for run in (result, rescaled)]
    np.testing.assert_allclose(*costs, rtol=1e-6)


@pytest.mark.parametrize("x_scale", [UNITS, list(UNITS), 1e3, 1e3 * UNITS, UNITS[::-1]])
@pytest.mark.parametrize("has_gradient", [True, False])
def test_even_wrong_sizes_lead_to_the_answer(x_scale, has_gradient):
    cost, gradient, _ = with_derivatives(lambda x: valley(x / UNITS))
    result = scipy.optimize.minimize(
        cost,
        UNITS * START,
        jac=gradient if has_gradient else None,
        method=trust_rtr,
        options={"x_scale": x_scale, "seed": 0},
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x, UNITS, rtol=1e-4)


@pytest.mark.parametrize("array", [jnp.asarray, torch.as_tensor])
@pytest.mark.parametrize("sizes_are_numpy", [True, False])
def test_sizes_may_come_in_the_points_library_or_in_numpy(array, sizes_are_numpy):
    units = array(np.float32(UNITS))
    x0, x_scale = array(np.float32(UNITS * START)), UNITS if sizes_are_numpy else units
    result = rtr.minimize(lambda x: valley(x / units), m.Euclidean(3), x0, x_scale=x_scale, seed=0)
    assert result.success, result.message
    assert result.point.dtype == x0.dtype
    np.testing.assert_allclose(result.point, UNITS, rtol=1e-3)


POSE = {"axis": m.Sphere(3), "shift": m.Euclidean(3)}


def pose_cost(axis, shift):
    return anp.sum((shift / UNITS - axis) ** 2) - axis[0]


@pytest.mark.parametrize("named", [False, True])
def test_a_product_takes_sizes_in_the_form_of_its_point(named):
    x0, sizes = {"axis": np.eye(3)[1], "shift": 0 * UNITS}, {"shift": UNITS, "axis": 1}
    if named:
        result = rtr.minimize(lambda x: pose_cost(**x), m.Product(POSE), x0, x_scale=sizes, seed=0)
    else:
        problem = lambda x: pose_cost(*x), m.Product(list(POSE.values())), tuple(x0.values())
        result = rtr.minimize(*problem, x_scale=(1, UNITS), seed=0)
    assert result.success, result.message
    shift = result.point["shift" if named else 1]
    np.testing.assert_allclose(shift / UNITS, [1, 0, 0], atol=1e-6)


def test_a_module_takes_sizes_by_the_names_of_its_parameters():
    torch.manual_seed(0)
    line = torch.nn.Linear(1, 1).double()
    x = torch.linspace(0, 1e6, 9, dtype=torch.float64)[:, None]
    result = riemannian_rtr.torch.minimize(
        line,
        lambda: ((line(x) - 2e-6 * x - 3) ** 2).sum(),
        x_scale={"weight": 1e-6, "bias": 1},
        seed=0,
    )
    assert result.success, result.message
    assert (line.weight.item(), line.bias.item()) == pytest.approx((2e-6, 3))


def test_sizes_may_come_with_bounds():
    result = rtr.minimize(
        lambda x: anp.sum((x / [1e-2, 1, 1e2] - 1) ** 2),
        m.Euclidean(3),
        np.zeros(3),
        bounds=(-np.inf, [1, 0.5, 1e3]),
        x_scale=[1e-2, 1, 1e2],
        seed=0,
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.point, [1e-2, 0.5, 1e2], rtol=1e-5)


@pytest.mark.parametrize(
    ("manifold", "x_scale", "error", "message"),
    [
        (m.Euclidean(3), [1, 0, 1], ValueError, "x_scale must be positive and finite"),
        (m.Euclidean(3), np.array([1, np.inf, 1]), ValueError, "x_scale must be positive"),
        (m.Euclidean(3), "jac", TypeError, "x_scale must hold real numbers"),
        (m.Euclidean(3), [1, 2], ValueError, r"x_scale must fit the shape \(3,\)"),
        (m.Sphere(3), [1, 2, 3], ValueError, "x_scale must be one number"),
        (m.Product(list(POSE.values())), (1, 2, 3), ValueError, "x_scale must .* 2 parts"),
        (m.Product(list(POSE.values())), (UNITS, 1), ValueError, r"x_scale\[0\] must be one"),
        (m.Product(POSE), {"axis": 1}, ValueError, "x_scale"),
    ],
)
def test_sizes_that_do_not_fit_are_refused(manifold, x_scale, error, message):
    with pytest.raises(error, match=message):
        rtr.minimize(lambda x: 0.0, manifold, x_scale=x_scale, seed=0)
