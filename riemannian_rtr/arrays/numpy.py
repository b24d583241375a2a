"""NumPy arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from . import blas
from .library import ArrayLibrary
from .stacks import are_long_stacks, stacked_product
from .types import Array, Scalar


class NumpyLibrary(ArrayLibrary):
    name = "numpy"
    xp = np

    def dot(self, u: Array, v: Array) -> Scalar:
        return blas.dot(u, v).real

    def adjoint(self, a: Array) -> Array:
        return a.mT.conj()  # which leaves a real array as it is

    def matmul(self, a: Array, b: Array) -> Array:
        is_long = (
            a.ndim == 3 and type(a) is type(b) is np.ndarray and are_long_stacks(a.shape, b.shape)
        )
        return stacked_product(a, b) if is_long else a @ b

    def gram(self, a: Array, b: Array) -> Array:
        # dot is called in half the time of matmul.
        is_plain = type(b) is np.ndarray and a.ndim == b.ndim == 2
        return a.T.conj().dot(b) if is_plain else self.matmul(a.mT.conj(), b)

    def dots(self, u: Array, v: Array, axis: int) -> Array:
        if u.ndim != 2 or u.shape != v.shape or self.is_complex(u):
            return super().dots(u, v, axis)
        # einsum needs no temporary, and is twice as fast.
        return np.einsum("ij,ij->j", u, v)[None] if axis % 2 == 0 else np.vecdot(u, v)[:, None]

    def expm(self, a: Array) -> Array:
        return scipy.linalg.expm(a)

    def is_complex(self, array: Array) -> bool:
        return bool(array.dtype.kind == "c")

    def floating_copy(self, value: Any, *, complex: bool = False) -> Array:
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"it holds {array.dtype} values, not numbers")
        least = np.float32 if array.dtype.kind in "fc" else np.float64
        dtype = np.result_type(array.dtype, least, np.complex64 if complex else least)
        return np.array(array, dtype=dtype, order="C")

    def converter(self, like: Array) -> Callable[[Any], Array]:
        dtype = like.dtype
        return lambda value: np.asarray(value, dtype=dtype)

    def copy(self, array: Array) -> Array:
        return np.array(array, order="C")

    def normal(self, rng: np.random.Generator, like: Array) -> Array:
        real = like.real.dtype
        drawn = np.float32 if real == np.float32 else np.float64
        sample: Array = rng.standard_normal(like.shape, dtype=drawn)
        if self.is_complex(like):
            sample = sample + 1j * rng.standard_normal(like.shape, dtype=drawn)
        return np.asarray(sample, dtype=like.dtype)


NUMPY = NumpyLibrary()
