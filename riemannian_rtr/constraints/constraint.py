"""What a user states."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays.types import Cost, Point, Vector
from ..derivatives.given import require_function
from ..derivatives.source import Derivatives
from ..solver.validation import POSITIVE


@dataclass(frozen=True, eq=False)
class Constraint:
    """``lower <= fun(x) <= upper``, entry by entry. Equal limits make an equality.

    Parameters
    ----------
    fun : function of a point
        Returns a real number or an array.
    lower, upper : numbers or arrays
        They broadcast to the shape of ``fun(x)``, and may be infinite.
    jacobian : function of ``x``, optional
        Returns an array of shape ``fun(x).shape + x.shape``; or a matrix, sparse matrix or
        `LinearOperator` with a row for each value and a column for each entry of the point.
        Without it, `fun` is differentiated as the cost would be.
    hessian : function of ``x, y, v``, optional
        Returns Σ yᵢ ∇²funᵢ(x) v, in the form of the point. With `jacobian` alone, Hessian
        products are finite differences.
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
    jacobian_error: float = 0.0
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
