"""Bounds and constraints in the forms that `scipy.optimize.minimize` takes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize as so
from scipy.sparse import csr_array, issparse

from ..arrays.types import Array
from ..derivatives.differences import differences, eps_of
from .constraint import Constraint, Limits, limits_of


def scipy_bounds(bounds: Any, n: int) -> tuple[Array, Array] | None:
    if bounds is None:
        return None
    try:
        if isinstance(bounds, so.Bounds):
            lower, upper = bounds.lb, bounds.ub
        else:
            lows, highs = zip(*bounds, strict=True)
            lower = [-np.inf if low is None else np.asarray(low).item() for low in lows]
            upper = [np.inf if high is None else np.asarray(high).item() for high in highs]
        lower, upper = (np.broadcast_to(np.array(a, float).ravel(), n) for a in (lower, upper))
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be a Bounds, or {n} pairs (min, max): {error}") from error
    return lower, upper


def scipy_limits(bounds: Any, constraints: Any, tolerance: Any) -> Limits | None:
    single = isinstance(constraints, dict | so.LinearConstraint | so.NonlinearConstraint)
    listed = [constraints] if single else list(() if constraints is None else constraints)
    converted = [_converted(f"constraints[{i}]", c, bounds) for i, c in enumerate(listed)]

    def differenced_eps() -> float:
        return max((c.fun.eps for c in converted if isinstance(c.fun, _Differenced)), default=0.0)

    return limits_of(bounds, converted, tolerance, differenced_eps=differenced_eps)


def largest_violation(limits: Limits | None, x: Array) -> float:
    """By how much x misses the constraints. Bounds always hold."""
    values = [(c, c.fun(x)) for c in (limits.constraints if limits else ())]
    excesses = [np.maximum(c.lower - value, value - c.upper) for c, value in values]
    return float(np.concatenate([0.0, *excesses], axis=None).max())


def _converted(name: str, theirs: Any, bounds: Any) -> Constraint:
    if isinstance(theirs, so.LinearConstraint):
        A = csr_array(theirs.A) if issparse(theirs.A) else theirs.A
        linear: dict[str, Any] = {"jacobian": lambda x: A, "hessian": lambda x, y, v: 0 * v}
        return Constraint(lambda x: A @ x, theirs.lb, theirs.ub, **linear)
    if isinstance(theirs, so.NonlinearConstraint):
        fun, jac, args, lower, upper = theirs.fun, theirs.jac, (), theirs.lb, theirs.ub
    elif isinstance(theirs, dict) and str(theirs.get("type")).lower() in ("eq", "ineq"):
        fun, jac, args = theirs.get("fun"), theirs.get("jac"), theirs.get("args", ())
        lower, upper = 0.0, 0.0 if theirs["type"].lower() == "eq" else np.inf
    else:
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint, or a dict whose type is "
            f"'eq' or 'ineq', not {theirs!r}."
        )
    if not callable(fun):
        raise TypeError(f"{name} needs a function as its fun, not {fun!r}.")

    def value(x: Array) -> Array:
        return np.ravel(fun(x.copy(), *args))

    if not callable(jac):
        differenced = _Differenced(value, bounds)
        return Constraint(differenced, lower, upper, jacobian=differenced.jacobian)
    hess = getattr(theirs, "hess", None)
    hessian = _once_per_point(hess) if callable(hess) else None
    return Constraint(value, lower, upper, jacobian=lambda x: jac(x.copy(), *args), hessian=hessian)


class _Differenced:
    """A constraint's function that notes its precision, for a Jacobian by finite differences."""

    def __init__(self, function: Callable[[Array], Array], bounds: Any) -> None:
        self._function, self._bounds, self.eps = function, bounds, 0.0

    def __call__(self, x: Array) -> Array:
        value = self._function(x)
        self.eps = self.eps or eps_of(value)
        return value

    def jacobian(self, x: Array) -> Array:
        return differences(self._function, x, self.eps, bounds=self._bounds)


def _once_per_point(hess: Callable[[Array, Array], Any]) -> Callable[[Array, Array, Array], Array]:
    last: list[Any] = [None, None]

    def product(x: Array, y: Array, v: Array) -> Array:
        if last[0] is not y:  # each linearization has its own array of multipliers
            matrix = hess(x.copy(), y.copy())
            last[:] = y, np.asarray(matrix) if isinstance(matrix, list | np.ndarray) else matrix
        return last[1] @ v

    return product
