"""Derivatives by autograd. The cost is traced once, and generated code gives the derivatives."""

from dataclasses import replace
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import Box

from ...arrays.trees import leaves, rebuild
from ...arrays.types import Cost, Operator, Point, Vector
from ..fallback import derived
from ..source import Derivatives
from . import direct
from .direct import Parts
from .failure import explained

try:
    from .reuse import TracedCost
except (ImportError, AttributeError):  # autograd's insides have changed, so it does all the work
    TracedCost = None  # type: ignore[assignment, misc]


def differentiate(cost: Cost, like: Point) -> Derivatives:
    """The derivatives of a cost at points shaped as `like`."""
    own = _Autograd(cost, like)
    derivatives = derived("autograd", own.cost, own.gradient, own.linearize, own.is_disconnected)
    return replace(derivatives, is_stale=own.is_stale, can_give_last_only=True)


class _Autograd:
    def __init__(self, cost: Cost, like: Point) -> None:
        self._cost, self._template = cost, rebuild(like, [None] * len(leaves(like)))
        self._is_complex = any(np.iscomplexobj(part) for part in leaves(like))
        self._function = _RealFunction(cost, self._template)
        self._traced = None if TracedCost is None else TracedCost(self._function)
        self._evaluated: tuple[Point, Any] = None, None
        self._linearized: tuple[Point, Any] = None, None
        """Each is the last such point, with the plain cost there if that is known."""

    def cost(self, x: Point) -> Any:
        value = self._cost(x)
        self._evaluated = x, value
        return value

    def gradient(self, x: Point) -> Vector:
        if self._traced and (parts := self._traced.gradient(leaves(x))):
            return self._vector(parts)
        plain = partial(self._cost, x)
        return self._vector(explained(direct.gradient, self._function, leaves(x), plain))

    def linearize(self, x: Point) -> tuple[Vector, Operator]:
        self._linearized = x, self._known_cost(x)
        found = self._traced.at(leaves(x), self._linearized[1]) if self._traced else None
        if found is None:
            gradient, product = direct.linearize(self._function, leaves(x))
        else:
            gradient, product = found.gradient, next(found.rest)

        @np.errstate(all="ignore")  # the solver deals with a product that is not finite
        def hessian(v: Vector, last_only: bool = False) -> Vector:
            if last_only:  # which is real
                return product(*leaves(v), last_only=True)
            return self._vector(product(*leaves(v)))

        return self._vector(gradient), hessian

    def is_stale(self, x: Point) -> bool:
        point, value = self._linearized
        return point is x and self._traced is not None and self._traced.is_stale(leaves(x), value)

    def is_disconnected(self) -> bool:
        return not self._function.is_connected

    def _known_cost(self, x: Point) -> Any:
        point, value = self._evaluated if self._evaluated[0] is x else self._linearized
        return value if point is x else None

    def _vector(self, parts: Parts) -> Vector:
        # autograd's derivatives are the conjugates of those in the metric Re⟨u, v⟩.
        parts = list(map(np.conj, parts)) if self._is_complex else parts
        return parts[0] if self._template is None else rebuild(self._template, parts)


class _RealFunction:
    """The cost as a real function of the traced arrays of a point."""

    def __init__(self, cost: Cost, template: Any) -> None:
        self._cost, self._template = cost, template
        self.is_connected = False

    def __call__(self, parts: Parts) -> Any:
        value = self._cost(rebuild(self._template, parts))
        if isinstance(value, np.ndarray) and value.dtype == object:
            value = np.ravel(value)[0]
        elif isinstance(value, list | tuple):
            value = value[0]
        self.is_connected |= isinstance(value, Box)
        value = value if isinstance(value, Box) else value + 0 * anp.sum(parts[0])
        return anp.real(value) if anp.iscomplexobj(value) else value
