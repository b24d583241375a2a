"""The augmented Lagrangian, as a cost with derivatives. docs/constraints.md has the formulas."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays.coordinates import Coordinates
from ..arrays.trees import map_leaves
from ..arrays.types import Array, Operator, Point, Vector
from ..arrays.vectors import vectors_like
from ..derivatives import Derivatives
from ..manifolds.shared.geometry import Geometry
from ..modeling.oracle import Oracle
from ..solver.probes import off_the_path
from .blocks import Block, Bounds
from .box import Box
from .penalty import Penalty

T = TypeVar("T")


class Values(NamedTuple):
    x: Point
    cost: float
    constraints: Array


class Lagrangian:
    """The cost plus the penalty."""

    def __init__(
        self, source: Callable[[], Derivatives], blocks: list[Block], geometry: Geometry, x: Point
    ) -> None:
        self._geometry, self._points, self.coordinates = geometry, vectors_like(x), Coordinates(x)
        own = (lambda: _as_euclidean(source())) if geometry.is_euclidean else source
        self.oracle = Oracle(own, self._points, vectors_like(geometry.at(x).zero()))
        self._first = x
        self.blocks = blocks
        ends = accumulate((block.lower.size for block in blocks), initial=0)
        self.rows = [slice(*pair) for pair in pairwise(ends)]
        self.penalty = Penalty(
            np.concatenate([block.lower for block in blocks]),
            np.concatenate([block.upper for block in blocks]),
        )
        self.bounds = blocks[-1] if isinstance(blocks[-1], Bounds) else None
        self.flat_bounds = self.bounds if geometry.is_euclidean else None
        self.box: Box | None = None
        """The manifold, once it has taken over the flat bounds from the penalty."""
        self.weight = 1.0
        """On the cost: 0 while only feasibility is sought."""
        self._known: list[Values] = []
        self._multipliers_near: Callable[[Array], Array] = self.penalty.slope
        """Linear in the constraints' values, about the solver's current point."""

    def values(self, x: Point) -> Values:
        for known in self._known:
            if known.x is x:
                return known
        found = self._evaluated(x)
        self._known = [*self._known[:1], found]
        return found

    def constraints(self, x: Point) -> Array:
        return np.concatenate([block.value(x) for block in self.blocks])

    def violations(self, x: Point) -> Array:
        return self.penalty.violations(self.values(x).constraints)

    def errors(self, x: Point) -> Array:
        return self.penalty.errors(self.values(x).constraints)

    def next_multipliers(self, x: Point) -> Array:
        return self.penalty.slope(self.values(x).constraints)

    def cost(self, x: Point) -> float:
        _, f, c = self.values(x)
        return self.weight * f + self.penalty.value(c) if math.isfinite(f) else f

    @cached_property
    def derivatives(self) -> Derivatives:
        own = self.oracle.derivatives
        if own.riemannian_gradient is None and own.riemannian_hessian is None:
            forms = {"euclidean_gradient": self.gradient, "linearize": self._linearize}
        else:
            forms = self._riemannian_forms(own)
        return Derivatives(
            self.cost,
            **forms,  # type: ignore[arg-type]
            gradient_error=own.gradient_error,
            set_sizes=own.set_sizes,
            automatic_hessian=own.automatic_hessian,
        )

    def gradient(self, x: Point) -> Vector:
        """For differences. It keeps the active set of the current point, so it has no kink."""

        def evaluate() -> Array:
            y = self._multipliers_near(self.constraints(x))
            slope = self.weight * self.coordinates.flat(self.oracle.euclidean_gradient(x))
            return slope + sum(block.gradient(x, y[rows]) for block, rows in self._each())

        if self.box is not None:
            x = self.box.inside(x)
        return self.coordinates.vector(
            self._guarded(x, evaluate, self.coordinates.flat(x) * np.nan)
        )

    def _evaluated(self, x: Point) -> Values:
        undefined = Values(x, math.nan, self.penalty.lower * math.nan)
        return self._guarded(
            x, lambda: Values(x, self.oracle.cost(x), self.constraints(x)), undefined
        )

    def _guarded(self, x: Point, evaluate: Callable[[], T], undefined: T) -> T:
        """Outside the bounds, the user's functions are allowed to fail."""
        if self.bounds is not None:
            entries = self.bounds.value(x)
            if ((entries < self.bounds.lower) | (entries > self.bounds.upper)).any():
                return off_the_path(evaluate, undefined)
        return evaluate()

    def _penalty(self, x: Point) -> tuple[Array, Callable[[Array], Array] | None]:
        """The gradient and the Hessian of all but f, in flat coordinates."""
        known = self.values(x)
        self._known = [known]
        c = known.constraints
        y, stiffness = self.penalty.slope(c), self.penalty.curvature(c)
        self._multipliers_near = lambda there: y + stiffness * (there - c)
        parts = [(b.linearize(x, y[rows]), stiffness[rows]) for b, rows in self._each()]
        gradient = sum(part.gradient for part, _ in parts)
        products = [(part.product, d) for part, d in parts if part.product is not None]
        if len(products) < len(parts):
            return gradient, None
        return gradient, lambda v: sum(product(v, d) for product, d in products)

    def _linearize(self, x: Point) -> tuple[Vector, Operator | None]:
        own, flat = self.oracle.derivatives, self.coordinates.flat
        gradient, penalty = self._penalty(x)
        hessian = None
        if own.linearize is None:
            slope = self.oracle.euclidean_gradient(x)
        else:
            slope, hessian = own.linearize(x)
        gradient = gradient + self.weight * flat(slope, own.gradient_name)

        def product(v: Vector) -> Vector:
            assert hessian is not None
            assert penalty is not None
            curvature = self.weight * flat(hessian(v), own.hessian_name)
            return self.coordinates.vector(curvature + penalty(flat(v)))

        return self.coordinates.vector(gradient), product if hessian and penalty else None

    def _riemannian_forms(self, own: Derivatives) -> dict[str, Callable[..., Vector]]:
        vector, last = self.coordinates.vector, dict[str, tuple[Point, Operator]]()

        def plus_own(term: Vector, penalty: Vector) -> Vector:
            term = vectors_like(penalty).conform(term, "riemannian_gradient or riemannian_hessian")
            return map_leaves(lambda a, b: self.weight * a + b, term, penalty)

        def gradient(x: Point) -> Vector:
            space = self._geometry.at(x)
            ambient, product = self._penalty(x)
            convert = space.hessian(vector(ambient))
            last.clear()
            if convert is not None and product is not None:
                flat = self.coordinates.flat
                last["at"] = x, lambda v: convert(vector(product(flat(space.embedding(v)))), v)
            return plus_own(self.oracle.riemannian_gradient(space), space.gradient(vector(ambient)))

        def hessian(x: Point, v: Vector) -> Vector:
            assert own.riemannian_hessian is not None
            if last["at"][0] is not x:
                gradient(x)
            return plus_own(own.riemannian_hessian(x, v), last["at"][1](v))

        gradient(self._first)
        exact = own.riemannian_hessian is not None and last
        return {"riemannian_gradient": gradient} | (
            {"riemannian_hessian": hessian} if exact else {}
        )

    def _each(self) -> "zip[tuple[Block, slice]]":
        return zip(self.blocks, self.rows, strict=True)


def _as_euclidean(given: Derivatives) -> Derivatives:
    """On Euclidean space the two forms agree, and only this one carries over to a `Box`."""
    gradient, hessian = given.riemannian_gradient, given.riemannian_hessian
    if gradient is None and hessian is None:
        return given
    gradient = gradient or given.euclidean_gradient

    def linearize(x: Point) -> tuple[Vector, Operator | None]:
        slope, product = (None, None) if given.linearize is None else given.linearize(x)
        return gradient(x) if gradient else slope, partial(hessian, x) if hessian else product

    forms: dict[str, Any] = {"riemannian_gradient": None, "riemannian_hessian": None}
    return replace(given, euclidean_gradient=gradient, linearize=linearize, **forms)
