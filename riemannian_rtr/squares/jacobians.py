"""The Jacobian J of the residuals at a point: from the user's matrix, or automatic."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, issparse, kron

from ..arrays import library_of
from ..arrays.coordinates import Coordinates
from ..arrays.structure import Structure
from ..arrays.trees import leaves
from ..arrays.types import Array, Operator, Point
from ..derivatives import Derivatives, autodiff_library, automatic
from ..derivatives.source import NoSecondDerivative
from ..solver.factoring.prices import MOST_ENTRIES
from ..solver.problem import SMALL_DIM
from .residuals import Residuals


class Linearization(NamedTuple):
    """The derivatives at a point, for weights y of the residuals. All vectors are flat."""

    gradient: Array
    """Jᵀy."""
    forward: Operator | None = None
    """v ↦ Jv; None if the library cannot give it."""
    backward: Operator | None = None
    """w ↦ Jᵀw."""
    second: Callable[[Array, Array], Array] | None = None
    """(v, w) ↦ Σ yᵢ∇²rᵢ v + Jᵀw; None if it must come from differences."""
    matrix: Any = None
    """J, dense or sparse, if it is at hand."""

    @classmethod
    def of(cls, matrix: Any, y: Array) -> "Linearization":
        """That of a matrix."""
        transposed = matrix.T
        return cls(transposed @ y, matrix.__matmul__, transposed.__matmul__, matrix=matrix)


class Jacobian(Protocol):
    """A source of linearizations."""

    def linearize(self, x: Point, r: Array, y: Array) -> Linearization:
        """That at x, where the residuals are r."""

    def gradient(self, x: Point, r: Array, y: Array) -> Array:
        """Jᵀy alone."""
        return self.linearize(x, r, y).gradient

    def is_stale(self, x: Point) -> bool:
        """As `Derivatives.is_stale`."""
        return False


class Given(Jacobian):
    """The user's function."""

    def __init__(self, function: Callable[[Point], Any], size: int) -> None:
        self._function, self._size = function, size

    def linearize(self, x: Point, r: Array, y: Array) -> Linearization:
        J, expected = self._function(x), (r.size, self._size)
        J = J if issparse(J) else library_of(J).to_host(J)
        if J.dtype.kind not in "iufc":
            raise TypeError(f"jacobian must return a dense or sparse matrix, not {J!r:.80}.")
        shape, is_complex = J.shape, J.dtype.kind == "c"
        rows = r.size // 2 if is_complex else r.size
        if J.ndim != 2:  # as r.shape + x.shape, which the libraries' own `jacobian` returns
            J = J.reshape(rows if rows and math.prod(shape) % rows == 0 else 1, -1)
        J = _with_real_entries(J, self._size) if is_complex else J
        if J.shape != expected:
            raise ValueError(
                f"jacobian returned shape {shape}, but {expected} was expected: a row for each "
                "residual and a column for each entry of the point, or two for a complex one."
            )
        # A copy, since the function may reuse its buffer.
        J = csr_array(J, dtype=float, copy=True) if issparse(J) else np.array(J, float)
        return Linearization.of(J, y)


def _with_real_entries(J: Any, size: int) -> Any:
    """The real form of a complex matrix. By a complex point, the derivative is holomorphic."""
    product, columns = kron if issparse(J) else np.kron, 1 if J.shape[1] == size else 2
    one, i = np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])
    return product(J.real, one[:, :columns]) + product(J.imag, i[:, :columns])


class Automatic(Jacobian):
    """By the library of the point. The derivatives of φ(x, y) = yᵀr(x) hold all that is needed:
    its Hessian takes (v, w) to (Σ yᵢ∇²rᵢ v + Jᵀw, Jv)."""

    def __init__(self, residuals: Residuals, like: Point, structure: Structure, jit: bool) -> None:
        self._coordinates, real = Coordinates(like), leaves(like)[0].real
        self._convert = library_of(real).converter(real)
        self._differentiate = partial(
            automatic,
            autodiff_library(like, structure),
            lambda pair: residuals.weighted_sum(*pair),
            jit=jit,
        )
        self._phi: Derivatives | None = None
        self._linearized: Any = None, None

    def linearize(self, x: Point, r: Array, y: Array) -> Linearization:
        pair = self._linearized = x, self._convert(y)
        flat, vector = self._coordinates.flat, self._coordinates.vector
        with _naming_the_residuals():
            phi = self._phi = self._phi or self._differentiate(pair)
            assert phi.linearize is not None
            phi.cost(pair)  # which shows whether a trace still holds
            (gradient, _), hessian = phi.linearize(pair)
        if hessian is None:
            return Linearization(flat(gradient))
        size, zero = self._coordinates.size, 0 * pair[1]
        hints = {"last_only": True} if phi.can_give_last_only else {}

        def forward(v: Array) -> Array:
            Jv = hessian((vector(v), zero), **hints)[-1]
            return np.array(library_of(Jv).to_host(Jv), float)

        def second(v: Array, w: Array) -> Array:
            return flat(hessian((vector(v), self._convert(w)))[0])

        if size <= SMALL_DIM and size * r.size <= MOST_ENTRIES:
            with suppress(NoSecondDerivative):
                J = np.array([forward(unit) for unit in np.eye(size)]).T
                return Linearization.of(J, y)._replace(gradient=flat(gradient), second=second)
            return Linearization(flat(gradient))
        return Linearization(flat(gradient), forward, partial(second, np.zeros(size)), second)

    @np.errstate(all="ignore")  # the solver deals with a gradient that is not finite
    def gradient(self, x: Point, r: Array, y: Array) -> Array:
        assert self._phi is not None
        assert self._phi.euclidean_gradient is not None
        return self._coordinates.flat(self._phi.euclidean_gradient((x, self._convert(y)))[0])

    def is_stale(self, x: Point) -> bool:
        pair = self._linearized
        return pair[0] is x and self._phi is not None and self._phi.is_stale(pair)


@contextmanager
def _naming_the_residuals() -> Iterator[None]:
    """Reword the error that a cost cannot be differentiated."""
    try:
        yield
    except TypeError as error:
        if not str(error).startswith("cost cannot be differentiated"):
            raise
        message = str(error).replace("cost", "residuals", 1).replace("a cost in", "residuals in")
        raise TypeError(message.replace("euclidean_gradient", 'jacobian="2-point"')) from error
