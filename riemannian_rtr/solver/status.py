"""The ways in which a run ends."""

from enum import Enum


class Status(Enum):
    """Why a run ended. Only the first two count as success.

    Attributes
    ----------
    CERTIFIED
        The gradient is within tolerance, and the curvature test passed.
    GRADIENT_TOLERANCE
        With ``certify=False``: the gradient is within tolerance.

        This may be a saddle. Certify it if that matters.
    UNCERTIFIED
        The curvature test neither passed nor led to a lower cost. Or the run is on a plateau,
        where some variables have lost their influence.

        Raise `curvature_tolerance` or `max_certificate_iterations`, or precondition. From a
        plateau, start elsewhere.
    ASYMMETRIC_HESSIAN
        ⟨u, Hv⟩ differs from ⟨Hu, v⟩.

        Run `check_hessian`, and `check_manifold` on a manifold of your own.
    MAX_ITERATIONS
        The run reached `max_iterations`.

        Raise the limit, or resume.
    MAX_TIME
        The run reached `max_time`, in wall-clock seconds.

        Raise the limit, or resume.
    CALLBACK
        The callback returned true.

        Resume if you wish.
    INTERRUPTED
        An exception ended the run. This is the status of its `partial_result`.

        Resume.
    UNBOUNDED
        The cost keeps falling: far beyond its size at the start, or into a singularity, as when
        the variance of a likelihood collapses.

        Check its sign. Add a constraint, a regularizer or a prior.
    WRONG_GRADIENT
        Differences of the cost contradict a gradient that you or automatic differentiation
        gave.

        Run `check_gradient`. Look for ``.item()``, ``.detach()`` or `stop_gradient`.
    RADIUS_COLLAPSED
        Even tiny steps do not do as predicted. The cost has a kink, a singularity or noise
        here.

        If the message calls it non-smooth, smooth it. If it calls it random, two calls at one
        point differed: fix its seed.
    PRECISION_LIMIT
        Rounding keeps the gradient above the tolerance, or hides whether the cost can fall
        further.

        Raise `gradient_tolerance` or leave it to its default, or use higher precision.
    NONFINITE_COST
        Just beyond this point the cost is not finite, or the retraction fails. The minimum may
        lie on the boundary of the domain.

        Choose a manifold or bounds that keep the cost finite.
    NONFINITE_GRADIENT
        The gradient stays NaN or infinite, however the run steps.

        Look for an overflow, a division by zero or a square root of zero.
    NONFINITE_HESSIAN
        A Hessian product is NaN or infinite, although the gradient is finite.

        Look for the same, or give the gradient alone.
    RANK_DEFICIENT
        A point of a fixed-rank manifold has lost rank, and could not be certified.

        Use a lower rank.
    INFEASIBLE
        The constraints cannot all be met near this point.

        Look for a contradiction, or try another start.
    OFF_MANIFOLD
        `x0` is not finite, or not on the manifold. Only `riemannian_rtr.jax.minimize` gives
        this, since it cannot raise on a value.

        Put the start on the manifold.

    Examples
    --------
    >>> import riemannian_rtr as rtr
    >>> result = rtr.minimize(lambda x: x[0], rtr.manifolds.Euclidean(3), seed=0)
    >>> result.status is rtr.Status.UNBOUNDED
    True
    """

    CERTIFIED = "certified"
    GRADIENT_TOLERANCE = "gradient_tolerance"
    UNCERTIFIED = "uncertified"
    ASYMMETRIC_HESSIAN = "asymmetric_hessian"
    MAX_ITERATIONS = "max_iterations"
    MAX_TIME = "max_time"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    UNBOUNDED = "unbounded"
    WRONG_GRADIENT = "wrong_gradient"
    RADIUS_COLLAPSED = "radius_collapsed"
    PRECISION_LIMIT = "precision_limit"
    NONFINITE_COST = "nonfinite_cost"
    NONFINITE_GRADIENT = "nonfinite_gradient"
    NONFINITE_HESSIAN = "nonfinite_hessian"
    RANK_DEFICIENT = "rank_deficient"
    INFEASIBLE = "infeasible"
    OFF_MANIFOLD = "off_manifold"


SUCCESSES = frozenset({Status.CERTIFIED, Status.GRADIENT_TOLERANCE})
STALLS = frozenset(
    {
        Status.UNCERTIFIED,
        Status.ASYMMETRIC_HESSIAN,
        Status.WRONG_GRADIENT,
        Status.RADIUS_COLLAPSED,
        Status.PRECISION_LIMIT,
        Status.NONFINITE_COST,
        Status.NONFINITE_GRADIENT,
        Status.NONFINITE_HESSIAN,
    }
)
"""The failures that may be a symptom of something else, such as a singularity or lost rank."""

_RESUME = "resume with x0=result.point and initial_radius=result.radius"

MESSAGES = {
    Status.CERTIFIED: (
        "Converged: the gradient norm is {gradient_norm:.2g}, and no eigenvalue of the Hessian is "
        "below -{certificate.curvature_tolerance:.2g} (failure probability at most "
        "{options.failure_probability:.2g})."
    ),
    Status.GRADIENT_TOLERANCE: (
        "The gradient norm, {gradient_norm:.2g}, is within the tolerance. The curvature was not "
        "tested (certify=False), so this may be a saddle point."
    ),
    Status.UNCERTIFIED: (
        "The point, at gradient norm {gradient_norm:.2g}, is uncertified: the curvature test "
        "neither passed nor led to a lower cost. Raise curvature_tolerance or "
        "max_certificate_iterations, or give a preconditioner."
    ),
    Status.ASYMMETRIC_HESSIAN: (
        "The Hessian is not symmetric, so nothing can be certified. Find the fault with "
        "riemannian_rtr.diagnostics.check_hessian."
    ),
    Status.MAX_ITERATIONS: (
        "Reached max_iterations={options.max_iterations} with gradient norm {gradient_norm:.2g}. "
        f"Raise the limit, or {_RESUME}."
    ),
    Status.MAX_TIME: (
        "Reached max_time={options.max_time:g} s with gradient norm {gradient_norm:.2g}; the point "
        f"is uncertified. Raise the limit, or {_RESUME}."
    ),
    Status.CALLBACK: f"The callback stopped the run. To go on, {_RESUME}.",
    Status.INTERRUPTED: f"An exception interrupted the run. To go on, {_RESUME}.",
    Status.UNBOUNDED: (
        "The cost appears to be unbounded below: it has fallen to {cost:.3g} and keeps falling. "
        "Check its sign, or add a constraint or a regularizer."
    ),
    Status.WRONG_GRADIENT: (
        "The gradient does not match the slope of the cost. Find the fault with "
        "riemannian_rtr.diagnostics.check_gradient."
    ),
    Status.RADIUS_COLLAPSED: (
        "The run has stalled at gradient norm {gradient_norm:.2g} and radius {radius:.2g}: even "
        "tiny steps do not do what the derivatives predict. Look for noise, a jump or a "
        "singularity in the cost."
    ),
    Status.PRECISION_LIMIT: (
        "Rounding error has stalled the run at gradient norm {gradient_norm:.2g}, where more may "
        "be left to gain. Give exact derivatives, compute in higher precision, or give a "
        "gradient_tolerance that suffices for you."
    ),
    Status.NONFINITE_COST: (
        "The radius collapsed because the cost is not finite, or the retraction fails, just "
        "beyond this point. The minimum may lie on the boundary of the domain, or the cost be "
        "unbounded there. Use a manifold or a parametrization that keeps the cost finite."
    ),
    Status.NONFINITE_GRADIENT: (
        "The gradient is not finite at this point, or just beyond it. Look for an overflow, "
        "a division by zero or a square root of zero in the gradient."
    ),
    Status.NONFINITE_HESSIAN: (
        "A Hessian product was not finite at this point, where the cost and gradient are. Look "
        "for an overflow or a division by zero in the Hessian, or give the gradient alone. If the "
        "cost was still falling, it may be unbounded, as when a variance collapses."
    ),
    Status.RANK_DEFICIENT: (
        "The point has lost rank, so it has left the fixed-rank manifold, at gradient norm "
        "{gradient_norm:.2g}. The solution probably has a lower rank: try a smaller k."
    ),
    Status.INFEASIBLE: (
        "The constraints cannot all be met near this point, where their violation is least. "
        "Look for a contradiction among them, or try another start."
    ),
}
SINGULARITY = (
    "The cost appears to be unbounded below: it has fallen to {cost:.3g} on the way to a singular "
    "point, which rounding hides. A likelihood does so when a variance collapses, on one sample or "
    "for too few samples. Add a prior or a regularizer, or start elsewhere."
)
KINK = (
    "The cost is non-smooth here: its slope jumps, and even tiny steps do not do what the "
    "derivatives predict. Smooth it."
)
PLATEAU = (
    "The run has reached a plateau, on which some variables have almost no influence on the "
    "cost. It is not a minimizer. Start elsewhere, or give a smaller initial_radius."
)
DEGENERATE_BOUNDS = (
    "The claim leaves out variables that lie on bounds with negligible multipliers. A search "
    "found no way down that moves them, but cannot exclude one."
)
RANDOM_COST = (
    "The cost is random: two calls at one point differ by {change:.2g}. Make it deterministic, "
    "for example by fixing its minibatch or its seed, or by turning dropout off."
)
TOLERANCE_BELOW_ROUNDING = (
    "Rounding error keeps the gradient norm at {gradient_norm:.2g}, above "
    "gradient_tolerance={tolerance:.2g}. Raise the tolerance, leave it to its default, or compute "
    "in higher precision."
)


class Halt(Exception):
    """Ends the run from inside an inner loop."""

    def __init__(self, status: Status) -> None:
        super().__init__(status.value)
        self.status = status
