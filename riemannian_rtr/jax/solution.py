"""What a compiled solve returns, and the meaning of its status."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from ..arrays.types import Array, Point
from ..solver.status import Status

RUNNING = -1
_MESSAGES = {
    Status.CERTIFIED: (
        "Converged: the gradient is within tolerance, and no eigenvalue of the Hessian is below "
        "-solution.curvature_tolerance."
    ),
    Status.MAX_ITERATIONS: "Reached max_iterations. Raise it, or resume with x0=solution.point.",
    Status.UNCERTIFIED: (
        "The curvature test neither passed nor led to a lower cost. Raise curvature_tolerance or "
        "max_certificate_iterations, or give a preconditioner. Or the Hessian contradicts the "
        "gradient: look for a stop_gradient, a wrong custom rule, or a loose ODE tolerance."
    ),
    Status.UNBOUNDED: (
        "The cost appears to be unbounded below. Check its sign, or add a regularizer."
    ),
    Status.RADIUS_COLLAPSED: (
        "The run has stalled: even tiny steps do not do what the derivatives predict. The cost may "
        "be non-smooth, noisy or not finite nearby. riemannian_rtr.minimize can name the cause."
    ),
    Status.PRECISION_LIMIT: (
        "Rounding error keeps the gradient norm above gradient_tolerance, or hides whether the "
        "cost can fall further. Raise the tolerance, centre the data, or compute in higher "
        "precision."
    ),
    Status.NONFINITE_COST: "The cost is not finite at x0. Look for a NaN in the data.",
    Status.NONFINITE_GRADIENT: (
        "The gradient is not finite at this point. Look for a division by zero, a square root of "
        "zero, or repeated eigenvalues in a decomposition."
    ),
    Status.NONFINITE_HESSIAN: (
        "A Hessian product is not finite at this point, or the preconditioner is not positive "
        "definite. Look for an overflow or a division by zero."
    ),
    Status.OFF_MANIFOLD: "x0 is not finite, or not on the manifold. Put it there first.",
}
_STATUSES = tuple(_MESSAGES)
"""A code is an index into this. Users store codes, so a new status goes last."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Solution:
    """The outcome of `minimize`: a tree of arrays. Under `jax.vmap` each gains the batch's axis.

    Attributes
    ----------
    point : point
        The last accepted point, with the structure and dtype of `x0`.
    cost : float array
        The cost there.
    gradient_norm : float array
        The norm of the Riemannian gradient there. It is infinite if the start was refused.
    success : bool array
        Whether the point is certified.
    status : int array
        Why the run ended. 0 is success, and `describe` turns each value into a `Status` and a
        message.
    iterations : int array
        The number of steps that were tried.
    hessian_products : int array
        The number of products, with those of the scaling and the certificate.
    curvature_tolerance : float array
        No eigenvalue of the Hessian is below minus this. It is infinite without success.
    aux : tree of arrays
        With ``has_aux=True``, the cost's second output at `point`. Otherwise None.
    """

    point: Point
    cost: Array
    gradient_norm: Array
    success: Array
    status: Array
    iterations: Array
    hessian_products: Array
    curvature_tolerance: Array
    aux: Any = None


def describe(status: Any) -> tuple[Status, str]:
    """Turn the status of one solve into a `Status` and a message. Call it outside `jax.jit`.

    Parameters
    ----------
    status : int or array without axes
        ``solution.status``, or for a batch ``solution.status[i]``.

    Returns
    -------
    status : Status
        Why the run ended.
    message : str
        What happened, and what to try.

    Examples
    --------
    >>> from riemannian_rtr.jax import describe
    >>> describe(0)[0]
    <Status.CERTIFIED: 'certified'>
    """
    if jnp.ndim(status) or int(status) not in range(len(_STATUSES)):
        raise ValueError(f"status must be that of one solve, as solution.status[i], not {status}.")
    return _STATUSES[int(status)], _MESSAGES[_STATUSES[int(status)]]


def code_of(status: Status) -> int:
    """The integer that stands for a status."""
    return _STATUSES.index(status)


def first_status(*cases: tuple[Array, Status]) -> Array:
    """The code of the first status whose condition holds; `RUNNING` if none does."""
    code = jnp.int32(RUNNING)
    for holds, status in reversed(cases):
        code = jnp.where(holds, code_of(status), code)
    return code
