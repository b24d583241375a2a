"""What factoring costs, in Hessian products, from sizes alone. So a seed repeats its run.

Each formula is a time in microseconds on a common processor, and only their ratios matter. A
product is taken to be about as cheap as its size allows, so dearer ones only add to the gain.
"""

from typing import NamedTuple, Self

from .nodes import Nodes

MOST_ENTRIES = 2e7
"""The most entries of a sparse matrix or its factor, of a frame, or of one assembly's products."""
LARGEST_SPARSE = 1_000_000
"""The largest dimension of a sparse factor. Each variable takes some 80 numbers besides."""
ADVANCE = 200.0
"""The products that a sum of squares may spend on a factor before they are paid. JᵀJ has the square
of J's condition number, so one slow solve foretells many."""
_AUTOMATIC = 3.0
"""The time of a product by automatic differentiation, over one written by hand."""
_FORWARD = 4.0
"""The time of an automatic product with JᵀJ, over one with J."""


class Prices(NamedTuple):
    """In products."""

    assembly: float
    factor: float
    vector: float
    """For one more vector of the subspace, or one iteration of the certificate."""
    survey: float = 0.0
    """For the work on graphs that finding a sparse pattern takes, besides its products."""

    @property
    def renewal(self) -> float:
        """For a new matrix and its factor."""
        return self.assembly + self.factor


class JacobianWork(NamedTuple):
    """What it takes to form JᵀJ."""

    colours: int
    """The products with J."""
    time: float
    """That of multiplying the matrices."""
    arithmetic: float
    """That of a product with JᵀJ."""

    @classmethod
    def dense(cls, rows: int, dim: int, *, is_given: bool) -> Self:
        """For a dense J."""
        return cls(0 if is_given else dim, rows * dim * dim / 4e4, rows * dim / 2e3)

    @classmethod
    def sparse(cls, colours: int, entries: int, multiplications: float) -> Self:
        """For a sparse J."""
        return cls(colours, 300 + entries / 50 + multiplications / 300, entries / 400)


def dense_prices(nodes: Nodes, products: int, jacobian: JacobianWork | None = None) -> Prices:
    """For a dense matrix that takes so many products."""
    d = nodes.dim
    times = Prices(0.0, 30 + d * d / 100 + d**3 / 6e4, d * d / 1e3)
    return _in_products(times, nodes, products, d * d / 1e4, jacobian)


def sparse_prices(
    nodes: Nodes, products: int, entries: float, fill: float, jacobian: JacobianWork | None = None
) -> Prices:
    """For a matrix of so many entries, whose factor has `fill` below its diagonal."""
    d, width = nodes.dim, nodes.dim / nodes.count
    factor = 400 + d / 4 + fill / 16 + fill * fill / d / 3e3
    times = Prices(entries / 50, factor, (d + fill) / 300, 8000 + 1.5 * entries / width / width)
    return _in_products(times, nodes, products, entries / width / 1e3, jacobian)


def frame_size(nodes: Nodes) -> float:
    """The entries of the vectors from which a frame is made."""
    return float(nodes.ambient.size * max((stack.width for stack in nodes.curved), default=1))


def _in_products(
    times: Prices, nodes: Nodes, products: float, arithmetic: float, jacobian: JacobianWork | None
) -> Prices:
    """From the times of the linear algebra, and that of a product's own arithmetic."""
    if jacobian is not None:
        products, arithmetic = jacobian.colours / _FORWARD, jacobian.arithmetic
        times = times._replace(assembly=times.assembly + jacobian.time)
    unit = 20 + nodes.ambient.size / 250 + arithmetic
    unit *= _AUTOMATIC if nodes.problem.derivatives.automatic_hessian else 1
    blocks = [(stack.entries.size * stack.width, stack.width) for stack in nodes.curved]
    assembly = times.assembly + sum(1000 + size * (0.1 + width / 3e3) for size, width in blocks)
    products += max((width for _, width in blocks), default=0)  # for the frame's calls
    vector = times.vector + 60 + sum(size for size, _ in blocks) / 1e3
    return Prices(
        products + assembly / unit, times.factor / unit, 1 + vector / unit, times.survey / unit
    )
