"""The factors of a sparse symmetric matrix, and how far they would fill in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

LARGEST_DENSE = 2500
"""The largest dimension at which a matrix that is not sparse is factored."""
_SYMMETRIC = {
    "diag_pivot_thresh": 0,
    "relax": 4,
    "panel_size": 4,
    "options": {"SymmetricMode": True},
}
"""SuperLU's settings. Narrow panels save a third of the time on meshes and chains."""


def factors_if_definite(
    matrix: Any, shift: float = 0.0, least_pivot: float = 0.0, *, is_ordered: bool = False
) -> Any:
    """SuperLU's factors of a sparse symmetric matrix + shift·I; None if that is not definite."""
    n = matrix.shape[0]
    places = np.arange(n + 1, dtype=np.int32)
    diagonal = scipy.sparse.csc_array((np.full(n, float(shift)), places[:n], places), shape=(n, n))
    try:
        # With pivots from the diagonal alone this is LDLᵀ, and the signs in D tell.
        factors = splu(
            diagonal + matrix, "NATURAL" if is_ordered else "MMD_AT_PLUS_A", **_SYMMETRIC
        )
    except RuntimeError:  # exactly singular
        return None
    symmetric = (factors.perm_r == factors.perm_c).all()
    return factors if symmetric and (factors.U.diagonal() > least_pivot).all() else None


def fill(matrix: Any, limit: float, has_time: Callable[[], object] = lambda: True) -> float:
    """About how many entries a Cholesky factor has below its diagonal; inf if more than `limit`.

    It eliminates vertices of low degree, many at a time, in the pattern alone. The limit bounds its
    cost, and it also gives up unless it `has_time`.
    """
    graph = scipy.sparse.csr_array(matrix, dtype=bool)
    graph = graph + scipy.sparse.eye_array(graph.shape[0], dtype=bool, format="csr")
    envelope = float((np.arange(graph.shape[0]) - _least_in_each_row(graph, graph.indices)).sum())
    if envelope <= min(limit, 2 * graph.nnz):  # a narrow band, to which the factor can keep
        return envelope
    rng, entries, sizes = np.random.default_rng(0), 0.0, np.ones(graph.shape[0])
    while (n := sizes.sum()) and entries <= limit:
        graph, sizes = _with_twins_merged(graph, sizes, rng)
        degrees = graph @ sizes - sizes
        if (degrees + sizes).min() > n / 4:  # the rest soon becomes dense
            entries += n * (n - 1) / 2
            return entries if entries <= limit else math.inf
        if entries + 2 * sizes @ degrees > limit or not has_time():  # what is left will quadruple
            break
        chosen = _independent_vertices(graph, degrees, rng)
        entries += sizes[chosen] @ (degrees + (sizes - 1) / 2)[chosen]
        rest, sizes = graph[~chosen], sizes[~chosen]
        links = rest[:, chosen]
        graph = rest[:, ~chosen] + links @ links.T
    return math.inf if n else entries


def _with_twins_merged(graph: Any, sizes: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """One vertex for each group that has the same neighbours, and how many it stands for."""
    marks = graph @ rng.integers(2**63, size=sizes.size, dtype=np.uint64)
    _, firsts, groups = np.unique(marks, return_index=True, return_inverse=True)
    if firsts.size == sizes.size:
        return graph, sizes
    return graph[firsts][:, firsts], np.bincount(groups, sizes)


def _independent_vertices(graph: Any, degrees: Any, rng: np.random.Generator) -> Any:
    """Those of low degree that come before all their neighbours. Each is its own neighbour."""
    order = degrees + rng.random(degrees.size)
    first_neighbour = _least_in_each_row(graph, order[graph.indices])
    return (order == first_neighbour) & (degrees <= max(2 * degrees.min(), np.median(degrees)))


def _least_in_each_row(graph: Any, values: Any) -> Any:
    return np.minimum.reduceat(values, graph.indptr[:-1])
