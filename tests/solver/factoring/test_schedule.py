"""When a run factors, what it says of that, and how it fares when it does not."""

import tracemalloc

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse

import riemannian_rtr as rtr
from problems.benchmark import stiff
from riemannian_rtr import manifolds as m
from riemannian_rtr.solver.factoring import survey
from tests.support.models import certified, solve_diagonal, with_spectrum
from tests.support.stiff import factorizations, laplacian, string


def solve_string(n=300, **options):
    return rtr.minimize(string(n)[0], m.Euclidean(n), np.zeros(n), seed=0, **options)


def test_a_well_conditioned_run_is_the_same_as_without_factoring():
    runs = [
        solve_diagonal(np.linspace(1, 5, 200), np.ones(200), factorize=f) for f in (None, False)
    ]
    one, other = ([(row.cost, row.hessian_products) for row in run.history] for run in runs)
    assert one == other


@pytest.mark.parametrize(
    "options",
    [
        {"factorize": False},
        {"preconditioner": lambda x, v: v},
        {"certify": False, "recycle": False, "residual_floor": False},
        {"residual_linear": 0.01},
    ],
    ids=lambda options: next(iter(options)),
)
def test_these_options_keep_a_slow_run_matrix_free_unless_a_factor_is_demanded(options):
    assert factorizations(solve_string())
    assert not factorizations(solve_string(**options))
    assert solve_string(**options | {"factorize": True}).history[0].factorizations


def test_a_sharded_point_is_factored_only_on_demand():
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("x",))
    x0 = jax.device_put(jnp.ones(64), jax.NamedSharding(mesh, jax.sharding.PartitionSpec("x")))
    H = jnp.asarray(with_spectrum(np.geomspace(1e-4, 1, 64), np.random.default_rng(0)))
    problem = lambda x: x @ H @ x, m.Euclidean(64), x0
    assert not factorizations(rtr.minimize(*problem, seed=0))
    assert factorizations(certified(*problem, factorize=True))


def test_the_history_and_the_table_show_when_the_run_factors(capsys):
    counts = [row.factorizations for row in solve_string(verbose=True).history]
    rows = capsys.readouterr().out.splitlines()[2:-1]
    assert [row.endswith(", factored") for row in rows] == list(np.diff(counts, prepend=0) > 0)
    assert counts[-1]


def test_a_seed_repeats_a_run_that_factors():
    case = stiff.pose_graph(100, np.random.default_rng(0))
    runs = [certified(case.cost, case.manifold, case.x0, factorize=True) for _ in range(2)]
    assert [row.cost for row in runs[0].history] == [row.cost for row in runs[1].history]


def circulant(n):
    """A quadratic whose Hessian is dense, with a condition number of 1e4."""
    spectrum, target = np.geomspace(1e-4, 1, n // 2 + 1), np.cos(np.arange(n) ** 2)

    def product(v):
        return np.fft.irfft(spectrum * np.fft.rfft(v), n)

    problem = lambda x: (x - target) @ product(x - target) / 2, m.Euclidean(n), np.zeros(n)
    return problem, {"linearize": lambda x: (product(x - target), product)}


def test_a_large_dense_hessian_stays_matrix_free_for_three_products():
    problem, given = circulant(4000)
    default, never = (certified(*problem, **given, factorize=f) for f in (None, False))
    assert not factorizations(default)
    assert default.hessian_products < 1.1 * never.hessian_products
    with pytest.raises(ValueError, match="but the Hessian of dimension 4000 is too large"):
        rtr.minimize(*problem, **given, factorize=True)


def test_a_factor_that_would_fill_in_is_never_formed(monkeypatch):
    monkeypatch.setattr(survey, "MOST_ENTRIES", 2e5)
    half = scipy.sparse.random_array((3000, 3000), density=1e-3, random_state=0)
    A = rtr.as_operator((half + half.T + 20 * scipy.sparse.eye_array(3000)).tocsr())
    with pytest.raises(ValueError, match="too large to factor") as error:
        rtr.minimize(lambda x: x @ (A @ x), m.Euclidean(3000), factorize=True, seed=0)
    assert error.value.partial_result.iterations == 0


def test_a_wrong_value_is_named():
    with pytest.raises(TypeError, match="factorize"):
        solve_string(factorize="always")


def test_a_band_takes_memory_in_proportion():
    n, L = 50_000, laplacian(50_000)
    energy, shape = string(n, np)
    tracemalloc.start()
    result = certified(
        energy, m.Euclidean(n), 0 * shape, linearize=lambda x: (L @ (x - shape), L.dot)
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert factorizations(result)
    assert peak < 80 * 8 * n


@pytest.mark.parametrize("factorize", [None, False])
@pytest.mark.parametrize("distance", [1e3, 1e8, 1e12])
def test_an_exact_quadratic_takes_few_iterations_however_far_its_minimizer_is(distance, factorize):
    H = with_spectrum(np.geomspace(1e-6, 1, 60), np.random.default_rng(0))
    target = distance * np.linalg.eigh(H)[1][:, 0] + 1
    problem = lambda x: (x - target) @ H @ (x - target), m.Euclidean(60), np.zeros(60)
    result = certified(*problem, factorize=factorize)
    assert np.linalg.norm(result.point - target) < 1e-5 * distance
    # Later steps only stir the rounding errors.
    assert result.history[:10][-1].cost < 1e-14 * problem[0](problem[2])


def test_the_limit_on_cg_rises_unless_it_was_given():
    H = with_spectrum(np.geomspace(1e-9, 1, 60), np.random.default_rng(0))
    problem = lambda x: (x - 1) @ H @ (x - 1), m.Euclidean(60), np.zeros(60)

    def longest_solve(**options):
        history = rtr.minimize(
            *problem, factorize=False, max_iterations=30, seed=0, **options
        ).history
        return np.diff([0, *(row.inner_iterations for row in history)]).max()

    assert longest_solve() > 220 == longest_solve(max_inner_iterations=220)


def test_the_default_iterations_suffice_for_a_valley_of_many_variables():
    def chain(x):
        return anp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    result = certified(chain, m.Euclidean(800), np.zeros(800))
    assert result.iterations > 1000
    np.testing.assert_allclose(result.point, 1, atol=1e-5)
