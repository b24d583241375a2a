"""What the solver asks of a problem."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

from ..arrays.types import Operator, Point, Vector
from ..derivatives import Derivatives
from .blockwise import Layout
from .box import Box
from .clock import Clock, Processes
from .model import LocalModel

SMALL_DIM = 50
"""The largest dimension at which the Hessian of a badly scaled problem is assembled at every
point."""


class EuclideanStep(NamedTuple):
    """A step along the Euclidean gradient, which no retraction takes."""

    point: Point
    cost: float
    decrease: float
    """What the slope predicts."""
    norm: float


class Problem(Protocol):
    """A cost on a manifold, with its derivatives, and the counts of their use."""

    hessian_products: int
    factorizations: int
    largest: float
    """The largest finite number in the precision of the point."""
    dim: int
    layout: Layout
    is_flat: bool
    """Whether all entries are Euclidean."""
    box: Box | None
    """The bounds on Euclidean entries. Nothing is evaluated outside them."""
    is_small: bool
    """Whether there are few variables, all real, Euclidean, and held by this process."""
    is_built_in: bool
    """Whether all formulas of the geometry are this package's own."""
    is_preconditioned: bool
    compact: bool
    metric_is_unbounded: bool
    """Whether the metric grows without bound towards a boundary of the manifold."""
    typical_distance: float
    clock: Clock
    processes: Processes

    unflatten: Callable[[Point], Point]
    """Gives a point the user's own containers."""

    @property
    def eps(self) -> float:
        """The rounding error of the point, or of the cost if that is known to be coarser."""

    @property
    def members(self) -> Any:
        """The `Members` of each factor, nested like the layout."""

    def cost(self, x: Point) -> float: ...

    def try_step(self, x: Point, v: Vector) -> tuple[Point, float]:
        """The retracted point and its cost, which is +inf if either cannot be had."""

    @property
    def cost_evaluations(self) -> int: ...

    @property
    def gradient_evaluations(self) -> int: ...

    @property
    def derivatives(self) -> Derivatives:
        """For what it tells of the source. The solver never calls the functions in it."""

    def model_at(self, x: Point) -> LocalModel: ...

    def by_differences(self, model: LocalModel, why: str) -> LocalModel:
        """The same model, with finite differences for its Hessian."""

    def caveat(self, model: LocalModel) -> str:
        """Why a certificate from this model would be approximate; empty if it would not."""

    def size(self, x: Point) -> float:
        """The Frobenius norm of a point."""

    def euclidean_gradient_norm(self, x: Point, model: LocalModel) -> float:
        """The gradient's norm; where the metric is unbounded, that of the Euclidean gradient."""

    def counted(self, product: Operator) -> Operator:
        """The same Hessian product, with its calls counted and subject to `max_time`."""

    def count_a_factorization(self) -> None:
        """Count one that is about to begin, subject to `max_time`."""

    def probe(self, x: Point, v: Vector) -> float:
        """The cost after a step that is only a measurement; +inf also if the cost raises there."""

    def euclidean_steps(self, x: Point, model: LocalModel, least: float) -> Iterator[EuclideanStep]:
        """Ever shorter Euclidean gradient steps, while they predict a decrease above `least`."""
