"""Which nodes the Hessian couples, found from products with many nodes at once."""

from collections.abc import Callable
from itertools import count, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from ...arrays.types import Array

_WAYS = 4
"""The number of parts into which a range is split."""

Probe = Callable[[Array], Array]
"""From a mask of the nodes that move, the mask of those whose gradient responds."""


class Pattern(NamedTuple):
    """For each node, the ranges of nodes that it meets. It is complete once a range is one node."""

    meets: Any
    """A sparse Boolean matrix, with a row for each node and a column for each range."""
    ranks: Array
    """Each node's place in the order that the ranges divide."""
    length: int
    """The number of nodes in a range."""
    hubs: Array
    """A mask of the nodes that meet so many others that they are taken to meet all. They are left
    out of `meets`."""

    @classmethod
    def unknown(cls, places: Array) -> Self:
        """One range of all nodes. Those at like places in their stacks will share ranges."""
        n = places.size
        length = next(_WAYS**k for k in count() if _WAYS**k >= n)
        ranks = np.argsort(np.argsort(places, kind="stable"))
        return cls(scipy.sparse.csr_array(np.ones((n, 1), bool)), ranks, length, np.zeros(n, bool))

    def colours(self) -> Array:
        """A colour for each range, such that no node meets two ranges of one colour."""
        conflicts = scipy.sparse.tril(self.meets.T @ self.meets, -1, format="csr")
        others, colours = conflicts.indices.tolist(), list[int]()
        for first, last in pairwise(conflicts.indptr.tolist()):
            taken, colour = set(map(colours.__getitem__, others[first:last])), 0
            while colour in taken:
                colour += 1
            colours.append(colour)
        return np.array(colours)

    @property
    def degree(self) -> int:
        """The most ranges that a node meets. There are at least so many colours."""
        return int(np.diff(self.meets.indptr).max())

    @property
    def conflicts(self) -> float:
        """A bound on the pairs of ranges that `colours` has to keep apart."""
        degrees = np.diff(self.meets.indptr).astype(float)
        return float(min(degrees @ degrees, self.meets.shape[1] ** 2) / 2)

    def probes(self, colours: Array) -> int:
        """The products that `refined` takes."""
        return _WAYS * (int(colours.max()) + 1)

    def refined(self, colours: Array, probe: Probe) -> Self:
        """The pattern with each range split. Like parts of one colour's ranges move together."""
        length, (rows, columns) = self.length // _WAYS, self.meets.nonzero()
        parts = self.ranks // length
        groups = np.where(self.hubs, -1, _WAYS * colours[parts // _WAYS] + parts % _WAYS)
        responds = np.zeros((self.probes(colours), groups.size), bool)
        for group in np.unique(groups[groups >= 0]):
            responds[group] = probe(groups == group)
        kept, way = responds.reshape(-1, _WAYS, groups.size)[colours[columns], :, rows].nonzero()
        indices, shape = (rows[kept], _WAYS * columns[kept] + way), (groups.size, parts.max() + 1)
        inside = indices[1] < shape[1]
        meets = _boolean(indices[0][inside], indices[1][inside], shape)
        return self._replace(meets=meets, length=length).without_hubs()

    def without_hubs(self) -> Self:
        """The pattern with more hubs, where a colour for each saves colours for the rest."""
        degrees = np.diff(self.meets.indptr)
        ordered = np.append(np.sort(degrees)[::-1], 0)
        most = ordered[np.argmin(np.arange(ordered.size) + ordered)]
        hubs, (rows, columns) = self.hubs | (degrees > most), self.meets.nonzero()
        is_used = np.zeros(self.meets.shape[1], bool)
        is_used[self.ranks[~hubs] // self.length] = True
        kept = ~hubs[rows] & is_used[columns]
        return self._replace(meets=_boolean(rows[kept], columns[kept], self.meets.shape), hubs=hubs)

    def is_within(self, other: Self) -> bool:
        """Whether a complete pattern has nothing that another lacks."""
        return not ((self.meets > other.meets).nnz or (self.hubs > other.hubs).any())

    def completed(self, earlier: Self | None) -> Self:
        """The symmetric pattern of nodes in their own order, with all that an earlier one had."""
        n, meets, hubs = self.hubs.size, self.meets[:, self.ranks], self.hubs
        meets = meets + meets.T + scipy.sparse.eye_array(n, dtype=bool)
        if earlier is not None:
            meets, hubs = meets + earlier.meets, hubs | earlier.hubs
        rows, columns = meets.nonzero()
        kept = ~(hubs[rows] | hubs[columns])
        return type(self)(_boolean(rows[kept], columns[kept], (n, n)), np.arange(n), 1, hubs)


def _boolean(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_array((np.ones(rows.size, bool), (rows, columns)), shape=shape)
