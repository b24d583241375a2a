"""A problem at one point, as the diagnostics look at it."""

import math
from typing import Any

from ..arrays.types import Cost, Vector
from ..cached import cached
from ..derivatives import source_of
from ..derivatives.given import DERIVATIVE_NAMES, given
from ..derivatives.source import NoSecondDerivative
from ..modeling.containers import geometry_for
from ..modeling.initial_point import generator, snapped, starting_point
from ..modeling.manifold_problem import ManifoldProblem
from ..solver.blockwise import Blockwise, multiply
from ..solver.iterate import Iterate
from ..solver.model import LocalModel
from ..solver.probes import quadratic_range
from ..solver.scale import Scale
from ..solver.scaling.length import entry_lengths
from ..validation import flag, refuse_unknown

_LENGTH_RANGE = 1e3
"""The ratio of the cost's length scale to the default step, beyond which the checks follow it."""


class Probe:
    def __init__(
        self, cost: Cost, manifold: Any, x0: Any, seed: Any, derivatives: dict[str, Any]
    ) -> None:
        refuse_unknown(derivatives, ("x0", "seed", "jit", *DERIVATIVE_NAMES))
        functions = dict(derivatives)
        jit = flag("jit", functions.pop("jit", True))
        source = source_of(cost, given(cost, **functions), jit=jit)
        self.rng = generator(seed)
        start = starting_point(geometry_for(manifold, x0), x0, self.rng)
        self.geometry, self.problem = start.geometry, ManifoldProblem(start, source)
        self.x = snapped(self.geometry, start.point, self.problem.cost)
        self.cost = self.problem.cost(self.x)
        if not math.isfinite(self.cost):
            raise ValueError(f"cost is {self.cost} at x0. Choose a point where it is finite.")
        self.model = self._model()
        if self.problem.derivatives.automatic_hessian:
            try:
                self.model.hessian(self.model.gradient)
            except NoSecondDerivative:
                self.model = self._model()

    def _model(self) -> LocalModel:
        """The model at x. Finite differences, if it needs them, get steps that suit the point."""
        here = Iterate.at(self.problem, self.rng, self.x, self.cost, Scale())
        if here.unscaled.hessian_error and self.geometry.dim:
            v = here.unscaled.random_direction(self.rng)
            metrics = here.unscaled.metrics
            here = here.with_scale(weights=metrics and metrics.weights(v), length=self.span(v))
        return here.model

    def direction(self) -> Vector:
        return self.model.random_direction(self.rng)

    def balanced_direction(self) -> Vector:
        """A random unit vector that moves each of few variables in proportion to its own size."""
        v = multiply(self._entry_lengths, self.direction())
        return self.model.vectors.scaled(1 / self.model.norm(v), v)

    @cached
    def _entry_lengths(self) -> Blockwise:
        return entry_lengths(self.problem, self.x, self.cost) if self.problem.is_small else 1.0

    def extent(self, direction: Vector) -> float:
        """The length of a step along a unit vector that is as large as the point itself."""
        entries = self.problem.tangents.norm(direction)
        return self.problem.size(self.x) / entries if entries else 0.0

    def span(self, direction: Vector) -> float:
        """The longest step along a unit vector that a check takes."""

        def line(t: float) -> float:
            return (
                self.problem.probe(self.x, self.problem.tangents.scaled(t, direction)) - self.cost
            )

        usual = max(1.0, self.extent(direction))
        length, is_quadratic = quadratic_range(line, usual, self.cost, self.problem.eps)
        return (
            usual
            if is_quadratic or usual / _LENGTH_RANGE < length < usual * _LENGTH_RANGE
            else length
        )

    def product(self, v: Vector) -> Vector:
        return self.model.vectors.copy(self.model.hessian(v))

    def distance(self, u: Vector, v: Vector) -> float:
        """‖u − v‖ by entries, since the metric need not apply off the tangent space."""
        vectors = self.model.vectors
        return vectors.norm(vectors.axpy(-1.0, v, vectors.copy(u)))
