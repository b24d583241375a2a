"""The Jacobian of a sum of squares as a matrix in a frame: as it was given, or from products."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from ...arrays.types import Array
from ...derivatives.source import GaussNewton
from ..iterate import Iterate
from .frame import Frame, embedded_basis
from .nodes import Nodes
from .pattern import Pattern, pattern_of_jacobian
from .prices import MOST_ENTRIES

_LONGEST_ROW = 16
"""The most entries in a row of residuals that are taken to depend on the same nodes."""


class Jacobian:
    """J at an iterate, as a map from the coordinates of its frame to the residuals."""

    def __init__(self, here: Iterate, frame: Frame) -> None:
        assert here.whole.gauss_newton is not None
        self._squares: GaussNewton = here.whole.gauss_newton
        self._here, self.nodes, self.basis = here, frame.nodes, embedded_basis(here, frame)
        self.size = int(self._squares.row_sizes.sum())

    def __call__(self, coordinates: Array) -> Array:
        self._here.problem.clock.check()
        with np.errstate(all="ignore"):
            flat = coordinates if self.basis is None else self.basis @ coordinates
            return self._squares.forward(flat)

    def given(self) -> Any:
        """The matrix if it takes no products; else None."""
        matrix = self._squares.matrix
        return matrix if matrix is None or self.basis is None else matrix @ self.basis

    def dense(self) -> Array:
        """The matrix, from a product for each coordinate unless it is given."""
        if (matrix := self.given()) is not None:
            return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
        dim = self.nodes.dim
        return np.array([self(np.eye(1, dim, k)[0]) for k in range(dim)]).T

    def sparse(self, colouring: "Columns") -> Any:
        """The matrix, from a product for each colour. The rows of hubs are left empty."""
        colours, entries, places, _ = colouring
        found = np.array([self(1.0 * (colours == k)) for k in range(colouring.colour_count)])
        layout = found.take(places), entries.indices, entries.indptr
        return scipy.sparse.csr_array(layout, shape=entries.shape)

    def is_missing_from(self, matrix: Any, colouring: "Columns") -> bool:
        """Whether some row of a sparse matrix disagrees with one more product."""
        v = self._here.rng.uniform(1, 2, self.nodes.dim)
        product, sizes = self(v), abs(matrix) @ v
        # A row that cancels to zero has the rounding error of the others.
        error = math.cbrt(eps := self._here.problem.eps) * (sizes + math.sqrt(eps) * sizes.mean())
        return bool((abs(product - matrix @ v) > error)[~colouring.hubs].any())

    def pattern(self) -> Pattern | None:
        """The nodes that each group of residuals depends on; None if J is dense or too large."""
        nodes, rng, sizes = self.nodes, self._here.rng, self.group_sizes()
        starts = np.cumsum(sizes) - sizes

        def probe(moving: Array) -> Array:
            product = self(rng.uniform(1, 2, nodes.dim) * moving[nodes.owners])
            return np.logical_or.reduceat(product != 0, starts)

        def could_fit(pattern: Pattern) -> bool:
            count = pattern.degree * nodes.widths.mean()
            return bool(count <= nodes.dim / 2 and count * self.size <= 2 * MOST_ENTRIES)

        return pattern_of_jacobian(probe, nodes.places, sizes.size, could_fit)

    def group_sizes(self) -> Array:
        """The residuals in each row of a pattern: a short row of the user's, or one entry."""
        sizes = self._squares.row_sizes
        is_short = sizes <= _LONGEST_ROW
        return np.repeat(np.where(is_short, sizes, 1), np.where(is_short, 1, sizes))


class Columns(NamedTuple):
    """Groups of J's columns that one product each reveals, since no row meets two of a group."""

    colours: Array
    """That of each coordinate."""
    entries: Any
    """A sparse matrix with J's pattern."""
    places: Array
    """Where each entry is found among the products."""
    hubs: Array
    """A mask of the residuals that the pattern leaves out."""

    @classmethod
    def of(cls, pattern: Pattern, nodes: Nodes, group_sizes: Array) -> Self:
        """The colouring for a complete pattern."""
        groups = np.repeat(np.arange(group_sizes.size), group_sizes)
        colours = nodes.of_coordinates(pattern.colours())
        entries = pattern.meets[:, nodes.owners][groups]
        rows = np.repeat(np.arange(groups.size), np.diff(entries.indptr))
        places = colours[entries.indices] * groups.size + rows
        return cls(colours, entries, places, pattern.hubs[groups])

    @property
    def colour_count(self) -> int:
        """The number of colours."""
        return int(self.colours.max()) + 1


def nearby(here: Iterate) -> Iterate:
    """An iterate at which no entry of J vanishes by chance, as many do at a start of zeros."""
    there = here.nearby(here.model.random_direction(here.rng), here.check_distance)
    return there if there and there.whole.gauss_newton else here
