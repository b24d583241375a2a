"""Derivatives in the forms that `scipy.optimize.minimize` takes."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy
from scipy.sparse import csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from ..arrays.numbers import real_number
from ..arrays.sparse import LARGEST_DENSE
from ..arrays.types import Array, Operator
from ..arrays.vectors import vectors_like
from .differences import DOUBLE_EPS, differences, eps_of, error_of_differences
from .given import require_function
from .source import Derivatives, MatrixProduct

_DIFFERENCES = ("2-point", "3-point", "cs")


class ScipyFunctions:
    """Calls `fun`, `jac` and `hess` as SciPy does, each on a copy of the point, and counts."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        jac: Any,
        hess: Any,
        hessp: Any,
        bounds: Any = None,
    ) -> None:
        require_function("fun", fun)
        self._fun, self._args, self._bounds = fun, args, bounds
        if jac is True:
            self._fun, jac = (lambda *a: fun(*a)[0]), (lambda *a: fun(*a)[1])
        # A quasi-Newton matrix knows nothing of negative curvature, so differences replace it.
        hess = None if isinstance(hess, HessianUpdateStrategy) else hess
        self._jac, self._hess = _function("jac", jac), _function("hess", hess)
        self._hessp = _function("hessp", hessp)
        self._sizes: Array = None
        self.cost_calls = self.hessian_calls = self.reporting_gradient_calls = 0
        self._last_point: Array = None
        self._last: dict[str, Any] = {"jac": None}
        self._eps = 0.0

    def derivatives(self, x0: Array) -> Derivatives:
        """Those of `fun`. Without `jac`, its value at the start shows its precision."""
        if self._jac is None:
            self._eps = DOUBLE_EPS
            # The solver reports a failure here, or moves the start off a bound.
            with suppress(Exception), np.errstate(all="ignore"):
                self._eps = eps_of(self._cost(x0))
        return Derivatives(
            self._cost,
            self._gradient,
            self._linearize,
            cost_name="fun",
            gradient_name="jac",
            hessian_name="hessp" if self._hess is None else "hess",
            gradient_error=error_of_differences(self._eps),
            eps=self._eps,
            set_sizes=self._set_sizes,
        )

    def derivatives_at(self, x: Array) -> dict[str, Any]:
        """The result's `jac` and `hess`. The last ones computed may be those of a probe."""
        if self._last_point is not None and not np.array_equal(x, self._last_point):
            self._last_point = None
            self.reporting_gradient_calls += 1
            self._linearize(x)
        return self._last

    def _set_sizes(self, sizes: Array) -> None:
        self._sizes = sizes

    def _cost(self, x: Array) -> Any:
        self.cost_calls += 1
        return self._fun(x.copy(), *self._args)

    def _gradient(self, x: Array) -> Any:
        if self._jac is not None:
            return self._jac(x.copy(), *self._args)

        def cost(y: Array) -> float:
            return real_number(self._cost(y), "fun", DOUBLE_EPS)

        return differences(cost, x, self._eps, self._sizes, self._bounds)

    def _linearize(self, x: Array) -> tuple[Array, Operator | None]:
        vectors = vectors_like(x)
        gradient = vectors.copy(vectors.conform(self._gradient(x), "jac"))
        # The solver stays at the previous point if this gradient is not finite.
        if self._last_point is not None and not np.isfinite(gradient).all():
            return gradient, None
        self._last_point, self._last["jac"] = x, gradient
        if self._hess is not None:
            self.hessian_calls += 1
            matrix = self._last["hess"] = _matrix(self._hess(x.copy(), *self._args), x.size)
            return gradient, _product_with(matrix)
        if (hessp := self._hessp) is None:
            return gradient, None

        def product(v: Array) -> Any:
            self.hessian_calls += 1
            return hessp(x, v, *self._args)

        return gradient, product


def _function(name: str, value: Any) -> Callable[..., Any] | None:
    if value is None or value is False or (isinstance(value, str) and value in _DIFFERENCES):
        return None
    require_function(name, value)
    function: Callable[..., Any] = value
    return function


def _product_with(matrix: Any) -> Operator:
    matrix = csr_array(matrix) if issparse(matrix) else matrix
    is_matrix = not isinstance(matrix, LinearOperator) and matrix.dtype.kind in "iuf"
    if is_matrix and (issparse(matrix) or len(matrix) <= LARGEST_DENSE):
        return MatrixProduct(matrix.astype(float))  # a copy, since hess may reuse its buffer
    return lambda v: matrix @ v


def _matrix(value: Any, n: int) -> Any:
    if not (issparse(value) or isinstance(value, LinearOperator)):
        value = np.atleast_2d(np.asarray(value))
    if value.shape != (n, n):
        raise ValueError(f"hess returned shape {value.shape}, but shape {(n, n)} was expected.")
    return value
