"""A derivative through a solve is right, or NaN."""

from fractions import Fraction
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from riemannian_rtr import manifolds as m
from riemannian_rtr.jax import minimize
from tests.support.compiled import jit
from tests.support.models import seeds, with_spectrum

ROWS, COLUMNS = 31, 6
PRECISIONS = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def in_both_modes(function, at, u):
    """The auxiliary output, and the products Ju and Jᵀu with the square Jacobian."""
    _, forward, aux = jax.linearize(function, at, has_aux=True)
    return aux, forward(u), jax.linear_transpose(forward, at)(u)[0]


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


@jit
def of_a_quadratic(X, A, y, u):
    """The minimizer of ‖Xb − y‖² + bᵀAb − 2bᵀy₁, plus Xb. One program serves both forms."""

    def solve(y):
        def cost(b):
            return jnp.sum((X @ b - y) ** 2) * X.any() + b @ A @ b - 2 * b @ y[:COLUMNS] * A.any()

        solution = minimize(cost, None, jnp.zeros(COLUMNS, y.dtype))
        b = solution.point
        return (X @ b).at[:COLUMNS].add(b * A.any()), solution.success

    return in_both_modes(solve, y, u)


def of_a_fit(X, y, u, dtype):
    X = np.pad(X, [(0, 0), (0, COLUMNS - X.shape[1])])
    return of_a_quadratic(*(a.astype(dtype) for a in (X, np.zeros((COLUMNS, COLUMNS)), y, u)))


def solved_exactly(A, b):
    rows = np.vectorize(Fraction)(np.column_stack([A, b]).astype(float))
    for i in range(len(b)):
        pivot = rows[i] / rows[i, i]
        rows -= np.outer(rows[:, i], pivot)
        rows[i] = pivot
    return rows[:, -1].astype(float)


def hat(X, rank):
    basis = np.linalg.svd(X / np.linalg.norm(X, axis=0))[0][:, :rank]
    return basis @ basis.T


@PRECISIONS
@given(seed=seeds, share=st.floats(0, 1.1))
def test_the_inverse_of_a_matrix_is_right_or_nan_at_any_condition_number(dtype, seed, share):
    rng, eps = np.random.default_rng(seed), float(np.finfo(dtype).eps)
    A = with_spectrum(np.geomspace(1, eps**share, COLUMNS), rng).astype(dtype)
    A, (y, u) = (A + A.T) / 2, rng.normal(size=(2, ROWS)).astype(dtype)
    y[:COLUMNS] = A @ y[:COLUMNS]
    # A force on each direction: one without curvature or force cannot be told from a free one.
    u[:COLUMNS] = np.linalg.eigh(A)[1] @ rng.uniform(0.5, 2, COLUMNS)
    success, *products = of_a_quadratic(np.zeros((ROWS, COLUMNS), dtype), A, y, u)
    true = solved_exactly(A, u[:COLUMNS])
    errors = np.array([error(product[:COLUMNS], true) for product in products])
    if eps**share > 1000 * eps:
        assert success
        assert (errors < 10 * eps ** (1 - share) + 10 * eps).all()
    elif success:
        assert not (errors > 0.1).any()  # the check estimates 1% from samples of the rounding error


@PRECISIONS
@given(seed=seeds, share=st.floats(0, 0.5), rank=st.integers(4, 6))
def test_the_fitted_values_move_by_the_hat_matrix(dtype, seed, share, rank):
    """The Hessian's condition number goes up to 1/eps. With a repeated column it is singular."""
    rng, eps = np.random.default_rng(seed), float(np.finfo(dtype).eps)
    U, V = (np.linalg.qr(rng.normal(size=(n, rank)))[0] for n in (ROWS, rank))
    least = eps ** (share if rank == COLUMNS else share / 2)
    X = (U * np.geomspace(1, least, rank) @ V * 10 ** rng.uniform(-3, 3, rank)).astype(dtype)
    X, (y, u) = X[:, np.arange(COLUMNS) % rank].astype(float), rng.normal(size=(2, ROWS))
    success, *products = of_a_fit(X, y, u, dtype)
    assert success
    assert max(error(product, hat(X, rank) @ u) for product in products) < 1e-2


@pytest.mark.parametrize(
    ("degree", "first", "dtype"), [(1, 1990, "f4"), (1, 20_000, "f4"), (3, 1990, "f8")]
)
def test_a_polynomial_fit_on_raw_years_has_its_leverage(degree, first, dtype):
    t = np.arange(ROWS) - 15.0
    y, last = 9 + 0.03 * t - 0.001 * t * t, np.eye(ROWS)[-1]
    success, *products = of_a_fit(np.vander(t + 15 + first, degree + 1), y, last, dtype)
    assert success
    true = hat(np.vander(t, degree + 1), degree + 1)[-1]
    assert max(error(product, true) for product in products) < 1e-2


def test_a_loaded_string_has_its_greens_function_in_single_precision():
    n = 1000

    def sag(load):
        def energy(u):
            return (n + 1) * jnp.sum(jnp.diff(jnp.pad(u, 1)) ** 2) / 2 - load @ u

        solution = minimize(energy, None, jnp.zeros(n, "f4"))
        return solution.point, solution.success

    uniform, s = np.full(n, 1 / (n + 1), "f4"), np.arange(1, n + 1) / (n + 1)
    success, *products = jit(lambda load: in_both_modes(sag, load, load))(uniform)
    assert success
    np.testing.assert_allclose(products, [s * (1 - s) / 2] * 2, rtol=1e-3)


@cache
def through_a_loop():
    """Its minimizer has x·√(1 + t²) = Σwy/Σw, by Heron's iteration. Some weights are zero."""
    weights, y = jnp.array([1.0, 0.0, 4.0]), jnp.array([1j, 2, 3])

    def solve(t):
        def cost(x):
            a = 1 + t * t + 0 * x.real
            root = jax.lax.while_loop(lambda r: r * r - a > 1e-13, lambda r: (r + a / r) / 2, a)
            residuals = jnp.sqrt(weights) * (x * root - y)
            return jnp.sum((residuals * residuals.conj()).real), {"root": root, "count": 3}

        solution = minimize(cost, None, 0j, has_aux=True, autodiff="forward")
        return jnp.stack([solution.point.imag, solution.aux["root"]]), solution

    return jit(jax.vmap(lambda t: in_both_modes(lambda t: solve(t.sum()), t, jnp.eye(2)[0])))(
        np.array([[0.75, 0], [np.nan, 0]])
    )


def test_forward_mode_solves_a_cost_with_a_while_loop():
    solution = through_a_loop()[0]
    assert solution.success.tolist() == [True, False]
    assert solution.point[0] == pytest.approx((12 + 1j) / 5 / 1.25)
    assert (solution.aux["root"][0], solution.aux["count"][0]) == pytest.approx((1.25, 3))


def test_that_solve_and_its_aux_are_differentiated_in_both_modes():
    _, forward, reverse = through_a_loop()
    slope = -0.2 * 0.75 / 1.25**3
    np.testing.assert_allclose(forward, [[slope, 0.75 / 1.25], [0, 0]])
    np.testing.assert_allclose(reverse, [[slope, slope], [0, 0]])


def test_a_large_batch_with_a_free_gauge_has_the_derivatives_of_eigh():
    """XLA reduces large arrays by other code, which treats NaN differently."""
    rng = np.random.default_rng(0)
    matrices = np.stack([with_spectrum(np.arange(6.0), rng) for _ in range(1000)])

    def by_solving(A):
        X = minimize(lambda X: jnp.sum(X * (A @ X)), m.Stiefel(6, 2), np.eye(6, 2)).point
        return X[0] @ X[0]

    def by_eigh(A):
        return jnp.sum(jnp.linalg.eigh(A)[1][0, :2] ** 2)

    ours, theirs = (jit(jax.vmap(jax.grad(f)))(matrices) for f in (by_solving, by_eigh))
    np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_a_part_of_the_point_may_be_independent_of_the_data():
    def solve(t):
        def cost(x):
            return (x["a"] - t * t) ** 2 + (x["b"] - 1) ** 2

        return minimize(cost, None, {"a": 0.0, "b": 0.0}).point["a"]

    assert jit(jax.grad(solve))(1.5) == pytest.approx(3)


@pytest.mark.parametrize(
    ("manifold", "length", "is_right"),
    [
        (m.Sphere(3), 0.3, True),
        (m.Sphere(3), 1e-15, False),
        (m.Grassmann(3, 1), 0.3, False),
        (m.SymmetricPositiveDefinite(2), 0.3, False),
        (m.SymmetricPositiveDefinite(2, metric="bures-wasserstein"), 0.3, False),
    ],
    ids=str,
)
def test_a_third_derivative_of_a_distance_is_right_or_nan(manifold, length, is_right):
    rng = np.random.default_rng(0)
    x = manifold.random_point(rng)
    v = manifold.random_tangent_vector(x, rng)
    v = v / manifold.inner_product(x, v, v) ** 0.5
    y = manifold.exp(x, -length * v)

    def squared(t):  # along their geodesic it is (length + t + t²)²
        return manifold.distance(manifold.exp(x, (t + t * t) * v), y) ** 2

    def slope(f):
        return lambda t: jax.jvp(f, (t,), (1.0,))[1]

    second, third = jit(lambda t: jax.jvp(slope(slope(squared)), (t,), (1.0,)))(0.0)
    assert second == pytest.approx(2 + 4 * length, rel=1e-6)
    assert third == pytest.approx(12 if is_right else np.nan, nan_ok=True)
