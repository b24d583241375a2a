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
from .validation import flag, refuse_unknown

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
    manifold: Manifold | None,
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
    cost : callable
        ``cost(x)`` returns a real number. A point is an array, or a tuple, named tuple, dict or
        JAX pytree of points. For automatic derivatives of a NumPy cost, write it with
        `autograd.numpy`.
    manifold : Manifold or None
        One from `riemannian_rtr.manifolds`, or your own. With None, every floating leaf of `x0`
        is Euclidean, and all others are held.
    x0 : point, optional
        The start, by default a random NumPy point. Lists, integers and scalars are converted. A
        start that misses the manifold by rounding error is moved onto it; any other is refused.
    euclidean_gradient : callable, optional
        ``euclidean_gradient(x)`` is the gradient in the ambient space. The manifold converts
        it.
    euclidean_hessian : callable, optional
        ``euclidean_hessian(x, v)`` is the Hessian in the ambient space, applied to v.
    riemannian_gradient : callable, optional
        ``riemannian_gradient(x)`` is the gradient as a tangent vector.
    riemannian_hessian : callable, optional
        ``riemannian_hessian(x, v)`` is the Riemannian Hessian applied to v. It goes with either
        form of the gradient.
    linearize : callable, optional
        ``linearize(x)`` returns the Euclidean gradient and a function ``v -> Hv``. It is called
        once per point, so the products can share work. This is the fastest form.
    bounds : (lower, upper), optional
        Bounds on the entries of a real point. Each is a number, an array, None, or has the
        parts of the point. Equal bounds fix a variable. On Euclidean entries they hold at every
        evaluation.
    constraints : Constraint or list of Constraint, optional
        Further equalities and inequalities. They hold at the end, but not on the way.
    constraint_tolerance : float, optional
        The violation allowed of each constraint. The default is 1e-8; less for a constraint in
        small units, and more where 1e-8 is below ten rounding errors of its terms.
    preconditioner : callable, optional
        ``preconditioner(x, v)`` applies an approximate inverse of the Hessian. It must be
        symmetric and positive definite on the tangent space.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the run. No global random state is used.
    jit : bool, default True
        Whether JAX may compile the cost. Pass False for a cost with side effects.
    **options
        Any of the other parameters below. None selects an option's default. A problem is
        well scaled if its variables and its Hessian have sizes near 1. For any other, a default
        that is given for such a problem follows the units.

    Returns
    -------
    Result
        Its `success` is true only if the gradient is within tolerance and, unless
        ``certify=False``, the curvature test passed.

    Other Parameters
    ----------------
    gradient_tolerance : float, optional
        The norm of the Riemannian gradient at which the run may end. The default is 1e-6 for a
        well-scaled problem, and also asks that neither a Newton step nor a search of the cost
        gains anything clear.
    certify : bool, default True
        Whether success needs the certificate: a randomized test that no eigenvalue of the
        Hessian is below minus `curvature_tolerance`.
    curvature_tolerance : float, optional
        The negative curvature ε that the certificate may overlook. The default is about 1e-5 of
        the Hessian's size, and at most 1e-3 for a well-scaled problem.
    failure_probability : float, default 1e-3
        The bound δ on the chance that a run ends with a false certificate.
    max_iterations : int, optional
        The most trust-region iterations, rejected steps included. The default is 10·dim, and at
        least 1000.
    max_time : float, optional
        The limit in seconds of wall-clock time, compilation included. It is checked before each
        iteration and each Hessian product, so a call of your code is never cut short.
    max_certificate_iterations : int, optional
        The most Hessian products in each curvature test. The default is 10,000 + 10·dim.
    min_iterations : int, default 3
        The fewest iterations before success. It applies only with ``certify=False``.
    factorize : bool, optional
        Whether a Cholesky factor of the Hessian guides the steps. By default it does once
        conjugate gradients have been slow for long enough to pay for it. True factors from the
        start, in place of any `preconditioner`, and raises `ValueError` if the factor would be
        too large. False keeps the memory at a fixed number of vectors.
    x_scale : float, array or parts of the point, optional
        The typical size of each Euclidean variable, with one number for each other factor of a
        product. By default the solver measures them.
    callback : callable, optional
        ``callback(state)`` gets a `State` after each iteration. A true return stops the run.
    verbose : bool, default False
        Whether to print a row for each iteration.
    initial_radius : float, optional
        The first trust-region radius. The default is ``manifold.typical_distance / 8`` for a
        well-scaled problem.
    max_radius : float, optional
        The longest step. The default is ``manifold.typical_distance`` on a compact manifold
        without a preconditioner, and otherwise no limit.
    accept_ratio : float, default 0.1
        A step is accepted if ρ, the actual decrease over the predicted one, is at least this.
    shrink_ratio : float, default 0.25
        The radius is quartered if ρ is below this.
    expand_ratio : float, default 0.75
        The radius is doubled if ρ is above this and the trust region cut the step short. It
        grows a hundredfold if the model was all but exact.
    ratio_regularization : float, default 1000
        Both decreases in ρ get this many rounding errors of the cost, so that rounding cannot
        reject steps near convergence.
    subproblem : {"tcg-bg", "tcg"}, default "tcg-bg"
        The inner solver. Both are truncated conjugate gradients (CG). "tcg-bg" starts from a
        small random vector, the noise; "tcg" is the classical one, which starts from zero.
    noise : float, optional
        The norm σ of the noise. The default is 1e-6 for a well-scaled problem. A positive value
        is raised to at least √eps, and 0 turns the noise off.
    hessian_shift : float, optional
        The multiple of the identity that CG adds to the Hessian, which helps where minimizers
        are not isolated. The default is at most √eps for a well-scaled problem, and 0 turns it
        off.
    recycle : bool, default True
        Whether to reuse the Hessian products of a rejected step.
    residual_floor : bool, default True
        Whether CG stops once its residual is just below the gradient tolerance.
    always_randomize : bool, optional
        Whether steps far from critical points get noise too, which takes more products. By
        default they do only with ``residual_floor=False``.
    residual_linear : float, default 0.1
        ω₁ in CG's residual target ‖g‖·min(ω₁, ω₂‖g‖ᵉ), where g is the gradient. Unless you give
        one of ω₁, ω₂ and e, the target adapts to the accuracy of the model instead.
    residual_superlinear : float, optional
        ω₂ in that target. The default is 1 for a well-scaled problem.
    residual_exponent : float, default 1
        e in that target. 1 gives quadratic convergence.
    min_inner_iterations : int, default 1
        The fewest CG iterations for a step.
    max_inner_iterations : int, optional
        The most CG iterations for a step. The default is 100 + 2·dim, and doubles after each
        step that it cut short and that the model predicted well.

    Raises
    ------
    TypeError, ValueError
        For a wrong argument, which the message names. An exception from your own code, or
        Ctrl-C, propagates unchanged, with the run so far in its attribute `partial_result`.

    References
    ----------
    Dragomir, Jiang, Sun and Boumal, "A practical randomized trust-region method to escape
    saddle points in high dimension", arXiv:2603.15494.

    Examples
    --------
    The least eigenvalue of a matrix, from a start that is an exact saddle point:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> A, sphere = np.diag([1.0, 2.0, 3.0]), rtr.manifolds.Sphere(3)
    >>> result = rtr.minimize(lambda x: x @ A @ x, sphere, [0, 1, 0], seed=0)
    >>> result.success, round(result.cost, 6)
    (True, 1.0)

    The same with derivatives by hand, and with an option:

    >>> result = rtr.minimize(
    ...     lambda x: x @ A @ x,
    ...     sphere,
    ...     euclidean_gradient=lambda x: 2 * A @ x,
    ...     euclidean_hessian=lambda x, v: 2 * A @ v,
    ...     gradient_tolerance=1e-10,
    ...     seed=0,
    ... )
    >>> result.gradient_norm <= 1e-10
    True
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
