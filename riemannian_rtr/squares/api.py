"""The interface for sums of squares."""

from collections.abc import Callable
from typing import Any, Literal, Unpack

import numpy as np

from ..arrays.types import Point, PointOperator
from ..constraints.constraint import limits_of
from ..derivatives.given import require_function
from ..entry.solve import attach, solve
from ..manifolds.protocol import Manifold
from ..solver.options import OPTION_NAMES, OptionKeywords
from ..validation import POSITIVE, flag, refuse_unknown
from .fit import Fit
from .losses import loss_named
from .result import LeastSquaresResult

_KEYWORDS = ("x0", "jacobian", "loss", "f_scale", "bounds", "preconditioner", "seed", "jit")


def least_squares(
    residuals: Callable[[Point], Any],
    manifold: Manifold | None,
    x0: Point | None = None,
    jacobian: Callable[[Point], Any] | Literal["2-point"] | None = None,
    loss: Literal["linear", "soft_l1", "huber", "cauchy", "arctan"] = "linear",
    f_scale: float = 1.0,
    bounds: tuple[Any, Any] | None = None,
    *,
    preconditioner: PointOperator | None = None,
    seed: int | np.random.Generator | None = None,
    jit: bool = True,
    **options: Unpack[OptionKeywords],
) -> LeastSquaresResult:
    """Find a local minimizer of a sum of squares on `manifold`, and certify it.

    The cost is $½ Σ ρ(‖rᵢ‖²)$ over the rows rᵢ of the residuals. The solver is that of `minimize`,
    with JᵀJ as its model for as long as that predicts well. The certificate is for the true
    Hessian. The sparsity of the Jacobian J is found by probing.

    Parameters
    ----------
    residuals : callable
        ``residuals(x)`` returns a real or complex array, or a tuple or dict of arrays, whose
        shapes must stay the same. For automatic derivatives, write it with `autograd.numpy`, or
        in the library of `x0`.
    manifold : Manifold or None
        As for `minimize`.
    x0 : point, optional
        The start, as in `minimize`.
    jacobian : callable or "2-point", optional
        By default the derivatives are automatic. "2-point" takes central differences, for plain
        NumPy. ``jacobian(x)`` returns a dense or sparse matrix, with a row for each residual and
        a column for each entry of the point, part after part and in row-major order. A complex
        entry has two, for its real and imaginary parts; or else the matrix is complex.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"}, default "linear"
        ρ(z), as in SciPy: z; 2√(1 + z) − 2; z up to 1 and 2√z − 1 beyond; log(1 + z); or
        arctan z. It acts on the squared norm of each row ``r[i]``, which for a vector is each
        entry.
    f_scale : float, default 1
        The norm c of a row from which on it counts as an outlier. The loss becomes c²ρ(z/c²).
    bounds : (lower, upper), optional
        Bounds on the entries of a real point, as in `minimize`.
    preconditioner : callable, optional
        As in `minimize`. It takes the place of a factor of JᵀJ.
    seed : int or numpy.random.Generator, optional
        The same seed repeats the run.
    jit : bool, default True
        Whether JAX may compile the derivatives.
    **options
        Any of the other parameters of `minimize`, such as `max_time` or `callback`.

    Returns
    -------
    LeastSquaresResult
        A `Result` that also has the residuals, the standard errors and the covariance.

    Raises
    ------
    TypeError, ValueError
        For a wrong argument, for residuals that are not finite at `x0`, and for residuals that
        change their shape. An exception during the run has the run so far in its attribute
        `partial_result`.

    Examples
    --------
    An exponential decay:

    >>> import autograd.numpy as np
    >>> import riemannian_rtr as rtr
    >>> t, y = np.array([0.0, 1.0, 2.0, 3.0]), np.array([4.1, 1.9, 1.1, 0.5])
    >>> def residuals(b):
    ...     return b[0] * np.exp(-b[1] * t) - y
    >>> fit = rtr.least_squares(residuals, rtr.manifolds.Euclidean(2), [1.0, 1.0], seed=0)
    >>> fit.success, fit.point.round(2), fit.standard_errors().round(2)
    (True, array([4.07, 0.71]), array([0.11, 0.04]))
    """
    refuse_unknown(options, (*_KEYWORDS, *OPTION_NAMES))
    require_function("residuals", residuals)
    if not (jacobian is None or callable(jacobian) or _is_by_differences(jacobian)):
        raise (ValueError if isinstance(jacobian, str) else TypeError)(
            f'jacobian must be None, "2-point" or a function, not {jacobian!r:.80}.'
        )
    robust = loss_named(loss), POSITIVE("f_scale", f_scale)
    limits = limits_of(bounds, (), None, jit=flag("jit", jit))
    fit = Fit(residuals, manifold, jacobian, robust, bounds, jit)
    result = solve(
        fit.source,
        manifold,
        x0,
        preconditioner=preconditioner,
        seed=seed,
        keywords=options,
        limits=limits,
    )
    try:
        return fit.result(result)
    except BaseException as error:
        attach(error, result)
        raise


def _is_by_differences(jacobian: Any) -> bool:
    return isinstance(jacobian, str) and jacobian in ("2-point", "3-point")
