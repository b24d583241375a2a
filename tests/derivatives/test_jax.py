"""What JAX compiles, what it keeps, and how it runs CG on a device."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import riemannian_rtr as rtr
from riemannian_rtr.arrays.jax import JaxLibrary
from riemannian_rtr.arrays.trees import map_leaves
from riemannian_rtr.derivatives.jax import compiled
from riemannian_rtr.derivatives.jax.program import Program
from riemannian_rtr.manifolds import Euclidean, Sphere
from riemannian_rtr.manifolds.euclidean import LinearSpace
from tests.support.catalogue import REGULAR, name
from tests.support.models import Counted, solve_diagonal, symmetric


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def on_device(monkeypatch):
    monkeypatch.setattr(JaxLibrary, "is_better_on_host", lambda self, array: False)


def with_rule(A, factor):
    quadratic = jax.custom_jvp(lambda x: factor * x @ A @ x)
    quadratic.defjvp(lambda x, v: (quadratic(*x), 2 * factor * v[0] @ A @ x[0]))
    return quadratic


CLOSURES = {
    "plain": lambda A, factor: lambda x: factor * x @ A @ x,
    "jitted": lambda A, factor: jax.jit(lambda x: factor * x @ A @ x),
    "custom rule": with_rule,
    "scan": lambda A, factor: (
        lambda x: (
            factor * jax.lax.scan(lambda s, row: (s + row[0] * (row[1] @ x), 0), 0.0, (x, A))[0]
        )
    ),
}


def compilations(caplog, solve):
    caplog.clear()
    with jax.log_compiles():
        solve()
    return sum("Compiling" in record.message for record in caplog.records)


def solve_anew(closure, seed):
    A, factor = jnp.asarray(symmetric(7, seed)), 1.5 + seed
    x0 = jnp.asarray(np.ones(7) / 7**0.5)
    result = rtr.minimize(CLOSURES[closure](A, factor), Sphere(7), x0, seed=0)
    assert result.cost == pytest.approx(factor * np.linalg.eigvalsh(A)[0])
    assert not result.certificate.approximate
    return weakref.ref(A)


@pytest.mark.parametrize("closure", CLOSURES)
def test_new_data_in_a_new_closure_compile_nothing_and_are_neither_stale_nor_kept(caplog, closure):
    first = solve_anew(closure, 0)
    assert compilations(caplog, lambda: solve_anew(closure, 1)) == 0
    gc.collect()
    assert first() is None


@pytest.mark.usefixtures("on_device")
def test_on_a_device_a_new_manifold_object_compiles_nothing_either(caplog):
    for seed in range(2):
        solve_anew("plain", seed)
    assert compilations(caplog, lambda: solve_anew("plain", 1)) == 0


def test_data_that_change_in_place_and_exponents_are_not_stale():
    target = np.zeros(2)
    for power, value in [(2.0, 1), (2.0, 3), (4.0, 3)]:
        target[:] = value
        cost = lambda x, p=power: jnp.sum((x - target) ** 2 + (x * x + 1) ** p)  # noqa: E731
        result = rtr.minimize(cost, Euclidean(2), jnp.zeros(2), seed=0)
        assert abs(jax.grad(cost)(result.point)).max() < 1e-6


def test_the_geometry_of_a_subclass_is_neither_stale_nor_kept():
    class Plane(Euclidean):
        def tangent_space(self, x):
            return LinearSpace(x, lambda v: v - self.normal * (self.normal @ v))

    plane = Plane(2)
    plane.dim = 1
    for normal in np.eye(2):
        plane.normal = normal
        result = rtr.minimize(lambda x: jnp.sum((x - 1) ** 2), plane, jnp.zeros(2), seed=0)
        np.testing.assert_allclose(result.point, 1 - normal, atol=1e-6)
    reference, plane = weakref.ref(plane), None
    gc.collect()
    assert reference() is None


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr(compiled, "_CACHE", type(compiled._CACHE)(size=2))
    for n in range(1, 4):
        rtr.minimize(lambda x: x @ x, Euclidean(n), jnp.ones(n), seed=0)
    assert len(compiled._CACHE) == 2


DIAGONAL = np.logspace(0, 3, 300)


def solve_on_device(factor=1.0, **options):
    diagonal = jnp.asarray(factor * DIAGONAL)
    cost = lambda x: 0.5 * x @ (diagonal * x)  # noqa: E731
    return rtr.minimize(cost, Euclidean(300), jnp.ones(300), seed=0, **options)


@pytest.mark.usefixtures("on_device")
@pytest.mark.parametrize("factor", [1.0, 1e9])
@pytest.mark.parametrize("limit", [None, 7])
def test_a_device_retraces_the_host_with_about_one_transfer_for_each_product(
    monkeypatch, factor, limit
):
    options = {"subproblem": "tcg", "max_iterations": 6, "max_inner_iterations": limit}
    options |= {"initial_radius": 4.0, "hessian_shift": 0, "residual_superlinear": 1e-3 / factor}
    transfers = Counted(jax.device_get)
    monkeypatch.setattr(jax, "device_get", transfers)
    ours = solve_on_device(factor, **options).history[:3]
    host = solve_diagonal(factor * DIAGONAL, np.ones(300), **options).history[:3]
    assert [r.hessian_products for r in ours] == [r.hessian_products for r in host]
    assert [r.cost for r in ours] == pytest.approx([r.cost for r in host], rel=1e-5)
    transfers.calls = 0
    result = solve_on_device(factor, factorize=False)
    assert result.success
    assert transfers.calls <= result.hessian_products


@pytest.mark.usefixtures("on_device")
@pytest.mark.parametrize("entry", [REGULAR[-1], REGULAR[20]], ids=name)
def test_a_device_works_in_single_precision_and_in_other_metrics(entry):
    def convert(array):
        return jnp.asarray(array, np.complex64 if np.iscomplexobj(array) else np.float32)

    x0 = map_leaves(convert, entry.start_near_minimizer(1))
    result = rtr.minimize(entry.cost(1, jnp, convert), entry.manifold, x0, seed=0)
    assert result.success
    assert result.cost < 1e-5


def test_a_cost_of_distances_needs_no_trace_of_its_derivatives_to_find_its_code():
    sphere, x = rtr.manifolds.Sphere(2), jnp.array([0.6, 0.8])
    assert not Program.of(lambda y: sphere.distance(x, y) ** 2, x).has_rules
