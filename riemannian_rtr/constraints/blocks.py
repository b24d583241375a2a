"""Groups of constraints with one source of derivatives, on flat NumPy vectors."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from ..arrays import NUMPY, library_of
from ..arrays.coordinates import Coordinates
from ..arrays.structure import Structure
from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point
from ..derivatives import automatic
from ..derivatives.source import NoSecondDerivative
from .constraint import Constraint, Limits


class Linearized(NamedTuple):
    """A block at a point x, with multipliers y."""

    gradient: Array
    """Jᵀy."""
    product: Callable[[Array, Array], Array] | None
    """(v, d) ↦ Σ yᵢ∇²cᵢ v + Jᵀ(d·Jv)."""


class Block(ABC):
    lower: Array
    upper: Array

    @abstractmethod
    def value(self, x: Point) -> Array: ...

    @abstractmethod
    def linearize(self, x: Point, y: Array) -> Linearized: ...

    def gradient(self, x: Point, y: Array) -> Array:
        return self.linearize(x, y).gradient

    def jacobian(self, x: Point) -> Array:
        """As a dense matrix, for few variables."""
        return np.array([self.gradient(x, row) for row in np.eye(self.lower.size)])


def on_host(value: Any) -> Array:
    if isinstance(value, list | tuple):
        return np.array([on_host(part) for part in value])
    return library_of(value).to_host(value)


def interval(name: str, lower: Any, upper: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The user's limits as arrays of this shape. Errors call them `name`."""
    try:
        lower, upper = (
            np.broadcast_to(on_host(absent if limit is None else limit).astype(float), shape)
            for limit, absent in ((lower, -np.inf), (upper, np.inf))
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: the limits must be numbers that fit shape {shape}.") from error
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name}: a lower limit is NaN or above its upper one.")
    return lower, upper


class CurvedBounds(Block):
    """The bounds on factors that are not Euclidean, as constraints on their entries."""

    def __init__(self, lower: Array, upper: Array, x: Point) -> None:
        is_bounded = np.isfinite(lower) | np.isfinite(upper)
        self._coordinates = Coordinates(x)
        self._rows = slice(None) if is_bounded.all() else is_bounded
        self.lower, self.upper = lower[self._rows], upper[self._rows]

    def value(self, x: Point) -> Array:
        return self.of(self._coordinates.flat(x))

    def of(self, flat: Array) -> Array:
        """These entries of a flat vector."""
        return flat[self._rows]

    def linearize(self, x: Point, y: Array) -> Linearized:
        return Linearized(self._spread(y), lambda v, d: self._spread(d * self.of(v)))

    def as_point(self, y: Array) -> Point:
        """A value for each of these entries, in the form of the point."""
        return self._coordinates.vector(self._spread(y))

    def _spread(self, y: Array) -> Array:
        entries = np.zeros(self._coordinates.size)
        entries[self._rows] = y
        return entries


class Functions(Block):
    """Some of the user's constraints, by their positions in the list."""

    def __init__(self, limits: Limits, positions: Sequence[int], x: Point, structure: Structure):
        self.positions, self._structure, self._coordinates = positions, structure, Coordinates(x)
        self._constraints = [limits.constraints[i] for i in positions]
        self._enter: Callable[[Any], Any] = lambda tree: tree
        self._prepare(limits, x)
        values = self._values(x)
        self.shapes = [value.shape for value in values]
        self._ends = list(pairwise(accumulate((value.size for value in values), initial=0)))
        intervals = []
        for i, constraint, value in zip(positions, self._constraints, values, strict=True):
            if value.dtype.kind not in "iuf" or not np.isfinite(value).all():
                raise ValueError(f"constraints[{i}] must be real and finite at x0, not {value}.")
            limit = constraint.lower, constraint.upper
            intervals.append(interval(f"constraints[{i}]", *limit, value.shape))
        self.lower, self.upper = (
            np.concatenate(side, axis=None) for side in zip(*intervals, strict=True)
        )

    def value(self, x: Point) -> Array:
        return np.concatenate(self._values(x), axis=None, dtype=float)

    def split(self, y: Array) -> list[Array]:
        return [
            y[a:b].reshape(shape) for (a, b), shape in zip(self._ends, self.shapes, strict=True)
        ]

    def _values(self, x: Point) -> list[Array]:
        theirs = self._structure.unflatten(self._enter(x))
        return [on_host(constraint.fun(theirs)) for constraint in self._constraints]

    def _prepare(self, limits: Limits, x: Point) -> None:
        return


class Given(Functions):
    """One constraint with the user's own Jacobian."""

    _last: tuple[Point, Any] = None, None

    def jacobian(self, x: Point) -> Array:
        J = self._jacobian_at(x)
        return J if isinstance(J, np.ndarray) else J @ np.eye(J.shape[1])

    def _jacobian_at(self, x: Point) -> Any:
        if self._last[0] is not x:
            shape = self.lower.size, self._coordinates.size
            theirs = self._structure.unflatten(x)
            self._last = x, self._jacobian(self._constraints[0], theirs, shape)
        return self._last[1]

    def linearize(self, x: Point, y: Array) -> Linearized:
        (constraint,), structure, flat = self._constraints, self._structure, self._coordinates.flat
        theirs, hessian = structure.unflatten(x), constraint.hessian
        J = self._jacobian_at(x)
        transposed, weights = J.T, self.split(y)[0]
        if hessian is None:
            return Linearized(transposed @ y, None)
        if not isinstance(part := leaves(theirs)[0], np.ndarray) and hasattr(part, "real"):
            weights = library_of(part).constant(weights, part.real)

        def product(v: Array, d: Array) -> Array:
            across, name = transposed @ (d * (J @ v)), f"constraints[{self.positions[0]}].hessian"
            if not y.any():
                return across
            bending = hessian(theirs, weights, structure.unflatten(self._coordinates.vector(v)))
            return flat(structure.flatten(bending, name), name) + across

        return Linearized(transposed @ y, product)

    def _jacobian(self, constraint: Constraint, x: Point, shape: tuple[int, int]) -> Any:
        assert constraint.jacobian is not None
        J, name = constraint.jacobian(x), f"constraints[{self.positions[0]}].jacobian"
        if isinstance(J, tuple | Mapping) and shape[0] == 1 and not hasattr(x, "shape"):
            return self._coordinates.flat(self._structure.flatten(J, name), name)[None]
        if issparse(J):  # with one row, the product of a coo_array would be a number
            J = csr_array(J if J.ndim == 2 else J.reshape(1, -1))
        elif not isinstance(J, LinearOperator):
            J = on_host(J)
            J = np.array(J, complex).view(float) if np.iscomplexobj(J) else np.array(J, float)
            fits = J.size == shape[0] * shape[1] and (J.shape != shape[::-1] or 1 in shape)
            J = J.reshape(shape) if fits else J
        if J.shape != shape:
            raise ValueError(f"{name} returned shape {J.shape}, but {shape} was expected.")
        return J


class Automatic(Functions):
    """All that come without derivatives. Those of φ(x, y) = yᵀc(x) hold all that is needed:
    its Hessian takes (v, w) to (Σ yᵢ∇²cᵢ v + Jᵀw, Jv)."""

    def _prepare(self, limits: Limits, x: Point) -> None:
        self._like = leaves(x)[0].real
        name = limits.library or self._structure.library or library_of(self._like).name
        library = "autograd" if name == "numpy" else name
        self._differentiate = limits.differentiate or partial(automatic, library, jit=limits.jit)
        if name == "torch" and library_of(self._like) is NUMPY:
            import torch

            self._enter = lambda tree: map_leaves(torch.tensor, tree)
        self._derivatives: Any = None

    def linearize(self, x: Point, y: Array) -> Linearized:
        (gradient, _), hessian = self._phi(x, y).linearize(self._pair(x, y))
        flat = self._coordinates.flat

        def product(v: Array, d: Array) -> Array:
            vector = self._coordinates.vector(v)
            bending, Jv = hessian(self._pair(vector, 0 * y))
            if not d.any():
                return flat(bending)
            return flat(hessian(self._pair(vector, d * on_host(Jv)))[0])

        return Linearized(flat(gradient), hessian and product)

    def gradient(self, x: Point, y: Array) -> Array:
        return self._coordinates.flat(self._phi(x, y).euclidean_gradient(self._pair(x, y))[0])

    def jacobian(self, x: Point) -> Array:
        zero, units = np.zeros(self.lower.size), np.eye(self._coordinates.size)
        is_tall = zero.size > len(units)
        hessian = self._phi(x, zero).linearize(self._pair(x, zero))[1] if is_tall else None
        if hessian is not None:
            with contextlib.suppress(NoSecondDerivative):
                pairs = (self._pair(self._coordinates.vector(unit), zero) for unit in units)
                return np.array([np.array(on_host(hessian(pair)[1])) for pair in pairs]).T
        return super().jacobian(x)

    def _pair(self, x: Point, y: Array) -> Any:
        return self._enter((x, library_of(self._like).constant(y, self._like)))

    def _phi(self, x: Point, y: Array) -> Any:
        def weighted(value: Any, weights: Any) -> Any:
            if isinstance(value, list | tuple):
                return sum(weighted(part, weights[i]) for i, part in enumerate(value))
            return (weights * value).sum()

        def phi(pair: Any) -> Any:
            theirs = self._structure.unflatten(pair[0])
            terms = zip(self._constraints, self.split(pair[1]), strict=True)
            return sum(weighted(constraint.fun(theirs), weights) for constraint, weights in terms)

        if self._derivatives is None:
            self._derivatives = self._differentiate(phi, self._pair(x, y))
        return self._derivatives


def blocks_of(limits: Limits, structure: Structure, x: Point) -> list[Functions]:
    """The user's constraints, checked at the start x."""
    given = [i for i, c in enumerate(limits.constraints) if c.jacobian is not None]
    others = [i for i, c in enumerate(limits.constraints) if c.jacobian is None]
    blocks: list[Functions] = [Given(limits, [i], x, structure) for i in given]
    return [*blocks, Automatic(limits, others, x, structure)] if others else blocks
