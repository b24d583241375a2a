"""What a run reports."""

from dataclasses import dataclass

from ..arrays.types import Array, Point
from .status import Status


@dataclass(frozen=True)
class Iteration:
    """A row of the history: the state at the end of one iteration."""

    iteration: int
    """Counted from 1."""
    cost: float
    gradient_norm: float
    radius: float
    """The radius for the next iteration."""
    rho: float
    """Actual over predicted decrease; −inf if the trial point had no finite cost or gradient."""
    accepted: bool
    step_norm: float
    """The length of the trial step in the manifold's metric."""
    inner_stop: str
    """'residual', 'boundary', 'negative curvature', 'iteration limit', 'saddle escape',
    'edge escape' or, with constraints, 'Newton'."""
    inner_iterations: int
    """Cumulative, as are the two fields below."""
    hessian_products: int
    time: float


@dataclass(frozen=True)
class State(Iteration):
    """What a callback receives: the fields of the history row, and the current point."""

    point: Point


@dataclass(frozen=True)
class Certificate:
    """The claim that no eigenvalue of the Riemannian Hessian is below −ε."""

    curvature_tolerance: float
    """ε"""
    failure_probability: float
    """A bound on the chance that a run ends with a false claim."""
    hessian_products: int
    """Those of the test that passed."""
    approximate: bool = False
    """True if the proof's assumptions are not known to hold, as with finite differences."""
    gradient_tolerance: float | None = None
    """The gradient norm is at most this. None in a stored result that did not record it."""


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of a run."""

    point: Point
    """The last accepted one, or the best if a constrained run fails. It has the type, dtype and
    device of `x0`."""
    cost: float
    gradient_norm: float
    """Of the Riemannian gradient; with constraints, the Lagrangian's."""
    radius: float
    """Pass it as `initial_radius`, with `point` as `x0`, to resume."""
    iterations: int
    success: bool
    """True for the statuses `CERTIFIED` and `GRADIENT_TOLERANCE` alone."""
    status: Status
    message: str
    """Why the run ended, and what to try."""
    certificate: Certificate | None
    """None unless the test of the curvature passed."""
    history: tuple[Iteration, ...]
    """A row for each iteration."""
    cost_evaluations: int
    gradient_evaluations: int
    hessian_products: int
    """All of them, the certificate's included."""
    time: float
    """In seconds."""
    constraint_violation: float = 0.0
    """The largest, in its constraint's own units."""
    multipliers: tuple[Array, ...] = ()
    """One for each constraint, signed so that ∇f + Σ yᵢ∇cᵢ vanishes on the tangent space."""
    bound_multipliers: Point | None = None
    """Likewise for the bounds, in the form of the point."""

    def __repr__(self) -> str:
        return (
            f"Result(success={self.success}, status={self.status.name}, cost={self.cost:.10g}, "
            f"gradient_norm={self.gradient_norm:.2g}, iterations={self.iterations}, "
            f"hessian_products={self.hessian_products}, time={self.time:.3g})"
        )
