"""Indexing by arrays and its adjoint, prepared once for all the products at a point.

On arrays of several axes, NumPy's indexing and `add.at` are several times slower than `take` and
a sparse matrix.
"""

import math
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


class Selection:
    """An index into arrays of one shape and dtype, as the numbers of the rows that it selects.

    A row is made of the last axes, as far as the index leaves them whole.
    """

    def __init__(self, index: Any, shape: Shape, dtype: Any) -> None:
        parts = list(index) if isinstance(index, tuple) else [index]
        while parts[-1] is Ellipsis or (type(parts[-1]) is slice and parts[-1] == slice(None)):
            if any(part is Ellipsis for part in parts[:-1]):
                break
            parts.pop()
        has_ellipsis = any(part is Ellipsis for part in parts)
        indexed = len(shape) if has_ellipsis else sum(map(_axes_taken, parts))
        self._shape, self._count = shape, math.prod(shape[:indexed])
        self._row_shape, self._dtype = shape[indexed:], dtype
        self._rows = np.arange(self._count).reshape(shape[:indexed])[tuple(parts)]

    def take(self, array: Array) -> Array:
        """``array[index]``."""
        return array.reshape(self._count, *self._row_shape).take(self._rows, 0)

    def scatter(self, part: Array) -> Array:
        """Zeros, with `part` added at the index, which may repeat."""
        return (self._adjoint @ part.reshape(self._rows.size, -1)).reshape(self._shape)

    @cached
    def _adjoint(self) -> Any:
        # By columns it needs no sorting.
        size = self._rows.size
        layout = np.ones(size, self._dtype), self._rows.ravel(), np.arange(size + 1)
        return csc_array(layout, shape=(self._count, size))


def _axes_taken(part: Any) -> int:
    """The number of an array's axes that one part of an index stands for."""
    if part is None:
        return 0
    array = np.asarray(part)
    return array.ndim if array.dtype == bool else 1
