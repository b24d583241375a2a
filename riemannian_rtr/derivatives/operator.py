"""Sparse matrices and linear operators in a cost that autograd differentiates."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from ..arrays import library_of
from ..arrays.types import Array
from ..cached import cached


def as_operator(matrix: Any) -> "ConstantOperator":
    """Wrap a SciPy sparse matrix or a `LinearOperator`, so that autograd can differentiate it.

    Parameters
    ----------
    matrix : sparse matrix, LinearOperator or NumPy array
        A constant matrix. After you edit it, wrap it anew. A `LinearOperator` needs its
        `rmatvec`, since derivatives apply the transpose.

    Returns
    -------
    operator
        It offers ``A @ x``, ``x @ A``, ``A.T`` and ``A.shape``, for a vector or a matrix x.

    Examples
    --------
    >>> import scipy.sparse
    >>> import riemannian_rtr as rtr
    >>> A = rtr.as_operator(scipy.sparse.diags_array([3.0, 1.0, 2.0]))
    >>> round(rtr.minimize(lambda x: x @ A @ x, rtr.manifolds.Sphere(3), seed=0).cost, 6)
    1.0
    """
    if isinstance(matrix, ConstantOperator):
        return matrix
    if not (issparse(matrix) or isinstance(matrix, LinearOperator | np.ndarray)):
        raise TypeError(
            "matrix must be a SciPy sparse matrix, a LinearOperator or a NumPy array, "
            f"not a {type(matrix).__name__}."
        )
    if len(matrix.shape) != 2:
        raise ValueError(f"matrix must have two axes, not shape {matrix.shape}.")
    return ConstantOperator(np.asarray(matrix) if isinstance(matrix, np.ndarray) else matrix)


class ConstantOperator:
    """What `as_operator` returns. To `numpy.matmul` it is a matrix, so autograd's rule applies."""

    ndim = 2

    def __init__(self, matrix: Any) -> None:
        self._matrix = csr_array(matrix) if issparse(matrix) else matrix
        self.shape: tuple[int, int] = matrix.shape
        self.dtype = matrix.dtype

    @cached
    def T(self) -> "ConstantOperator":
        """The transpose."""
        matrix = self._matrix
        # A symmetric matrix is its own transpose, so that Av + Aᵀv can take one product.
        if issparse(matrix) and matrix.shape == matrix.T.shape and not (matrix != matrix.T).nnz:
            return self
        transpose = ConstantOperator(matrix.T)
        transpose.T = self
        return transpose

    def __repr__(self) -> str:
        return f"as_operator({self._matrix!r})"

    def __matmul__(self, x: Array) -> Array:
        return self._times(x) if self._is_concrete(x) else NotImplemented

    def __rmatmul__(self, x: Array) -> Array:
        return self.T._times(np.transpose(x)).T

    def dot(self, x: Array) -> Array:
        """The same as ``self @ x``."""
        return self @ x

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Array:
        if ufunc is not np.matmul or method != "__call__":
            raise _unsupported(ufunc)
        left, right = inputs
        if not self._is_concrete(right if left is self else left):
            return NotImplemented  # autograd records the call, and makes it again on the value
        product = self._times(right) if left is self else self.__rmatmul__(left)
        if out is None:
            return product
        out[0][...] = product
        return out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in (np.swapaxes, np.transpose):
            return self.T
        if function in (np.ndim, np.shape):
            return getattr(self, function.__name__)
        raise _unsupported(function)

    def _times(self, x: Array) -> Array:
        x = np.asarray(x)
        if x.ndim not in (1, 2) or x.shape[0] != self.shape[1]:
            raise ValueError(
                f"as_operator: a vector or matrix of shape {x.shape} does not fit the "
                f"{self.shape[1]} entries along that side of the operator."
            )
        return np.asarray(self._matrix @ x)

    @staticmethod
    def _is_concrete(x: Any) -> bool:
        if library_of(x).name != "numpy" or isinstance(x, ConstantOperator):
            raise TypeError(f"as_operator multiplies NumPy arrays, not a {type(x).__name__}.")
        return isinstance(x, np.ndarray | list | tuple)


def _unsupported(function: Any) -> TypeError:
    return TypeError(f"as_operator offers A @ x, x @ A and A.T, but not {function.__name__}.")
