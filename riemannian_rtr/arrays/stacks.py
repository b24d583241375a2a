"""Products of long stacks of tiny NumPy matrices, such as rotations.

`matmul` calls BLAS for each matrix, which takes two to five times as long as the arithmetic.
"""

import numpy as np

from .types import Array

_LARGEST = 3
"""The most rows or columns of a tiny matrix."""
_SHORTEST, _PIECE = 300, 2000
"""The fewest matrices in a long stack, and the most that are multiplied at once, in the cache."""


def are_long_stacks(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    """Whether `stacked_product` is the faster for factors of these shapes."""
    return len(a) == len(b) == 3 and a[0] == b[0] >= _SHORTEST and max(*a[1:], b[2]) <= _LARGEST


def stacked_product(a: Array, b: Array) -> Array:
    """``a @ b``, with the innermost loop along the stack."""
    product = np.empty((*a.shape[:2], b.shape[2]), np.result_type(a, b))
    for first in range(0, len(a), _PIECE):
        piece = slice(first, first + _PIECE)
        left, right = (factor[piece].transpose(1, 2, 0).copy() for factor in (a, b))
        product[piece] = np.einsum("ikm,kjm->ijm", left, right).transpose(2, 0, 1)
    return product
