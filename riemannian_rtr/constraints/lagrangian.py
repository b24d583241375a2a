"""The augmented Lagrangian, as a cost with derivatives. docs/method.md has the formulas."""

import math
import operator
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays.coordinates import Coordinates
from ..arrays.trees import map_leaves
from ..arrays.types import Array, Operator, Point, Vector
from ..arrays.vectors import vectors_like
from ..derivatives import Derivatives
from ..derivatives.differences import error_of_differences
from ..manifolds.shared.geometry import Geometry
from ..modeling.oracle import Oracle
from ..solver.probes import evaluate_or
from .blocks import Block, CurvedBounds
from .penalty import Linear, Penalty

T = TypeVar("T")


class Values(NamedTuple):
    """The user's cost and constraints at a point."""

    x: Point
    cost: float
    constraints: Array


class Lagrangian:
    """The cost plus the penalty."""

    def __init__(
        self, source: Callable[[], Derivatives], blocks: list[Block], geometry: Geometry, x: Point
    ) -> None:
        self._geometry, self._points, self.coordinates = geometry, vectors_like(x), Coordinates(x)
        self.oracle = Oracle(source, self._points, vectors_like(geometry.at(x).zero()))
        self._first, self._blocks = x, blocks
        ends = accumulate((block.lower.size for block in blocks), initial=0)
        self.rows = [slice(*pair) for pair in pairwise(ends)]
        lower, upper = [b.lower for b in blocks], [b.upper for b in blocks]
        self.limits = np.concatenate(lower), np.concatenate(upper)
        """The lower ones and the upper ones."""
        self.penalty: Penalty | Linear = Linear(np.zeros(self.rows[-1].stop))
        self._known: list[Values] = []
        """At the solver's current point, and at its last trial point."""
        self._own: tuple[Point, Array, Operator | None] = None, None, None
        """The last point that was linearized, with the cost's own gradient and Hessian."""
        self._jacobian: tuple[Point, Array] = None, None
        self._multipliers_near: Callable[[Array], Array] = self.penalty.slope
        """Linear in the constraints' values, about the solver's current point."""

    def use(self, penalty: Penalty | Linear, current: Values) -> None:
        """Go on from this point with other multipliers or weights."""
        self.penalty, self._known = penalty, [current]

    def values(self, x: Point) -> Values:
        """The user's cost and constraints."""
        for known in self._known:
            if known.x is x:
                return known
        found = self._evaluated(x)
        self._known = [*self._known[:1], found]
        return found

    def constraints(self, x: Point) -> Array:
        """The values of all constraints."""
        return np.concatenate([block.value(x) for block in self._blocks])

    def jacobian(self, x: Point) -> Array:
        """Their Jacobian as a dense matrix, for few variables. It is kept for the last point."""
        if self._jacobian[0] is not x:
            parts = [block.jacobian(x).reshape(-1, self.coordinates.size) for block in self._blocks]
            self._jacobian = x, np.vstack(parts)
        return self._jacobian[1]

    def violations(self, values: Values) -> Array:
        """The distance of each constraint from its interval."""
        return abs(values.constraints - values.constraints.clip(*self.limits))

    def cost(self, x: Point) -> float:
        """The augmented Lagrangian itself."""
        _, f, c = self.values(x)
        return f + self.penalty.value(c) if math.isfinite(f) else f

    def derivatives(self, differenced_eps: float) -> Derivatives:
        """Its derivatives, in the form in which the cost has them."""
        own = self.oracle.derivatives
        if own.riemannian_gradient is None and own.riemannian_hessian is None:
            forms = {"euclidean_gradient": self.gradient, "linearize": self._linearize}
        else:
            forms = self._riemannian_forms(own)
        return Derivatives(
            self.cost,
            **forms,  # type: ignore[arg-type]
            gradient_error=max(own.gradient_error, error_of_differences(differenced_eps)),
            eps=max(own.eps, differenced_eps),
            set_sizes=own.set_sizes,
            automatic_hessian=own.automatic_hessian,
            is_stale=self._is_stale,
        )

    def _is_stale(self, x: Point) -> bool:
        """Whether the trace of the cost is stale. The constraints are traced at every point."""
        if is_stale := self.oracle.derivatives.is_stale(x):
            self._known, self._own = [], (None, None, None)
        return is_stale

    def gradient(self, x: Point) -> Vector:
        """The gradient with the current point's active set, so that its differences see no kink."""

        def evaluate() -> Array:
            y = self._multipliers_near(self.constraints(x))
            slope = self.coordinates.flat(self.oracle.euclidean_gradient(x))
            return slope + sum(block.gradient(x, y[rows]) for block, rows in self.each())

        return self.coordinates.vector(
            self._guarded(x, evaluate, self.coordinates.flat(x) * np.nan)
        )

    def _evaluated(self, x: Point) -> Values:
        undefined = Values(x, math.nan, self.limits[0] * math.nan)
        return self._guarded(
            x, lambda: Values(x, self.oracle.cost(x), self.constraints(x)), undefined
        )

    def _guarded(self, x: Point, evaluate: Callable[[], T], undefined: T) -> T:
        """Outside the bounds on a curved manifold, the user's functions are allowed to fail."""
        if isinstance(bounds := self._blocks[-1], CurvedBounds):
            entries = bounds.value(x)
            if ((entries < bounds.lower) | (entries > bounds.upper)).any():
                return evaluate_or(evaluate, undefined)
        return evaluate()

    def _penalty(self, x: Point) -> tuple[Array, Callable[[Array], Array] | None]:
        """The gradient and the Hessian of all but f, in flat coordinates."""
        known = self.values(x)
        self._known = [known]
        c = known.constraints
        y, curvature = self.penalty.slope(c), self.penalty.curvature(c)
        self._multipliers_near = lambda there: y + curvature * (there - c)
        parts = [(b.linearize(x, y[rows]), curvature[rows]) for b, rows in self.each()]
        gradient = sum(part.gradient for part, _ in parts)
        products = [(part.product, d) for part, d in parts if part.product is not None]
        if len(products) < len(parts):
            return gradient, None
        return gradient, lambda v: sum(product(v, d) for product, d in products)

    def _linearize(self, x: Point) -> tuple[Vector, Operator | None]:
        own, flat, vector = self.oracle.derivatives, self.coordinates.flat, self.coordinates.vector
        gradient, penalty = self._penalty(x)
        if self._own[0] is not x:  # new multipliers leave the cost's own derivatives as they are
            self._own = None, None, None
            slope, hessian = self.oracle.linearize_in_ambient_space(x)
            self._own = x, flat(slope), hessian
        _, slope, hessian = self._own
        if hessian is None or penalty is None:
            return vector(gradient + slope), None
        name = own.hessian_name
        return vector(gradient + slope), lambda v: vector(flat(hessian(v), name) + penalty(flat(v)))

    def _riemannian_forms(self, own: Derivatives) -> dict[str, Callable[..., Vector]]:
        vector, last = self.coordinates.vector, dict[str, tuple[Point, Operator]]()

        def plus_own(term: Vector, penalty: Vector) -> Vector:
            term = vectors_like(penalty).conform(term, "riemannian_gradient or riemannian_hessian")
            return map_leaves(operator.add, term, penalty)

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

    def each(self) -> "zip[tuple[Block, slice]]":
        """The blocks, with their rows."""
        return zip(self._blocks, self.rows, strict=True)
