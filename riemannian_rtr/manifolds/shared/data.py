"""The matrices that define a manifold: checked, factored once, and applied in any library."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from ...arrays import library_of
from ...arrays.sparse import factors_if_definite
from ...arrays.types import Array
from ...derivatives.operator import ConstantOperator

_EPS = float(np.finfo(float).eps)


def real_data(name: str, value: Any) -> Any:
    """A copy in double precision: a NumPy array, or a sparse one in CSR form."""
    is_sparse = scipy.sparse.issparse(value)
    array = scipy.sparse.csr_array(value) if is_sparse else library_of(value).to_host(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype} values.")
    array = array.astype(float)
    if not np.isfinite(array.data if is_sparse else array).all():
        raise ValueError(f"{name} has an entry that is not finite.")
    return array


class Constant:
    """A NumPy array, converted once for each library and precision that asks for it."""

    def __init__(self, array: Array) -> None:
        self._array, self._converted = array, dict[Any, Array]()

    def like(self, x: Array) -> Array:
        key = type(x), x.dtype, getattr(x, "device", None)  # a traced array has none
        if key not in self._converted:
            self._converted[key] = library_of(x).constant(self._array, x)
        return self._converted[key]


def on_host(name: str, x: Array) -> Array:
    if library_of(x).name != "numpy":
        raise TypeError(f"a sparse {name} needs NumPy points. Pass a dense {name} for others.")
    return x


def definite(name: str, value: Any, n: int) -> "DenseDefinite | SparseDefinite":
    matrix = real_data(name, value)
    if matrix.shape != (n, n):
        raise ValueError(f"{name} must have shape {(n, n)}, not {matrix.shape}.")
    if abs(matrix - matrix.T).max() > _EPS**0.4 * abs(matrix).max():
        raise ValueError(f"{name} is not symmetric.")
    kind = SparseDefinite if scipy.sparse.issparse(matrix) else DenseDefinite
    try:
        return kind((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is not positive definite. Add a multiple of the identity."
        ) from None


class DenseDefinite:
    """B = RRᵀ. Products through R have the root of the rounding error that B's own would have."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        root = np.linalg.cholesky(matrix)
        inverse_root = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        self._root, self._inverse_root = Constant(root), Constant(inverse_root)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.matrix,)

    def to_white(self, v: Array) -> Array:
        """Rᵀv, whose Euclidean inner products are those of B."""
        return self._root.like(v).mT @ v

    def times(self, v: Array) -> Array:
        return self._root.like(v) @ self.to_white(v)

    def solve(self, v: Array) -> Array:
        return self.from_white(self._inverse_root.like(v) @ v)

    def from_white(self, v: Array) -> Array:
        """Takes an isotropic Gaussian to one that is isotropic in this inner product."""
        return self._inverse_root.like(v).mT @ v


class SparseDefinite:
    def __init__(self, matrix: Any) -> None:
        self.matrix, self._factors = matrix, factors_if_definite(matrix)
        if self._factors is None:
            raise np.linalg.LinAlgError
        pivots = scipy.sparse.diags_array(self._factors.U.diagonal() ** 0.5)
        self._root = scipy.sparse.csr_array(self._factors.L @ pivots)[self._factors.perm_r]
        self._transposed_root = ConstantOperator(self._root.T)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.matrix,)  # SuperLU's factors cannot be pickled

    def to_white(self, v: Array) -> Array:
        columns = on_host("B", v).swapaxes(0, -2)  # a sparse matrix multiplies no stack
        product = self._transposed_root @ columns.reshape((len(columns), -1))
        return product.reshape(columns.shape).swapaxes(0, -2).astype(v.dtype, copy=False)

    def times(self, v: Array) -> Array:
        return np.asarray(self._root @ self.to_white(v), v.dtype)

    def solve(self, v: Array) -> Array:
        return np.ascontiguousarray(self._factors.solve(on_host("B", v).astype(float)), v.dtype)

    def from_white(self, v: Array) -> Array:
        return self.solve(np.asarray(self._root @ on_host("B", v), v.dtype))
