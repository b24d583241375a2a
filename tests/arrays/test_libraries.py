"""JAX and PyTorch arrays, used as they are."""

import gc
import weakref

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import riemannian_rtr as rtr
from riemannian_rtr.arrays import library_of
from riemannian_rtr.arrays.jax import JaxLibrary
from riemannian_rtr.arrays.trees import leaves, map_leaves
from riemannian_rtr.diagnostics import check_hessian
from riemannian_rtr.manifolds import ComplexSphere, Euclidean, Sphere, Stiefel
from tests.support.catalogue import REGULAR, SixMemberSphere, name
from tests.support.models import Counted, symmetric

A = symmetric(20)
VALUES, VECTORS = np.linalg.eigh(A)
LIBRARIES = {"numpy": np.asarray, "jax": jnp.asarray, "torch": torch.tensor}
on_devices = pytest.mark.parametrize("library", ["jax", "torch"])
ONE_OF_EACH_CLASS = list({type(entry.manifold): entry for entry in REGULAR}.values())


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def as_on_an_accelerator(monkeypatch):
    monkeypatch.setattr(JaxLibrary, "is_better_on_host", lambda self, array: False)


def converter(library, single=False):
    def convert(array):
        narrow = np.complex64 if np.iscomplexobj(array) else np.float32
        return LIBRARIES[library](np.asarray(array, narrow if single else None))

    return convert


def namespace(library):
    return {"numpy": anp, "jax": jnp, "torch": torch}[library]


@pytest.mark.parametrize("entry", ONE_OF_EACH_CLASS, ids=name)
@pytest.mark.parametrize(
    ("library", "single"), [("jax", True), ("torch", False), ("torch", True), ("numpy", True)]
)
def test_every_manifold_works_and_the_result_is_like_x0(entry, library, single):
    convert = converter(library, single)
    x0 = map_leaves(convert, entry.start_near_minimizer(1))
    result = rtr.minimize(entry.cost(1, namespace(library), convert), entry.manifold, x0, seed=0)
    assert result.status is rtr.Status.CERTIFIED, result.message
    assert result.cost < (1e-5 if single else 1e-11)
    for got, given in zip(leaves(result.point), leaves(x0), strict=True):
        assert (type(got), got.dtype, got.device) == (type(given), given.dtype, given.device)


@pytest.mark.parametrize("library", LIBRARIES)
def test_complex_derivatives_are_right_in_every_library(library):
    convert, xp = converter(library), namespace(library)
    H = A + 1j * (np.triu(A, 1) - np.tril(A, -1))
    data, x0 = convert(H), convert(np.full(20, (1 + 1j) / 40**0.5))

    def cost(z):
        return xp.conj(z) @ (data @ z)  # complex, with an imaginary part of rounding size

    assert check_hessian(cost, ComplexSphere(20), x0, seed=0).passed
    result = rtr.minimize(cost, ComplexSphere(20), x0, seed=0)
    assert result.cost == pytest.approx(np.linalg.eigvalsh(H)[0], abs=1e-11)


@on_devices
@pytest.mark.usefixtures("as_on_an_accelerator")
def test_without_noise_the_path_is_that_of_numpy(library):
    def costs(library):
        data, x0 = map(converter(library), (A, np.eye(20, 3)))
        result = rtr.minimize(
            lambda X: (X * (data @ X)).sum(), Stiefel(20, 3), x0, subproblem="tcg", factorize=False
        )
        return [row.cost for row in result.history]

    assert costs(library) == pytest.approx(costs("numpy"), rel=1e-10)


@on_devices
@pytest.mark.parametrize("form", ["automatic", "gradient alone", "linearize", "preconditioned"])
@pytest.mark.parametrize("own_manifold", [False, True])
def test_a_saddle_is_left_however_the_problem_is_given(library, form, own_manifold):
    convert = converter(library)
    data = convert(A)

    class Own(SixMemberSphere):
        def random_tangent_vector(self, x, rng):
            return self.projection(x, convert(rng.standard_normal(20)))

    keywords = {
        "automatic": {},
        "gradient alone": {"euclidean_gradient": lambda x: 2 * data @ x},
        "linearize": {"linearize": lambda x: (2 * data @ x, lambda v: 2 * data @ v)},
        "preconditioned": {"preconditioner": lambda x, v: convert(np.linspace(1, 2, 20)) * v},
    }[form]
    manifold, x0 = Own(20) if own_manifold else Sphere(20), convert(VECTORS[:, 2])
    one, same = (
        rtr.minimize(lambda x: x @ data @ x, manifold, x0, seed=1, **keywords) for _ in "12"
    )
    assert one.cost == pytest.approx(VALUES[0], abs=1e-11)
    assert bool((one.point == same.point).all())


@on_devices
@pytest.mark.usefixtures("as_on_an_accelerator")
def test_an_inner_iteration_makes_one_transfer_to_the_host(monkeypatch, library):
    convert = converter(library)
    diagonal, x0 = convert(np.logspace(0, 3, 300)), convert(np.ones(300))
    kind, arrays = type(x0), library_of(x0)
    fetch, to_float = Counted(arrays.fetch), Counted(kind.__float__)
    monkeypatch.setattr(arrays, "fetch", fetch)
    monkeypatch.setattr(kind, "__float__", lambda self: to_float(self))
    problem = lambda x: (diagonal * x * x).sum(), Euclidean(300), x0
    result = rtr.minimize(*problem, residual_linear=0.1, seed=0)  # for several iterations
    assert result.hessian_products > 30 * result.iterations
    assert fetch.calls <= result.hessian_products
    assert 0 < to_float.calls <= 25 * result.iterations


def test_jax_traces_the_cost_once_and_compiles_nothing_after_the_first_iterations(caplog):
    cost, compiled = (
        Counted(lambda x: jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[1:]) ** 2)),
        [],
    )

    def count(state):
        compiled.append(sum("Compiling" in record.message for record in caplog.records))

    before = dict(jax.config.values)
    with jax.log_compiles():
        result = rtr.minimize(cost, Euclidean(7), -jnp.ones(7), seed=0, callback=count)
    assert result.success
    assert cost.calls == 1
    assert result.iterations > 15
    assert compiled[-1] == compiled[3] > 0
    assert jax.config.values == before


def test_a_cost_that_jax_cannot_compile_runs_with_one_warning():
    def cost(x):
        return jnp.sum((x - 1) ** 2) if x[0] > -5 else jnp.sum(x**4)

    with pytest.warns(RuntimeWarning, match="cannot be compiled") as caught:
        result = rtr.minimize(cost, Euclidean(3), jnp.zeros(3), seed=0)
    assert len(caught) == 1
    np.testing.assert_allclose(result.point, 1, atol=1e-6)


def test_a_jax_cost_with_a_custom_reverse_rule_works():
    @jax.custom_vjp
    def wave(x):
        return jnp.cos(x)

    wave.defvjp(lambda x: (jnp.cos(x), x), lambda x, g: (-g * jnp.sin(x),))
    result = rtr.minimize(lambda x: wave(x).sum(), Euclidean(2), jnp.zeros(2), seed=0)
    assert result.cost == pytest.approx(-2)


def test_torch_leaves_grad_fields_and_global_randomness_alone_and_keeps_no_graph():
    weight = torch.nn.Parameter(torch.tensor(A))
    x0 = torch.tensor(VECTORS[:, 2], requires_grad=True)
    recorded, state = [], torch.get_rng_state()

    def cost(x):
        if x.requires_grad:
            assert all(earlier() is None for earlier in recorded)
            recorded.append(weakref.ref(x))
        return x @ weight @ x

    gc.disable()  # a graph must go with its point, not at the next collection
    try:
        with torch.no_grad():
            result = rtr.minimize(cost, Sphere(20), x0, seed=0)
    finally:
        gc.enable()
    assert result.cost == pytest.approx(VALUES[0])
    assert len(recorded) == result.gradient_evaluations
    assert recorded[-1]() is None
    assert (weight.grad, x0.grad, result.point.requires_grad) == (None, None, False)
    assert torch.equal(torch.get_rng_state(), state)


@on_devices
def test_integer_starts_and_linear_or_constant_costs_work(library):
    x0 = LIBRARIES[library](np.array([0, 1, 0]))
    assert rtr.minimize(lambda x: x[0], Sphere(3), x0, seed=0).cost == pytest.approx(-1)
    with pytest.warns(RuntimeWarning, match="does not depend on its argument"):
        assert rtr.minimize(lambda x: LIBRARIES[library](1.0), Sphere(3), x0, seed=0).success


def test_parts_from_different_libraries_are_refused():
    manifold = rtr.manifolds.Product([Euclidean(1), Euclidean(1)])
    with pytest.raises(ValueError, match=r"x0.*different array libraries"):
        rtr.minimize(sum, manifold, (np.ones(1), torch.ones(1)))
