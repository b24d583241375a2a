"""The parts of a dual bound, against dense eigenvalues and SuperLU."""

import math

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import laplacian

from problems.applications.max_cut import toroidal_grid
from riemannian_rtr.applications import definite
from riemannian_rtr.applications.progress import Progress
from riemannian_rtr.arrays.sparse import fill
from tests.support.models import seeds, symmetric


def sparse_symmetric(n, degree, rng):
    half = scipy.sparse.random_array((n, n), density=min(1, degree / n / 2), random_state=rng)
    return (half + half.T).tocsr()


@given(seeds, st.integers(1, 120), st.floats(-8, 0), st.sampled_from([None, 0]))
def test_each_shift_suffices_and_with_time_is_near_the_best(seed, n, power, max_time):
    rng, needed = np.random.default_rng(seed), 10**power
    S = sparse_symmetric(n, 6, rng)
    S = S - (np.linalg.eigvalsh(S.toarray())[0] + needed) * scipy.sparse.eye_array(n)
    for shift in (
        definite.shift_by_lanczos(S, 1e-12, rng, Progress(max_time)),
        definite.shift_by_factoring(S, 1e-12, Progress(max_time)),
    ):
        assert needed - 1e-14 <= shift.size <= (2.1 * needed if max_time is None else math.inf)


def test_the_definite_shift_brackets_the_least_eigenvalue():
    A = symmetric(30)
    least = np.linalg.eigvalsh(A)[0]
    assert -least < definite.least_definite_shift(scipy.sparse.csr_array(A), 1e-9)[0] <= -4 * least


def test_lanczos_finds_one_negative_eigenvalue_under_a_cluster():
    S = scipy.sparse.diags_array(np.r_[-1e-4, np.zeros(2000), np.linspace(0, 1, 3000)]).tocsr()
    S = S + 0.1 * scipy.sparse.block_diag([0 * scipy.sparse.eye(4999), np.ones((2, 2))]).tocsr()
    shift = definite.shift_by_lanczos(S, 0.5e-4, np.random.default_rng(0), Progress())
    assert shift.size >= 1e-4


def test_the_estimate_of_fill_is_near_that_of_the_factors():
    rng = np.random.default_rng(0)
    for graph in abs(toroidal_grid(40, 40, rng)), sparse_symmetric(800, 6, rng):
        factor = definite.least_definite_shift(laplacian(graph), 1.0)[1].L
        assert 0.5 < fill(graph, 1e7) / (factor.nnz - graph.shape[0]) < 2


@pytest.mark.parametrize("parent", [lambda k: k - 1, lambda k: 0 * k], ids=["path", "star"])
def test_a_tree_hardly_fills_in_and_a_random_graph_is_given_up(parent):
    k = np.arange(1, 5000)
    tree = scipy.sparse.coo_array((np.ones(k.size), (k, parent(k))), shape=(5000, 5000))
    assert fill(tree + tree.T, 1e5) <= 10_000
    assert fill(sparse_symmetric(5000, 6, np.random.default_rng(0)), 1e5) == math.inf
