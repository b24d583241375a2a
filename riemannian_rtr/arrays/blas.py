"""In-place `axpy` and `scal` for NumPy arrays, which NumPy itself does not offer, and `dot`.

SciPy wraps both, but the wheels of SciPy and NumPy each bring their own OpenBLAS with its
own spinning threads. A loop that wakes two such pools in turn stalls for milliseconds at
each change. So SciPy's routines only see pieces too short to be threaded, and long vectors
go to NumPy's OpenBLAS where it can be found.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from .types import Array

Axpy = Callable[[float, Array, Array], Array]
Scal = Callable[[float, Array], object]

UNTHREADED = 10_000
"""OpenBLAS uses one thread for vectors up to this length."""
_WORTH_THREADS = 40_000
_THREADS_ALLOWED = ContextVar("threads_allowed", default=True)


@contextmanager
def threads_allowed(allowed: bool) -> Iterator[None]:
    """Forbid them while the user's functions run on the thread pool of JAX or PyTorch."""
    token = _THREADS_ALLOWED.set(allowed)
    try:
        yield
    finally:
        _THREADS_ALLOWED.reset(token)


def dot(u: Array, v: Array) -> Any:
    """Σ ūᵢvᵢ."""
    if getattr(u, "size", 0) <= UNTHREADED or _THREADS_ALLOWED.get():
        return np.vdot(u, v)
    u, v, rest = u.ravel(), v.ravel(), u.size % UNTHREADED
    pieces = (array[rest:].reshape(-1, UNTHREADED) for array in (u, v))
    return np.vdot(u[:rest], v[:rest]) + np.vecdot(*pieces).sum()


class ScipyRoutines(NamedTuple):
    """SciPy's routines as they are, for flat arrays that are too short to be threaded."""

    axpy: Callable[..., Array]
    scal: Callable[..., Array]
    dot: Callable[..., float]

    @staticmethod
    @cache
    def of(dtype: np.dtype[Any]) -> "ScipyRoutines":
        """Those for this dtype."""
        return ScipyRoutines(*get_blas_funcs(("axpy", "scal", "dot"), dtype=dtype))


def routines(dtype: np.dtype[Any], size: int) -> tuple[Axpy, Scal]:
    """y ← ax + y and y ← ay. `y` must be C-contiguous, with this dtype and size."""
    axpy, scal, _ = ScipyRoutines.of(dtype)
    threaded = size > _WORTH_THREADS and _THREADS_ALLOWED.get()
    return (_from_numpy(dtype, size) if threaded else None) or _in_pieces(axpy, scal, dtype, size)


def _in_pieces(axpy: Any, scal: Any, dtype: np.dtype[Any], size: int) -> tuple[Axpy, Scal]:
    pieces = [(min(UNTHREADED, size - start), start) for start in range(0, size, UNTHREADED)]

    def long_axpy(a: float, x: Array, y: Array) -> Array:
        flat_x, flat_y = np.ascontiguousarray(x, dtype).ravel(), y.ravel()
        for length, start in pieces:
            axpy(flat_x, flat_y, length, a, start, 1, start, 1)
        return y

    def long_scal(a: float, y: Array) -> None:
        flat = y.ravel()
        for length, start in pieces:
            scal(a, flat, length, start, 1)

    return long_axpy, long_scal


def _from_numpy(dtype: np.dtype[Any], size: int) -> tuple[Axpy, Scal] | None:
    # The coefficients are real, so a complex vector is a real one of twice the length.
    real = np.finfo(dtype).dtype
    symbols = _numpy_symbols("d" if real == np.float64 else "s")
    if symbols is None:
        return None
    axpy, scal = symbols
    length = size * dtype.itemsize // real.itemsize

    def address(array: Array) -> int:
        if array.size != size or array.dtype != dtype or not array.flags.c_contiguous:
            raise ValueError(f"A vector has shape {array.shape}; {size} entries were expected.")
        return int(array.ctypes.data)

    def long_axpy(a: float, x: Array, y: Array) -> Array:
        x = np.ascontiguousarray(x, dtype)
        axpy(length, a, address(x), 1, address(y), 1)
        return y

    return long_axpy, lambda a, y: scal(length, a, address(y), 1)


@cache
def _numpy_symbols(precision: str) -> tuple[Any, Any] | None:
    """The CBLAS routines under the names that NumPy's wheels give them, with 64-bit integers."""
    try:
        library = ctypes.CDLL(np._core._multiarray_umath.__file__)  # type: ignore[attr-defined]
        axpy, scal = (library[f"scipy_cblas_{precision}{name}64_"] for name in ("axpy", "scal"))
    except (AttributeError, OSError):
        return None
    real = ctypes.c_double if precision == "d" else ctypes.c_float
    count, pointer = ctypes.c_int64, ctypes.c_void_p
    axpy.argtypes, axpy.restype = [count, real, pointer, count, pointer, count], None
    scal.argtypes, scal.restype = [count, real, pointer, count], None
    return axpy, scal
