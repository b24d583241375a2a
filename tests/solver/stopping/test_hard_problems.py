"""Each hard problem is solved, or stopped soon with its true reason."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import riemannian_rtr as rtr
from riemannian_rtr import Status
from riemannian_rtr.manifolds import Euclidean, Sphere
from tests.support.catalogue import UserSphere
from tests.support.interfaces import every_interface
from tests.support.models import seeds, symmetric, with_spectrum

START = np.array([-1.2, 1.0, 0.7])
D = np.array([1.0, 2.0, 3.0])
ROSENBROCK = rosen, rosen_der, rosen_hess_prod


def squares(gradient=lambda x: 2 * D * x, hessian=lambda x, v: 2 * D * v):
    return (lambda x: D @ x**2), gradient, hessian


def scaled(functions, factor=1.0, offset=0.0):
    f, g, h = functions
    return (
        (lambda x: factor * f(x) + offset),
        (lambda x: factor * g(x)),
        lambda x, v: factor * h(x, v),
    )


def zero(x, v):
    return 0 * v


def irrational():
    """No floating-point vector has a zero gradient."""
    return (
        (lambda x: np.sum(x**4 / 4 - 0.7 * D * x**2)),
        (lambda x: x * (x * x - 1.4 * D)),
        (lambda x, v: (3 * x * x - 1.4 * D) * v),
    )


FAILURES = {
    "linear": (Status.UNBOUNDED, (lambda x: D @ x, lambda x: D, zero)),
    "concave": (Status.UNBOUNDED, scaled(squares(), -1)),
    "flat valley that falls": (
        Status.UNBOUNDED,
        (lambda x: x[0] ** 2 - x[1], lambda x: [2 * x[0], -1, 0], lambda x, v: [2 * v[0], 0, 0]),
    ),
    "exponential": (
        Status.UNBOUNDED,
        (lambda x: -np.exp(x).sum(), lambda x: -np.exp(x), lambda x, v: -np.exp(x) * v),
    ),
    "gradient of the wrong sign": (Status.WRONG_GRADIENT, squares(lambda x: -2 * D * x)),
    "gradient ten times too large": (Status.WRONG_GRADIENT, squares(lambda x: 20 * D * x + 9)),
    "gradient with another zero": (Status.WRONG_GRADIENT, squares(lambda x: 2 * D * x + 0.3)),
    "gradient slightly off": (Status.WRONG_GRADIENT, squares(lambda x: 2 * D * x + 1e-3)),
    "gradient always zero": (Status.WRONG_GRADIENT, squares(lambda x: 0 * x)),
    "gradient in reverse order": (
        Status.WRONG_GRADIENT,
        (rosen, lambda x: rosen_der(x)[::-1], rosen_hess_prod),
    ),
    "kink": (
        Status.RADIUS_COLLAPSED,
        (lambda x: abs(x - 0.1).sum(), lambda x: np.copysign(1, x - 0.1), zero),
    ),
    "wall of NaN": (
        Status.NONFINITE_COST,
        (lambda x: D @ x**2 if x[0] < -1 else np.nan, *squares()[1:]),
    ),
    "finite at the start alone": (
        Status.NONFINITE_COST,
        (lambda x: 1.0 if (x == START).all() else np.inf, *squares()[1:]),
    ),
    "gradient turns NaN": (
        Status.NONFINITE_GRADIENT,
        squares(lambda x: 2 * D * x if x[0] < -0.5 else x * np.nan),
    ),
    "Hessian turns infinite": (
        Status.NONFINITE_HESSIAN,
        squares(hessian=lambda x, v: 2 * D * v if x[0] < -0.5 else v + np.inf),
    ),
    "asymmetric Hessian": (
        Status.ASYMMETRIC_HESSIAN,
        squares(hessian=lambda x, v: 2 * D * v + 0.05 * np.roll(v, 1)),
    ),
}


@every_interface
@pytest.mark.parametrize("name", FAILURES)
def test_a_failure_is_named_promptly_and_returns_a_good_point(solve, name):
    status, functions = FAILURES[name]
    result = solve(*functions, START)
    assert (result.status, result.success, result.certificate) == (status, False, None)
    assert result.iterations < 200
    assert result.cost == functions[0](result.point)
    assert np.isfinite([*result.point, result.cost, result.gradient_norm]).all()


@every_interface
@pytest.mark.parametrize("factor", [1.0, 1e8])
@pytest.mark.parametrize("tolerance", [1e-25, 0.0])
def test_a_tolerance_below_rounding_is_named(solve, factor, tolerance):
    result = solve(*scaled(irrational(), factor), START, gradient_tolerance=tolerance)
    assert result.status is Status.PRECISION_LIMIT
    assert result.iterations < 50
    assert result.gradient_norm < 1e-13 * factor


def test_a_tolerance_below_rounding_is_named_on_a_manifold():
    A = symmetric(30)
    result = rtr.minimize(lambda x: x @ A @ x, Sphere(30), gradient_tolerance=1e-20, seed=0)
    assert result.status is Status.PRECISION_LIMIT
    assert result.iterations < 60


FAR = np.array([1e8, -3e7, 5.0])
SOLVABLE = {
    "singular Hessian": (
        (
            lambda x: (x.sum() - 1) ** 2,
            lambda x: [2 * (x.sum() - 1)] * 3,
            lambda x, v: [2 * v.sum()] * 3,
        ),
        1e-6,
        START + (1 - START.sum()) / 3,
    ),
    "constant": ((lambda x: 5.0, lambda x: 0 * x, zero), 1e-6, START),
    "start at the minimizer": (
        (lambda x: (x - START) @ (x - START), lambda x: 2 * (x - START), lambda x, v: 2 * v),
        1e-6,
        START,
    ),
    "1e8 away": (
        (lambda x: D @ (x - FAR) ** 2, lambda x: 2 * D * (x - FAR), lambda x, v: 2 * D * v),
        1e-6,
        FAR,
    ),
    "curved valley 1e8 away": (
        (
            lambda x: rosen(x - FAR),
            lambda x: rosen_der(x - FAR),
            lambda x, v: rosen_hess_prod(x - FAR, v),
        ),
        1e-4,
        FAR + 1,
    ),
    "offset by 1e8": (scaled(ROSENBROCK, offset=1e8), 1e-6, np.ones(3)),
    "scaled by 1e8": (scaled(ROSENBROCK, 1e8), 1e2, np.ones(3)),
    "scaled by 1e-8": (scaled(ROSENBROCK, 1e-8), 1e-14, np.ones(3)),
}


@every_interface
@pytest.mark.parametrize("name", SOLVABLE)
def test_an_awkward_problem_is_solved(solve, name):
    functions, tolerance, minimizer = SOLVABLE[name]
    result = solve(*functions, START, gradient_tolerance=tolerance)
    assert result.status is Status.CERTIFIED, result.message
    assert result.iterations < 150
    # Rosenbrock's least eigenvalue is 0.47, so a gradient of 1e-4 promises no more than this.
    accuracy = tolerance / 0.47 if name == "curved valley 1e8 away" else 1e-5
    np.testing.assert_allclose(result.point, minimizer, rtol=0, atol=accuracy)


@every_interface
def test_a_zero_hessian_at_the_minimizer_is_solved(solve):
    result = solve(lambda x: np.sum(x**4), lambda x: 4 * x**3, lambda x, v: 12 * x**2 * v, START)
    assert result.success
    assert abs(result.point).max() < 1e-2


@every_interface
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_trial_point_without_a_finite_cost_is_rejected_and_not_differentiated(solve, bad):
    def gradient(x):
        assert (x > 0).all()
        return 1 - 1 / x

    def cost(x):
        return np.sum(x - np.log(x)) if (x > 0).all() else bad

    result = solve(cost, gradient, lambda x, v: v / x**2, np.array([9.0, 5.0]), initial_radius=100)
    assert result.history[0].rho == -np.inf
    assert result.success
    np.testing.assert_allclose(result.point, 1, atol=1e-5)


@pytest.mark.parametrize("failure", ["nan", np.linalg.LinAlgError, OverflowError])
def test_a_retraction_that_fails_on_long_steps_shrinks_the_radius(failure):
    class Fragile(UserSphere):
        def retraction(self, x, v):
            if np.ndim(x) and np.linalg.norm(v) > 0.1:
                if failure == "nan":
                    return np.nan * x
                raise failure("too long")
            return super().retraction(x, v)

    result = rtr.minimize(lambda x: x[0], Fragile(4), seed=0)
    assert result.cost == pytest.approx(-1)
    assert any(row.rho == -np.inf for row in result.history)


def test_constant_and_linear_costs_need_no_special_care_from_autograd():
    with pytest.warns(RuntimeWarning, match="does not depend on its argument"):
        assert rtr.minimize(lambda x: 1.0, Sphere(3), seed=0).success
    assert rtr.minimize(lambda x: x @ x, Sphere(3), seed=0).success
    assert rtr.minimize(lambda x: anp.sum(x), Euclidean(3), seed=0).status is Status.UNBOUNDED


@pytest.mark.parametrize("distance", [100, 1e-5])
@given(seeds, st.sampled_from([1e-8, 1e-3, 1.0, 1e3, 1e8]), st.sampled_from([0.0, 1e4, 1e8]))
def test_cancellation_in_the_cost_does_not_stop_a_run(distance, seed, factor, offset):
    rng = np.random.default_rng(seed)
    H, solution = with_spectrum(np.logspace(0, 3, 8), rng), 30 * rng.standard_normal(8)
    b, c = H @ solution, solution @ H @ solution / 2
    functions = (lambda x: x @ H @ x / 2 - b @ x + c), (lambda x: H @ x - b), lambda x, v: H @ v
    f, g, h = scaled(functions, factor, offset * factor)
    result = rtr.minimize(
        f,
        Euclidean(8),
        solution + distance * rng.standard_normal(8),
        euclidean_gradient=g,
        euclidean_hessian=h,
        gradient_tolerance=1e-6 * factor,
        seed=seed,
    )
    assert result.status is Status.CERTIFIED, result.message


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("cost", "status"),
    [
        (lambda x: anp.sum(anp.abs(x)), Status.RADIUS_COLLAPSED),
        (lambda x: anp.linalg.norm(x - 0.3), Status.RADIUS_COLLAPSED),
        (lambda x: -1 / (x @ x), Status.UNBOUNDED),
    ],
    ids=["corner", "cone", "pole"],
)
def test_a_singularity_is_not_blamed_on_the_derivatives(cost, status, seed):
    assert rtr.minimize(cost, Euclidean(2), [1, 2], seed=seed).status is status
