"""The user's residuals, in any container and array library, as one flat real vector."""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import library_of
from ..arrays.types import Array, Point
from ..derivatives.differences import eps_of


class _Block(NamedTuple):
    """The form of one of the arrays."""

    shape: tuple[int, ...]
    is_complex: bool

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (1 + self.is_complex)

    @property
    def rows(self) -> int:
        return math.prod(self.shape[:1]) if self.size else 0

    def __str__(self) -> str:
        return f"{self.shape}{' complex' * self.is_complex}"


class Residuals:
    """Calls the function, and holds it to the shapes of its first result.

    A complex entry counts as its real part and then its imaginary one.
    """

    def __init__(self, function: Callable[[Point], Any]) -> None:
        self._function = function
        self._blocks: list[_Block] = []
        self.calls = 0
        self.eps = 0.0
        """The rounding error of the coarsest array."""
        self.row_sizes: Array = None
        """The number of entries in each row, on whose squared norm a loss acts."""

    def __call__(self, x: Point) -> Array:
        self.calls += 1
        return self.flat(self._function(x))

    def flat(self, value: Any) -> Array:
        """A result of the function, as a vector of doubles that the caller owns."""
        arrays = [library_of(part).to_host(part) for part in _parts(value)]
        if any(a.dtype.kind not in "iufc" for a in arrays) or not any(a.size for a in arrays):
            raise TypeError(
                "residuals must return an array of numbers, or a tuple or dict of them, "
                f"not {value!r:.80}."
            )
        blocks = [_Block(a.shape, a.dtype.kind == "c") for a in arrays]
        if not self._blocks:
            self._blocks, self.eps = blocks, max(map(eps_of, arrays))
            rows = [(b.size // b.rows, b.rows) for b in blocks if b.size]
            self.row_sizes = np.repeat(*np.transpose(rows))
        elif blocks != self._blocks:
            raise ValueError(
                f"residuals returned the shape {_described(blocks)}, but "
                f"{_described(self._blocks)} at x0. The shape must stay the same: to leave a "
                "residual out, multiply it by 0."
            )
        real = (a.astype(complex).ravel().view(float) if a.dtype.kind == "c" else a for a in arrays)
        return np.concatenate(list(real), axis=None, dtype=float)

    def weighted_sum(self, x: Point, weights: Array) -> Any:
        """yᵀr(x), in the library of x and y, so that it can be differentiated."""
        ends = pairwise(accumulate((block.size for block in self._blocks), initial=0))
        terms = []
        for part, block, (a, b) in zip(_parts(self._function(x)), self._blocks, ends, strict=True):
            y, xp = weights if b - a == weights.shape[0] else weights[a:b], library_of(part).xp
            pairs = [(y[::2], xp.real(part)), (y[1::2], xp.imag(part))] if block.is_complex else []
            terms += [(w.reshape(block.shape) * r).sum() for w, r in pairs or [(y, part)]]
        return sum(terms[1:], terms[0])


def map_parts(function: Callable[[Any], Any], value: Any) -> Any:
    """The user's containers, with a function of each array in its place."""
    if isinstance(value, Mapping):
        return {key: map_parts(function, part) for key, part in value.items()}
    if not isinstance(value, tuple | list):
        return function(value)
    parts = [map_parts(function, part) for part in value]
    return tuple.__new__(type(value), parts) if isinstance(value, tuple) else parts


def _parts(value: Any) -> Iterator[Any]:
    if not isinstance(value, Mapping | tuple | list):
        yield value
        return
    for part in value.values() if isinstance(value, Mapping) else value:
        yield from _parts(part)


def _described(blocks: list[_Block]) -> str:
    return ", ".join(map(str, blocks[:5])) + f" and {len(blocks) - 5} more" * (len(blocks) > 5)
