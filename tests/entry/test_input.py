"""Input as people give it, and their mistakes."""

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import OptimizeWarning

import riemannian_rtr as rtr
from riemannian_rtr import manifolds as m
from tests.support.catalogue import SixMemberSphere
from tests.support.interfaces import every_interface
from tests.support.models import Counted, symmetric

X0 = np.array([3.0, -1.0, 2.0])


def cost(x):
    return 0.5 * x @ x + 0.25 * np.sum(x**4)


def gradient(x):
    return x + x**3


def hessian(x, v):
    return v + 3 * x**2 * v


def read_only(array):
    array = np.array(array)
    array.flags.writeable = False
    return array


def strided(array):
    return np.repeat(array, 2)[::2]


def into(buffer, function):
    def reusing(*args):
        buffer[:] = function(*args)
        return buffer

    return reusing


def trace(result):
    return [*result.point, *(row.cost for row in result.history), result.hessian_products]


@every_interface
@pytest.mark.parametrize("form", [list, tuple, lambda x: x.astype(int), read_only, strided])
def test_the_form_of_x0_does_not_matter(solve, form):
    x0 = form(X0.copy())
    assert trace(solve(cost, gradient, hessian, x0)) == trace(solve(cost, gradient, hessian, X0))
    np.testing.assert_array_equal(x0, [3, -1, 2])


@every_interface
@pytest.mark.parametrize("with_hessian", [True, False])
@pytest.mark.parametrize("form", [list, read_only, strided, "one shared buffer"])
def test_the_form_of_a_derivative_does_not_matter(solve, form, with_hessian):
    buffer = np.empty(3)

    def wrap(function):
        return into(buffer, function) if isinstance(form, str) else lambda *a: form(function(*a))

    clean = solve(cost, gradient, hessian if with_hessian else None, X0)
    given = solve(cost, wrap(gradient), wrap(hessian) if with_hessian else None, X0)
    assert trace(given) == pytest.approx(trace(clean), rel=1e-12, abs=1e-18)


@every_interface
def test_functions_may_return_their_argument(solve):
    aliased = solve(lambda x: 0.5 * x @ x, lambda x: x, lambda x, v: v, X0)
    assert trace(aliased) == trace(solve(lambda x: 0.5 * x @ x, np.copy, lambda x, v: v.copy(), X0))


@every_interface
@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_a_cost_may_return_an_array_of_one_element(solve, shape):
    boxed = solve(lambda x: np.full(shape, cost(x)), gradient, hessian, X0)
    assert trace(boxed) == trace(solve(cost, gradient, hessian, X0))


@every_interface
def test_a_scalar_starts_a_problem_in_one_dimension(solve):
    result = solve(lambda x: (x - 2) ** 2, lambda x: 2 * (x[0] - 2), lambda x, v: 2 * v[0], 5)
    assert result.point == pytest.approx([2])


def test_a_long_matrix_in_fortran_order_gives_the_same_run():
    weights = np.random.default_rng(0).uniform(1, 2, (200, 60))

    def run(order):
        def linearize(x):
            return np.asarray(weights * x, order=order), lambda v: np.asarray(
                weights * v, order=order
            )

        x0 = np.ones((200, 60), order=order)
        manifold = m.Euclidean(200, 60)
        return rtr.minimize(
            lambda x: np.sum(weights * x**2) / 2, manifold, x0, linearize=linearize, seed=0
        )

    np.testing.assert_array_equal(run("F").point, run("C").point)


def test_a_manifold_may_reuse_one_buffer_for_all_its_results():
    plain, reusing, buffer = SixMemberSphere(5), SixMemberSphere(5), np.empty(5)
    for name in ("projection", "retraction", "random_tangent_vector", "riemannian_hessian"):
        setattr(reusing, name, into(buffer, getattr(plain, name)))
    A = symmetric(5)
    one, other = (
        rtr.minimize(lambda x: x @ A @ x, s, np.eye(5)[0], seed=0) for s in (plain, reusing)
    )
    assert trace(one) == trace(other)
    assert one.cost == pytest.approx(np.linalg.eigvalsh(A)[0])


def test_a_start_that_was_stored_in_single_precision_is_accepted():
    A = symmetric(20)
    x0 = np.linalg.eigh(A)[1][:, 0].astype(np.float32).astype(float)
    for manifold in (m.Sphere(20), SixMemberSphere(20)):
        result = rtr.minimize(lambda x: x @ A @ x, manifold, x0, gradient_tolerance=1e-10, seed=0)
        assert result.success
        assert np.linalg.norm(result.point) == pytest.approx(1, abs=1e-15)


def test_the_result_does_not_share_memory_with_x0():
    x0 = np.zeros(2)
    assert not np.shares_memory(rtr.minimize(lambda x: x @ x, m.Euclidean(2), x0).point, x0)


@pytest.mark.parametrize(
    ("manifold", "x0", "cause"),
    [
        (m.Euclidean(3), np.ones(4), "shape"),
        (m.Euclidean(3), np.ones((3, 1)), "shape"),
        (m.Euclidean(2), [1, np.nan], "not finite"),
        (m.Euclidean(2), [1, np.inf], "not finite"),
        (m.Euclidean(2), ["a", "b"], "not numbers"),
        (m.Euclidean(2), [1j, 0], "complex"),
        (m.Sphere(2), [1, 1], "Normalize"),
        (m.Oblique(2, 2), np.ones((2, 2)), "columns"),
        (m.Stiefel(3, 2), np.ones((3, 2)), "Orthonormalize"),
        (m.SpecialOrthogonalGroup(2), np.diag([1, -1]), "determinant"),
        (m.SymmetricPositiveDefinite(2), np.diag([1, -1]), "eigenvalue"),
        (m.SymmetricPositiveDefinite(2), [[2, 1], [0, 2]], "Symmetrize"),
        (m.PoincareBall(2), [1, 0], "below 1"),
        (m.Simplex(2), [1.1, -0.1], "positive"),
        (m.Simplex(2), [1, 1], "sum"),
        (m.ComplexCircle(2), [1, 2], "modulus"),
        (m.Elliptope(2, 2), 2 * np.eye(2), "rows"),
        (m.PSDFixedRank(3, 2), np.ones((3, 2)), "lower rank"),
        (m.FixedRank(2, 2, 1), (np.ones((2, 1)), np.zeros((2, 1))), "lower rank"),
        (m.FixedRank(2, 2, 1), np.ones((2, 2, 1)), "tuple of 2"),
        (m.Product([m.Euclidean(1), m.Sphere(2)]), ([0], [1, 1]), "part 1"),
        (SixMemberSphere(2), [1, 1], "zero step"),
        (SixMemberSphere(2), [1, 0, 0], "shape"),
        (SixMemberSphere(2), None, "random_point"),
    ],
)
def test_a_bad_start_is_refused_with_its_cause(manifold, x0, cause):
    with pytest.raises((ValueError, TypeError), match=f"x0.*{cause}"):
        rtr.minimize(lambda x: x[0], manifold, x0)


@every_interface
@pytest.mark.parametrize("shape", [(3, 1), (1, 3), (1,), ()])
def test_a_derivative_that_would_broadcast_is_refused(solve, shape):
    with pytest.raises(ValueError, match=r"(euclidean_gradient|jac) returned shape"):
        solve(cost, lambda x: np.ones(shape), hessian, X0)
    with pytest.raises(ValueError, match=r"(euclidean_hessian|hessp) returned shape"):
        solve(cost, gradient, lambda x, v: np.ones(shape), X0)


@every_interface
@pytest.mark.parametrize("value", [np.ones(3), None, "1", 1 + 1j, np.nan])
def test_a_cost_that_is_no_real_number_is_refused(solve, value):
    with pytest.raises((ValueError, TypeError), match=r"^(cost|fun) "):
        solve(lambda x: value, gradient, hessian, X0)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"euclidean_gradient": gradient, "riemannian_gradient": gradient}, "cannot be combined"),
        ({"riemannian_gradient": gradient, "euclidean_hessian": hessian}, "cannot be combined"),
        ({"linearize": gradient, "euclidean_hessian": hessian}, "linearize and euclidean_hessian"),
        ({"euclidean_hessian": hessian}, "without euclidean_gradient"),
        ({"euclidean_gradient": X0}, "euclidean_gradient must be a function"),
        ({"euclidean_gradient": lambda x: None}, "euclidean_gradient returned a NoneType"),
        ({"euclidean_gradient": lambda x: 1j * x}, "euclidean_gradient.*complex"),
        ({"linearize": gradient}, "linearize must return"),
        ({"preconditioner": np.eye(3)}, "preconditioner must be a function"),
        ({"callback": 1}, "callback must be a function"),
        ({"seed": 1.5}, "seed"),
        ({"seed": -1}, "seed"),
        ({"max_iteration": 5}, "Did you mean 'max_iterations'"),
        ({"euclidian_gradient": gradient}, "Did you mean 'euclidean_gradient'"),
        ({"tol": 1e-3}, "Did you mean 'gradient_tolerance'"),
    ],
)
def test_a_mistaken_argument_is_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rtr.minimize(cost, m.Euclidean(3), X0, **keywords)


@every_interface
@pytest.mark.parametrize(
    "options",
    [
        {"gradient_tolerance": -1},
        {"gradient_tolerance": np.nan},
        {"gradient_tolerance": "small"},
        {"curvature_tolerance": 0},
        {"failure_probability": 1},
        {"noise": -1e-6},
        {"hessian_shift": np.inf},
        {"max_iterations": 2.5},
        {"max_iterations": -1},
        {"max_time": -1},
        {"subproblem": "cg"},
        {"certify": "no"},
        {"initial_radius": 0},
        {"initial_radius": 2, "max_radius": 1},
        {"accept_ratio": 0.9},
        {"recylce": True},
    ],
    ids=str,
)
def test_a_bad_option_is_refused_before_any_work(solve, options):
    counted = Counted(cost)
    # SciPy's methods only warn of an unknown name. The tests turn warnings into errors.
    with pytest.raises((ValueError, TypeError, OptimizeWarning), match=next(iter(options))):
        solve(counted, gradient, hessian, X0, **options)
    assert counted.calls == 0


def test_a_manifold_that_lacks_a_member_is_refused():
    class Incomplete(SixMemberSphere):
        retraction = None

    with pytest.raises(TypeError, match=r"manifold \(Incomplete\) lacks retraction"):
        rtr.minimize(cost, Incomplete(3), X0)
    with pytest.raises(TypeError, match="instance"):
        rtr.minimize(cost, m.Sphere)


@pytest.mark.parametrize(
    "plain",
    [
        lambda x: np.linalg.eigvalsh(np.outer(x, x))[-1],
        lambda x: float(x @ x),
        lambda x: x @ (scipy.sparse.eye_array(3).tocsr() @ x),
        lambda x: np.sum(np.asarray(x, dtype=float) ** 2),
    ],
)
def test_plain_numpy_in_a_traced_cost_is_explained(plain):
    with pytest.raises(TypeError, match=r"cost .*import autograd\.numpy as np"):
        rtr.minimize(plain, m.Euclidean(3), X0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: m.Sphere(), "shape"),
        (lambda: m.Euclidean(2.0), "shape must be an integer"),
        (lambda: m.Stiefel(2, 3), "p must be at most 2"),
        (lambda: m.Stiefel(3, 2, k=0), "k must be at least 1"),
        (lambda: m.Stiefel(3, 2, retraction="exp"), "retraction"),
        (lambda: m.FixedRank(3, 2, 3), "k must be at most 2"),
        (lambda: m.Product([]), "manifolds"),
        (lambda: m.Product([m.Sphere(2), 3]), r"manifolds\[1\]"),
    ],
)
def test_a_bad_size_is_named(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_plain_numpy_that_works_entry_by_entry_gets_a_warning(monkeypatch):
    monkeypatch.setattr("riemannian_rtr.derivatives.autograd.reuse._MANY_OPERATIONS", 100)
    A = symmetric(10)
    rtr.minimize(lambda x: x @ A @ x, m.Sphere(10), max_iterations=0)
    with pytest.warns(RuntimeWarning, match=r"import autograd\.numpy as np"):
        rtr.minimize(lambda x: np.dot(x, np.dot(A, x)), m.Sphere(10), max_iterations=0)


def test_a_start_drawn_with_the_runs_seed_is_independent_of_the_noise():
    x0 = np.random.default_rng(0).standard_normal(6)
    x0 /= np.linalg.norm(x0)
    result = rtr.minimize(lambda x: (x @ x0) ** 2, m.Sphere(6), x0, certify=False, seed=0)
    assert result.cost < 1e-12
