"""The ways in which a run ends."""

from enum import Enum


class Status(Enum):
    """Why a run ended. Only the first two count as success."""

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
        "tiny steps do not do what the derivatives predict. The cost may be non-smooth, singular "
        "or noisy here. Smooth it."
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
        "for an overflow or a division by zero in the Hessian, or give the gradient alone."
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
