"""The user's functions. Every call passes through here, to be counted and checked."""

from collections.abc import Callable
from typing import NamedTuple

from ..arrays.numbers import real_number
from ..arrays.types import Gradient, Operator, Point, Vector
from ..arrays.vectors import Vectors
from ..cached import cached
from ..derivatives import Derivatives
from ..manifolds import TangentSpace


class Gradients(NamedTuple):
    riemannian: Vector
    euclidean: Vector | None
    """None if the user gave the Riemannian form alone."""


class Oracle:
    def __init__(self, source: Callable[[], Derivatives], points: Vectors, tangents: Vectors):
        self._source = source
        self.gradient_factor = self.hessian_factor = 1.0
        self.points, self.tangents = points, tangents
        self.cost_evaluations = self.gradient_evaluations = 0
        self._largest_cost = 0.0

    @cached
    def derivatives(self) -> Derivatives:
        # Made on first use, since JAX calls the cost to trace it, and that is part of the run.
        derivatives = self._source()
        del self._source  # it holds the start
        return derivatives

    def set_factors(self, gradient: float, hessian: float) -> None:
        """Multiply the derivatives that the user wrote, in all later models."""
        self.gradient_factor, self.hessian_factor = gradient, hessian

    def cost(self, x: Point) -> float:
        self.cost_evaluations += 1
        value = self.derivatives.cost(x)
        if isinstance(value, float):
            return float(value)
        name = self.derivatives.cost_name
        number = real_number(value, name, self.points.eps, self._largest_cost)
        self._largest_cost = max(self._largest_cost, abs(number))
        return number

    def linearize(self, space: TangentSpace) -> tuple[Gradients, Operator | None]:
        """The gradient at a point, and the Euclidean Hessian if the source has one."""
        euclidean = product = None
        if self.derivatives.linearize is None and self.derivatives.riemannian_gradient is not None:
            self.gradient_evaluations += 1
        else:
            euclidean, product = self.linearize_in_ambient_space(space.x)
        return Gradients(self._converted(space, euclidean), euclidean), product

    def linearize_in_ambient_space(self, x: Point) -> tuple[Vector, Operator | None]:
        """The Euclidean gradient, and the Euclidean Hessian if the source has one."""
        given = self.derivatives
        # Copied, because the user's function may reuse its buffer.
        if given.linearize is None:
            return self.points.copy(self.euclidean_gradient(x)), None
        self.gradient_evaluations += 1
        gradient, product = given.linearize(x)
        gradient = self._rescaled(self.points.conform(gradient, given.gradient_name))
        return self.points.copy(gradient), product

    def euclidean_gradient(self, x: Point, substitute: Gradient | None = None) -> Vector:
        given = self.derivatives
        self.gradient_evaluations += 1
        if (function := substitute or given.euclidean_gradient) is not None:
            gradient = function(x)
        else:
            assert given.linearize is not None
            gradient = given.linearize(x)[0]
        return self._rescaled(self.points.conform(gradient, given.gradient_name))

    def riemannian_gradient(
        self, space: TangentSpace, substitute: Gradient | None = None
    ) -> Vector:
        if self.derivatives.riemannian_gradient is None:
            return self._converted(space, self.euclidean_gradient(space.x, substitute))
        self.gradient_evaluations += 1
        return self._converted(space, None)

    def _rescaled(self, euclidean: Vector) -> Vector:
        # Beside a Riemannian gradient, the Euclidean one is derived, and right as it is.
        if self.gradient_factor == 1 or self.derivatives.riemannian_gradient is not None:
            return euclidean
        return self.points.scaled(self.gradient_factor, euclidean)

    def _converted(self, space: TangentSpace, euclidean: Vector) -> Vector:
        given = self.derivatives.riemannian_gradient
        if given is not None:
            gradient = self.tangents.conform(given(space.x), "riemannian_gradient")
            gradient = self.tangents.scaled(self.gradient_factor, gradient)
        else:
            gradient = self.tangents.conform(space.gradient(euclidean), "manifold.projection")
        # In a flat space this is the copy that was just made.
        return gradient if gradient is euclidean else self.tangents.copy(gradient)
