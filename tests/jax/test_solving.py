"""The compiled solve against closed forms, dense eigenvalues and the main solver."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from riemannian_rtr.jax import minimize, tcg
from riemannian_rtr.jax.model import Model
from riemannian_rtr.solver.subproblem.tcg import InnerLimits, tcg_bg
from tests.support.compiled import jit, names, stacked
from tests.support.models import dense_model, noisy_start, seeds, symmetric, with_spectrum

N = 10
PRECISIONS = pytest.mark.parametrize("dtype", [np.float64, np.float32])


@cache
def rayleigh():
    def solve(A, x0, key):
        return minimize(lambda x, A: x @ A @ x, m.Sphere(N), x0, args=(A,), key=key)

    return jit(jax.vmap(solve))


def least_eigenvectors(matrices, starts, dtype=np.float64):
    """Always a batch of one size, which is compiled once."""
    batch = [np.resize(a, (8, *np.shape(a[0]))).astype(dtype) for a in (matrices, starts)]
    return rayleigh()(*batch, jax.random.split(jax.random.key(1), 8))


@PRECISIONS
@given(seed=seeds, decades=st.integers(-15, 15), repeated=st.integers(1, 3), offset=st.booleans())
def test_every_saddle_is_left_for_the_least_eigenvalue(dtype, seed, decades, repeated, offset):
    rng, unit = np.random.default_rng(seed), 10.0**decades
    values = np.sort(np.r_[np.zeros(repeated), rng.uniform(0.1, 1, N - repeated)]) + 3 * offset
    A = unit * with_spectrum(values, rng)
    solution = least_eigenvectors([A], np.linalg.eigh(A)[1].T[-8:], dtype)
    assert solution.success.all()
    assert solution.point.dtype == solution.cost.dtype == dtype
    eps = float(np.finfo(dtype).eps)
    np.testing.assert_allclose(solution.cost / unit, values[0], atol=100 * eps)
    x = np.asarray(solution.point[0], float)
    P = np.eye(N) - np.outer(x, x)
    H = 2 * P @ (A - (x @ A @ x) * np.eye(N)) @ P
    assert np.linalg.eigvalsh(H)[0] > -solution.curvature_tolerance[0] > -1e-2 * unit
    norm = np.linalg.norm(2 * P @ A @ x)
    assert solution.gradient_norm[0] == pytest.approx(norm, abs=100 * eps * unit)


def test_a_gradient_of_exactly_zero_is_no_reason_to_stop():
    solution = least_eigenvectors([np.diag(np.arange(1.0, N + 1))], np.eye(N))
    np.testing.assert_allclose(solution.cost, 1)
    assert solution.iterations[0] == 0 < solution.iterations[1]


def test_a_bad_member_has_its_own_status_and_leaves_the_others_as_they_are():
    A, x0 = symmetric(N), np.eye(N)[0]
    good = least_eigenvectors([A], [x0])
    mixed = least_eigenvectors([A, A * np.nan, A, A], [x0, x0, 2 * x0, x0 * np.nan])
    assert names(mixed) == ["CERTIFIED", "NONFINITE_COST", "OFF_MANIFOLD", "OFF_MANIFOLD"] * 2
    assert mixed.success.tolist() == [True, False, False, False] * 2
    assert not mixed.iterations[1:4].any()
    np.testing.assert_array_equal(mixed.point[2], 2 * x0)
    np.testing.assert_array_equal(mixed.point[::4], good.point[::4])


def _valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def _decay(x):
    t = np.linspace(0, 3e-6, 20)
    return jnp.mean((x[0] * jnp.exp(-x[1] * t) / 5e3 - np.exp(-2e6 * t)) ** 2)


def _divergence(x):
    """It is zero at the origin, where it is a difference of terms near 1."""
    logits = np.array([0.3, -1.2, 0.8])
    target = jax.nn.log_softmax(logits)
    return jnp.exp(target) @ (target - jax.nn.log_softmax(logits + jnp.append(x, 0)))


def _cancelled(x):
    z = x[0] * np.linspace(0.1, 1, 7) + x[1]
    return jnp.sum((z - z.mean() - np.linspace(-0.9, 0.9, 7)) ** 2) + 1


def _median(x):
    """That of the corners of a square is its centre."""
    return m.Euclidean(2).distance(x, [[1, 1], [1, 5], [5, 1], [5, 5]]).sum()


def _with_half_of_its_hessian(x):
    fixed = jax.lax.stop_gradient(x)
    return x @ x + fixed @ (2 * x - fixed)


SOLVABLE = {  # the cost, a start, and the first variable's value at the minimizer
    "curved valley": (_valley, [-1.2, 1], 1),
    "valley under an offset": (lambda x: 1e3 + _valley(x), [-1.2, 1], 1),
    "stiff saddle": (lambda x: 1e6 * x[1] ** 2 + (x[0] ** 2 - 1) ** 2, [0, 0], 1),
    "fit in mixed units": (_decay, [1e3, 1e5], 5e3),
    "mixed units from one size": (lambda x: _valley(x * np.array([1e-5, 1e3])), [1e-3, 1e-3], 1e5),
    "flat minimum at zero": (lambda x: jnp.sum(x**4), [1, 2], 0),
    "far minimum": (lambda x: jnp.sum((x - 1e9) ** 2), [1, 2], 1e9),
    "no curvature at first": (lambda x: jnp.sum(jnp.logaddexp(x - 900, 900 - x)), [0, 0], 900),
    "tiny start, cost 0": (lambda x: jnp.sum((x - 1) ** 2) - 2, [1e-15, 1e-15], 1),
    "noise at the minimum": (_divergence, [1, -2], 0),
    "a variable that cancels": (_cancelled, [0.3, 0.7], 2),
    "on the tip of a cone": (_median, [1, 1], 3),
    "inflection": (lambda x: x[0] ** 3 + x[0] ** 4 + x[1] ** 2, [0, 0], 0.75),
    "flat maximum": (lambda x: x[0] ** 6 - 1.5 * x[0] ** 4 + x[1] ** 2 + 1, [0, 1], 1),
    "beside a barrier": (lambda x: jnp.sum(1e3 * x - jnp.log(x)), [1, 1], 1e-3),
}
UNSOLVABLE = {
    "linear": (jnp.sum, [0, 0], "UNBOUNDED"),
    "concave": (lambda x: -x @ x, [0, 0], "UNBOUNDED"),
    "slight slope": (lambda x: x[0] ** 2 + 1e-6 * x[1], [1, 1], "UNBOUNDED"),
    "endless valley": (lambda x: (x[0] - x[1]) ** 2 + x[0] + x[1], [1, 2], "PRECISION_LIMIT"),
    "cut gradient": (lambda x: x @ x + jax.lax.stop_gradient(x[0]), [1, 1], "RADIUS_COLLAPSED"),
    "cut Hessian": (_with_half_of_its_hessian, [0, 0], "UNCERTIFIED"),
    "cone": (jnp.linalg.norm, [0, 0], "NONFINITE_GRADIENT"),
    "cusp": (lambda x: jnp.sum(abs(x) ** 1.5), [0, 0], "NONFINITE_HESSIAN"),
    "undefined beyond": (lambda x: jnp.where(x[0] > 1, jnp.nan, -x[0]), [0, 0], "RADIUS_COLLAPSED"),
}
PLANE = SOLVABLE | UNSOLVABLE


@cache
def in_the_plane(dtype):
    """One program for all the costs, with the choice among its data."""
    # Without checkpoints, each branch would return the residuals of all.
    costs = [jax.checkpoint(lambda x, f=f: f(x).astype(dtype)) for f, *_ in PLANE.values()]
    return jit(lambda i, x0: minimize(lambda x: jax.lax.switch(i, costs, x), m.Euclidean(2), x0))


def solved_in_the_plane(name, dtype):
    return in_the_plane(dtype)(list(PLANE).index(name), np.array(PLANE[name][1], dtype))


@PRECISIONS
@pytest.mark.parametrize("name", SOLVABLE)
def test_an_awkward_cost_is_minimized(name, dtype):
    solution, best = solved_in_the_plane(name, dtype), SOLVABLE[name][2]
    assert names(solution) == ["CERTIFIED"]
    tolerance = 2e-3 if dtype is np.float32 else 1e-7
    assert abs(solution.point[0]) == pytest.approx(best, abs=tolerance * (best or 1))


@PRECISIONS
@pytest.mark.parametrize("name", UNSOLVABLE)
def test_a_cost_without_a_smooth_minimum_ends_with_its_status(name, dtype):
    solution, status = solved_in_the_plane(name, dtype), UNSOLVABLE[name][2]
    assert names(solution) == [status]
    assert solution.iterations <= 200
    assert solution.curvature_tolerance == np.inf


def test_a_regression_on_raw_features_matches_least_squares_in_single_precision():
    rng = np.random.default_rng(0)
    Z, units = rng.normal(size=(300, 60)), np.logspace(-4, 4, 60)
    y = Z @ rng.normal(size=60) + rng.normal(size=300)
    with jax.enable_x64(False):
        solve = jit(lambda X, w: minimize(lambda w: jnp.sum((X @ w - y) ** 2), m.Euclidean(60), w))
        solution = solve(Z * units, np.zeros(60))
    assert solution.success
    np.testing.assert_allclose(solution.point * units, np.linalg.lstsq(Z, y)[0], atol=1e-4)


def test_a_stiff_penalty_hides_no_eigenvalue_in_single_precision():
    K = 2 * np.eye(60) - np.eye(60, k=1) - np.eye(60, k=-1)
    K[0, 0] = K[-1, -1] = 1e8
    sphere, rng = m.Sphere(60), np.random.default_rng(0)
    starts = np.array([sphere.random_point(rng) for _ in range(8)], "f4")
    solution = jit(jax.vmap(lambda x0: minimize(lambda x: x @ K.astype("f4") @ x, sphere, x0)))(
        starts
    )
    assert solution.success.all()
    np.testing.assert_allclose(solution.cost, 2 - 2 * np.cos(np.pi / 59), rtol=0.03)


def test_a_hessian_that_is_wrong_at_a_complex_zero_neither_hides_a_maximum_nor_a_derivative():
    def solve(t):
        def cost(x):
            return 1 - abs(x[0][1]) ** 2 + abs(x[1][0] - t) ** 2

        manifold = m.Product([m.ComplexSphere(2), m.ComplexEuclidean(1)])
        solution = minimize(cost, manifold, ([1.0, 0.0], [2.0]))
        return solution.point[1][0].real, solution

    slope, solution = jit(jax.grad(solve, has_aux=True))(2.0)
    assert solution.success
    assert (solution.cost, slope) == pytest.approx((0, 1), abs=1e-10)


def test_atoms_that_start_too_close_do_not_throw_the_others_away():
    i, j = np.triu_indices(7, 1)

    def energy(X):
        attraction = jnp.sum((X[i] - X[j]) ** 2, axis=1) ** -3
        return 4 * jnp.sum(attraction**2 - attraction)

    starts = np.random.default_rng(0).uniform(0, 1.5, (30, 7, 3))
    solution = jit(jax.vmap(lambda X: minimize(energy, m.Euclidean(7, 3), X)))(starts)
    assert solution.success.all()
    # The four minima of seven Lennard-Jones atoms.
    assert set(np.round(solution.cost, 3).tolist()) <= {-16.505, -15.935, -15.593, -15.533}


def test_a_named_product_with_a_preconditioner_ends_where_the_main_solver_does():
    A, h = symmetric(5), np.geomspace(1, 1e3, 60)
    Q = with_spectrum(h, np.random.default_rng(0))
    manifold = m.Product({"u": m.Sphere(5), "rest": m.Product({"b": m.Euclidean(60)})})
    x0 = {"rest": {"b": jnp.zeros(60)}, "u": jnp.eye(5)[0]}

    def cost(x):
        gap = x["rest"]["b"] - x["u"][0] ** 2
        return x["u"] @ A @ x["u"] + gap @ Q @ gap / 1e3

    def solve(inverse):
        def preconditioner(x, v):
            return {"u": v["u"], "rest": {"b": inverse @ v["rest"]["b"]}}

        sizes = {"u": 1, "rest": {"b": jnp.diag(inverse) * 0 + 2}}
        return minimize(cost, manifold, x0, preconditioner=preconditioner, x_scale=sizes)

    solution = jit(jax.vmap(solve))(np.stack([1e3 * np.linalg.inv(Q), np.eye(60), -np.eye(60)]))
    assert names(solution) == ["CERTIFIED", "CERTIFIED", "NONFINITE_HESSIAN"]
    main = rtr.minimize(cost, manifold, x0, seed=0)
    np.testing.assert_allclose(solution.cost[:2], main.cost, rtol=1e-10)
    np.testing.assert_allclose(solution.point["rest"]["b"][0], main.point["rest"]["b"], atol=1e-4)
    assert 2 * solution.hessian_products[0] < solution.hessian_products[1]


def test_each_tolerance_and_limit_has_its_effect():
    diagonal = np.arange(N, dtype=float)
    usual = {
        "gradient_tolerance": 1e-8,
        "curvature_tolerance": 1e-6,
        "failure_probability": 1e-3,
        "max_iterations": 100,
        "max_inner_iterations": 100,
        "max_certificate_iterations": 100,
    }
    changes = [
        {},
        {"gradient_tolerance": 0.1},
        {"failure_probability": 0.9},
        {"max_inner_iterations": 1},
        {"gradient_tolerance": 1e-25},
        {"max_iterations": 2},
        {"max_certificate_iterations": 1},
        {"curvature_tolerance": 2.1},
        {"curvature_tolerance": 1.9},
    ]
    basis = np.linalg.qr(symmetric(N))[0]
    A, starts = basis * diagonal @ basis.T, [basis.sum(axis=1) / N**0.5] * 7 + [basis[:, 1]] * 2
    solve = jax.vmap(lambda x0, options: minimize(lambda x: x @ A @ x, m.Sphere(N), x0, **options))
    solution = jit(solve)(np.stack(starts), stacked([usual | change for change in changes]))
    failures = ["PRECISION_LIMIT", "MAX_ITERATIONS", "UNCERTIFIED"]
    assert names(solution) == ["CERTIFIED"] * 4 + failures + ["CERTIFIED"] * 2
    assert solution.gradient_norm[0] <= 1e-8 < solution.gradient_norm[1] <= 0.1
    assert solution.hessian_products[2] < solution.hessian_products[0]
    assert solution.iterations[3] > 3 * solution.iterations[0]
    assert solution.iterations[5] == 2
    # At the second eigenvector, the least curvature is −2.
    np.testing.assert_allclose(solution.cost[7:], [1, 0], atol=1e-12)
    np.testing.assert_array_equal(solution.curvature_tolerance[7:], [2.1, 1.9])


def test_a_weak_saddle_passes_no_more_often_than_the_failure_probability():
    diagonal = np.r_[-1.01e-3, np.linspace(1, 2, 29)]
    options = {"curvature_tolerance": 1e-3, "failure_probability": 0.2, "max_iterations": 0}

    def passes(key):
        return minimize(cost, m.Euclidean(30), jnp.zeros(30), key=key, **options).success

    def cost(x):
        return diagonal @ x**2 / 2

    assert 0.01 < jit(jax.vmap(passes))(jax.random.split(jax.random.key(0), 1000)).mean() < 0.2


@cache
def compiled_step():
    def step(H, g, inverse, v, norm, radius):
        model = Model(g, lambda v: H @ v, lambda r: inverse @ r, jnp.dot, lambda v: v, None)
        return tcg.tcg_bg(model, tcg.start(model, v, -g - H @ v, norm), radius, 1e-9, 50)

    return jit(step)


@given(seed=seeds, least=st.floats(-2, 1), radius=st.floats(0.1, 30))
def test_the_step_is_that_of_the_main_solvers_algorithm_2(seed, least, radius):
    rng = np.random.default_rng(seed)
    H, g = with_spectrum(rng.uniform(least, 3, 6), rng), rng.standard_normal(6)
    inverse = with_spectrum(rng.uniform(0.5, 2, 6), rng)
    main = noisy_start(dense_model(H, g, lambda r: inverse @ r), 0.0, 0.01, rng).cg
    ours = compiled_step()(H, g, inverse, main.v.copy(), 0.01, radius)
    stop = tcg_bg(main, radius, InnerLimits(1e-9, 0.0, 1, 50))
    assert ours.out_of_bounds == stop.out_of_bounds
    np.testing.assert_allclose(ours.v, main.v, atol=1e-7)
    assert ours.decrease == pytest.approx(main.decrease)
