"""The nodes that each row of a Hessian or a Jacobian meets, from products with many at once."""

from collections.abc import Callable
from itertools import count, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from ...arrays.types import Array

_WAYS = 4
"""The number of parts into which a range is split."""
_HUB_PRICE = 10
"""The colours that leaving a row out of a Jacobian must save."""
_SAMPLED_NODES = 3
"""The nodes that are moved alone, to see whether a matrix is dense."""

Probe = Callable[[Array], Array]
"""From a mask of the nodes that move, the mask of the rows that respond."""


class Pattern(NamedTuple):
    """For each row, the ranges of nodes that it meets. It is complete once a range is one node."""

    meets: Any
    """A sparse Boolean matrix, with a column for each range."""
    ranks: Array
    """Each node's place in the order that the ranges divide."""
    length: int
    """The number of nodes in a range."""
    hubs: Array
    """A mask of the rows that meet so many nodes that they are taken to meet all. They are left
    out of `meets`."""
    is_symmetric: bool = True
    """Whether the rows are the nodes, as in a Hessian. In a Jacobian they are residuals."""

    @classmethod
    def unknown(cls, places: Array, residuals: int = 0) -> Self:
        """One range of all nodes. Those at like places in their stacks will share ranges."""
        length = next(_WAYS**k for k in count() if _WAYS**k >= places.size)
        ranks, rows = np.argsort(np.argsort(places, kind="stable")), residuals or places.size
        meets = scipy.sparse.csr_array(np.ones((rows, 1), bool))
        return cls(meets, ranks, length, np.zeros(rows, bool), not residuals)

    def colours(self) -> Array:
        """A colour for each range, such that no row meets two ranges of one colour."""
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
        """The most ranges that a row meets. There are at least so many colours."""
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
        groups = np.where(self.unprobed, -1, _WAYS * colours[parts // _WAYS] + parts % _WAYS)
        responds = np.zeros((self.probes(colours), n := self.hubs.size), bool)
        for group in np.unique(groups[groups >= 0]):
            responds[group] = probe(groups == group)
        kept, way = responds.reshape(-1, _WAYS, n)[colours[columns], :, rows].nonzero()
        indices, shape = (rows[kept], _WAYS * columns[kept] + way), (n, parts.max() + 1)
        inside = indices[1] < shape[1]
        meets = _boolean(indices[0][inside], indices[1][inside], shape)
        return self._replace(meets=meets, length=length).without_hubs()

    def without_hubs(self) -> Self:
        """The pattern with more hubs, where a colour for each saves colours for the rest."""
        degrees = np.diff(self.meets.indptr)
        ordered = np.append(np.sort(degrees)[::-1], 0)
        price = 1 if self.is_symmetric else _HUB_PRICE
        most = ordered[np.argmin(price * np.arange(ordered.size) + ordered)]
        if most == ordered[0] and not self.hubs.any():
            return self
        pattern = self._replace(hubs=self.hubs | (degrees > most))
        is_used, (rows, columns) = np.zeros(self.meets.shape[1], bool), self.meets.nonzero()
        is_used[self.ranks[~pattern.unprobed] // self.length] = True
        kept = ~pattern.hubs[rows] & is_used[columns]
        return pattern._replace(meets=_boolean(rows[kept], columns[kept], self.meets.shape))

    @property
    def unprobed(self) -> Array:
        """A mask of the nodes that need no probe: a hub's column is known from its row."""
        return self.hubs if self.is_symmetric else np.zeros(self.ranks.size, bool)

    def is_within(self, other: Self) -> bool:
        """Whether a complete pattern has nothing that another lacks."""
        return not ((self.meets > other.meets).nnz or (self.hubs > other.hubs).any())

    def completed(self, earlier: Self | None) -> Self:
        """The pattern of nodes in their own order, with all that an earlier one had."""
        n, meets, hubs = self.ranks.size, self.meets[:, self.ranks], self.hubs
        if self.is_symmetric:
            meets = meets + meets.T + scipy.sparse.eye_array(n, dtype=bool)
        if earlier is not None:
            meets, hubs = meets + earlier.meets, hubs | earlier.hubs
        pattern, (rows, columns) = self._replace(ranks=np.arange(n), hubs=hubs), meets.nonzero()
        kept = ~(hubs[rows] | pattern.unprobed[columns])
        return pattern._replace(meets=_boolean(rows[kept], columns[kept], meets.shape))


def typical_response(probe: Probe, nodes: int, seed: int) -> int:
    """The number of rows that respond to one node."""
    chosen = np.random.default_rng(seed).choice(nodes, _SAMPLED_NODES)
    return int(np.median([probe(np.arange(nodes) == node).sum() for node in chosen]))


def pattern_of_jacobian(
    probe: Probe, places: Array, residuals: int, could_fit: Callable[[Pattern], bool]
) -> Pattern | None:
    """The pattern, to be `completed`; None once the Jacobian has turned out to be dense."""
    if _WAYS * typical_response(probe, places.size, 0) > residuals:
        return None
    pattern = Pattern.unknown(places, residuals)
    while pattern.length > 1:
        pattern = pattern.refined(pattern.colours(), probe)
        if not could_fit(pattern):
            return None
    return pattern


def _boolean(rows: Array, columns: Array, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_array((np.ones(rows.size, bool), (rows, columns)), shape=shape)
