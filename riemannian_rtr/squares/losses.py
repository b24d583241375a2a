"""The robust losses ρ(z) of a squared norm z, under SciPy's names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.types import Array
from ..validation import one_of

Loss = Callable[[Array], Any]
"""From z, the three arrays ρ, ρ′ and ρ″."""


def _soft_l1(z: Array) -> tuple[Array, ...]:
    root = np.sqrt(1 + z)
    return 2 * z / (1 + root), 1 / root, -0.5 / root / (1 + z)  # 2(root − 1) would cancel


def _huber(z: Array) -> tuple[Array, ...]:
    root = np.sqrt(np.maximum(z, 1.0))
    return np.where(z > 1, 2 * root - 1, z), 1 / root, (z > 1) * -0.5 / (root * root * root)


def _cauchy(z: Array) -> tuple[Array, ...]:
    slope = 1 / (1 + z)
    return np.log1p(z), slope, -slope * slope


def _arctan(z: Array) -> tuple[Array, ...]:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * (z * slope) * slope


_LOSSES = {
    "linear": None,
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": _cauchy,
    "arctan": _arctan,
}


def loss_named(name: Any) -> Loss | None:
    """None for plain squares."""
    return _LOSSES[one_of(*_LOSSES)("loss", name)]
