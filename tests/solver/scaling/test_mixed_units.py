"""The answer does not change when each variable has a unit of its own."""

import tracemalloc

import autograd
import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from riemannian_rtr.scipy import trust_rtr
from tests.support.interfaces import every_interface
from tests.support.models import NEVER_BY_CHANCE, seeds, with_spectrum

RNG = np.random.default_rng(3)
DESIGN, RESPONSE = RNG.standard_normal((30, 5)), RNG.standard_normal(30)
TIMES = np.linspace(0, 4, 20)
RATES = np.array([3.0, 0.8, 0.4])


def decay(b):
    return b[0] * anp.exp(-b[1] * TIMES) + b[2]


# Each is a cost, a start, and the moduli of its minimizers.
PROBLEMS = {
    "valley": (lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, [-1.2, 1], [1, 1]),
    "regression": (
        lambda x: anp.sum((DESIGN @ x - RESPONSE) ** 2),
        np.zeros(5),
        abs(np.linalg.lstsq(DESIGN, RESPONSE)[0]),
    ),
    "decay": (lambda b: anp.sum((decay(b) - decay(RATES)) ** 2), [1, 1, 0], RATES),
    "maximum": (lambda x: anp.sum((x**2 - 4) ** 2), np.zeros(3), [2, 2, 2]),
    "saddle": (lambda x: x[0] * x[1] + anp.sum(x**4), np.zeros(2), [0.5, 0.5]),
    "exponential": (lambda x: anp.sum(anp.exp(x) - 3 * x), [2, -2, 0.3], np.log([3, 3, 3])),
}
problems = st.sampled_from(list(PROBLEMS))
powers = st.lists(st.floats(-7, 7), min_size=6, max_size=6).map(np.array)


def in_units(name, powers):
    """The cost, the start and the units. The last power is that of the cost."""
    cost, x0, _ = PROBLEMS[name]
    units = 10 ** powers[: len(x0)]
    return lambda x: 10 ** powers[-1] * cost(x / units), units * x0, units


def assert_solved(name, result, units, rtol):
    assert result.status is rtr.Status.CERTIFIED, result.message
    np.testing.assert_allclose(abs(result.point) / units, PROBLEMS[name][2], rtol=rtol)


@every_interface
@settings(max_examples=40)
@given(problems, powers, st.booleans())
def test_each_variable_and_the_cost_may_have_any_unit(solve, name, powers, has_hessian):
    cost, x0, units = in_units(name, powers)
    hessian = autograd.hessian_vector_product(cost) if has_hessian else None
    assert_solved(name, solve(cost, autograd.grad(cost), hessian, x0), units, 1e-4)


@given(problems, powers)
def test_without_a_gradient_each_variable_gets_its_own_difference_step(name, powers):
    cost, x0, units = in_units(name, powers)
    result = scipy.optimize.minimize(cost, x0, method=trust_rtr, options={"seed": 0})
    assert_solved(name, result.full_result, units, 1e-3)


@settings(max_examples=40)
@given(problems, powers)
def test_the_certificate_is_true_in_the_users_units(name, powers):
    cost, x0, _ = in_units(name, powers)
    result = rtr.minimize(cost, m.Euclidean(x0.size), x0, seed=0)
    gradient, hessian = autograd.grad(cost)(result.point), autograd.hessian(cost)(result.point)
    # Our sums run in another order than autograd's, so they differ by the rounding of their terms.
    terms = abs(hessian) @ abs(result.point) + np.sqrt(abs(result.cost * hessian.diagonal()))
    rounding = 10 * np.finfo(float).eps * np.linalg.norm(terms)
    assert result.gradient_norm == pytest.approx(np.linalg.norm(gradient), rel=1e-9, abs=rounding)
    assert result.gradient_norm <= result.certificate.gradient_tolerance
    # Unlike an eigensolver, Cholesky's factorization is not troubled by the units.
    np.linalg.cholesky(hessian + result.certificate.curvature_tolerance * np.eye(x0.size))


@settings(max_examples=30)
@given(st.floats(-9, 9), st.floats(-7, 7), seeds)
def test_a_rotation_may_come_with_a_translation_in_any_unit(power, cost_power, seed):
    rng, unit = np.random.default_rng(seed), 10**power
    points, shift = rng.standard_normal((8, 3)), rng.standard_normal(3)
    rotation = Rotation.from_quat(rng.standard_normal(4)).as_matrix()

    def cost(pose):
        moved = points @ anp.transpose(pose[0]) + pose[1] / unit
        return 10**cost_power * anp.sum((moved - points @ rotation.T - shift) ** 2)

    manifold = m.Product([m.SpecialOrthogonalGroup(3), m.Euclidean(3)])
    result = rtr.minimize(cost, manifold, (np.eye(3), np.zeros(3)), seed=0)
    assert result.success, result.message
    neglected = 3e-5 * manifold.typical_distance  # the longest Newton step that the manual allows
    np.testing.assert_allclose(result.point[0], rotation, atol=neglected)
    np.testing.assert_allclose(result.point[1] / unit, shift, atol=neglected)


@pytest.mark.parametrize("array", [jnp.asarray, torch.as_tensor])
def test_other_array_libraries_are_scaled_too(array):
    with jax.enable_x64():
        units = np.geomspace(1e-6, 1e6, 5)
        design, response = array(DESIGN / units), array(RESPONSE)
        problem = lambda x: ((design @ x - response) ** 2).sum(), m.Euclidean(5), array(0 * units)
        result = rtr.minimize(*problem, seed=0)
    assert result.success, result.message
    np.testing.assert_allclose(abs(np.asarray(result.point)) / units, PROBLEMS["regression"][2])


def coupled_wells(d, seed):
    """Σ(z² − 1)² + ‖Bz‖² in the variables units·z, from its maximum. It is 0 at z = ±1."""
    units = 10 ** np.random.default_rng(seed).uniform(-3, 3, d)
    B = scipy.sparse.diags_array([3.0, -3.0], offsets=[0, 1], shape=(d - 1, d)).tocsr()[::2]

    def linearize(x):
        z = x / units
        gradient = (4 * z * (z * z - 1) + 2 * (B.T @ (B @ z))) / units
        return (
            gradient,
            lambda v: ((12 * z * z - 4) * v / units + 2 * (B.T @ (B @ (v / units)))) / units,
        )

    def cost(x):
        return np.sum(((x / units) ** 2 - 1) ** 2) + np.sum((B @ (x / units)) ** 2)

    return cost, linearize, units


@pytest.mark.parametrize("seed", range(3))
def test_thousands_of_variables_may_each_have_a_unit(seed):
    cost, linearize, units = coupled_wells(3000, seed)
    result = rtr.minimize(cost, m.Euclidean(3000), 0 * units, linearize=linearize, seed=seed)
    assert result.success, result.message
    np.testing.assert_allclose(abs(result.point), units, rtol=1e-5)


def test_equilibrating_takes_a_fixed_number_of_vectors():
    def peak_in_vectors(d):
        cost, linearize, units = coupled_wells(d, 0)
        tracemalloc.start()
        options = {"linearize": linearize, "factorize": False, "seed": 0}
        result = rtr.minimize(cost, m.Euclidean(d), 0.5 * units, **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.success
        return peak / units.nbytes

    assert max(map(peak_in_vectors, (10_000, 100_000))) < 40


@pytest.mark.parametrize("has_hessian", [True, False])
@pytest.mark.parametrize("least_stiff", [1, 1e5])
@settings(max_examples=25)
@given(st.sampled_from([2, 7, 30, 80]), st.sampled_from([0, 1, 3]), st.floats(-7, 7), seeds)
def test_a_saddle_is_left_beside_a_direction_1e5_times_as_stiff(
    has_hessian, least_stiff, d, decades, cost_power, seed
):
    rng = np.random.default_rng(seed)
    H = with_spectrum(np.append(-1, np.geomspace(1e5, least_stiff, d - 1)), rng)
    way_down, units = np.linalg.eigh(H)[1][:, 0], 10 ** rng.uniform(-decades, decades, d)

    def cost(x):
        z = x / units
        return 10**cost_power * (z @ H @ z / 2 + (way_down @ z) ** 4 / 4)

    def gradient(x):
        z = x / units
        return 10**cost_power * (H @ z + (way_down @ z) ** 3 * way_down) / units

    given = {} if has_hessian else {"euclidean_gradient": gradient}
    result = rtr.minimize(cost, m.Euclidean(d), np.zeros(d), seed=seed, **given, **NEVER_BY_CHANCE)
    assert result.success, result.message
    assert result.cost / 10**cost_power == pytest.approx(-1 / 4)


@pytest.mark.parametrize(("dtype", "stiffness"), [("f4", 1e4), ("f4", 1e10), ("f8", 1e24)])
@pytest.mark.parametrize("square", [0.3, 2.0])
def test_rounding_in_a_stiff_variable_does_not_excuse_another(dtype, stiffness, square):
    stiffness, square = np.array([stiffness, square], dtype)

    def cost(x):
        return stiffness * (x[0] ** 2 - square) ** 2 + PROBLEMS["valley"][0](x[1:])

    for seed in range(6):
        result = rtr.minimize(cost, m.Euclidean(3), np.array([1, -1.2, 1], dtype), seed=seed)
        assert result.success, result.message
        np.testing.assert_allclose(result.point, [square**0.5, 1, 1], rtol=3e-3)


@pytest.mark.parametrize("d", [4, 80])
def test_a_regression_on_raw_columns_is_solved_in_single_precision(d):
    rng = np.random.default_rng(d)
    Z = 2 + rng.standard_normal((400, d))
    y = np.float32(Z @ rng.standard_normal(d) + 0.1 * rng.standard_normal(400))
    X = np.float32(Z * np.geomspace(1e-3, 1e3, d))
    problem = lambda w: anp.sum((X @ w - y) ** 2), m.Euclidean(d), np.zeros(d, "f4")
    result = rtr.minimize(*problem, seed=0)
    assert result.success, result.message
    assert result.cost == pytest.approx(np.linalg.lstsq(Z, np.float64(y))[1][0], rel=1e-3)


@settings(max_examples=30)
@given(problems, powers)
def test_a_preconditioner_that_undoes_the_units_works_as_well_as_rescaling(name, powers):
    cost, x0, units = in_units(name, powers)
    manifold = m.Euclidean(x0.size)
    result = rtr.minimize(cost, manifold, x0, preconditioner=lambda x, v: units**2 * v, seed=0)
    assert_solved(name, result, units, 1e-4)
    rescaled = rtr.minimize(PROBLEMS[name][0], manifold, x0 / units, seed=0)
    assert result.iterations <= 2 * rescaled.iterations + 5


def test_max_radius_bounds_every_step_of_an_equilibrated_run():
    cost, x0, units = in_units("valley", np.array([0.0, -5.0, 0.0]))
    result = rtr.minimize(cost, m.Euclidean(2), x0, max_radius=0.05, seed=0)
    assert_solved("valley", result, units, 1e-4)
    assert max(row.step_norm for row in result.history) <= 0.05


def test_given_tolerances_stay_absolute_in_mixed_units():
    cost, x0, _ = in_units("decay", np.array([4.0, -3.0, 0.0, 0.0]))
    given = {"gradient_tolerance": 1e-2, "curvature_tolerance": 1e-4}
    result = rtr.minimize(cost, m.Euclidean(3), x0, seed=0, **given)
    assert {name: getattr(result.certificate, name) for name in given} == given
    assert np.linalg.norm(autograd.grad(cost)(result.point)) <= 1e-2
    np.linalg.cholesky(autograd.hessian(cost)(result.point) + 1e-4 * np.eye(3))
