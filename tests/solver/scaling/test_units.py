"""On default settings, the answer does not depend on the units of the cost or the variables."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der, rosen_hess_prod
from scipy.special import expit

import riemannian_rtr as rtr
from problems.synchronization import synchronization
from riemannian_rtr import manifolds as m
from riemannian_rtr.arrays.trees import leaves, map_leaves
from riemannian_rtr.derivatives import automatic
from riemannian_rtr.scipy import trust_rtr
from tests.support.catalogue import FOREIGN, REGULAR, UserSphere
from tests.support.interfaces import every_interface
from tests.support.models import PAPER_METHOD, symmetric

factors = st.integers(-12, 12).map(lambda power: 10.0**power)
units = st.integers(-9, 9).map(lambda power: 10.0**power)
sources = st.sampled_from(["automatic", "given", "differences", "riemannian differences"])
A = symmetric(6)
VALUES, VECTORS = np.linalg.eigh(A)
WEIGHTS = np.array([2.0, 1.0])
B = np.random.default_rng(1).standard_normal((5, 4))
U, S, VT = np.linalg.svd(B)


def solve(cost, manifold, x0, source):
    derived = automatic("autograd", cost, x0)
    gradient = derived.euclidean_gradient
    convert = getattr(manifold, "riemannian_gradient", manifold.projection)
    derivatives = {
        "automatic": {},
        "given": {"linearize": derived.linearize},
        "differences": {"euclidean_gradient": gradient},
        "riemannian differences": {"riemannian_gradient": lambda x: convert(x, gradient(x))},
    }
    return rtr.minimize(cost, manifold, x0, seed=0, **derivatives[source])


def assert_solved_as_when_well_scaled(cost, least, manifold, x0, source, factor=1.0, unit=1.0):
    def rescaled(x):
        return factor * cost(map_leaves(lambda part: part / unit, x))

    result = solve(rescaled, manifold, map_leaves(lambda part: unit * part, x0), source)
    assert result.status is rtr.Status.CERTIFIED, result.message
    assert result.cost / factor == pytest.approx(least, abs=1e-8)
    assert result.gradient_norm <= result.certificate.gradient_tolerance
    assert result.certificate.approximate == ("differences" in source)
    assert result.hessian_products <= 2 * solve(cost, manifold, x0, source).hessian_products + 10


@settings(max_examples=200)
@given(st.sampled_from(REGULAR + FOREIGN), factors, sources, st.integers(0, 9))
def test_a_factor_on_the_cost_changes_nothing_on_any_manifold(entry, factor, source, seed):
    if entry in FOREIGN and source == "riemannian differences":
        source = "differences"
    x0 = entry.start_near_minimizer(seed)
    assert_solved_as_when_well_scaled(entry.cost(seed), 0, entry.manifold, x0, source, factor)


def rayleigh(x):
    return x @ A @ x


def distance_to(target, matrix):
    return lambda x: anp.sum((matrix(x) - target) ** 2)


POSITIVE = (VECTORS * np.arange(6.0, 0, -1)) @ VECTORS.T
FLAT_CRITICAL_POINTS = [
    (lambda x: anp.sum(anp.cos(x)), -3, m.Euclidean(3), np.zeros(3)),
    (lambda x: anp.sum((x**2 - 1) ** 2), 0, m.Euclidean(4), np.array([1.0, 0, -1, 0])),
    (
        distance_to(POSITIVE, lambda y: y @ y.T),
        30,
        m.PSDFixedRank(6, 2),
        VECTORS[:, 2:4] * np.sqrt([4, 3]),
    ),
    (
        distance_to(B, lambda x: x[0] @ x[1].T),
        np.sum(S[1:] ** 2),
        m.FixedRank(5, 4, 1),
        (U[:, 1:2] * S[1], VT[1:2].T),
    ),
]
CRITICAL_POINTS = [
    *FLAT_CRITICAL_POINTS,
    (rayleigh, VALUES[0], m.Sphere(6), VECTORS[:, -1]),
    (rayleigh, VALUES[0], m.Sphere(6), VECTORS[:, 1]),
    (rayleigh, VALUES[0], UserSphere(6), VECTORS[:, 3]),
    (lambda x: anp.trace(x.T @ A @ x), VALUES[:2].sum(), m.Grassmann(6, 2), VECTORS[:, -2:]),
    (
        lambda x: anp.sum(x * (A @ x) * WEIGHTS),
        VALUES[:2] @ WEIGHTS,
        m.Stiefel(6, 2),
        VECTORS[:, [1, 0]],
    ),
    (lambda x: -anp.trace(x), -3, m.SpecialOrthogonalGroup(3), np.diag([1.0, -1, -1])),
]


@settings(max_examples=150)
@given(st.sampled_from(CRITICAL_POINTS), factors, sources)
def test_a_saddle_or_maximum_is_left_whatever_the_factor_on_the_cost(problem, factor, source):
    assert_solved_as_when_well_scaled(*problem, source, factor=factor)


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


WITH_UNITS = [
    *FLAT_CRITICAL_POINTS,
    (valley, 0, m.Euclidean(2), np.array([-1.2, 1])),
    (lambda x: anp.sum(anp.exp(x) - x), 3, m.Euclidean(3), np.array([1.0, -2, 0.3])),
    (distance_to(POSITIVE, lambda x: x), 0, m.SymmetricPositiveDefinite(6), np.eye(6)),
]


@settings(max_examples=150)
@given(st.sampled_from(WITH_UNITS), units, sources)
def test_the_unit_of_the_variables_changes_nothing(problem, unit, source):
    assert_solved_as_when_well_scaled(*problem, source, unit=unit)


def wells(factor, unit):
    """Least where every entry is ±unit, with a maximum at the origin."""
    return (
        lambda x: factor * np.sum(((x / unit) ** 2 - 1) ** 2),
        lambda x: factor / unit * 4 * (x / unit) * ((x / unit) ** 2 - 1),
        lambda x, v: factor / unit**2 * (12 * (x / unit) ** 2 - 4) * v,
    )


@every_interface
@settings(max_examples=30)
@given(factors, units, st.booleans(), st.sampled_from([0.0, 0.3]))
def test_every_interface_adapts_when_no_tolerance_is_given(solve, factor, unit, has_hessian, start):
    f, g, h = wells(factor, unit)
    result = solve(f, g, h if has_hessian else None, np.full(3, start * unit))
    assert result.success, result.message
    np.testing.assert_allclose(abs(result.point), unit, rtol=1e-5)


@settings(max_examples=30)
@given(factors, units, st.sampled_from([0.0, 0.3]))
def test_the_scipy_interface_adapts_without_a_gradient(factor, unit, start):
    x0 = np.full(3, start * unit)
    cost = wells(factor, unit)[0]
    result = scipy.optimize.minimize(cost, x0, method=trust_rtr, options={"seed": 0})
    assert result.success, result.message
    np.testing.assert_allclose(abs(result.x), unit, rtol=1e-4)


@given(factors, units)
def test_a_preconditioner_may_have_any_units_too(factor, unit):
    h = np.geomspace(1, 1e6, 50)
    result = rtr.minimize(
        lambda x: factor * anp.sum(h * anp.cos(x / unit)),
        m.Euclidean(50),
        np.zeros(50),
        preconditioner=lambda x, v: v * unit**2 / (factor * h),
        seed=0,
    )
    assert result.success, result.message
    assert result.cost / factor == pytest.approx(-h.sum(), rel=1e-5)


@pytest.mark.parametrize("factor", [1.0, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_a_run_from_afar_does_not_take_the_floor_of_a_valley_for_its_end(factor, seed):
    result = rtr.minimize(
        lambda x: factor * rosen(x),
        m.Euclidean(3),
        1e9 * np.random.default_rng(seed).standard_normal(3),
        linearize=lambda x: (factor * rosen_der(x), lambda v: factor * rosen_hess_prod(x, v)),
        max_iterations=200,
        seed=seed,
    )
    assert result.success == (result.cost < 1e-9 * factor)


@pytest.mark.parametrize("factor", [1.0, 1e9])
@pytest.mark.parametrize("distance", [1e2, 1e3, 1e5])
@pytest.mark.parametrize("seed", range(4))
def test_a_run_from_afar_follows_the_valley_to_its_end(factor, distance, seed):
    result = rtr.minimize(
        lambda x: factor * rosen(x),
        m.Euclidean(3),
        distance * np.random.default_rng(seed).standard_normal(3),
        linearize=lambda x: (factor * rosen_der(x), lambda v: factor * rosen_hess_prod(x, v)),
        seed=seed,
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.point, 1, atol=1e-5)


def test_a_given_tolerance_is_absolute_and_is_reported():
    given = {"gradient_tolerance": 1e-3, "curvature_tolerance": 1e-2}
    result = rtr.minimize(lambda x: 1e-8 * rayleigh(x), m.Sphere(6), seed=0, **given)
    assert (result.success, result.iterations) == (True, 0)
    assert {name: getattr(result.certificate, name) for name in given} == given


def test_a_given_gradient_tolerance_leaves_the_curvature_tolerance_to_the_scale():
    problem = lambda x: 1e-8 * rayleigh(x), m.Sphere(6), VECTORS[:, 1]
    result = rtr.minimize(*problem, gradient_tolerance=1e-14, seed=0)
    assert result.cost == pytest.approx(1e-8 * VALUES[0], rel=1e-9, abs=0)
    assert result.certificate.curvature_tolerance <= 1e-3 * 2e-8 * np.ptp(VALUES)


def test_a_well_scaled_problem_ends_within_the_documented_tolerances():
    result = rtr.minimize(rayleigh, m.Sphere(6), seed=0)
    assert result.gradient_norm <= result.certificate.gradient_tolerance == 1e-6
    least, largest = 2 * (VALUES[[1, -1]] - VALUES[0])  # of the Hessian, so h lies between
    assert 8e-6 * least <= result.certificate.curvature_tolerance <= 8e-6 * largest


def test_the_papers_settings_keep_their_absolute_constants():
    result = rtr.minimize(lambda x: 1e-8 * rayleigh(x), m.Sphere(6), seed=0, **PAPER_METHOD)
    assert (result.status, result.iterations) == (rtr.Status.GRADIENT_TOLERANCE, 3)


ROWS = np.abs(np.random.default_rng(0).standard_normal((20, 3)))
FLAT_MINIMA = {
    "quartic": (lambda x: np.sum(x**4), lambda x: 4 * x**3),
    "separable": (lambda x: np.logaddexp(0, -ROWS @ x).sum(), lambda x: -expit(-ROWS @ x) @ ROWS),
    "constant": (lambda x: 0.0, lambda x: 0 * x),
}


@pytest.mark.parametrize("factor", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("name", FLAT_MINIMA)
def test_a_flat_minimum_ends_in_success_soon(name, factor):
    f, g = FLAT_MINIMA[name]
    result = rtr.minimize(
        lambda x: factor * f(x),
        m.Euclidean(3),
        [1.0, -2, 0.5],
        euclidean_gradient=lambda x: factor * g(x),
        seed=0,
    )
    assert result.success, result.message
    assert result.iterations < 80
    assert result.cost <= 1e-9 * factor


@pytest.mark.parametrize("seed", range(12))
def test_no_plateau_of_synchronization_is_certified_in_single_precision(seed):
    case = synchronization(100, np.random.default_rng(seed))
    x0 = case.x0.astype(np.float32)
    result = rtr.minimize(case.traceable_cost(anp, np.asarray), case.manifold, x0, seed=seed)
    assert leaves(result.point)[0].dtype == np.float32
    assert result.success
    assert result.cost == pytest.approx(case.optimum(), rel=1e-4)


def test_a_stiff_quadratic_from_the_origin_does_not_begin_with_tiny_steps():
    D = np.geomspace(1, 1e4, 10)
    result = rtr.minimize(
        lambda x: x @ (D * x) / 2 - x.sum(), rtr.manifolds.Euclidean(10), np.zeros(10), seed=0
    )
    np.testing.assert_allclose(result.point, 1 / D, atol=1e-6)
    assert result.iterations <= 5
