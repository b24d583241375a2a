"""Any object that follows the protocol, with the defaults of its optional members filled in."""

import math
from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...arrays import library_of
from ...arrays.coordinates import Members
from ...arrays.pytrees import has_held_parts, variable_parts
from ...arrays.trees import leaves, map_leaves
from ...arrays.types import Array, Point, Scalar, Vector
from ..protocol import REQUIRED_METHODS
from .base import BaseManifold, is_ours
from .tangent_space import HessianConversion, TangentSpace

_REPLACED_BY_TANGENT_SPACE = frozenset(REQUIRED_METHODS) - {"retraction"} | {"riemannian_gradient"}


class Geometry:
    """The one view of a manifold that the rest of the package has."""

    def __init__(self, manifold: Any, argument: str = "manifold") -> None:
        _require_members(manifold, argument)
        self.manifold = manifold
        self.dim = int(manifold.dim)
        distance = getattr(manifold, "typical_distance", None)
        if distance is not None and not (isinstance(distance, Real) and float(distance) > 0):
            raise ValueError(f"{argument}.typical_distance must be positive, not {distance!r}.")
        known = distance is not None and math.isfinite(distance)
        self.compact = bool(getattr(manifold, "compact", known))
        self.typical_distance = float(
            manifold.typical_distance if known else max(self.dim, 1) ** 0.5
        )
        self.checks_points = hasattr(manifold, "check_point")
        self.prepares = _uses_tangent_space(manifold)
        own = self._own = manifold if isinstance(manifold, BaseManifold) else None
        self.traceable = own is not None and self.prepares and own._traceable
        self.draws_uniformly = own is None or own._draws_uniformly
        self.built_in = (
            own is not None and self.prepares and own._built_in and is_ours(own.tangent_space)
        )
        self.is_quotient = own is not None and own._is_quotient
        self.metric_is_unbounded = own is not None and own._metric_is_unbounded

    @property
    def signature(self) -> Hashable | None:
        """Equal for equal geometries. None unless all the code is ours."""
        own = self._own
        if own is None or not (self.built_in and is_ours(type(own))):
            return None
        return own._signature()

    def __getstate__(self) -> dict[str, Any]:
        return {"manifold": self.manifold}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # All else is derived anew, so a pickled product does not depend on its release.
        Geometry.__init__(self, state["manifold"])

    def __str__(self) -> str:
        text = repr(self.manifold)
        return type(self.manifold).__name__ if text.startswith("<") else text

    def at(self, x: Point) -> TangentSpace:
        if self.prepares:
            space: TangentSpace = self.manifold.tangent_space(x)
            return space
        return MemberSpace(self.manifold, x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return self.manifold.retraction(x, v)

    def transport(self, x: Point, y: Point, v: Vector) -> Vector:
        if hasattr(self.manifold, "transport"):
            return self.manifold.transport(x, y, v)
        return self.at(y).projection(self.at(x).embedding(v))

    def random_point(self, rng: np.random.Generator) -> Point:
        if not hasattr(self.manifold, "random_point"):
            raise ValueError(f"x0 is needed, because {self} has no random_point(rng).")
        return self.manifold.random_point(rng)

    def as_point(self, value: Any) -> Point:
        """A floating copy of `value` in the structure of a point."""
        return guess_structure(value) if self._own is None else self._own._as_point(value)

    def check_point(self, x: Point) -> None:
        verdict = self.manifold.check_point(x) if self.checks_points else None
        if verdict is not None and not verdict:
            raise ValueError("check_point returned False.")

    # What only the manifolds of this package know; `BaseManifold` describes each.

    def moved_onto(self, x: Point, rng: np.random.Generator) -> Point:
        return x if self._own is None else self._own._moved_onto(x, rng)

    def nearby_point(self, x: Point) -> Point:
        if self._own is not None:
            return self._own._nearby_point(x)
        return self.retraction(x, self.at(x).zero())

    def euclidean_parts(self) -> Any:
        return False if (own := self._with_our_tangent_space()) is None else own._euclidean_parts()

    def members(self) -> Any:
        own = self._with_our_tangent_space()
        return Members(self.dim) if own is None else own._members()

    def _with_our_tangent_space(self) -> BaseManifold | None:
        own = self._own
        return own if own is not None and self.prepares and is_ours(own.tangent_space) else None

    def full_rank_factors(self, x: Point) -> list[Array]:
        return [] if self._own is None else self._own._full_rank_factors(x)

    def factor_space(self) -> BaseManifold | None:
        return self._own._factor_space() if self._own is not None and self.built_in else None

    def other_representative(self, x: Point, rng: np.random.Generator) -> Point:
        return x if self._own is None else self._own._other_representative(x, rng)

    def lowered(self, x: Point, gradient: Vector) -> Vector:
        if self._own is None:
            return map_leaves(lambda part: 0 * part, x)
        return self._own._lowered(x, gradient)

    def euclidean_gradient_step(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        own = self._own
        return x if own is None else own._euclidean_gradient_step(x, euclidean_gradient, share)


class MemberSpace(TangentSpace):
    """The tangent space of a manifold that offers only the plain members."""

    def __init__(self, manifold: Any, x: Point) -> None:
        super().__init__(x)
        self._manifold = manifold

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        return self._manifold.inner_product(self.x, u, v).real

    def projection(self, v: Vector) -> Vector:
        return as_tuples(self._manifold.projection(self.x, v))

    def embedding(self, v: Vector) -> Vector:
        if hasattr(self._manifold, "embedding"):
            return as_tuples(self._manifold.embedding(self.x, v))
        return v

    def random_vector(self, rng: np.random.Generator) -> Vector:
        return as_tuples(self._manifold.random_tangent_vector(self.x, rng))

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        if hasattr(self._manifold, "riemannian_gradient"):
            return as_tuples(self._manifold.riemannian_gradient(self.x, euclidean_gradient))
        return self.projection(euclidean_gradient)

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion | None:
        def convert(euclidean_hessian_v: Vector, v: Vector) -> Vector:
            product = self._manifold.riemannian_hessian(
                self.x, euclidean_gradient, euclidean_hessian_v, v
            )
            return self.reproject(as_tuples(product))

        return convert

    def zero(self) -> Vector:
        # A projection has the dtype and array type of the point; a draw may not.
        return self.projection(super().zero())


def as_tuples(vector: Any) -> Vector:
    """Lists and named tuples of parts as plain tuples."""
    if isinstance(vector, list | tuple):
        return tuple([as_tuples(part) for part in vector])
    return vector


def guess_structure(value: Any) -> Point:
    """Read a point without the manifold's help: a sequence that holds arrays has parts."""
    value = variable_parts(value) if has_held_parts(value) else value
    if isinstance(value, Mapping):
        return tuple([guess_structure(part) for part in value.values()])
    if isinstance(value, tuple | list) and value:
        holds_arrays = any(getattr(leaf, "ndim", 0) > 0 for leaf in leaves(as_tuples(value)))
        holds_sequences = any(isinstance(part, tuple | list | Mapping) for part in value)
        if holds_arrays or (isinstance(value, tuple) and holds_sequences):
            return tuple([guess_structure(part) for part in value])
    arrays = library_of(value)
    array = arrays.floating_copy(value)
    return arrays.xp.reshape(array, (1,)) if array.ndim == 0 else array


def missing_members(manifold: Any) -> list[str]:
    missing = [] if hasattr(manifold, "dim") else ["dim"]
    return missing + [m for m in REQUIRED_METHODS if not callable(getattr(manifold, m, None))]


def _require_members(manifold: Any, argument: str) -> None:
    name = type(manifold).__name__
    if isinstance(manifold, type):
        raise TypeError(f"{argument} is the class {manifold.__name__}. Pass an instance of it.")
    missing = missing_members(manifold)
    if missing:
        remedy = "See riemannian_rtr.Manifold for the six members that it needs."
        if hasattr(manifold, "euclidean_to_riemannian_hessian"):
            remedy = "Wrap a Pymanopt manifold in riemannian_rtr.pymanopt.from_pymanopt."
        raise TypeError(f"{argument} ({name}) lacks {', '.join(missing)}. {remedy}")
    if not isinstance(manifold.dim, Integral):
        raise TypeError(f"{argument}.dim must be an integer, not {manifold.dim!r}.")
    if int(manifold.dim) < 0:
        raise ValueError(f"{argument}.dim must not be negative, and is {manifold.dim}.")


def _uses_tangent_space(manifold: Any) -> bool:
    """Whether `tangent_space` exists and no subclass has since overridden a member it replaces."""
    for namespace in [getattr(manifold, "__dict__", {}), *map(vars, type(manifold).__mro__)]:
        if "tangent_space" in namespace:
            return True
        if _REPLACED_BY_TANGENT_SPACE & namespace.keys():
            return False
    return False
