"""Takes a manifold and a point out of the user's containers and pytrees, into plain tuples."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..arrays import library_of
from ..arrays.pytrees import (
    floating_leaves,
    has_held_parts,
    opened,
    variable_parts,
    with_numbers_as_arrays,
)
from ..arrays.structure import IDENTITY, Number, Structure, WithHeldParts, container, structure_of
from ..arrays.trees import map_leaves
from ..arrays.types import Point
from ..manifolds import ComplexEuclidean, Euclidean, Product
from ..manifolds.protocol import REQUIRED_METHODS
from ..manifolds.shared.base import BaseManifold
from ..manifolds.shared.geometry import Geometry

_OPTIONAL_METHODS = (
    "exp",
    "log",
    "distance",
    "riemannian_gradient",
    "transport",
    "embedding",
    "check_point",
    "random_point",
)
_NUMBERS = ("dim", "typical_distance", "compact")


class StartingPoint(NamedTuple):
    """The user's start as plain tuples, with the manifold for those and the way back."""

    geometry: Geometry
    point: Point
    """A floating copy."""
    structure: Structure


class _OfFloatingLeaves(Product):
    """What ``manifold=None`` means at a node of the start: a factor for each variable child."""


class _OfNumber(Geometry):
    """What it means for a start that is one number."""


def geometry_for(manifold: Any, x0: Any) -> Geometry:
    """That of `manifold`; for None, the Euclidean space of the floating leaves of `x0`."""
    if manifold is not None:
        return Geometry(manifold)
    if not floating_leaves(x0):
        raise TypeError(
            f"x0 must have a floating leaf, such as 0.0, if manifold is None. It is {x0!r}."
        )
    return (_OfNumber if _is_number(x0) else Geometry)(_euclidean(x0))


def _is_number(tree: Any) -> bool:
    return opened(tree) is None and np.ndim(tree) == 0


def _euclidean(tree: Any) -> BaseManifold:
    if opened(tree) is not None:
        return _OfFloatingLeaves({k: _euclidean(part) for k, part in variable_parts(tree).items()})
    is_complex = "complex" in str(getattr(tree, "dtype", type(tree)))
    return (ComplexEuclidean if is_complex else Euclidean)(*np.shape(tree) or (1,))


def flattened_start(geometry: Geometry, value: Any) -> StartingPoint:
    manifold = geometry.manifold
    if isinstance(manifold, Product):
        if isinstance(manifold, _OfFloatingLeaves) or has_held_parts(value):
            return _with_held_parts(manifold, with_numbers_as_arrays(value))
        parts = manifold._with_each_part(flattened_start, manifold._parts_of(value))
        if isinstance(value, Mapping) and not manifold.keys:
            _require_a_known_order(value, parts)
        structure = container(value, [part.structure for part in parts], manifold.keys)
        return _joined(manifold, parts, structure)
    x = geometry.as_point(value)
    structure = Number() if isinstance(geometry, _OfNumber) else structure_of(value, x)
    if structure is not IDENTITY and not isinstance(manifold, BaseManifold):
        geometry = Geometry(_OfTuples(geometry, structure))
    return StartingPoint(geometry, x, structure)


def _with_held_parts(manifold: Product, value: Any) -> StartingPoint:
    """The start of a node whose floating children make up the point. Each keeps its shape."""

    def flattened_child(geometry: Geometry, child: Any) -> StartingPoint:
        start = flattened_start(geometry, child)
        return start._replace(structure=Number()) if _is_number(child) else start

    variable = variable_parts(value)
    if not variable:
        raise ValueError("it has no floating leaf. Integers are held, so write 0.0 for 0.")
    if manifold.keys != tuple(variable) and set(manifold.keys) == set(variable):
        manifold = Product({key: manifold.manifolds[key] for key in variable})  # in their order
    parts = manifold._with_each_part(flattened_child, manifold._parts_of(variable))
    inner = container(variable, [part.structure for part in parts], manifold.keys)
    return _joined(manifold, parts, WithHeldParts(value, variable, inner))


def _joined(
    manifold: Product, parts: Sequence[StartingPoint], structure: Structure
) -> StartingPoint:
    if structure is not IDENTITY:
        manifold = manifold._of_tuples(part.geometry.manifold for part in parts)
    return StartingPoint(Geometry(manifold), tuple(part.point for part in parts), structure)


def _require_a_known_order(value: Mapping[Any, Any], parts: Sequence[StartingPoint]) -> None:
    """Refuse a dict that JAX may have sorted, if two of its parts could have swapped unseen."""
    is_traced = any(library_of(leaf).is_traced(leaf) for leaf in floating_leaves(value))
    if not is_traced or list(value) != sorted(value):
        return
    for (key, one), (other_key, other) in combinations(zip(value, parts, strict=True), 2):
        first, second = one.geometry, other.geometry
        are_equal = first.manifold is second.manifold or (
            first.signature is not None and first.signature == second.signature
        )
        if map_leaves(np.shape, one.point) == map_leaves(np.shape, other.point) and not are_equal:
            raise ValueError(
                f"JAX sorts the keys of a dict, so {key!r} or {other_key!r} may be meant for "
                f"{first}. Name the factors: Product({{{key!r}: ..., {other_key!r}: ...}})."
            )


class _OfTuples:
    """A user's manifold, whose members go on receiving and returning their own containers."""

    def __init__(self, geometry: Geometry, structure: Structure) -> None:
        self._name, manifold = str(geometry), geometry.manifold
        for name in (*REQUIRED_METHODS, *_OPTIONAL_METHODS):
            if hasattr(manifold, name):
                method = structure.of_vectors(getattr(manifold, name), f"manifold.{name}")
                setattr(self, name, method)
        vars(self).update({n: getattr(manifold, n) for n in _NUMBERS if hasattr(manifold, n)})

    def __repr__(self) -> str:
        return self._name
