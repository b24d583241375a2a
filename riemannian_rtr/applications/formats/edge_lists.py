"""Edge lists, as in Gset: a header with counts, then a line "i j weight" for each edge."""

from collections.abc import Iterator

import numpy as np

from ...arrays.types import Array
from .edges import (
    MAX_EDGES,
    MAX_VERTICES,
    Entries,
    Graph,
    first_of_each,
    ranked,
    symmetric_matrix,
    warn_of,
)
from .text import Line


def parse_gset(header: Line, lines: Iterator[Line]) -> Graph:
    if len(header.fields) > 2:
        raise header.error(
            f"expected 2 fields (the numbers of vertices and edges), found {len(header.fields)}. "
            "A bare edge list needs that header, and a Matrix Market file its banner."
        )
    n = header.whole(0, "the number of vertices", 1, MAX_VERTICES)
    declared = header.whole(1, "the number of edges", 0, MAX_EDGES)
    ids, i, j, w = read_edges(header, lines, n, declared, None)
    i, j = np.minimum(i, j), np.maximum(i, j)
    kept = without_repeats(header, declared, i, j, w)
    if ids.size and ids[-1] > (last := n - 1 if ids[0] == 0 else n):
        warn_of(
            header.path,
            f"vertex id {ids[-1]} is beyond {last}, the last of the {n} that line {header.number} "
            "declares. It is kept as a vertex of its own; check for a typing error.",
        )
    i, j, w = i[kept], j[kept], w[kept]
    return graph_of(header, n, ids, i, j, w)


def read_edges(
    header: Line,
    lines: Iterator[Line],
    n: int,
    declared: int,
    weighted: bool | None,
    least: int = 0,
    most: float = np.inf,
) -> tuple[Array, Array, Array, Array]:
    """The ids in order, and for each line two places among them and a weight."""
    entries, places, line = Entries(), dict[int, int](), header
    for line in lines:
        weighted = len(line.fields) > 2 if weighted is None else weighted
        line.require_fields(
            2 + weighted, "two vertices and a weight" if weighted else "two vertices"
        )
        i = places.setdefault(line.whole(0, "a vertex id", least, most), len(places))
        j = places.setdefault(line.whole(1, "a vertex id", least, most), len(places))
        entries.add(i, j, line.real(2, "the weight") if weighted else 1.0)
        if len(places) > n:
            raise line.error(
                f"this makes {len(places)} vertices, and line {header.number} declares {n}."
            )
    if len(entries) < declared:
        raise line.error(
            f"the file ends after {len(entries)} of {declared} edges. Is it truncated?"
        )
    ids, ranks = ranked(places)
    rows, columns, weights = entries.take()
    return ids, ranks[rows], ranks[columns], weights


def without_repeats(header: Line, declared: int, i: Array, j: Array, w: Array) -> Array:
    """A mask of the lines that repeat no earlier one. The header may count a repeat or not."""
    kept = first_of_each(w, j, i)
    if (count := int(kept.sum())) > declared:
        raise header.error(f"{declared} edges are declared, but the file has {count}.")
    if count < kept.size:
        warn_of(
            header.path,
            f"{kept.size - count} lines repeat an edge with the same weight, and are left out. "
            "To double an edge, give it twice the weight.",
        )
    return kept


def graph_of(header: Line, n: int, ids: Array, i: Array, j: Array, w: Array) -> Graph:
    """The graph of these edges, without its loops."""
    if not ids.size:
        ids = np.arange(1, n + 1)
    elif ids.size < n:
        warn_of(header.path, f"{n - ids.size} of the {n} vertices have no edge, and are left out.")
    return Graph(symmetric_matrix(ids.size, i, j, np.where(i == j, 0, w)), ids, n)
