"""Vector arithmetic over arrays and tuples of arrays.

`axpy`, `xpay` and `assign` may overwrite `y`. It must be a vector that `copy`, `scaled`
or one of these three returned, and the caller must go on with the returned value. All
other arguments are only read, so they may be a user's arrays.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from . import NUMPY, blas, library_of
from .types import Array, Vector


class Vectors:
    """Arithmetic through `+` and `*` alone, for vector types of which nothing else is known."""

    eps = float(np.finfo(np.float64).eps)
    largest = float(np.finfo(np.float64).max)

    def conform(self, value: Any, source: str) -> Vector:
        """`value` as a vector of this kind, or an error that names the function `source`."""
        return value

    def copy(self, x: Vector) -> Vector:
        return 1.0 * x

    def scaled(self, a: float, x: Vector) -> Vector:
        return a * x

    def axpy(self, a: float, x: Vector, y: Vector) -> Vector:
        """y ← a x + y."""
        return y + a * x

    def xpay(self, x: Vector, a: float, y: Vector) -> Vector:
        """y ← x + a y."""
        return x + a * y

    def assign(self, x: Vector, y: Vector) -> Vector:
        """y ← x."""
        return y if x is y else self.copy(x)

    def dot(self, x: Vector, y: Vector) -> float:
        """The Frobenius inner product, whatever the manifold's metric; 0 if entries are hidden."""
        return 0.0

    def norm(self, x: Vector) -> float:
        """The Frobenius norm."""
        return math.sqrt(self.dot(x, x))


class ArrayVectors(Vectors):
    """Arrays of any library, never updated in place."""

    def __init__(self, like: Array) -> None:
        self._library = library_of(like)
        self._convert = self._library.converter(like)
        self._shape = tuple(like.shape)
        self._is_complex = self._library.is_complex(like)
        limits = self._library.xp.finfo(like.dtype)
        self.eps, self.largest = float(limits.eps), float(limits.max)

    def conform(self, value: Any, source: str) -> Vector:
        try:
            array = value if hasattr(value, "dtype") else np.asarray(value)
            if isinstance(array, np.ndarray) and array.dtype.kind not in "biufc":
                raise TypeError("it does not hold numbers")
            if not self._is_complex and library_of(array).is_complex(array):
                raise TypeError("it is complex and the point is real")
            array = self._convert(array)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"{source} returned a {type(value).__name__} where an array of shape "
                f"{self._shape} was expected: {error}."
            ) from error
        if tuple(array.shape) == self._shape:
            return array
        if math.prod(array.shape) == math.prod(self._shape) == 1:
            return self._library.xp.reshape(array, self._shape)
        raise ValueError(
            f"{source} returned shape {tuple(array.shape)}, but shape {self._shape} was expected. "
            "Reshape the result; it is never broadcast."
        )

    def copy(self, x: Vector) -> Vector:
        return self._library.copy(x)

    def dot(self, x: Vector, y: Vector) -> float:
        return float(self._library.dot(x, y))


class BlasVectors(ArrayVectors):
    """NumPy arrays, updated in place without temporaries."""

    def __init__(self, like: Array) -> None:
        super().__init__(like)
        self._dtype = like.dtype
        self._axpy, self._scal = blas.routines(like.dtype, like.size)

    def conform(self, value: Any, source: str) -> Vector:
        if type(value) is np.ndarray and value.shape == self._shape and value.dtype == self._dtype:
            return value
        return super().conform(value, source)

    def scaled(self, a: float, x: Vector) -> Vector:
        return np.multiply(a, x, dtype=self._dtype, order="C")

    def copy(self, x: Vector) -> Vector:
        return np.array(x, dtype=self._dtype, order="C")

    def axpy(self, a: float, x: Vector, y: Vector) -> Vector:
        return self._axpy(a, x, y)

    def xpay(self, x: Vector, a: float, y: Vector) -> Vector:
        self._scal(a, y)
        return self._axpy(1.0, x, y)

    def assign(self, x: Vector, y: Vector) -> Vector:
        if x is not y:
            y[...] = x
        return y


class ShortVectors(BlasVectors):
    """Real NumPy arrays that BLAS takes in one piece. For these, the calls themselves cost most."""

    def __init__(self, like: Array) -> None:
        super().__init__(like)
        self._size, self._routines = like.size, blas.ScipyRoutines.of(like.dtype)

    def axpy(self, a: float, x: Vector, y: Vector) -> Vector:
        self._routines.axpy(x.ravel(), y.ravel(), self._size, a)
        return y

    def xpay(self, x: Vector, a: float, y: Vector) -> Vector:
        self._routines.axpy(x.ravel(), self._routines.scal(a, y.ravel()), self._size)
        return y

    def dot(self, x: Vector, y: Vector) -> float:
        return self._routines.dot(x.ravel(), y.ravel(), self._size)


class TupleVectors(Vectors):
    """Tuples, part by part."""

    def __init__(self, like: tuple[Any, ...]) -> None:
        self._parts = [vectors_like(part) for part in like]
        self.eps = max(part.eps for part in self._parts)
        self.largest = min(part.largest for part in self._parts)

    def conform(self, value: Any, source: str) -> Vector:
        if not isinstance(value, tuple | list) or len(value) != len(self._parts):
            length = f" of {len(value)}" if isinstance(value, tuple | list) else ""
            raise ValueError(
                f"{source} returned a {type(value).__name__}{length}, but a tuple of "
                f"{len(self._parts)} was expected, one entry for each part of the point."
            )
        return tuple([s.conform(v, source) for s, v in zip(self._parts, value, strict=True)])

    def copy(self, x: Vector) -> Vector:
        return tuple([s.copy(u) for s, u in zip(self._parts, x, strict=True)])

    def scaled(self, a: float, x: Vector) -> Vector:
        return tuple([s.scaled(a, u) for s, u in zip(self._parts, x, strict=True)])

    def axpy(self, a: float, x: Vector, y: Vector) -> Vector:
        return tuple([s.axpy(a, u, v) for s, u, v in zip(self._parts, x, y, strict=True)])

    def xpay(self, x: Vector, a: float, y: Vector) -> Vector:
        return tuple([s.xpay(u, a, v) for s, u, v in zip(self._parts, x, y, strict=True)])

    def assign(self, x: Vector, y: Vector) -> Vector:
        return tuple([s.assign(u, v) for s, u, v in zip(self._parts, x, y, strict=True)])

    def dot(self, x: Vector, y: Vector) -> float:
        return sum([s.dot(u, v) for s, u, v in zip(self._parts, x, y, strict=True)])

    def norm(self, x: Vector) -> float:
        return math.hypot(*[s.norm(u) for s, u in zip(self._parts, x, strict=True)])


def vectors_like(template: Vector) -> Vectors:
    """The arithmetic for vectors with the structure, shapes and dtypes of `template`."""
    if isinstance(template, tuple):
        return TupleVectors(template)
    if not hasattr(template, "dtype"):
        return Vectors()
    on_host = library_of(template) is NUMPY
    if on_host and template.ndim and template.size and template.dtype.char in "fdFD":
        is_short = template.size <= blas.UNTHREADED and template.dtype.kind == "f"
        return _short_vectors(template.shape, template.dtype) if is_short else BlasVectors(template)
    return ArrayVectors(template)


@lru_cache(maxsize=64)
def _short_vectors(shape: tuple[int, ...], dtype: Any) -> ShortVectors:
    return ShortVectors(np.empty(shape, dtype))
