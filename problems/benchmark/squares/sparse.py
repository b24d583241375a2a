"""Sums of squares with a banded Jacobian. The first three are by Moré, Garbow and Hillstrom."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from scipy.sparse import block_diag, diags_array, eye_array, vstack

from ...harness.case import Array


class Sparse(NamedTuple):
    """A problem, with the pattern that SciPy is told."""

    name: str
    residuals: Callable[[Array], Array]
    x0: Array
    pattern: Any


def problems(n: int) -> Iterator[Sparse]:
    t, zero = np.arange(1, n + 1) / (n + 1), np.zeros(1)
    band = diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    signal = np.sin(20 * t) + 0.1 * np.random.default_rng(0).standard_normal(n)

    def broyden(x: Array) -> Any:
        padded = anp.concatenate([zero, x, zero])
        return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1

    def rosenbrock(x: Array) -> Any:
        return anp.ravel(anp.stack([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]], axis=1))

    def boundary_value(x: Array) -> Any:
        padded = anp.concatenate([zero, x, zero])
        return (n + 1) ** 2 * (2 * x - padded[:-2] - padded[2:]) + (x + t + 1) ** 3 / 2

    def smoothing(x: Array) -> Any:
        return anp.concatenate([anp.sinh(x) - signal, 100 * (x[2:] - 2 * x[1:-1] + x[:-2])])

    pairs = block_diag([np.ones((2, 2))] * (n // 2))
    yield Sparse("Broyden's tridiagonal", broyden, -np.ones(n), band)
    yield Sparse("extended Rosenbrock", rosenbrock, np.tile([-1.2, 1.0], n // 2), pairs)
    yield Sparse("boundary value", boundary_value, t * (t - 1), band)
    yield Sparse("smoothing", smoothing, np.zeros(n), vstack([eye_array(n), band[1:-1]]))
