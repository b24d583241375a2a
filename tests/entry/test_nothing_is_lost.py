import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymanopt
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess_prod

import riemannian_rtr as rtr
from riemannian_rtr.manifolds import Sphere
from riemannian_rtr.pymanopt import RandomizedTrustRegions
from tests.support.interfaces import every_interface
from tests.support.models import symmetric

ROSENBROCK = rosen, rosen_der, rosen_hess_prod
X0 = np.array([-1.2, 1.0])


def raising(error, function, at_call):
    calls = iter(range(1, 10**9))

    def wrapper(*args):
        if next(calls) == at_call:
            raise error
        return function(*args)

    return wrapper


@every_interface
@pytest.mark.parametrize("which", [0, 1, 2], ids=["cost", "gradient", "hessian"])
@pytest.mark.parametrize("kind", [KeyboardInterrupt, ValueError, ZeroDivisionError, StopIteration])
def test_an_exception_propagates_with_the_run_so_far(solve, which, kind):
    error, functions = kind("mine"), list(ROSENBROCK)
    functions[which] = raising(error, functions[which], at_call=8)
    with pytest.raises(kind) as caught:
        solve(*functions, X0)
    partial = error.partial_result
    assert caught.value is error
    assert error.args == ("mine",)
    assert "partial_result" in error.__notes__[0]
    assert (partial.status, partial.success) == (rtr.Status.INTERRUPTED, False)
    assert partial.cost == rosen(partial.point) < rosen(X0)
    assert solve(*ROSENBROCK, partial.point, initial_radius=partial.radius).success


@pytest.mark.parametrize("at_call", [1, 2, 3, 6])
def test_an_exception_in_a_traced_cost_is_not_taken_for_a_tracing_problem(at_call):
    error = ValueError("mine")
    with pytest.raises(ValueError, match="mine") as caught:
        rtr.minimize(raising(error, lambda x: x[0], at_call), Sphere(3), seed=0)
    assert caught.value is error
    assert np.linalg.norm(error.partial_result.point) == pytest.approx(1)


def test_a_resumed_run_continues_where_the_first_stopped():
    def run(x0, **options):
        derivatives = {"euclidean_gradient": rosen_der, "euclidean_hessian": rosen_hess_prod}
        manifold = rtr.manifolds.Euclidean(2)
        return rtr.minimize(rosen, manifold, x0, subproblem="tcg", seed=0, **derivatives, **options)

    whole, first = run(X0), run(X0, max_iterations=7)
    rest = run(first.point, initial_radius=first.radius)
    assert [row.cost for row in first.history + rest.history] == [row.cost for row in whole.history]


def solve_with_pymanopt(A, optimizer):
    manifold = pymanopt.manifolds.Sphere(len(A))
    cost = pymanopt.function.autograd(manifold)(lambda x: x @ A @ x)
    return optimizer.run(pymanopt.Problem(manifold, cost))


def test_results_survive_pickling():
    optimizer = RandomizedTrustRegions(verbosity=0, log_verbosity=1, callback=lambda state: False)
    theirs = solve_with_pymanopt(symmetric(4), optimizer)
    stored = pickle.dumps(theirs)
    assert b"riemannian_rtr.solver" not in stored
    result, copy = theirs.full_result, pickle.loads(stored).full_result
    np.testing.assert_equal(vars(copy), vars(result))


def test_solves_in_parallel_threads_equal_the_same_solves_in_turn():
    optimizer = RandomizedTrustRegions(verbosity=0, log_verbosity=1, seed=0)

    def costs(seed):
        return solve_with_pymanopt(symmetric(40, seed), optimizer).log["iterations"]["cost"]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(costs, range(12))) == [costs(seed) for seed in range(12)]
