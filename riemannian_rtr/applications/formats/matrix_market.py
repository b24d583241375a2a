"""Matrix Market files that hold a real symmetric matrix, sparse or dense."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

from ...arrays.types import Array
from .edge_lists import graph_of, read_edges, without_repeats
from .edges import MAX_EDGES, MAX_VERTICES, Graph, first_of_each
from .text import FormatError, Line

_BANNER = (
    ("matrix",),
    ("coordinate", "array"),
    ("real", "double", "integer", "unsigned-integer", "pattern"),
    ("symmetric", "hermitian", "general"),
)


def parse_matrix_market(banner: str, header: Line, lines: Iterator[Line]) -> Graph:
    """The graph whose weights are the matrix, from the first line and the lines of data."""
    words = re.findall(r"[\w-]+", banner.lower())[1:5]
    is_known = all(word in allowed for word, allowed in zip(words, _BANNER, strict=False))
    if len(words) < len(_BANNER) or not is_known:
        raise FormatError(
            f"{header.path}, line 1: this Matrix Market file holds a {' '.join(words)!r}. A graph "
            "is a matrix that is real, integer or pattern, and symmetric or general."
        )
    is_sparse, is_general = words[1] == "coordinate", words[3] == "general"
    header.require_fields(2 + is_sparse, "the numbers of rows, columns and, if sparse, entries")
    n, columns = (header.whole(k, "the number of vertices", 1, MAX_VERTICES) for k in (0, 1))
    if n != columns:
        raise header.error(f"the matrix is {n} × {columns}, and that of a graph is square.")
    if is_sparse:
        ids, i, j, w = _sparse(header, lines, n, words[2] != "pattern", is_general)
    else:
        ids, i, j, w = _dense(header, lines, n, is_general)
    if is_general:
        i, j, w = _one_triangle(header, ids, i, j, w)
    return graph_of(header, n, ids, i, j, w)


def _sparse(
    header: Line, lines: Iterator[Line], n: int, weighted: bool, is_general: bool
) -> tuple[Array, ...]:
    """The ids, and each entry's two places among them and its value."""
    declared = header.whole(2, "the number of entries", 0, (1 + is_general) * MAX_EDGES)
    ids, i, j, w = read_edges(header, lines, n, declared, weighted, least=1, most=n)
    if w.size == declared and (is_general or (i >= j).all()):
        return ids, i, j, w  # the file follows the format, in which repeated entries add up
    i, j = (i, j) if is_general else (np.minimum(i, j), np.maximum(i, j))
    kept = without_repeats(header, declared, i, j, w)
    return ids, i[kept], j[kept], w[kept]


def _dense(header: Line, lines: Iterator[Line], n: int, is_general: bool) -> tuple[Array, ...]:
    """The same from a list of values by columns: all of them, or those of the lower triangle."""
    if n * (n - 1) > 2 * MAX_EDGES:
        raise header.error(f"a dense matrix of {n} rows is above the limit of {MAX_EDGES} edges.")
    values, line = array("d"), header
    for line in lines:
        line.require_fields(1, "an entry")
        values.append(line.real(0, "the weight"))
    j, i = np.indices((n, n), np.int32).reshape(2, -1) if is_general else np.triu_indices(n)
    if len(values) != i.size:
        raise line.error(f"the file has {len(values)} of {i.size} entries. Is it truncated?")
    return np.arange(1, n + 1), i, j, np.asarray(values)


def _one_triangle(header: Line, ids: Array, i: Array, j: Array, w: Array) -> tuple[Array, ...]:
    """Each edge once, from a matrix that holds it on one side of the diagonal or on both."""
    positions, entry_of_line = np.unique(i * np.int64(ids.size) + j, return_inverse=True)
    w = np.bincount(entry_of_line, w)
    i, j = np.sort(np.divmod(positions, ids.size), axis=0)
    kept = first_of_each(w, j, i)
    if (clash := kept & ~first_of_each(j, i)).any():
        a, b = ids[i[clash.argmax()]], ids[j[clash.argmax()]]
        raise FormatError(
            f"{header.path}: the matrix is not symmetric: there are two weights for ({a}, {b})."
        )
    return i[kept], j[kept], w[kept]
