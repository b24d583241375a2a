"""Tuples or dicts of points, one on each of several manifolds."""

import copy
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, cast

import numpy as np

from ..arrays.pytrees import has_held_parts, is_registered, variable_parts
from ..arrays.structure import keys_of
from ..arrays.trees import map_leaves
from ..arrays.types import Array, Point, Scalar, Vector
from .protocol import Manifold
from .shared.base import BaseManifold, as_parts
from .shared.composite import Composite
from .shared.geodesics import WithGeodesics
from .shared.geometry import Geometry
from .shared.smooth import smooth_sqrt
from .shared.tangent_space import HessianConversion, TangentSpace


def _if_all_have(name: str, combine: Callable[[Any], Any] = lambda parts: parts) -> Any:
    """The method `name` of a product, which exists only if every factor has it."""
    description = getattr(WithGeodesics, name).__doc__

    def method(self: "Product") -> Callable[[Point, Any], Any]:
        owners = _map(lambda manifold: getattr(manifold, name), self.manifolds)

        def part_by_part(x: Point, other: Any) -> Any:
            if any(hasattr(value, "ndim") or len(value) != len(owners) for value in (x, other)):
                raise ValueError(
                    f"{name} on {self} takes {len(owners)} parts. Stack each by itself."
                )
            return combine(_each("__call__", owners, x, other))

        part_by_part.__doc__ = description
        return part_by_part

    return property(method, doc=description)


class Product(Composite):
    """The Cartesian product of manifolds, for a cost of several unknowns.

    Parameters
    ----------
    manifolds : list or dict of Manifold
        The factors, which may be products too. From a list, points and tangent vectors are
        tuples. From a dict, they are dicts with its keys.

    Attributes
    ----------
    manifolds : tuple or dict
        The factors.
    keys : tuple
        Their names, if they came in a dict.

    Notes
    -----
    :Set: One point of each factor
    :Metric: The sum of the factors' metrics
    :Retraction: Each factor's own
    :Dimension: The sum of the factors' dimensions
    :Typical use: Several unknowns
    :Manopt: `productmanifold`
    :Pymanopt: `Product`

    References
    ----------
    Boumal, "An Introduction to Optimization on Smooth Manifolds", chapter 3.

    Examples
    --------
    The largest singular value:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> A = np.array([[3.0, 0.0, 0.0], [0.0, 4.0, 0.0]])
    >>> factors = {"u": rtr.manifolds.Sphere(2), "v": rtr.manifolds.Sphere(3)}
    >>> manifold = rtr.manifolds.Product(factors)
    >>> result = rtr.minimize(lambda x: -x["u"] @ A @ x["v"], manifold, seed=0)
    >>> list(result.point), round(-result.cost, 6)
    (['u', 'v'], 4.0)
    """

    keys: tuple[Any, ...] = ()
    exp = _if_all_have("exp")
    log = _if_all_have("log")
    distance = _if_all_have(
        "distance", lambda parts: smooth_sqrt(sum(d**2 for d in _values(parts)))
    )

    def __init__(self, manifolds: Sequence[Manifold] | Mapping[Any, Manifold]) -> None:
        if not isinstance(manifolds, Sequence | Mapping) or not manifolds:
            raise TypeError(
                f"manifolds must be a non-empty list or dict of manifolds, not {manifolds!r}."
            )
        self.manifolds: Any
        self._factors: Any
        if isinstance(manifolds, Mapping):
            self.manifolds, self.keys = dict(manifolds), tuple(manifolds)
            self._factors = {k: Geometry(m, f"manifolds[{k!r}]") for k, m in manifolds.items()}
            listed = f"{{{', '.join(f'{k!r}: {factor}' for k, factor in self._factors.items())}}}"
        else:
            self.manifolds = tuple(manifolds)
            self._factors = [Geometry(m, f"manifolds[{i}]") for i, m in enumerate(manifolds)]
            listed = f"[{', '.join(map(str, self._factors))}]"
        factors = self._parts()
        self.dim = sum(factor.dim for factor in factors)
        self.typical_distance = math.hypot(*(factor.typical_distance for factor in factors))
        self.compact = all(factor.compact for factor in factors)
        self._name = f"Product({listed})"

    def tangent_space(self, x: Point) -> TangentSpace:
        return _ProductSpace(x, _each("at", self._factors, x), self._factors)

    def retraction(self, x: Point, v: Vector) -> Point:
        return _each("retraction", self._factors, x, v)

    def transport(self, x: Point, y: Point, v: Vector) -> Vector:
        return _each("transport", self._factors, x, y, v)

    def embedding(self, x: Point, v: Vector) -> Vector:
        """The ambient form of a tangent vector, factor by factor.

        Parameters
        ----------
        x : point
            A point of the manifold.
        v : tangent vector
            A vector at x.

        Returns
        -------
        ambient vector
            It equals v, unless a factor has other coordinates for its tangent vectors.
        """
        return self.tangent_space(x).embedding(v)

    def random_point(self, rng: np.random.Generator) -> Point:
        return _map(lambda factor: factor.random_point(rng), self._factors)

    def check_point(self, x: Point) -> None:
        """Check that x is on the manifold.

        Parameters
        ----------
        x : point
            In the shape of the manifold's points.

        Raises
        ------
        ValueError
            If x has a part that is not on its factor.
        """
        parts = self._parts_of(x) if isinstance(self._factors, dict) or has_held_parts(x) else x
        self._with_each_part(Geometry.check_point, parts)

    # The solver works on `_of_tuples`, so the members below meet no dict of factors.

    def _parts_of(self, value: Any) -> tuple[Any, ...]:
        """The parts of a user's point, in the order of the factors."""
        value = variable_parts(value) if is_registered(value) else value
        found = keys_of(value)
        if self.keys and found:
            is_dict = isinstance(value, Mapping)
            if set(found) != set(self.keys) or not (is_dict or found == self.keys):
                raise ValueError(f"its parts are {list(found)}, and should be {list(self.keys)}.")
            value = [value[key] for key in self.keys] if is_dict else value
        return as_parts(value, len(self._factors))

    def _with_each_part(
        self, function: Callable[[Geometry, Any], Any], parts: Iterable[Any]
    ) -> tuple[Any, ...]:
        """function(factor, part) for each, with the part's name in any `ValueError`."""
        results, names = [], self.keys or range(len(self._factors))
        for name, factor, part in zip(names, self._parts(), parts, strict=True):
            try:
                results.append(function(factor, part))
            except ValueError as error:
                raise ValueError(f"part {name!r} is not on {factor}: {error}") from error
        return tuple(results)

    def _of_tuples(self, manifolds: Iterable[Any]) -> Self:
        """The same product on plain tuples, given the same of each factor."""
        clone, factors = copy.copy(self), tuple(manifolds)
        vars(clone).update(manifolds=factors, _factors=list(map(Geometry, factors)))
        return clone

    def _as_point(self, value: Any) -> Point:
        return self._with_each_part(Geometry.as_point, self._parts_of(value))

    def _moved_onto(self, x: Point, rng: np.random.Generator) -> Point:
        moved = _each("moved_onto", self._factors, x, [rng] * len(x))
        return x if all(map(operator.is_, moved, x)) else moved

    def _nearby_point(self, x: Point) -> Point:
        return _each("nearby_point", self._factors, x)

    def _euclidean_parts(self) -> Any:
        return _each("euclidean_parts", self._factors)

    def _members(self) -> Any:
        return _each("members", self._factors)

    def _full_rank_factors(self, x: Point) -> list[Array]:
        return [a for part in _each("full_rank_factors", self._factors, x) for a in part]

    def _factor_space(self) -> BaseManifold | None:
        changed = _each("factor_space", self._factors)
        if all(manifold is None for manifold in changed):
            return None
        return Product([new or old for new, old in zip(changed, self.manifolds, strict=True)])

    def _other_representative(self, x: Point, rng: np.random.Generator) -> Point:
        return _each("other_representative", self._factors, x, [rng] * len(x))

    def _lowered(self, x: Point, gradient: Vector) -> Vector:
        return _each("lowered", self._factors, x, gradient)

    def _euclidean_gradient_step(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        return _each(
            "euclidean_gradient_step", self._factors, x, euclidean_gradient, [share] * len(x)
        )

    def _parts(self) -> Sequence[Geometry]:
        return _values(self._factors)


class _ProductSpace(TangentSpace):
    def __init__(self, x: Point, spaces: Any, factors: Any) -> None:
        super().__init__(x)
        self.spaces, self._factors = spaces, factors

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        return sum(_values(_each("inner_product", self.spaces, u, v)))

    def projection(self, v: Vector) -> Vector:
        return _each("projection", self.spaces, v)

    def embedding(self, v: Vector) -> Vector:
        return _each("embedding", self.spaces, v)

    def random_vector(self, rng: np.random.Generator) -> Vector:
        return _map(lambda space, f: _gaussian(space, f.dim, rng), self.spaces, self._factors)

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        return _each("gradient", self.spaces, euclidean_gradient)

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion | None:
        conversions = _each("hessian", self.spaces, euclidean_gradient)
        if None in _values(conversions):
            return None
        return lambda product, v: _each("__call__", conversions, product, v)

    def reproject(self, v: Vector) -> Vector:
        return _each("reproject", self.spaces, v)

    def zero(self) -> Vector:
        return _each("zero", self.spaces)


def has_frobenius_metric(space: TangentSpace) -> bool:
    """Whether its inner product is the plain one of the arrays that hold its vectors."""
    if type(space) is _ProductSpace:
        return all(map(has_frobenius_metric, space.spaces))
    return getattr(space.inner_product, "__func__", None) is TangentSpace.inner_product


def factor_spaces(space: TangentSpace, nesting: Any) -> Any:
    """The tangent spaces of the factors, as deeply nested as these tuples."""
    if not isinstance(nesting, tuple):
        return space
    return tuple(map(factor_spaces, cast(_ProductSpace, space).spaces, nesting))


def _gaussian(space: TangentSpace, dim: int, rng: np.random.Generator) -> Vector:
    """A Gaussian tangent vector of one factor.

    A factor's own draw has a uniform direction but any length. Only Gaussian parts add up to a
    uniform direction in the product.
    """
    if dim == 0:
        return space.zero()
    v = space.random_vector(rng)
    scale = (rng.chisquare(dim) / space.inner_product(v, v)) ** 0.5
    return map_leaves(lambda part: scale * part, v)


def _each(method: str, owners: Any, *arguments: Any) -> Any:
    """Call a method of each factor on its own part of each argument."""
    if isinstance(owners, dict):
        return _map(lambda owner, *parts: getattr(owner, method)(*parts), owners, *arguments)
    pairs = zip(owners, *arguments, strict=True)
    return tuple([getattr(owner, method)(*parts) for owner, *parts in pairs])


def _map(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    if isinstance(first, dict):
        return {key: function(first[key], *(other[key] for other in others)) for key in first}
    return tuple(map(function, first, *others))


def _values(parts: Any) -> Sequence[Any]:
    return list(parts.values()) if isinstance(parts, dict) else parts
