"""One fit: the source of its derivatives, and its result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import library_of
from ..arrays.coordinates import Coordinates
from ..arrays.structure import Structure
from ..arrays.types import Array, Point
from ..arrays.vectors import vectors_like
from ..constraints.bounds import split_bounds
from ..derivatives import Derivatives
from ..derivatives.differences import error_of_differences
from ..modeling.containers import StartingPoint, flattened_start, geometry_for
from ..modeling.manifold_problem import ManifoldProblem
from ..solver.blockwise import multiply
from ..solver.box import Box
from ..solver.problem import SMALL_DIM
from ..solver.result import Result
from .cost import SumOfSquares, Values
from .covariance import Sensitivity
from .differences import ByDifferences
from .jacobians import Automatic, Given, Jacobian
from .losses import Loss
from .residuals import Residuals, map_parts
from .result import LeastSquaresResult
from .sensitivity import sensitivity_at


class Fit:
    """The user's arguments. Its `source` is called once, when the form of the point is known."""

    def __init__(
        self,
        function: Callable[[Point], Any],
        manifold: Any,
        jacobian: Callable[[Point], Any] | str | None,
        loss: tuple[Loss | None, float],
        bounds: Any,
        jit: bool,
    ) -> None:
        self._function, self._manifold, self._jacobian = function, manifold, jacobian
        self._loss, self._bounds, self._jit = loss, bounds, jit
        self._start: StartingPoint | None = None

    def source(self, like: Point, structure: Structure) -> Derivatives:
        """The derivatives of the cost."""
        x0 = structure.unflatten(like)
        geometry = flattened_start(geometry_for(self._manifold, x0), x0).geometry
        self._start = StartingPoint(geometry, like, structure)
        self._box = split_bounds(self._bounds, self._start)[0]
        self._residuals = Residuals(structure.of_points(self._function))
        jacobian = self._source_of_the_jacobian(like, structure)
        self._squares = SumOfSquares(self._residuals, jacobian, *self._loss, like)
        more: dict[str, Any] = {"automatic_hessian": self._jacobian is None}
        if isinstance(jacobian, ByDifferences):
            eps = jacobian.measure_precision(like)
            more |= {"eps": eps, "gradient_error": error_of_differences(eps)}
        self._derivatives = self._squares.derivatives(**more)
        return self._derivatives

    def result(self, result: Result) -> LeastSquaresResult:
        """The solver's result, with the residuals and the way to the covariance."""
        assert self._start is not None
        _, like, structure = self._start
        vectors = vectors_like(like)
        x = vectors.copy(vectors.conform(structure.flatten(result.point, "x"), "x"))
        residuals = map_parts(
            lambda part: library_of(part).floating_copy(part), self._function(result.point)
        )
        values = self._squares.values_of(x, self._residuals.flat(residuals))
        later = partial(self._sensitivity, values)
        # Where J is at hand it is taken now, before the user's data can change.
        is_cheap = self._jacobian is not None or Coordinates(like).size <= SMALL_DIM
        sensitivity = later() if is_cheap else later
        return LeastSquaresResult(
            **vars(result) | {"cost_evaluations": self._residuals.calls + 1},
            residuals=np.array(residuals) if _is_list_of_numbers(residuals) else residuals,
            _sensitivity=sensitivity,
        )

    def _sensitivity(self, then: Values) -> Sensitivity | str:
        assert self._start is not None
        values = self._squares.evaluated(then.point)
        allowed = np.sqrt(self._residuals.eps) * abs(then.residuals).max()
        if not abs(values.residuals - then.residuals).max() <= allowed:
            return (
                "the residuals at its point have changed since the fit. Ask before the data change"
            )
        problem = ManifoldProblem(self._start, lambda *_: self._derivatives, box=self._box)
        return sensitivity_at(problem, values)

    def _source_of_the_jacobian(self, like: Point, structure: Structure) -> Jacobian:
        if self._jacobian is None:
            return Automatic(self._residuals, like, structure, self._jit)
        if callable(self._jacobian):
            return Given(structure.of_points(self._jacobian), Coordinates(like).size)
        return ByDifferences(self._residuals, like, _flat_limits(self._box, like))


def _flat_limits(box: Box | None, like: Point) -> tuple[Array, Array] | None:
    if box is None:
        return None
    at = Coordinates(like)
    ones = at.vector(np.ones(at.size))
    return at.flat(multiply(box.lower, ones)), at.flat(multiply(box.upper, ones))


def _is_list_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(
        isinstance(part, np.ndarray) and not part.ndim for part in value
    )
