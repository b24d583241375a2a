"""The compiled solve on each kind of manifold, with its derivative and its starts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

from riemannian_rtr import manifolds as m
from riemannian_rtr.jax import minimize
from riemannian_rtr.jax.random import KeyedGenerator
from tests.support import catalogue
from tests.support.catalogue import BANDED, Entry, matrix, outer
from tests.support.compiled import jit, names, stacked
from tests.support.models import symmetric

SOLVED = [
    Entry(m.ComplexGrassmann(4, 2), outer),
    Entry(m.FixedRank(5, 4, 2), matrix),
    Entry(m.GeneralizedStiefel(5, 2, BANDED)),
    Entry(m.Product([m.DoublyStochastic(3), m.Hyperboloid(2)])),
]


@pytest.mark.parametrize("entry", SOLVED, ids=catalogue.name)
def test_the_minimizer_is_found_and_moves_as_differences_say(entry):
    cost = entry.cost(0, jnp, jnp.asarray)

    def summary(x):
        return sum(jnp.sum(jnp.sin(3 * part + 1).real) for part in entry.invariant(jnp, x))

    def solve(t):
        solution = minimize(lambda x: cost(x) + t * summary(x), entry.manifold, start)
        return summary(solution.point), solution

    start, t = entry.start_near_minimizer(0), np.array([0, 0.01, 0.01 - 1e-4, 0.01 + 1e-4])
    (values, solution), slopes = jit(jax.vmap(jax.value_and_grad(solve, has_aux=True)))(t)
    assert solution.success.all()
    assert solution.cost[0] < 1e-18
    np.testing.assert_allclose(slopes[1], (values[3] - values[2]) / 2e-4, rtol=1e-5)


def test_a_manifold_of_one_point_is_solved_at_once():
    manifold, rng = m.Grassmann(3, 3), np.random.default_rng(0)
    starts = stacked([manifold.random_point(rng) for _ in range(20)])
    solve = jax.vmap(lambda x0: minimize(lambda X: jnp.sum(jnp.sin(X @ X.T)), manifold, x0))
    solution = jit(solve)(starts)
    assert solution.success.all()
    assert not solution.iterations.any()


OTHERS = {type(entry.manifold): entry for entry in catalogue.REGULAR}


@pytest.mark.parametrize("entry", OTHERS.values(), ids=catalogue.name)
def test_every_step_of_the_geometry_can_be_traced(entry):
    """Compiling a solve on each would take minutes."""
    manifold = entry.manifold

    def geometry(x):
        space = manifold.tangent_space(x)
        v = space.random_vector(KeyedGenerator(jax.random.key(0), jnp.array(0), x))
        v = space.reproject(space.hessian(x)(space.gradient(x), v))
        y = manifold._euclidean_gradient_step(
            manifold._nearby_point(x), x, manifold.inner_product(x, v, v)
        )
        return manifold.retraction(y, v)

    x = manifold.random_point(np.random.default_rng(0))
    assert jax.tree.map(np.shape, jax.eval_shape(geometry, x)) == jax.tree.map(np.shape, x)


def test_a_start_off_any_factor_is_refused_and_one_at_a_boundary_is_left():
    manifold = m.Product([m.SpecialOrthogonalGroup(2), m.Simplex(2), m.Positive(2, 1)])
    good = np.eye(2, dtype=np.float32), np.array([0.2, 0.8]), np.array([[3.0], [2]])
    changes = [
        (2, [[1e-15], [2]]),  # where the metric hides the slope
        (2, [[1e-15], [1e7]]),  # and where the decrease from the start is huge beside it
        (0, [[1, 0], [0, -1]]),
        (1, [-0.2, 1.2]),
        (2, [[-1], [2]]),
        (2, [[0], [2]]),
    ]
    starts = [(*good[:i], np.array(part, good[i].dtype), *good[i + 1 :]) for i, part in changes]

    def cost(x):
        return -x[0][1, 0] + jnp.sum((x[1] - 0.5) ** 2) + jnp.sum((x[2] - 1) ** 2)

    solution = jit(jax.vmap(lambda x0: minimize(cost, manifold, x0)))(stacked(starts))
    assert names(solution) == ["CERTIFIED"] * 2 + ["OFF_MANIFOLD"] * 4
    assert np.asarray(solution.cost[:2]) == pytest.approx(-1, abs=1e-6)
    assert [part.dtype for part in solution.point] == [part.dtype for part in good]


def test_a_linear_cost_is_minimized_at_a_corner_of_the_simplex():
    prices = np.random.default_rng(0).normal(size=(20, 6)).astype("f4")
    centre = np.full(6, 1 / 6, "f4")
    solution = jit(jax.vmap(lambda c: minimize(lambda x: c @ x, m.Simplex(6), centre)))(prices)
    assert solution.success.all()
    np.testing.assert_allclose(solution.cost, prices.min(axis=1), atol=1e-4)


class Ellipsoid:
    """A user's manifold in `jax.numpy`, with nothing optional."""

    def __init__(self, weights):
        self.weights, self.dim = weights, len(weights) - 1

    def inner_product(self, x, u, v):
        return u @ v

    def projection(self, x, v):
        normal = self.weights * x
        return v - normal * (normal @ v) / (normal @ normal)

    def retraction(self, x, v):
        return (x + v) / jnp.sqrt(self.weights @ (x + v) ** 2)

    def random_tangent_vector(self, x, rng):
        return self.projection(x, rng.normal(size=x.shape))

    def riemannian_hessian(self, x, gradient, product, v):
        normal = self.weights * x
        multiplier = (normal @ gradient) / (normal @ normal)
        return self.projection(x, product - multiplier * self.weights * v)


def least_of_the_pencil(A, weights):
    return minimize(lambda x: x @ A @ x, Ellipsoid(weights), jnp.eye(4)[0] / weights[0] ** 0.5).cost


def test_a_users_manifold_may_differ_from_member_to_member():
    A, weights = symmetric(4), np.random.default_rng(0).uniform(1, 3, (3, 4))
    batch = jax.jit(jax.vmap(least_of_the_pencil, in_axes=(None, 0)))
    value, gradient = jit(jax.value_and_grad(lambda A, w: batch(A, w).sum()))(A, weights)
    pencils = [scipy.linalg.eigh(A, np.diag(w)) for w in weights]
    assert value == pytest.approx(sum(values[0] for values, _ in pencils))
    np.testing.assert_allclose(gradient, sum(np.outer(V[:, 0], V[:, 0]) for _, V in pencils))


def test_a_derivative_with_respect_to_the_manifold_is_refused():
    with pytest.raises(TypeError, match="manifold holds an array that is being differentiated"):
        jax.eval_shape(jax.grad(least_of_the_pencil, 1), symmetric(4), jnp.ones(4))


def test_the_generator_draws_the_distributions_that_it_names():
    @jit
    def draws(stream):
        rng, n = KeyedGenerator(jax.random.key(0), stream, (np.ones(10_000),)), 10_000
        samples = rng.standard_normal(n), rng.normal(2, 3, n), rng.uniform(1, 5, n)
        return jnp.stack([*samples, rng.integers(4, size=n)]), rng.chisquare(n) / n

    samples, chisquare = draws(0)
    np.testing.assert_allclose(samples.mean(axis=1), [0, 2, 3, 1.5], atol=0.1)
    np.testing.assert_allclose(samples.var(axis=1), [1, 9, 4 / 3, 5 / 4], rtol=0.1)
    assert chisquare == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(np.corrcoef(samples, draws(1)[0]), np.eye(8), atol=0.05)
