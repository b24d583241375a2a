"""Indexing by arrays and its adjoint, prepared once for all the products at a point.

On arrays of several axes, NumPy's indexing and `add.at` are several times slower than `take` and
a sparse matrix.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from ...arrays.types import Array
from ...cached import cached
from .graph import Shape

_FEWEST_ENTRIES = 200
"""The least number of selected entries that repays the preparation."""
_SPARSEST = 16
"""The largest ratio of all entries to the selected ones. Preparing passes over all of them."""


def is_worth_preparing(shape: Shape, selected: Shape) -> bool:
    """Whether a `Selection` pays for an index that takes an array from one shape to the other."""
    return math.prod(selected) >= max(_FEWEST_ENTRIES, math.prod(shape) / _SPARSEST)


@dataclass(frozen=True, eq=False)
class Selection:
    """An index into arrays of one shape and dtype, as the numbers of the rows that it selects.

    A row is made of the last axes, as far as the index leaves them whole.
    """

    shape: Shape
    dtype: Any
    rows: Array
    row_shape: Shape

    @classmethod
    def of_all(cls, shape: Shape, dtype: Any) -> "Selection":
        """The whole array, as one row."""
        return cls(shape, dtype, np.zeros((), np.intp), shape)

    def then(self, index: Any) -> "Selection":
        """This selection, followed by an index into its result."""
        rows, row_shape, parts = self.rows, self.row_shape, _without_whole_axes(index)
        has_ellipsis = any(part is Ellipsis for part in parts)
        while row_shape and (has_ellipsis or rows.ndim < sum(map(_axes_taken, parts))):
            rows, row_shape = (
                rows[..., None] * row_shape[0] + np.arange(row_shape[0]),
                row_shape[1:],
            )
        return Selection(self.shape, self.dtype, np.array(rows[parts], order="C"), row_shape)

    def take(self, array: Array) -> Array:
        """``array[index]``."""
        return array.reshape(-1, *self.row_shape).take(self.rows, 0)

    def scatter(self, part: Array) -> Array:
        """Zeros, with `part` added at the index, which may repeat."""
        return (self._adjoint @ part.reshape(self.rows.size, -1)).reshape(self.shape)

    @cached
    def _adjoint(self) -> Any:
        size, count = self.rows.size, math.prod(self.shape) // math.prod(self.row_shape)
        layout = np.ones(size, self.dtype), self.rows.ravel(), np.arange(size + 1)
        return csc_array(layout, shape=(count, size))  # by columns it needs no sorting


def _without_whole_axes(index: Any) -> tuple[Any, ...]:
    """The parts of an index, without the last ones if they change nothing."""
    parts = index if isinstance(index, tuple) else (index,)
    while parts and not any(part is Ellipsis for part in parts[:-1]):
        if not (parts[-1] is Ellipsis or (type(parts[-1]) is slice and parts[-1] == slice(None))):
            break
        parts = parts[:-1]
    return parts


def _axes_taken(part: Any) -> int:
    """The number of an array's axes that one part of an index stands for."""
    if part is None:
        return 0
    array = np.asarray(part)
    return array.ndim if array.dtype == bool else 1
