"""Functions whose first two derivatives stay right where automatic differentiation fails.

It fails at the root of zero, and on a decomposition with equal eigenvalues. Both occur in the
distance from a point to itself. So a matrix A is decomposed as a constant A₀, and the function is
expanded to second order in A − A₀. That difference is zero, but carries the derivatives.
In JAX, a third derivative through it is NaN.
"""

from collections.abc import Callable, Sequence
from functools import reduce

from ...arrays import library_of
from ...arrays.types import Array
from .matrices import Gram, hermitian_part, spectral

Entrywise = Callable[[Array], Array]


def change_from(constant: Array, array: Array) -> Array:
    """A − A₀, in which to expand."""
    return library_of(array).to_second_order(array - constant)


def smooth_sqrt(squared: Array) -> Array:
    """The square root. Under differentiation a tiny floor keeps its square smooth at 0."""
    arrays = library_of(squared)
    if arrays.is_differentiated(squared):
        squared = squared + float(arrays.xp.finfo(squared.dtype).smallest_normal) ** 0.5
    return squared**0.5


def even_function(function: Entrywise, series: Sequence[float], squared: Array) -> Array:
    """f(t) for an even f, given t². Near 0 it sums `series`, the Taylor coefficients in t².

    Three coefficients reach full precision there.
    """
    xp = library_of(squared).xp
    is_small = squared < float(xp.finfo(squared.dtype).eps) ** (1 / 3)
    polynomial = reduce(lambda total, coefficient: total * squared + coefficient, reversed(series))
    return xp.where(is_small, polynomial, function(xp.where(is_small, 1.0, squared) ** 0.5))


def cholesky_factor(definite: Array) -> Array:
    """The Cholesky factor R, with derivatives that keep RRᴴ = A but not its triangular form.

    autograd's own rule holds only for a real A.
    """
    arrays, definite = library_of(definite), hermitian_part(definite)
    constant = arrays.detached(definite)
    linalg = library_of(constant).xp.linalg
    lower = linalg.cholesky(constant)
    if not arrays.is_differentiated(definite):
        return lower
    whitening = arrays.adjoint(linalg.inv(lower))
    change = arrays.gram(whitening, change_from(constant, definite) @ whitening)
    return lower + lower @ (change / 2 - change @ change / 8)


def aligned(y: Array, x: Array, gram: Gram | None = None) -> Array:
    """The YQ with unitary Q that is nearest to X. That Q is the polar factor of YᴴX."""
    arrays = library_of(x)
    overlap, adjoint = (gram or arrays.gram)(y, x), arrays.adjoint
    constant = arrays.detached(overlap)
    left, values, right = library_of(constant).xp.linalg.svd(constant)
    if not arrays.is_differentiated(overlap):
        return y @ (left @ right)
    sums = values[..., None] + values[..., None, :]

    def newton_step(product: Array) -> Array:
        """The skew Ω that makes (I + Ω)ᴴ·product Hermitian, to first order."""
        return (product - adjoint(product)) / (sums + (sums == 0))

    change = adjoint(left) @ change_from(constant, overlap) @ adjoint(right)
    rotated, turn = arrays.eye(change) * values[..., None] + change, newton_step(change)
    polar = arrays.eye(turn) + turn + turn @ turn / 2
    return y @ (left @ (polar + newton_step(adjoint(polar) @ rotated)) @ right)


def matrix_function(function: Entrywise, unit: Entrywise, matrix: Array) -> Array:
    """f(A) for a Hermitian A, with the derivatives of Daleckii and Krein.

    `unit(t)` is the length on which f changes at t, such as the distance to its nearest pole.
    """
    arrays, matrix = library_of(matrix), hermitian_part(matrix)
    if not arrays.is_differentiated(matrix):
        return spectral(function, matrix)
    constant = arrays.detached(matrix)
    values, basis = library_of(constant).xp.linalg.eigh(constant)
    change = arrays.gram(basis, change_from(constant, matrix) @ basis)
    a, b = values[..., None], values[..., None, :]
    first = _divided_difference(function, unit, a, b) * change

    # The second order is Σₖ f[aᵢ, aₖ, aⱼ] EᵢₖEₖⱼ: a quotient, or a derivative if aᵢ is near aⱼ.
    step = float(arrays.xp.finfo(values.dtype).eps) ** (4 / 15) * unit(a)
    below, above = (_divided_difference(function, unit, t, b) for t in (a - step, a + step))
    derivative = hermitian_part(((above - below) / (2 * step) * change) @ change)
    is_near = abs(a - b) < step
    quotient = (first @ change - change @ first) / arrays.xp.where(is_near, step, a - b)
    second = arrays.xp.where(is_near, derivative, quotient)
    return basis @ (arrays.eye(change) * function(a) + first + second) @ arrays.adjoint(basis)


def _divided_difference(function: Entrywise, unit: Entrywise, a: Array, b: Array) -> Array:
    """(f(a) − f(b))/(a − b) within eps^(4/5). For near a and b it is found from two wider ones."""
    xp, middle = library_of(a).xp, (a + b) / 2
    step = float(xp.finfo(a.dtype).eps) ** (1 / 5) * unit(middle)
    narrow, wide = (
        (function(middle + h) - function(middle - h)) / (2 * h) for h in (step, 2 * step)
    )
    is_near = abs(a - b) < 2 * step
    extrapolated = narrow + (wide - narrow) * (((a - middle) / step) ** 2 - 1) / 3
    return xp.where(
        is_near, extrapolated, (function(a) - function(b)) / xp.where(is_near, step, a - b)
    )
