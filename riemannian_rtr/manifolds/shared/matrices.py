"""Small matrix operations that several manifolds use, on stacks of matrices."""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import NUMPY, library_of
from ...arrays.types import Array

Gram = Callable[[Array, Array], Array]
"""AᴴB, or the same in another inner product."""


def hermitian_part(a: Array) -> Array:
    return 0.5 * (a + library_of(a).adjoint(a))


def skew_part(a: Array) -> Array:
    return 0.5 * (a - library_of(a).adjoint(a))


def unit_sized(a: Array) -> Array:
    """The multiple of `a` whose largest entry has modulus 1; or zero."""
    size = library_of(a).xp.max(abs(a))
    return a / (size + (size == 0))


def inverse(a: Array) -> Array:
    # Not linalg.inv, which JAX refuses for a stack that is sharded over explicit axes.
    arrays = library_of(a)
    if arrays is NUMPY:
        return np.linalg.inv(a)
    return arrays.xp.linalg.solve(a, 0 * a + arrays.eye(a))


def spectral(function: Callable[[Array], Array], hermitian: Array) -> Array:
    """The function of a matrix, through its eigenvalues."""
    arrays = library_of(hermitian)
    values, basis = arrays.xp.linalg.eigh(hermitian)
    return (basis * function(values)[..., None, :]) @ arrays.adjoint(basis)


def haar_frame(gaussian: Array) -> Array:
    """Orthonormal columns, uniformly distributed, from a Gaussian NumPy array."""
    q, r = np.linalg.qr(gaussian)
    diagonal = np.diagonal(r, axis1=-2, axis2=-1)
    return q * (diagonal / abs(diagonal))[..., None, :]


def random_reflection(like: Array, rng: np.random.Generator) -> Array:
    """A random unitary matrix that can multiply `like` from the right, and is never I."""
    arrays, size = library_of(like), like.shape[-1]
    dtype = complex if arrays.is_complex(like) else float
    q = haar_frame(NUMPY.normal(rng, np.empty((size, size), dtype)))
    if dtype is float:
        q[:, 0] *= -np.sign(np.linalg.det(q))
    return arrays.constant(q, like)


def q_factor(y: Array) -> Array:
    """The Q of Y = QR, with a positive diagonal in R."""
    arrays = library_of(y)
    lower = arrays.xp.linalg.cholesky(arrays.gram(y, y))
    return _refined(arrays.matmul(y, arrays.adjoint(inverse(lower))), arrays.gram)


def polar_factor(y: Array, gram: Gram | None = None) -> Array:
    """Y (YᴴY)^(−1/2), the matrix with orthonormal columns nearest to Y."""
    gram = gram or library_of(y).gram
    return _refined(y @ spectral(lambda values: values**-0.5, gram(y, y)), gram)


def _refined(q: Array, gram: Gram) -> Array:
    """Restore the orthonormality that working with YᴴY loses on a long step.

    Only the small Gram matrix is factored above, so a sharded Y is never gathered. One
    Newton–Schulz step squares the error. If that is not enough, the result is NaN, which
    the solver takes as a step that was too long.
    """
    arrays = library_of(q)
    xp = arrays.xp
    overlaps = gram(q, q)
    defect = arrays.eye(overlaps) - overlaps
    repairable = xp.abs(defect) <= xp.finfo(q.dtype).eps ** 0.5
    return q + arrays.matmul(q, xp.where(repairable, 0.5 * defect, xp.nan))


def floored_eigh(gram: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of a Gram matrix, safe to divide by if the rank drops."""
    xp = library_of(gram).xp
    values, vectors = xp.linalg.eigh(gram)
    limits = xp.finfo(values.dtype)
    floor = limits.eps * values[-1] + float(limits.smallest_normal) ** 0.5
    return xp.maximum(values, floor), vectors


def singular_range(factor: Array) -> tuple[float, float]:
    """The least and the largest singular value."""
    arrays = library_of(factor)
    # The eigenvalues of the Gram matrix would lose every singular value below √eps.
    rotated = factor @ arrays.xp.linalg.eigh(arrays.gram(factor, factor))[1]
    squares = arrays.dots(rotated, rotated, 0)
    least, largest = arrays.fetch([arrays.xp.min(squares), arrays.xp.max(squares)])
    return math.sqrt(least), math.sqrt(largest)


def require_full_rank(factor: Array, name: str, roundings: float) -> None:
    """The least singular value must exceed so many rounding errors of the largest."""
    least, largest = singular_range(factor)
    if least <= roundings * float(library_of(factor).xp.finfo(factor.dtype).eps) * largest:
        raise ValueError(
            f"{name} has rank below k = {factor.shape[-1]}. "
            "Use a lower rank, or perturb it so that its columns are independent."
        )
