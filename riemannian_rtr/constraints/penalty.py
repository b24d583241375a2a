"""What the constraints add to the cost, as a function of their values."""

from typing import NamedTuple

import numpy as np

from ..arrays.types import Array

PENALTY_GROWTH = 10.0
"""The factor from one penalty parameter to the next."""


class Linear(NamedTuple):
    """Σ yᵢcᵢ, which makes the plain Lagrangian. It has the methods of `Penalty`."""

    multipliers: Array

    def errors(self, c: Array) -> Array:
        return 0 * c

    def value(self, c: Array) -> float:
        return float(self.multipliers @ c)

    def slope(self, c: Array) -> Array:
        return self.multipliers.copy()

    def curvature(self, c: Array) -> Array:
        return 0 * c


class Penalty(NamedTuple):
    """Σ yᵢeᵢ + ½ρᵢeᵢ², where e = c − clip(c + y/ρ) measures violation and complementarity."""

    lower: Array
    upper: Array
    multipliers: Array
    """y."""
    weights: Array
    """ρ."""
    margins: Array
    """So near a limit, a constraint adds its curvature although its multiplier is zero."""

    @property
    def has_kinks(self) -> bool:
        """Whether there are inequalities, at whose limits the curvature jumps."""
        return bool((self.lower < self.upper).any())

    def errors(self, c: Array) -> Array:
        """The e of the formula."""
        return c - self._clipped(self._shifted(c))

    def value(self, c: Array) -> float:
        """The penalty itself."""
        e = self.errors(c)
        return float(e @ (self.multipliers + 0.5 * self.weights * e))

    def slope(self, c: Array) -> Array:
        """Its gradient y + ρe, which is the next multipliers."""
        z = self._shifted(c)
        nearest = self._clipped(z)
        return (nearest != z) * (self.multipliers + self.weights * (c - nearest))

    def curvature(self, c: Array) -> Array:
        """The diagonal of its Hessian."""
        z = self._shifted(c)
        is_active = (z < self.lower + self.margins) | (z > self.upper - self.margins)
        return self.weights * (is_active | (self.lower == self.upper))

    def _shifted(self, c: Array) -> Array:
        return c + self.multipliers / self.weights

    def _clipped(self, c: Array) -> Array:
        return np.minimum(np.maximum(c, self.lower), self.upper)
