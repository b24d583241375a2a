"""`einsum` and its relatives as products of two operands at a time.

autograd differentiates an einsum into one as large for each operand, and forgets `optimize`.
A chain of matrix products shares its partial results, and runs in BLAS.
"""

import math
from string import ascii_letters
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.extend import Box

from ...arrays.types import Array
from .matrices import as_matrix_product

_FEW_OPERANDS = 5
"""The most operands for which all orders of contraction are compared. More get a greedy one."""


class _Tensor(NamedTuple):
    """An array with a letter for each axis."""

    array: Array
    letters: str


def einsum(*args: Any, optimize: Any = None, **others: Any) -> Array | None:
    """`numpy.einsum` in pairs; None if it is left as it is."""
    operands, axes = args[1:], args[:1]
    if not isinstance(args[0], str):  # operands and lists of axes in turn, and perhaps the output's
        operands, axes = args[:-1:2], (*args[1::2], args[-1])
    if others or any(isinstance(a, Box) for a in axes):
        return None
    inputs, output, _ = anp.parse_einsum_input(*args)
    tensors = list(map(_Tensor, operands, inputs.split(",")))
    if len(tensors) < 2 or any(len(set(letters)) < len(letters) for _, letters in tensors):
        return None
    # For two stacks of matrices, the code from einsum's own rule takes fewer matrix products.
    if not optimize and len(output) > 2 and as_matrix_product(f"{inputs}->{output}"):
        return None
    is_path = isinstance(optimize, list | tuple) and optimize[0] == "einsum_path"
    return _contracted(tensors, output, optimize[1:] if is_path else None)


def tensordot(a: Array, b: Array, axes: Any = 2) -> Array | None:
    """`numpy.tensordot` as a matrix product; None if it is left as it is."""
    rank = anp.ndim(a)
    if isinstance(axes, Box) or rank + anp.ndim(b) > len(ascii_letters):
        return None
    if not np.iterable(axes):
        axes = range(-axes, 0), range(axes)
    left, right = ascii_letters[:rank], list(ascii_letters[rank : rank + anp.ndim(b)])
    for i, j in zip(*map(np.atleast_1d, axes), strict=True):
        right[j] = left[i]
    output = [c for c in (*left, *right) if (c in left) != (c in right)]
    return _contracted([_Tensor(a, left), _Tensor(b, "".join(right))], "".join(output))


def dot(a: Array, b: Array, **others: Any) -> Array | None:
    """`numpy.dot` as a matrix product; None if it is left as it is."""
    ranks = anp.ndim(a), anp.ndim(b)
    if others or not min(ranks):
        return None
    return anp.matmul(a, b) if max(ranks) <= 2 else tensordot(a, b, (-1, -min(2, ranks[1])))


def inner(a: Array, b: Array) -> Array | None:
    """`numpy.inner` as a matrix product; None if it is left as it is."""
    return tensordot(a, b, (-1, -1)) if anp.ndim(a) and anp.ndim(b) else None


def _contracted(tensors: list[_Tensor], output: str, path: Any = None) -> Array:
    """The product of the tensors, summed over all letters but those of `output`."""
    sizes = _sizes(*tensors)
    dtype = np.result_type(*(anp.result_type(_as_array(a)) for a, _ in tensors))
    tensors = [_prepared(tensor, dtype) for tensor in tensors]
    kept = "".join(c for c in output if sizes[c] != 1)
    for positions in path or _planned(tensors, kept):
        chosen = [tensors.pop(i) for i in sorted(positions, reverse=True)]
        while len(chosen) > 1:
            a, b = chosen.pop(), chosen.pop()
            chosen.append(_pair(a, b, kept + "".join(t.letters for t in tensors + chosen)))
        tensors += chosen
    return anp.reshape(_arranged(tensors[0], kept), [sizes[c] for c in output])


def _prepared(tensor: _Tensor, dtype: np.dtype[Any]) -> _Tensor:
    """The tensor in floating point, without its axes of length 1, which would broadcast."""
    array = _as_array(tensor.array)
    if array.dtype.kind not in "fc":  # a product of two masks would add by "or"
        array = array * dtype.type(1)
    sizes = {c: n for c, n in zip(tensor.letters, array.shape, strict=True) if n != 1}
    return _Tensor(anp.reshape(array, tuple(sizes.values())), "".join(sizes))


def _planned(tensors: list[_Tensor], output: str) -> list[tuple[int, ...]]:
    """The order of the contractions that takes the fewest operations, as NumPy writes it."""
    subscripts = ",".join(t.letters for t in tensors) + "->" + output
    blanks = (np.broadcast_to(0.0, np.shape(t.array)) for t in tensors)
    search = "optimal" if len(tensors) <= _FEW_OPERANDS else "greedy"
    # With NumPy's own limit on memory, the last step may take several operands at once.
    return list(np.einsum_path(subscripts, *blanks, optimize=(search, 2**62))[0][1:])


def _pair(a: _Tensor, b: _Tensor, needed: str) -> _Tensor:
    """The product of two tensors, with the needed letters, as far as possible in their order."""
    a, b = _summed(a, needed + b.letters), _summed(b, needed + a.letters)
    result = "".join(c for c in dict.fromkeys(needed) if c in a.letters + b.letters)
    stack = "".join(c for c in result if c in a.letters and c in b.letters)
    free = [c for c in result if c not in stack]
    if free and free[0] in b.letters:
        a, b = b, a
    sizes = _sizes(a, b)

    def size(letters: str) -> int:
        return math.prod(sizes[c] for c in letters)

    # Of the operands and the result, the largest keeps its order in memory, and is not copied.
    order = max(result, a.letters, b.letters, key=size) + result + a.letters
    rows, columns, inside = (
        "".join(sorted(letters, key=order.index))
        for letters in (
            {*a.letters} - {*b.letters},
            {*b.letters} - {*a.letters},
            {*a.letters} - {*result},
        )
    )
    is_matrix_product = (rows and columns and inside) if stack else (inside or (rows and columns))
    if not is_matrix_product:  # BLAS has nothing to offer
        subscripts = f"{a.letters},{b.letters}->{result}"
        return _Tensor(anp.einsum(subscripts, a.array, b.array), result)

    def matrices(tensor: _Tensor, *groups: str) -> Array:
        shape = [size(group) for group in groups if group]
        return anp.reshape(_arranged(tensor, "".join(groups)), shape)

    left, right = matrices(a, stack, rows, inside), matrices(b, stack, inside, columns)
    if not inside:  # an outer product
        left, right = anp.expand_dims(left, 1), anp.expand_dims(right, 0)
    letters = stack + rows + columns
    return _Tensor(anp.reshape(left @ right, [sizes[c] for c in letters]), letters)


def _summed(tensor: _Tensor, needed: str) -> _Tensor:
    """The tensor summed over the letters that are not needed."""
    axes = tuple(i for i, c in enumerate(tensor.letters) if c not in needed)
    letters = "".join(c for c in tensor.letters if c in needed)
    return _Tensor(anp.sum(tensor.array, axes), letters) if axes else tensor


def _arranged(tensor: _Tensor, letters: str) -> Array:
    """The array with its axes in this order."""
    if tensor.letters == letters:
        return tensor.array
    if tensor.letters[:-2] == letters[:-2]:  # the generated code can simplify this form
        return anp.swapaxes(tensor.array, -1, -2)
    return anp.transpose(tensor.array, [tensor.letters.index(c) for c in letters])


def _sizes(*tensors: _Tensor) -> dict[str, int]:
    """The length of each letter's axis. A length of 1 gives way to any other."""
    axes = [pair for a, letters in tensors for pair in zip(letters, anp.shape(a), strict=True)]
    return dict(sorted(axes, key=lambda axis: axis[1] != 1))


def _as_array(operand: Any) -> Array:
    return operand if isinstance(operand, Box) else np.asarray(operand)
