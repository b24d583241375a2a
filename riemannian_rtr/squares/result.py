"""What a fit reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..arrays.coordinates import Coordinates
from ..arrays.pytrees import floating_leaves, map_floating
from ..arrays.types import Array, Point
from ..solver.result import Result
from . import covariance
from .covariance import LARGEST_COVARIANCE, Sensitivity


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LeastSquaresResult(Result):
    """The outcome of `least_squares`: all that a `Result` has, and the uncertainty of the fit.

    Attributes
    ----------
    residuals : array, tuple or dict
        The residuals at `point`, in the form in which the function returns them.

    Examples
    --------
    The mean of three numbers, and its standard error:

    >>> import numpy as np
    >>> import riemannian_rtr as rtr
    >>> data = np.array([1.0, 2.0, 6.0])
    >>> fit = rtr.least_squares(lambda x: x - data, rtr.manifolds.Euclidean(1), seed=0)
    >>> fit.point.round(4), fit.residuals.round(4), fit.standard_errors().round(4)
    (array([3.]), array([ 2.,  1., -3.]), array([1.5275]))
    """

    residuals: Any
    _sensitivity: Sensitivity | str | Callable[[], Sensitivity | str] = field(repr=False)
    """Or the reason why there is none; or, until it is needed, a function that gives either."""

    def standard_errors(self) -> Point:
        """The standard deviation of each entry of the point: the root of its `covariance`.

        Returns
        -------
        point
            In the form of `point`. A complex entry has those of its real and imaginary parts.
            An entry that the residuals do not determine has inf, and one that bounds fix has 0.

        Raises
        ------
        ValueError
            If the Jacobian would be too large to form, or is not finite.

        Warns
        -----
        RuntimeWarning
            If entries are not determined, as with a free gauge.
        """
        errors = covariance.standard_errors(self._required())
        parts = iter(Coordinates(tuple(floating_leaves(self.point))).vector(errors))
        return map_floating(lambda _: next(parts), self.point)

    def covariance(self) -> Array:
        """The covariance s²(JᵀJ)⁺ of the point, if the residuals have independent, equal noise.

        J is the Jacobian on the tangent space, and s² the sum of squares over the number of
        residuals less J's rank. With a robust loss, each row has the weight ρ′ in both.

        Returns
        -------
        numpy.ndarray
            A row and a column for each entry of the point, part after part and in row-major
            order. A complex entry has two.

        Raises
        ------
        ValueError
            If it would be too large to form, or the Jacobian is not finite.

        Warns
        -----
        RuntimeWarning
            If entries are not determined. Their directions are left out.
        """
        if (size := Coordinates(tuple(floating_leaves(self.point))).size) > LARGEST_COVARIANCE:
            raise ValueError(
                f"The covariance of {size} entries is too large to form; the limit is "
                f"{LARGEST_COVARIANCE}. standard_errors() gives the roots of its diagonal."
            )
        return covariance.covariance(self._required())

    def __getstate__(self) -> dict[str, Any]:
        self._known()  # since the user's function may not be one that can be pickled
        return vars(self)

    def _known(self) -> Sensitivity | str:
        known = self._sensitivity() if callable(self._sensitivity) else self._sensitivity
        object.__setattr__(self, "_sensitivity", known)
        return known

    def _required(self) -> Sensitivity:
        if isinstance(known := self._known(), str):
            raise ValueError(f"This fit has no covariance: {known}.")
        return known
