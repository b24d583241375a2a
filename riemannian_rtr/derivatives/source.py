"""The one form in which all sources hand over a cost and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..arrays.structure import Structure
from ..arrays.types import Array, Cost, Gradient, Operator, Point, PointOperator, Vector

TRACING_ERRORS = (TypeError, ValueError, AttributeError, IndexError, RuntimeError, AssertionError)
"""What code raises when it meets a traced array that it was not written for."""


class GaussNewton(NamedTuple):
    """JᵀJ at one point, for a sum of squares. The weights of a loss are part of J."""

    product: Operator
    first_order: Operator
    """The part of the true Hessian that needs J alone. With a loss, it is not `product`."""
    frozen_gradient: Gradient
    """y ↦ J(y)ᵀr, for this point's r. Its derivative is the other part."""
    remainder: Callable[[Vector, Point], Vector]
    """(v, y) ↦ Jᵀ(r(y) − r − Jv), for a step v that has led to y."""
    forward: Operator
    """v ↦ Jv, on flat ambient vectors."""
    matrix: Array
    """J, dense or sparse; None unless it is at hand."""
    row_sizes: Array
    """The number of entries in each row of the user's residuals."""


@dataclass(frozen=True)
class Derivatives:
    """At least one form of the gradient is present. Riemannian forms take precedence.

    Without a Hessian in any form, its products come from finite differences.
    """

    cost: Cost
    euclidean_gradient: Gradient | None = None
    linearize: Callable[[Point], tuple[Vector, Operator | None]] | None = None
    """The Euclidean gradient, and the Euclidean Hessian as a function, at one point."""
    riemannian_gradient: Gradient | None = None
    riemannian_hessian: PointOperator | None = None
    cost_name: str = "cost"
    """What the user calls the cost, for error messages; likewise the next two."""
    gradient_name: str = "euclidean_gradient"
    hessian_name: str = "euclidean_hessian"
    gradient_error: float = 0.0
    """The relative error of a gradient that comes from finite differences itself."""
    eps: float = 0.0
    """The rounding error of the values behind such a gradient. It may exceed that of the point."""
    set_sizes: Callable[[Array], None] | None = None
    """Tells such a gradient the length on which each variable acts, if it needs that."""
    automatic_hessian: bool = False
    """Whether a library derived the Hessian, so that a fault in it is not the user's choice."""
    is_disconnected: Callable[[], bool] = lambda: False
    """Whether the library found no path from the argument to the value of the cost."""
    is_stale: Callable[[Point], bool] = lambda x: False
    """Whether the derivatives just given at x rest on a trace that no longer holds."""
    can_give_last_only: bool = False
    """Whether a Hessian product takes ``last_only=True``, and then spares itself all parts of its
    result but the last."""
    gauss_newton: Callable[[Point], GaussNewton | None] | None = None
    """For a sum of squares, that at the point which was just linearized."""


Source = Callable[[Point, Structure], Derivatives]
"""Makes the derivatives on our plain tuples, once the types and shapes of points are known."""


@dataclass(frozen=True)
class MatrixProduct:
    """The product with a real matrix, dense or sparse, that may be factored."""

    matrix: Array

    def __call__(self, v: Array) -> Array:
        return self.matrix.dot(v)


class NoSecondDerivative(Exception):
    """A library's Hessian product has failed for good. Later points come without one."""
