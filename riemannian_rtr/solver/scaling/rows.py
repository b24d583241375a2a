"""Estimates the norms of the scaled Hessian's rows from a few random products.

A factor that is not Euclidean counts as one row.
"""

import math
import operator
from typing import Any

from ...arrays.trees import map_leaves
from ...margins import CANCELLATION
from .. import blockwise
from ..blockwise import Blockwise
from ..iterate import Iterate
from ..model import Sample

_SAMPLES = 6
"""The number of products in an estimate. It gives nearly all row norms to a factor of 3."""


def differ(here: Iterate, ratio: float) -> bool:
    """Whether the largest row is over `ratio` times the least. Usually one sample says no."""
    squares = _squares(here, here.any_sample())
    for count in range(1, _SAMPLES + 1):
        least, largest = blockwise.extremes(squares)
        if math.sqrt(largest / least) <= ratio * by_chance(here, count):
            return False
        if count < _SAMPLES:
            squares = map_leaves(operator.add, squares, _squares(here, here.model.sample(here.rng)))
    return True


def by_chance(here: Iterate, samples: int = _SAMPLES) -> float:
    """The factor by which the least of all the estimates is too small, by chance alone."""
    return math.pow(max(1.0, here.model.dim / 8), 1 / samples)


def estimate(here: Iterate) -> Blockwise:
    """The row norms of the scaled Hessian.

    A zero row takes its variable's |gradient| / |value|, or scaling could hide that slope.
    """
    first = here.model.sample(here.rng)
    squares = _squares(here, first)
    for _ in range(1, _SAMPLES):
        squares = map_leaves(operator.add, squares, _squares(here, here.model.sample(here.rng)))
    norms = map_leaves(lambda total: here.scale.curvature * (total / _SAMPLES) ** 0.5, squares)
    slopes = here.magnitudes(here.model.gradient)
    sizes = blockwise.magnitudes(here.problem.layout, here.scaled_point)

    def with_a_slope(xp: Any, norm: Any, response: Any, slope: Any, size: Any) -> Any:
        # The norm is also zero where the squares underflow, or were discarded as rounding error.
        is_hidden = (norm == 0) & (response == 0) & (slope < size)
        return xp.where(is_hidden, slope / xp.where(is_hidden, size, 1.0), norm)

    return blockwise.apply(with_a_slope, norms, here.magnitudes(first.product), slopes, sizes)


def _squares(here: Iterate, sample: Sample) -> Blockwise:
    """From one product, unbiased estimates of the squared row norms of H/h."""
    layout, dim, curvature = here.problem.layout, here.model.dim, here.scale.curvature or 1.0
    ambient = here.model.euclidean_gradient
    moves, responses = map(here.magnitudes, sample)
    sizes = blockwise.magnitudes(layout, here.scaled_point)
    slopes = responses if ambient is None else here.ambient_slopes

    def square(is_euclidean: bool, moved: Any, response: Any, size: Any, slope: Any) -> Any:
        if is_euclidean:
            return dim * (response / curvature) ** 2
        # Where the cost is constant on a curved factor, the Hessian is rounding error.
        is_real = response * size > CANCELLATION * here.problem.eps * slope * moved or not size
        ratio = response / curvature / moved if is_real and moved else 0.0
        return ratio * ratio

    return map_leaves(square, layout, moves, responses, sizes, slopes)
