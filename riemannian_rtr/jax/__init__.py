"""The solver as a pure JAX function, for `jax.jit`, `jax.vmap` and `jax.grad`."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax.numpy as jnp

from ..arrays.jax import usual_promotion
from ..arrays.types import Array, Point, PointOperator
from ..manifolds.protocol import Manifold
from ..solver.status import Status
from ..stored import stored_under
from ..validation import flag
from . import arguments
from .implicit import differentiable
from .loop import solve
from .model import Problem
from .solution import Solution, code_of, describe
from .tracing import run_compiled

__all__ = ["Solution", "describe", "minimize"]

stored_under(__name__, Solution)


def minimize(
    cost: Callable[..., Array],
    manifold: Manifold | None,
    x0: Point,
    args: Sequence[Any] = (),
    *,
    has_aux: bool = False,
    autodiff: Literal["reverse", "forward"] = "reverse",
    key: Array | None = None,
    preconditioner: PointOperator | None = None,
    **options: Any,
) -> Solution:
    """Find and certify a local minimizer in one compiled loop, which JAX can transform.

    Parameters
    ----------
    cost : callable
        ``cost(x, *args)`` returns a real number. It is written in `jax.numpy`, and may close
        over traced values.
    manifold : Manifold or None
        One of ours without a sparse matrix, or your own in `jax.numpy`. With None, every floating
        leaf of `x0` is Euclidean, and all others are held.
    x0 : point
        The start: an array or any pytree, such as a dict, a dataclass or an Equinox module. Its
        dtype sets the precision.
    args : tuple, optional
        Further arguments of the cost.
    has_aux : bool, default False
        Whether the cost returns a pair ``(value, aux)``. `aux` is any tree of arrays.
    autodiff : {"reverse", "forward"}, default "reverse"
        The mode in which JAX differentiates the cost. Forward mode takes a pass for each variable,
        and allows a `jax.lax.while_loop`, as in an adaptive ODE solver.
    key : JAX key, optional
        The source of the solver's random vectors. The default is ``jax.random.key(0)``.
    preconditioner : callable, optional
        As for `riemannian_rtr.minimize`.
    **options
        `gradient_tolerance`, `curvature_tolerance`, `failure_probability`, `x_scale`,
        `max_iterations`, `max_inner_iterations` and `max_certificate_iterations`, as for
        `riemannian_rtr.minimize`, but the limit on inner iterations never rises. Each may be
        traced, and its value is then not checked.

    Returns
    -------
    Solution
        Its point, cost and `aux` can be differentiated with respect to `args` and to what the cost
        closes over. Without success, those derivatives are zero. One that the precision cannot
        resolve is NaN.

    Raises
    ------
    TypeError, ValueError
        For a wrong type or shape, or an argument that only `riemannian_rtr.minimize` takes.
        Wrong values, such as NaN data or a start off the manifold, give a status instead.

    Examples
    --------
    The least eigenvalues of two matrices, in one batch:

    >>> import jax, jax.numpy as jnp
    >>> import riemannian_rtr as rtr
    >>> def least_eigenvalue(A):
    ...     sphere, x0 = rtr.manifolds.Sphere(2), jnp.array([0.6, 0.8])
    ...     return rtr.jax.minimize(lambda x: x @ A @ x, sphere, x0).cost
    >>> A = jnp.diag(jnp.array([1.0, 2.0]))
    >>> jax.jit(jax.vmap(least_eigenvalue))(jnp.stack([A, -A])).round(4).tolist()
    [1.0, -2.0]
    """
    start, key = arguments.checked_start(manifold, x0), arguments.checked_key(key)
    form, has_aux = arguments.checked_form(autodiff), flag("has_aux", has_aux)
    traced, aux, x = arguments.traced_cost(cost, args, has_aux, start, key)
    start = start._replace(point=x)
    with usual_promotion():
        settings = arguments.checked_options(options, start)
        inverse = arguments.traced_preconditioner(preconditioner, start)
        problem = Problem(start.geometry, traced.given(traced.data), form, inverse, key)
        with arguments.needing_two_derivatives(problem, x):
            end = run_compiled(lambda x: solve(problem, x, settings), x)
        success = end.status == code_of(Status.CERTIFIED)
        point, value, auxiliary = differentiable(problem, traced, aux, end, success, settings)
    return Solution(
        point=start.structure.unflatten(point),
        cost=value,
        gradient_norm=end.gradient_norm,
        success=success,
        status=end.status,
        iterations=end.iterations,
        hessian_products=end.products,
        curvature_tolerance=jnp.where(success, end.curvature_tolerance, jnp.inf),
        aux=auxiliary,
    )
