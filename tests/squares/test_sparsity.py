"""Large fits find the pattern of their Jacobian, and take few evaluations."""

import autograd.numpy as anp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import spsolve

from problems.applications.pose_graph import helix, residuals_of, start_of
from problems.benchmark.memory import traced_peak
from riemannian_rtr import manifolds as m
from riemannian_rtr.solver.factoring.pattern import pattern_of_jacobian
from riemannian_rtr.squares.differences import ByDifferences
from riemannian_rtr.squares.residuals import Residuals
from tests.squares.test_solving import fitted
from tests.support.models import Counted, seeds


def scattered(rows, n, rng):
    """A sparse matrix with three entries in each row, one of them in the first column."""
    columns = np.column_stack([np.zeros(rows, int), rng.integers(n, size=(rows, 2))])
    layout = rng.uniform(1, 2, 3 * rows), (np.repeat(np.arange(rows), 3), columns.ravel())
    return scipy.sparse.csr_array(layout, shape=(rows, n))


@given(seeds, st.integers(60, 400))
def test_probing_finds_the_pattern_and_no_row_meets_a_colour_twice(seed, n):
    A = scattered(2 * n, n, np.random.default_rng(seed))
    pattern = pattern_of_jacobian(lambda moving: A @ moving != 0, np.arange(n), 2 * n, bool)
    pattern = pattern.completed(None)
    assert np.array_equal(pattern.meets.toarray(), A.toarray() != 0)
    colours = pattern.colours()
    assert (pattern.meets @ (1 * (colours[:, None] == np.unique(colours)))).max() == 1


@settings(max_examples=25)
@given(seeds, st.sampled_from([6, 200]))
def test_differences_find_each_variables_step(seed, n):
    rng = np.random.default_rng(seed)
    A, units = scattered(2 * n, n, rng), 10 ** rng.uniform(-8, 8, n)
    z = rng.uniform(0.2, 1, n) * (rng.random(n) < 0.8)
    residuals, x = Residuals(lambda x: A @ np.sin(x / units)), z * units
    J = ByDifferences(residuals, x, None).linearize(x, r := residuals(x), r).matrix
    assert abs(J * units - A * np.cos(z)).max() < 1e-6


def test_differences_probe_again_when_a_residual_wakes_up():
    def hinged(x):
        return np.concatenate([x - 2, np.maximum(x[1:] + x[:-1] - 2, 0) ** 2])

    # Far from the ends each entry is the x with x − 2 + 4(2x − 2)³ = 0.
    middle = fitted(hinged, m.Euclidean(201), np.zeros(201), "2-point").point[100]
    assert middle - 2 + 4 * (2 * middle - 2) ** 3 == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("source", [None, "2-point", "given"])
def test_a_stiff_smoothing_takes_few_evaluations(source):
    n = 3000
    signal = np.random.default_rng(0).standard_normal(n)
    bends = scipy.sparse.diags_array([1e3, -2e3, 1e3], offsets=[0, 1, 2], shape=(n - 2, n))
    J = scipy.sparse.vstack([scipy.sparse.eye_array(n), bends])
    residuals = Counted(lambda x: (x - signal, 1e3 * (x[2:] - 2 * x[1:-1] + x[:-2])))
    fit = fitted(residuals, m.Euclidean(n), np.zeros(n), {"given": lambda x: J}.get(source, source))
    assert fit.point == pytest.approx(spsolve((J.T @ J).tocsc(), signal), abs=1e-6)
    assert fit.hessian_products < 150
    assert residuals.calls < 1000
    assert source is None or fit.cost_evaluations == residuals.calls


def test_a_long_row_does_not_make_the_factor_dense():
    n = 4000
    steps = np.random.default_rng(0).standard_normal(n - 1)
    fit = fitted(lambda x: (x[1:] - x[:-1] - steps, anp.sum(x)), m.Euclidean(n), np.zeros(n))
    walk = np.append(0, np.cumsum(steps))
    assert fit.point == pytest.approx(walk - walk.mean(), abs=1e-4)
    assert fit.hessian_products < 200


def test_the_true_hessian_gets_a_factor_where_the_jacobian_says_nothing():
    n = 1500
    load = np.full(n, 1e-6)

    def string(x):  # one residual for each spring, whose Jacobian is far below its curvature
        stretch = anp.concatenate([x[:1], x[1:] - x[:-1]])
        return 1 + (stretch - load) ** 2

    fit = fitted(string, m.Euclidean(n), np.full(n, 0.01))
    assert fit.point == pytest.approx(np.cumsum(load), abs=1e-5)
    assert fit.hessian_products < 1000


def test_a_large_dense_jacobian_is_never_formed():
    n, fits = 6000, []
    target = np.random.default_rng(0).standard_normal(n)
    problem = lambda x: x + anp.tanh(anp.mean(x)) - target, m.Euclidean(n), np.zeros(n)
    assert traced_peak(lambda: fits.append(fitted(*problem))) < 8 * n * n / 20
    assert abs(fits[0].residuals).max() < 1e-5
    with pytest.raises(ValueError, match="not sparse, and would be too large to form"):
        fits[0].standard_errors()


@pytest.mark.parametrize("jacobian", [None, "2-point"])
def test_a_pose_graph_is_recovered_in_few_products(jacobian):
    graph = helix(n := 300 if jacobian is None else 30, 10, np.random.default_rng(0), noise=1e-9)
    R, t = start_of(graph)
    moved = t + np.random.default_rng(1).standard_normal(t.shape)
    residuals = residuals_of(
        type(graph)(graph.edges, graph.rotations, graph.ids, graph.translations)
    )
    fit = fitted(residuals, m.SpecialEuclideanGroup(3, k=n), (R, moved), jacobian)
    span = np.linalg.norm(fit.point[1][-1] - fit.point[1][0])
    assert span == pytest.approx(np.linalg.norm(t[-1] - t[0]), abs=1e-3)
    assert fit.hessian_products < 400
