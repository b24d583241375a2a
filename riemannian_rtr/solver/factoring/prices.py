"""What factoring costs, in Hessian products, from sizes alone. So a seed repeats its run.

Each formula is a time in microseconds on a common processor. Only their ratios matter. A product
is taken to be as cheap as its Hessian's size makes likely, so dearer ones only add to the gain.
"""

from typing import NamedTuple

from .nodes import Nodes

MOST_ENTRIES = 2e7
"""The most entries of a sparse factor, of a frame, or of the products of one assembly."""


class Prices(NamedTuple):
    """In products."""

    assembly: float
    factor: float
    vector: float
    """For one more vector of the subspace, or one iteration of the certificate."""

    @property
    def renewal(self) -> float:
        """For a new matrix and its factor."""
        return self.assembly + self.factor


def dense_prices(nodes: Nodes, products: int) -> Prices:
    """For a dense matrix that takes so many products."""
    d = nodes.dim
    return _prices(nodes, products, d * d / 1e4, 30 + d * d / 100 + d**3 / 6e4, d * d / 1e3)


def sparse_prices(nodes: Nodes, products: int, entries: float, fill: float) -> Prices:
    """For a matrix of so many entries, whose factor has `fill` below its diagonal."""
    factor = 400 + nodes.dim / 4 + fill / 16 + fill * fill / nodes.dim / 3e3
    return _prices(nodes, products, entries / 200, factor, (nodes.dim + fill) / 300)


def frame_size(nodes: Nodes) -> int:
    """The entries of the vectors from which a frame is made."""
    return nodes.ambient.size * max((stack.width for stack in nodes.curved), default=1)


def _prices(nodes: Nodes, products: int, product: float, factor: float, solve: float) -> Prices:
    """From the times of a product's arithmetic, of factoring, and of a solve with the factor."""
    product += 20 + nodes.ambient.size / 200
    frame = sum(1000 + s.entries.size * s.width * (0.1 + s.width / 2e3) for s in nodes.curved)
    solve += sum(s.entries.size * s.width for s in nodes.curved) / 1e3
    return Prices(products + frame / product, factor / product, 1 + (60 + solve) / product)
