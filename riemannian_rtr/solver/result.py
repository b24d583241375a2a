"""What a run reports."""

from dataclasses import dataclass, field

from ..arrays.types import Array, Point
from .status import Status


@dataclass(frozen=True)
class Iteration:
    """A row of `Result.history`: the state at the end of one iteration.

    Attributes
    ----------
    iteration : int
        Its number, counted from 1.
    cost : float
        The cost at the current point.
    gradient_norm : float
        The norm of the Riemannian gradient there.
    radius : float
        The trust-region radius for the next iteration.
    rho : float
        The trial step's actual decrease over the predicted one. It is −inf if the trial point
        had no finite cost or gradient.
    accepted : bool
        Whether the run moved to the trial point.
    step_norm : float
        The length of the trial step, in the manifold's metric.
    inner_stop : str
        Why conjugate gradients stopped: "residual", "boundary", "negative curvature" or
        "iteration limit". Other kinds of step are "saddle escape", along the least curvature or a
        random vector; "edge escape", a Euclidean gradient step away from the manifold's
        boundary; and "Newton", with constraints.
    inner_iterations : int
        The conjugate-gradient iterations of the run so far.
    hessian_products : int
        The Hessian products of the run so far.
    time : float
        The seconds of wall-clock time since the run began.
    factorizations : int
        The factorizations of the Hessian in the run so far, with those that found it indefinite.
    """

    iteration: int
    cost: float
    gradient_norm: float
    radius: float
    rho: float
    accepted: bool
    step_norm: float
    inner_stop: str
    inner_iterations: int
    hessian_products: int
    time: float
    factorizations: int = field(default=0, kw_only=True)


@dataclass(frozen=True)
class State(Iteration):
    """What a callback receives: the point, and all the attributes of an `Iteration`.

    Attributes
    ----------
    point : point
        The current point, in the form of `x0`.

    Examples
    --------
    >>> import riemannian_rtr as rtr
    >>> sphere = rtr.manifolds.Sphere(3)
    >>> def is_low_enough(state):
    ...     return state.cost < -0.5
    >>> rtr.minimize(lambda x: x[0], sphere, [0, 1, 0], callback=is_low_enough, seed=0).status
    <Status.CALLBACK: 'callback'>
    """

    point: Point


@dataclass(frozen=True)
class Certificate:
    """The claim that the gradient is small, and no eigenvalue of the Hessian is below −ε.

    Both are Riemannian, at `Result.point`. A saddle whose curvature is above −ε may pass.

    Attributes
    ----------
    curvature_tolerance : float
        The ε of the claim.
    failure_probability : float
        A bound on the chance that a run ends with a false claim.
    hessian_products : int
        The products that the passing test took.
    approximate : bool
        True if the proof's assumptions are not known to hold, as with finite differences. The
        result's message then says why.
    gradient_tolerance : float or None
        The gradient norm is at most this. It is None in a stored result that did not record it.

    Examples
    --------
    >>> import riemannian_rtr as rtr
    >>> sphere = rtr.manifolds.Sphere(3)
    >>> result = rtr.minimize(lambda x: x[0], sphere, curvature_tolerance=1e-8, seed=0)
    >>> result.certificate.curvature_tolerance, result.certificate.approximate
    (1e-08, False)
    """

    curvature_tolerance: float
    failure_probability: float
    hessian_products: int
    approximate: bool = False
    gradient_tolerance: float | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of a run. It is frozen, and later releases will load its pickle.

    Attributes
    ----------
    point : point
        The last accepted point, with the type, dtype and device of `x0`. A run with constraints
        that fails returns its most feasible point instead.
    cost : float
        The cost there.
    gradient_norm : float
        The norm of the Riemannian gradient there. With constraints it is the Lagrangian's.
    radius : float
        The next trust-region radius. To resume, pass it as `initial_radius`, with `point` as
        `x0`.
    iterations : int
        The number of steps that were tried.
    success : bool
        True for the statuses `CERTIFIED` and `GRADIENT_TOLERANCE` alone.
    status : Status
        Why the run ended.
    message : str
        The same in words, with any warnings and what to try.
    certificate : Certificate or None
        What was proved of the curvature. It is None unless the test passed.
    history : tuple of Iteration
        A row for each iteration. It holds no points, and ``pandas.DataFrame(result.history)``
        works.
    cost_evaluations, gradient_evaluations, hessian_products : int
        The totals of the run, the certificate included.
    time : float
        The seconds of wall-clock time that the run took.
    constraint_violation : float
        The largest violation, in its constraint's own units. It is 0 without constraints.
    multipliers : tuple of arrays
        The Lagrange multipliers y of each constraint c, signed so that ∇f + Σ yᵢ∇cᵢ vanishes on
        the tangent space. So y ≥ 0 at an upper limit, and y ≤ 0 at a lower one.
    bound_multipliers : point or None
        Those of the bounds, with the same signs, in the form of the point.

    Examples
    --------
    >>> import riemannian_rtr as rtr
    >>> sphere = rtr.manifolds.Sphere(3)
    >>> result = rtr.minimize(lambda x: x[0], sphere, seed=0)
    >>> result.success, result.status.name, round(result.cost, 6)
    (True, 'CERTIFIED', -1.0)
    >>> len(result.history) == result.iterations
    True
    """

    point: Point
    cost: float
    gradient_norm: float
    radius: float
    iterations: int
    success: bool
    status: Status
    message: str
    certificate: Certificate | None
    history: tuple[Iteration, ...]
    cost_evaluations: int
    gradient_evaluations: int
    hessian_products: int
    time: float
    constraint_violation: float = 0.0
    multipliers: tuple[Array, ...] = ()
    bound_multipliers: Point | None = None

    def __repr__(self) -> str:
        return (
            f"Result(success={self.success}, status={self.status.name}, cost={self.cost:.10g}, "
            f"gradient_norm={self.gradient_norm:.2g}, iterations={self.iterations}, "
            f"hessian_products={self.hessian_products}, time={self.time:.3g})"
        )
