"""Tells when a run on a fixed-rank manifold has ended at, or near, a point of lower rank."""

from collections.abc import Iterator, Sequence
from itertools import islice

from ..arrays.types import Point
from ..manifolds.shared.geometry import Geometry
from ..manifolds.shared.matrices import singular_range
from ..solver.result import Iteration
from ..solver.status import STALLS, Status

_NEARLY_DEFICIENT = 0.02
"""The ratio of a factor's least singular value to its largest, below which the message warns of
lost rank."""
_CRAWL = 10
"""The number of accepted steps in which a run that is not crawling halves its gradient norm."""


def is_stall(status: Status | None) -> bool:
    """Whether a loss of rank may be the true cause of this status."""
    return status in STALLS or status is Status.RANK_DEFICIENT


def is_crawling(history: Sequence[Iteration], first: int) -> bool:
    """Whether the last steps, all after iteration `first`, have failed to halve the gradient norm.

    Near lost rank, a quotient's model holds only over steps as short as the least singular value.
    Such steps may lower the cost a little for ever, so the run need not stall.
    """
    rows = islice(reversed(history), len(history) - first)
    norms = list(islice((row.gradient_norm for row in rows if row.accepted), _CRAWL + 1))
    return len(norms) > _CRAWL and min(norms) > norms[-1] / 2


class RankTest:
    """Tests a slow or ended run for lost rank. On the way, a point may safely pass near it."""

    def __init__(self, geometry: Geometry, start: Point, eps: float) -> None:
        self._geometry, self._eps = geometry, eps
        self._first = [singular_range(factor)[0] for factor in geometry.full_rank_factors(start)]

    def is_lost(self, x: Point) -> bool:
        # The geometry degenerates well before the rank is gone.
        return any(least <= self._eps**0.2 * size for least, size in self._ranges(x, 1.0))

    def warning(self, x: Point) -> str:
        for least, size in self._ranges(x, 0.1):
            if least < _NEARLY_DEFICIENT * size:
                return (
                    f"The point has all but lost rank (a factor has singular value {least:.1g}), "
                    "so a lower rank may do."
                )
        return ""

    def _ranges(self, x: Point, weight_of_start: float) -> Iterator[tuple[float, float]]:
        """Each factor's least singular value, and a size for it. A factor may vanish whole."""
        for factor, first in zip(self._geometry.full_rank_factors(x), self._first, strict=True):
            least, largest = singular_range(factor)
            yield least, max(largest, weight_of_start * first)
