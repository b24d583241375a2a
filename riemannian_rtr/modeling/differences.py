"""Hessian products as differences of the gradient."""

from ..arrays.types import Point, Vector
from ..arrays.vectors import Vectors
from ..cached import cached
from ..derivatives.source import GaussNewton
from ..manifolds.shared.geometry import Geometry, as_tuples
from ..manifolds.shared.tangent_space import HessianConversion, TangentSpace
from .oracle import Gradients, Oracle
from .retraction import Retraction


class GradientDifferences:
    """Differences at one point. It holds no tape, and prepares nothing before its first product."""

    def __init__(
        self,
        geometry: Geometry,
        oracle: Oracle,
        retraction: Retraction,
        space: TangentSpace,
        gradients: Gradients,
        convertible: bool,
        squares: GaussNewton | None = None,
    ) -> None:
        """Given `squares`, JᵀJ is exact, and the error shrinks with the residuals."""
        self._squares, self._gradient = squares, squares.frozen_gradient if squares else None
        self._geometry, self._oracle, self._retraction = geometry, oracle, retraction
        self._space, self._gradients = space, gradients
        self._convertible = convertible and gradients.euclidean is not None

    def transports(self) -> bool:
        """Whether the gradients are compared across tangent spaces, or in the ambient one."""
        return self._convert is None

    def product(self, v: Vector, t: float) -> Vector:
        """The difference quotient over the step tv."""
        space, quotient = self._space, self._quotient(v, t)
        if self._squares is None:
            return quotient
        exact = space.gradient(self._squares.first_order(space.embedding(v)))
        return self._oracle.tangents.axpy(1.0, exact, self._oracle.tangents.copy(quotient))

    def _quotient(self, v: Vector, t: float) -> Vector:
        oracle, space = self._oracle, self._space
        if self._convert is not None:
            y = oracle.points.axpy(t, space.embedding(v), oracle.points.copy(space.x))
            there = oracle.euclidean_gradient(y, self._gradient)
            return self._convert(_quotient(oracle.points, there, self._gradients.euclidean, t), v)
        there = self._transported(self._retraction.retract(space.x, oracle.tangents.scaled(t, v)))
        return space.reproject(_quotient(oracle.tangents, there, self._gradients.riemannian, t))

    @cached
    def _convert(self) -> HessianConversion | None:
        return self._space.hessian(self._gradients.euclidean) if self._convertible else None

    def _transported(self, y: Point) -> Vector:
        gradient = self._oracle.riemannian_gradient(self._geometry.at(y), self._gradient)
        return as_tuples(self._geometry.transport(y, self._space.x, gradient))


def _quotient(vectors: Vectors, there: Vector, here: Vector, t: float) -> Vector:
    # Subtracting before scaling keeps the difference free of further rounding.
    return vectors.scaled(1 / t, vectors.axpy(-1.0, here, vectors.copy(there)))
