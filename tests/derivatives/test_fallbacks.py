"""If the library can give a gradient, the problem is solved, with one warning."""

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from autograd.extend import defvjp, primitive

import riemannian_rtr as rtr
from riemannian_rtr.diagnostics import extreme_eigenvalues
from riemannian_rtr.manifolds import ComplexEuclidean, Euclidean


@jax.custom_vjp
def double(x):
    return 2 * x


double.defvjp(lambda x: (double(x), None), lambda _, g: (2 * g,))  # the rule calls the function


def square(x):
    return double(x) ** 2 / 4


@jax.custom_vjp
def square_on_the_host(x):
    return x * x


square_on_the_host.defvjp(
    lambda x: (x * x, x), lambda x, g: (g * jax.pure_callback(lambda x: 2 * x, x, x),)
)
MASK = np.ones(3, bool)


def square_by_a_loop(x):
    return jax.lax.while_loop(lambda s: s[0] < 2, lambda s: (s[0] + 1, s[1] * x), (0, 0 * x + 1))[1]


opaque_square, opaque_double = primitive(np.square), primitive(lambda x: 2 * x)
defvjp(opaque_square, lambda _, x: lambda g: g * opaque_double(x))


class NumpySquare(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        ctx.save_for_backward(x)
        return x * x

    @staticmethod
    def backward(ctx, g):
        return g * torch.from_numpy(2 * ctx.saved_tensors[0].numpy())


def square_by_cdist(x):
    return torch.cdist(x[None], torch.zeros(1, 3).double()) ** 2


AWKWARD = {
    "custom_vjp": (jnp.asarray, square, "reverse over reverse"),
    "computed shape": (jnp.asarray, lambda x: x[: jnp.sum(MASK)] ** 2, "cannot be compiled"),
    "callback": (jnp.asarray, square_on_the_host, "finite differences"),
    "while_loop": (jnp.asarray, square_by_a_loop, "forward mode"),
    "autograd primitive": (np.asarray, opaque_square, "finite differences"),
    "numpy in backward": (torch.from_numpy, NumpySquare.apply, "finite differences"),
    "cdist": (torch.from_numpy, square_by_cdist, "_cdist_backward.*finite differences"),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_cost_is_solved_with_one_warning_that_names_the_way(name):
    convert, squared, way = AWKWARD[name]
    with jax.enable_x64(True):
        problem = lambda x: squared(x - 1).sum(), Euclidean(3), convert(np.array([2.0, 3, 5]))
        with pytest.warns(RuntimeWarning, match=way) as caught:
            result = rtr.minimize(*problem, seed=0)
        with pytest.warns(RuntimeWarning, match=way):
            assert extreme_eigenvalues(*problem, seed=0) == pytest.approx((2, 2), rel=1e-5)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_allclose(result.point, 1, atol=1e-6)
    assert result.certificate.approximate == ("differences" in way)


def test_reverse_over_reverse_is_right_for_complex_points():
    def cost(z):
        return jnp.sum(square(z.real) + 3 * z.imag**2 + z.real * z.imag)

    with pytest.warns(RuntimeWarning, match="reverse over reverse"):
        ends = extreme_eigenvalues(cost, ComplexEuclidean(1), jnp.ones(1) * 1j, seed=0)
    assert ends == pytest.approx(np.linalg.eigvalsh([[2, 1], [1, 6]]), rel=1e-5)


def test_a_custom_jvp_may_close_over_an_intermediate():
    def cost(x):
        B = 2 * jnp.eye(3)
        double = jax.custom_jvp(lambda y: B @ y)
        double.defjvp(lambda primals, tangents: (double(*primals), B @ tangents[0]))
        return jnp.sum((double(x) - 1) ** 2)

    result = rtr.minimize(cost, Euclidean(3), jnp.zeros(3), seed=0)
    np.testing.assert_allclose(result.point, 0.5, atol=1e-6)


def test_a_torch_cost_may_take_a_derivative_itself():
    def cost(w):
        t = torch.ones(2, dtype=w.dtype, requires_grad=True)
        (slope,) = torch.autograd.grad((w * t * t).sum(), t, create_graph=True)
        return ((slope - 1) ** 2).sum()

    result = rtr.minimize(cost, Euclidean(2), torch.zeros(2).double(), seed=0)
    np.testing.assert_allclose(result.point, 0.5, atol=1e-6)


def test_a_cost_without_a_gradient_gets_an_error_that_says_so():
    with pytest.raises(TypeError, match="cannot be differentiated by JAX"):
        rtr.minimize(lambda x: np.sum(np.asarray(x) ** 2), Euclidean(2), jnp.ones(2))
    with pytest.raises(TypeError, match="cannot be differentiated by autograd"):
        rtr.minimize(lambda x: float(anp.sum(x)), Euclidean(2))


@pytest.mark.parametrize("transform", [jax.jit, jax.vmap, jax.jacfwd])
@pytest.mark.parametrize("traced", ["start", "data"])
def test_a_solve_inside_a_transformation_is_refused_clearly(transform, traced):
    ones = jnp.ones(2)

    def solve(a):
        x0, target = (a * ones, 2) if traced == "start" else (ones, a)
        return rtr.minimize(lambda x: jnp.sum((x - target) ** 2), Euclidean(2), x0).point

    with pytest.raises(TypeError, match=r"cannot run under jax\.jit.*rtr\.jax\.minimize"):
        transform(solve)(ones)
