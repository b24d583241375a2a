"""Any Pymanopt manifold, behind our protocol."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymanopt.manifolds
from pymanopt.manifolds.manifold import Manifold as TheirManifold

from ..arrays.types import Array, Point, Vector
from ..manifolds import Manifold, Product, TangentSpace
from ..manifolds.shared.base import BaseManifold
from ..manifolds.shared.composite import Composite
from ..manifolds.shared.geometry import Geometry
from .geometries.delegated import Delegated
from .native import keeps_retraction, native_equivalent, overrides

_GEODESICS = ("exp", "log", "distance")


def from_pymanopt(manifold: Any) -> Manifold:
    """Present a Pymanopt manifold as a `riemannian_rtr.Manifold`.

    Parameters
    ----------
    manifold : pymanopt.manifolds.manifold.Manifold
        One of Pymanopt's, or your own subclass, which keeps the methods that it overrides.

    Returns
    -------
    Manifold
        It has the same coordinates and metric, with plain tuples for lists of arrays.
        Pymanopt's own manifolds get our formulas, which are free of their known faults.

    Examples
    --------
    >>> import pymanopt
    >>> import riemannian_rtr as rtr
    >>> sphere = rtr.pymanopt.from_pymanopt(pymanopt.manifolds.Sphere(3))
    >>> round(rtr.minimize(lambda x: x[0], sphere, seed=0).cost, 6)
    -1.0
    """
    if not isinstance(manifold, TheirManifold):
        raise TypeError(f"manifold must be an instance of a Pymanopt manifold, not {manifold!r}.")
    return _Adapter(manifold)


def _forwarded(name: str) -> Any:
    """A member that the adapter has only if the geometry behind it does."""
    return property(lambda self: getattr(self._overridden.get(name, self._ours.manifold), name))


class _Adapter(Composite):
    """Takes each member from the manifold's native equivalent, unless a subclass has its own."""

    _traceable = False
    exp, log, distance = map(_forwarded, _GEODESICS)
    _overridden: Mapping[str, Delegated] = {}
    """Those of these three that a subclass has replaced."""

    def __init__(self, manifold: Any) -> None:
        theirs = Delegated(manifold)
        ours = _product(manifold) or native_equivalent(manifold) or theirs
        self._ours = Geometry(ours)
        self._retracts = ours if keeps_retraction(manifold) else theirs
        self._draws = theirs if overrides(manifold, "random_point") else ours
        self._overridden = {name: theirs for name in _GEODESICS if overrides(manifold, name)}
        self.dim, self.compact = ours.dim, ours.compact
        self.typical_distance = ours.typical_distance
        with contextlib.suppress(NotImplementedError):
            self.typical_distance = float(manifold.typical_dist) or ours.typical_distance
        self._name = str(manifold)
        if self._ours.checks_points:
            self.check_point = self._ours.check_point

    def tangent_space(self, x: Point) -> TangentSpace:
        return self._ours.at(x)

    def retraction(self, x: Point, v: Vector) -> Point:
        return self._retracts.retraction(x, v)

    def random_point(self, rng: np.random.Generator) -> Point:
        return self._draws.random_point(rng)

    def transport(self, x: Point, y: Point, v: Vector) -> Vector:
        return self._ours.transport(x, y, v)

    def embedding(self, x: Point, v: Vector) -> Vector:
        return self.tangent_space(x).embedding(v)

    def _as_point(self, value: Any) -> Point:
        return self._ours.as_point(value)

    def _moved_onto(self, x: Point, rng: np.random.Generator) -> Point:
        return self._ours.moved_onto(x, rng)

    def _euclidean_parts(self) -> Any:
        return self._ours.euclidean_parts()

    def _members(self) -> Any:
        return self._ours.members()

    def _full_rank_factors(self, x: Point) -> list[Array]:
        return self._ours.full_rank_factors(x)

    def _factor_space(self) -> BaseManifold | None:
        return self._ours.factor_space()

    def _other_representative(self, x: Point, rng: np.random.Generator) -> Point:
        return self._ours.other_representative(x, rng)

    def _lowered(self, x: Point, gradient: Vector) -> Vector:
        return self._ours.lowered(x, gradient)

    def _euclidean_gradient_step(self, x: Point, euclidean_gradient: Vector, share: float) -> Point:
        return self._ours.euclidean_gradient_step(x, euclidean_gradient, share)

    def _parts(self) -> Sequence[Geometry]:
        return [self._ours]


def _product(manifold: Any) -> Product | None:
    if isinstance(manifold, pymanopt.manifolds.Product) and not overrides(manifold, "geometry"):
        return Product([_Adapter(factor) for factor in manifold.manifolds])
    return None
