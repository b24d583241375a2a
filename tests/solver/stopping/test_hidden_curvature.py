"""No exact certificate rests on a Hessian that is not the cost's."""

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import torch
from autograd.extend import defvjp, primitive
from autograd.tracer import getval

import riemannian_rtr as rtr
from riemannian_rtr import Status
from riemannian_rtr import manifolds as m
from riemannian_rtr.derivatives import automatic
from riemannian_rtr.diagnostics import check_gradient
from tests.support.catalogue import REGULAR, itself, name
from tests.support.interfaces import every_interface, through_minimize

autograd_cos = primitive(np.cos)
defvjp(autograd_cos, lambda _, x: lambda g: -g * np.sin(getval(x)))


@jax.custom_jvp
def jax_cos(x):
    return jnp.cos(x)


jax_cos.defjvp(lambda x, v: (jax_cos(x[0]), -v[0] * jax.lax.stop_gradient(jnp.sin(x[0]))))


class TorchCos(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        ctx.save_for_backward(x)
        return x.cos()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx, g):
        return -g * ctx.saved_tensors[0].sin()


LIBRARIES = {
    "autograd": (np.asarray, autograd_cos, getval),
    "jax": (jnp.asarray, jax_cos, jax.lax.stop_gradient),
    "torch": (torch.from_numpy, TorchCos.apply, torch.detach),
}
every_library = pytest.mark.parametrize("library", LIBRARIES)


@every_library
@pytest.mark.parametrize("start", [0.0, 0.5])
@pytest.mark.parametrize("factor", [1e-9, 1.0])
def test_a_backward_pass_without_a_derivative_gives_way_to_differences(library, start, factor):
    convert, cos, _ = LIBRARIES[library]
    result = rtr.minimize(
        lambda x: factor * cos(x).sum(), m.Euclidean(3), convert(np.full(3, start)), seed=0
    )
    assert result.cost / factor == pytest.approx(-3)
    assert result.certificate.approximate
    assert "does not match differences of the gradient" in result.message


@pytest.mark.parametrize("library", ["autograd", "torch"])
def test_one_hidden_direction_among_many_is_found(library):
    convert, cos, _ = LIBRARIES[library]
    x0 = convert(np.zeros(100_000))
    result = rtr.minimize(
        lambda x: cos(x[:1]).sum() + x[1:] @ x[1:], m.Euclidean(100_000), x0, seed=0
    )
    assert result.cost == pytest.approx(-1)


@every_library
@pytest.mark.parametrize("x0", [[0.0, 1, 0], [0.6, 0.8, 0]], ids=["saddle", "slope"])
@pytest.mark.parametrize("share", [1.0, 0.5], ids=["whole", "part"])
def test_a_cut_graph_fails_with_the_cause(library, x0, share):
    convert, _, cut = LIBRARIES[library]
    weights = convert(np.array([1.0, 2, 3]))

    def cost(x):
        return (weights * cut(x) ** 2).sum() + (1 - share) * x[0] ** 2

    result = rtr.minimize(cost, m.Sphere(3), convert(np.array(x0)), seed=0)
    assert result.status is Status.WRONG_GRADIENT


def test_inference_mode_does_not_turn_the_derivatives_off():
    weights = torch.tensor([1.0, 2, 3]).double()
    with torch.inference_mode():
        saddle = torch.tensor([0.0, 1, 0]).double()
        result = rtr.minimize(lambda x: weights @ x**2, m.Sphere(3), saddle, seed=0)
    assert result.cost == pytest.approx(1)
    assert not result.certificate.approximate


@every_interface
@pytest.mark.parametrize("claimed", [0.0, 1.0, 100.0])
def test_a_symmetric_but_wrong_hessian_does_not_certify_a_maximum(solve, claimed):
    functions = lambda x: np.cos(x).sum(), lambda x: -np.sin(x), lambda x, v: claimed * v
    result = solve(*functions, np.zeros(3))
    assert result.cost == pytest.approx(-3)
    assert result.certificate.approximate == (claimed != 1)  # 1 is right at the minimizer


def test_a_gauss_newton_hessian_takes_the_steps_but_not_the_certificate():
    calls = []

    def gauss_newton(x, v):
        calls.append(x)
        return 8 * x * x * v + 2 * v

    # The residuals are x² − 1 and x. The origin is a maximum, and the minimizers have x² = ½.
    functions = lambda x: np.sum((x * x - 1) ** 2 + x * x), lambda x: 4 * x**3 - 2 * x
    result = through_minimize(*functions, gauss_newton, np.zeros(2))
    np.testing.assert_allclose(result.point**2, 0.5, rtol=1e-5)
    assert result.certificate.approximate
    assert np.allclose(calls[-1], result.point)


def test_a_closure_over_a_module_gets_a_warning():
    module = torch.nn.Linear(3, 1, bias=False)
    with pytest.warns(RuntimeWarning, match="does not depend on its argument"):
        result = rtr.minimize(
            lambda _: module(torch.ones(3)).sum() ** 2, m.Euclidean(1, 3), module.weight, seed=0
        )
    assert "does not depend on its argument" in result.message


QUOTIENTS = [entry for entry in REGULAR if entry.invariant is not itself]


@pytest.mark.parametrize("entry", QUOTIENTS, ids=name)
def test_a_cost_that_depends_on_the_representative_is_reported(entry):
    cost = entry._replace(invariant=itself).cost(0)
    with pytest.warns(RuntimeWarning, match="depends on the representative"):
        result = rtr.minimize(cost, entry.manifold, max_iterations=100, seed=1)
    assert result.certificate is None or result.certificate.approximate
    assert "invariance" in [c.name for c in check_gradient(cost, entry.manifold, seed=1).failures]


class Sparse(torch.autograd.Function):
    """Twice differentiable, by work that no recorder of PyTorch's operations can see."""

    @staticmethod
    def forward(ctx, matrix, x):
        ctx.matrix = matrix
        return torch.from_numpy(matrix @ x.detach().numpy())

    @staticmethod
    def backward(ctx, g):
        return None, Sparse.apply(ctx.matrix.T, g)


def assert_every_product_is_pytorchs(cost, points, draw):
    derivatives = automatic("torch", cost, points[0])
    for x in points:
        product = derivatives.linearize(x)[1]
        for _ in range(4):
            v = draw()
            torch.testing.assert_close(product(v), torch.autograd.functional.vhp(cost, x, v)[1])


def test_a_term_that_vanishes_at_the_start_is_not_lost_from_later_products():
    n, rng = 30_000, np.random.default_rng(0)
    matrix = scipy.sparse.eye_array(n, k=1, format="csr")

    def draw():
        return torch.from_numpy(rng.standard_normal(n))

    def cost(x):
        return (Sparse.apply(matrix, x) ** 4 + x**2).sum()

    assert_every_product_is_pytorchs(cost, [0 * draw(), draw()], draw)


def test_an_operation_that_goes_wrong_while_it_is_recorded_decides_nothing():
    rng = np.random.default_rng(0)

    def draw(shape=(250, 100)):
        return torch.from_numpy(rng.standard_normal((*shape, 2)) @ [1, 1j])

    matrix = draw((250, 4))

    def cost(x):
        solution = torch.linalg.lstsq(matrix, x, driver="gelsd").solution
        return (solution * solution.conj()).real.sum()

    assert_every_product_is_pytorchs(cost, [draw()], draw)


def test_a_karcher_mean_from_the_identity_survives_repeated_eigenvalues():
    data = [torch.diag(torch.from_numpy(np.exp([2, 0]))), torch.eye(2).double()]

    def cost(x):
        w = torch.linalg.inv(torch.linalg.cholesky(x))
        return sum((torch.linalg.eigvalsh(w @ a @ w.T).log() ** 2).sum() for a in data)

    result = rtr.minimize(cost, m.SymmetricPositiveDefinite(2), data[1], seed=0)
    assert result.success
    np.testing.assert_allclose(result.point, np.diag([np.e, 1]), atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_a_step_to_a_point_without_a_gradient_is_only_rejected(seed):
    y = np.array([0.6, 0.8]) * (1 - 1e-5)

    def squared_distance(x):
        return anp.arccosh(1 + 2 * anp.sum((x - y) ** 2) / ((1 - x @ x) * (1 - y @ y))) ** 2

    assert rtr.minimize(squared_distance, m.PoincareBall(2), seed=seed).cost < 1e-12
