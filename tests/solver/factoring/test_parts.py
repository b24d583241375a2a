"""The parts of factoring, each against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from riemannian_rtr.manifolds import Euclidean, Product, SymmetricPositiveDefinite
from riemannian_rtr.solver.factoring.assembly import misses_an_entry, sparse_hessian
from riemannian_rtr.solver.factoring.cholesky import Elimination, definite_solver
from riemannian_rtr.solver.factoring.factor import SHIFT_RANGE, factored
from riemannian_rtr.solver.factoring.frame import frame_at
from riemannian_rtr.solver.factoring.nodes import Nodes
from riemannian_rtr.solver.factoring.secular import least_in_a_ball
from riemannian_rtr.solver.factoring.survey import Survey
from tests.support import catalogue
from tests.support.iterates import iterate
from tests.support.models import seeds, symmetric, with_spectrum
from tests.support.stiff import laplacian


def with_hessian(H, manifold, x):
    return iterate(
        manifold, x, linearize=lambda x: (0 * x, lambda v: (H @ v.ravel()).reshape(v.shape))
    )


def surveyed(here):
    survey = Survey(Nodes(here.problem, here.point), here)
    survey.catch_up(here, np.inf)
    return survey


def assert_frame_is_orthonormal(manifold, x):
    here = iterate(manifold, x)
    frame, model = frame_at(here, Nodes(here.problem, here.point)), here.model
    basis = [frame.vector(model, unit) for unit in np.eye(manifold.dim)]
    gram = [[model.inner(u, v) for v in basis] for u in basis]
    np.testing.assert_allclose(gram, np.eye(manifold.dim), atol=1e-8)
    coordinates = [frame.coordinates(model, v) for v in basis]
    np.testing.assert_allclose(coordinates, np.eye(manifold.dim), atol=1e-8)


@pytest.mark.parametrize(
    "entry", [entry for entry in catalogue.ALL if entry.manifold.dim], ids=catalogue.name
)
def test_the_frame_is_orthonormal_in_the_metric(entry):
    assert_frame_is_orthonormal(entry.manifold, entry.start_near_minimizer(0))


def test_the_frame_follows_a_metric_in_mixed_units():
    units = np.array([1e-8, 1.0, 1e7])
    x = units[:, None] * (np.eye(3) + 0.5) * units
    assert_frame_is_orthonormal(Product([SymmetricPositiveDefinite(3), Euclidean(2)]), (x, [1, 2]))


@given(st.integers(400, 700), st.integers(1, 3), st.integers(0, 2), st.booleans(), seeds)
def test_probing_and_colouring_give_the_matrix(n, width, hubs, is_shuffled, seed):
    rng = np.random.default_rng(seed)
    graph = abs(laplacian(n)).toarray()
    graph[rng.integers(n, size=20), rng.integers(n, size=20)] = 1
    graph[rng.integers(n, size=hubs)] = 1
    order = rng.permutation(n) if is_shuffled else np.arange(n)
    half = scipy.sparse.kron(graph[np.ix_(order, order)], np.ones((width, width)), "csr")
    half.data = rng.uniform(1, 2, half.nnz)
    here = with_hessian(half + half.T, Euclidean(n, width), np.zeros((n, width)))
    survey = surveyed(here)
    frame, colouring = frame_at(here, survey.nodes), survey.plan.colouring
    matrix = sparse_hessian(here, frame, colouring)
    assert abs(matrix - half - half.T).max() < 1e-12
    assert colouring.colour_count <= width * (12 + hubs)
    assert not misses_an_entry(here, frame, matrix)


@given(st.integers(0, 499), st.integers(2, 497))
def test_an_entry_outside_the_pattern_is_noticed(i, distance):
    H, j = laplacian(500).tolil(), (i + distance) % 500
    survey = surveyed(with_hessian(H.tocsr(), Euclidean(500), np.zeros(500)))
    H[i, j] = H[j, i] = 100.0
    here = with_hessian(H.tocsr(), Euclidean(500), np.zeros(500))
    frame = frame_at(here, survey.nodes)
    assert misses_an_entry(here, frame, sparse_hessian(here, frame, survey.plan.colouring))


def test_three_products_show_that_a_large_hessian_is_dense():
    here = iterate(Euclidean(5000), np.zeros(5000), linearize=lambda x: (x, lambda v: v + v.sum()))
    assert surveyed(here).plan is None
    assert here.problem.hessian_products == 3


def arrow(n):
    matrix = laplacian(n).tolil()
    matrix[7] = matrix[:, 7] = 1e-3
    matrix[7, 7] = 1.0
    return matrix.tocsc()


@pytest.mark.parametrize(
    "matrix",
    [
        symmetric(40),
        laplacian(300),
        scipy.sparse.kronsum(laplacian(15), laplacian(15), "csc"),
        arrow(1000),
    ],
    ids=["dense", "band", "mesh", "hub"],
)
def test_a_matrix_is_factored_exactly_if_it_is_definite(matrix):
    dense = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    least, b = np.linalg.eigvalsh(dense)[0], np.cos(np.arange(len(dense)))
    assert definite_solver(matrix, -least - 1e-6) is None
    y = definite_solver(matrix, 1e-3 - least)(b)
    np.testing.assert_allclose(dense @ y + (1e-3 - least) * y, b, atol=1e-9)


@given(st.floats(-10, 0), st.floats(-14, 2), seeds)
def test_the_shift_is_near_the_least_that_makes_the_matrix_definite(power, guess, seed):
    H = with_spectrum(np.r_[-(10**power), np.linspace(1, 2, 9)], np.random.default_rng(seed))
    problem = iterate(Euclidean(10), np.zeros(10)).problem
    factor = factored(problem, H, 0.0, 10**guess)
    assert 0.999 < factor.shift / 10**power < 1.001 * SHIFT_RANGE
    assert problem.factorizations <= 8


@given(st.integers(1, 8), st.floats(-6, 6), st.booleans(), seeds)
def test_the_small_step_meets_the_conditions_of_a_global_minimizer(n, power, is_hard, seed):
    rng, radius = np.random.default_rng(seed), 10**power
    H, g = np.diag(np.sort(rng.standard_normal(n))), rng.standard_normal(n)
    g[0] *= not is_hard
    least = least_in_a_ball(g, H, 0.0, radius)
    s, multiplier = np.array(least.weights), least.multiplier
    np.testing.assert_allclose(H @ s + multiplier * s, -g, atol=1e-8 * max(1, radius))
    assert multiplier >= max(0, -H[0, 0])
    assert np.linalg.norm(s) <= radius * (1 + 1e-12)
    assert not multiplier or np.linalg.norm(s) == pytest.approx(radius)
    assert least.decrease == pytest.approx(-g @ s - s @ H @ s / 2)


@given(seeds)
def test_a_kept_order_of_elimination_solves_other_matrices(seed):
    rng, elimination = np.random.default_rng(seed), Elimination()
    pattern = scipy.sparse.csc_array(rng.random((60, 60)) < 0.04)
    for shift in (0.1, 1.0, 2.0):
        root, b = pattern * rng.uniform(1, 2, (60, 60)), rng.standard_normal(60)
        A = (root.T @ root).tocsc()
        x = elimination.solver(A, shift)(b)
        np.testing.assert_allclose(A @ x + shift * x, b, atol=1e-9)
    assert elimination.solver(A, -1.0) is None
