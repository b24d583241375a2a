"""The main interface."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from .arrays.types import Cost, Gradient, Linearize, Point, PointOperator
from .constraints.constraint import Constraint, limits_of
from .derivatives import source_of
from .derivatives.given import DERIVATIVE_NAMES, given
from .entry.solve import solve
from .manifolds.protocol import Manifold
from .solver.options import OPTION_NAMES, OptionKeywords
from .solver.result import Result
from .solver.validation import flag, refuse_unknown

KEYWORDS = (
    "x0",
    "preconditioner",
    "seed",
    "jit",
    "bounds",
    "constraints",
    "constraint_tolerance",
    *DERIVATIVE_NAMES,
    *OPTION_NAMES,
)


def minimize(
    cost: Cost,
    manifold: Manifold,
    x0: Point | None = None,
    *,
    euclidean_gradient: Gradient | None = None,
    euclidean_hessian: PointOperator | None = None,
    riemannian_gradient: Gradient | None = None,
    riemannian_hessian: PointOperator | None = None,
    linearize: Linearize | None = None,
    bounds: tuple[Any, Any] | None = None,
    constraints: Constraint | Sequence[Constraint] = (),
    constraint_tolerance: float | None = None,
    preconditioner: PointOperator | None = None,
    seed: int | np.random.Generator | None = None,
    jit: bool = True,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Find a local minimizer of `cost` on `manifold`, and certify that it is not a saddle.

    Without derivatives, the library of `x0` computes them: autograd for NumPy, else JAX or
    PyTorch. With a gradient alone, Hessian products are its finite differences.

    Parameters
    ----------
    cost : function of a point
        Returns a real number. A point is an array, or a tuple, named tuple or dict of points.
    manifold : Manifold
    x0 : point, optional
        Default: a random NumPy point. The result has the type, dtype and device of `x0`.
    euclidean_gradient, euclidean_hessian : functions of ``x`` and of ``x, v``, optional
        Derivatives in the ambient space, which the manifold converts.
    riemannian_gradient, riemannian_hessian : functions of ``x`` and of ``x, v``, optional
        Derivatives that are already converted.
    linearize : function of ``x``, optional
        Returns the Euclidean gradient and a function ``v -> Hv``. It is called once per
        point, so the products can share work. This is the fastest form.
    bounds : pair (lower, upper), optional
        On the entries of the point. Each is a number, an array, or has the point's parts.
        On Euclidean entries they hold exactly, at every evaluation.
    constraints : list of Constraint, optional
    constraint_tolerance : float, optional
        On the violation of each. By default 1e-8, or less for one in small units.
    preconditioner : function of ``x, v``, optional
        Approximates the inverse Hessian. It must be symmetric and positive definite.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the run. No global random state is used.
    jit : bool, optional
        False makes JAX call the cost on concrete values, for a cost with side effects.
    **options
        The most used are ``gradient_tolerance`` (by default it follows the problem's units),
        ``x_scale`` (the sizes of the variables, which by default are measured), ``certify``
        (True), ``max_iterations`` (1000), ``max_time``, ``verbose``, and ``callback(state)``,
        which stops the run by returning True. The manual's API page lists all.

    Returns
    -------
    Result
        ``success`` is true only if the gradient is within tolerance and, unless
        ``certify=False``, the curvature test passed. An exception that interrupts the run
        carries the result so far as ``partial_result``.

    References
    ----------
    R.-A. Dragomir, X. Jiang, B. Sun and N. Boumal, "A practical randomized trust-region
    method to escape saddle points in high dimension".
    """
    refuse_unknown(options, KEYWORDS)
    derivatives = given(
        cost,
        euclidean_gradient=euclidean_gradient,
        euclidean_hessian=euclidean_hessian,
        riemannian_gradient=riemannian_gradient,
        riemannian_hessian=riemannian_hessian,
        linearize=linearize,
    )
    source = source_of(cost, derivatives, jit=flag("jit", jit))
    limits = limits_of(bounds, constraints, constraint_tolerance, jit=jit)
    return solve(
        source,
        manifold,
        x0,
        preconditioner=preconditioner,
        seed=seed,
        keywords=options,
        limits=limits,
    )
