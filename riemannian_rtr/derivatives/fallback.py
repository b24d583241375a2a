"""A library that can give a gradient but no second derivative still gets its problem solved."""

from collections.abc import Callable
from functools import partial

from ..arrays.types import Cost, Gradient, Linearize, Operator, Point, Vector
from ..warning import warn
from .source import TRACING_ERRORS, Derivatives, NoSecondDerivative


def derived(
    library: str,
    cost: Cost,
    gradient: Gradient,
    linearize: Linearize | None,
    is_disconnected: Callable[[], bool],
) -> Derivatives:
    """The derivatives from a library for automatic differentiation."""
    return Derivatives(
        cost,
        gradient,
        _WhileItWorks(library, gradient, linearize),
        gradient_name=library,
        hessian_name=library,
        automatic_hessian=True,
        is_disconnected=is_disconnected,
    )


def fails(function: Callable[[], object]) -> bool:
    try:
        function()
    except Exception:
        return True
    return False


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"


class _WhileItWorks:
    """`linearize`, until it fails twice alike where the gradient does not.

    An exception that does not come again, such as a timeout, is the user's own. It goes on.
    """

    def __init__(self, library: str, gradient: Gradient, linearize: Linearize | None) -> None:
        self._library, self._gradient, self._linearize = library, gradient, linearize

    def __call__(self, x: Point) -> tuple[Vector, Operator | None]:
        if self._linearize is None:
            return self._gradient(x), None
        try:
            gradient, product = self._linearize(x)
            return gradient, partial(self._guarded, product)
        except TRACING_ERRORS as error:
            if not fails(partial(self._linearize, x)):
                raise
            fault = described(error)
        gradient = self._gradient(x)
        self._give_up(fault)
        return gradient, None

    def _guarded(self, product: Operator, v: Vector, **hints: bool) -> Vector:
        try:
            return product(v, **hints)
        except TRACING_ERRORS as error:
            if not fails(partial(product, v, **hints)):
                raise
            raise NoSecondDerivative(self._give_up(described(error))) from error

    def _give_up(self, fault: str) -> str:
        cause, self._linearize = f"{self._library} cannot differentiate cost twice", None
        warn(f"{cause} ({fault}), so Hessian products come from finite differences.")
        return cause
