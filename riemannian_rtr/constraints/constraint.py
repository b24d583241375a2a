"""What a user states."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays.types import Cost, Point, Vector
from ..derivatives.given import require_function
from ..derivatives.source import Derivatives
from ..validation import POSITIVE


@dataclass(frozen=True, eq=False)
class Constraint:
    """The constraint ``lower <= fun(x) <= upper``, entry by entry.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns a real number or an array.
    lower, upper : float or array, optional
        The limits, which broadcast to the shape of ``fun(x)`` and are infinite by default.
        Equal limits make an equality.
    jacobian : callable, optional
        ``jacobian(x)`` returns an array of shape ``fun(x).shape + x.shape``; or a matrix,
        sparse matrix or `LinearOperator` with a row for each value and a column for each entry
        of the point. Without it, `fun` is differentiated automatically.
    hessian : callable, optional
        ``hessian(x, y, v)`` returns Σ yᵢ∇²funᵢ(x) v, in the form of the point. With `jacobian`
        alone, Hessian products are finite differences, and the certificate is approximate.

    Examples
    --------
    The point of the unit disc that is nearest to (3, 4):

    >>> import riemannian_rtr as rtr
    >>> def cost(x):
    ...     return (x[0] - 3) ** 2 + (x[1] - 4) ** 2
    >>> disc = rtr.Constraint(lambda x: x @ x, upper=1)
    >>> result = rtr.minimize(cost, rtr.manifolds.Euclidean(2), constraints=[disc], seed=0)
    >>> result.point.round(4), round(float(result.multipliers[0]), 4)
    (array([0.6, 0.8]), 4.0)
    """

    fun: Callable[[Point], Any]
    lower: Any = -np.inf
    upper: Any = np.inf
    _: KW_ONLY
    jacobian: Callable[[Point], Any] | None = None
    hessian: Callable[[Point, Any, Vector], Vector] | None = None

    def __post_init__(self) -> None:
        require_function("fun", self.fun)
        for name in ("jacobian", "hessian"):
            if getattr(self, name) is not None:
                require_function(name, getattr(self, name))
        if self.hessian is not None and self.jacobian is None:
            raise ValueError("hessian was given without jacobian. Give both, or neither.")


class Limits(NamedTuple):
    """All that restricts a run, besides its manifold."""

    bounds: Any
    constraints: tuple[Constraint, ...]
    tolerance: float | None
    jit: bool = True
    library: str | None = None
    """That in which the constraints are written, if not the point's."""
    differenced_eps: Callable[[], float] = float
    """The rounding error of the constraints whose Jacobians come from differences; 0 if none do."""
    """The relative error of Jacobians that come from finite differences."""
    differentiate: Callable[[Cost, Point], Derivatives] | None = None
    """(function, sample point) ↦ its derivatives, if the library's usual way will not do."""


def limits_of(bounds: Any, constraints: Any, tolerance: Any, **more: Any) -> Limits | None:
    """None if there are none."""
    listed = [constraints] if isinstance(constraints, Constraint) else constraints or ()
    if not isinstance(listed, list | tuple) or not all(isinstance(c, Constraint) for c in listed):
        raise TypeError(f"constraints must be a list of rtr.Constraint, not {constraints!r}.")
    if bounds is not None and not (isinstance(bounds, list | tuple) and len(bounds) == 2):
        raise TypeError(f"bounds must be a pair (lower, upper), not {bounds!r}.")
    if tolerance is not None:
        tolerance = POSITIVE("constraint_tolerance", tolerance)
    return Limits(bounds, tuple(listed), tolerance, **more) if listed or bounds else None
