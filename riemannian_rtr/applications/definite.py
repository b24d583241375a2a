"""Shifts μ that make a sparse symmetric matrix S + μI semidefinite. They give the dual bounds."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf

from ..arrays.sparse import factors_if_definite
from .progress import Progress

FAILURE_PROBABILITY = 1e-9
_EPS = float(np.finfo(float).eps)
_MOST_LANCZOS_STEPS = 100_000


class Shift(NamedTuple):
    size: float
    proven: bool
    """If false, it suffices except with FAILURE_PROBABILITY."""


def least_definite_shift(matrix: Any, shift: float) -> tuple[float, Any]:
    """The first of shift, 4·shift, … that makes the matrix definite, and the factors for it."""
    while (factors := factors_if_definite(matrix, shift)) is None:
        shift *= 4
    return shift, factors


def shift_by_factoring(matrix: Any, least: float, progress: Progress) -> Shift:
    """Within a factor of 2 of the best, by bisection of its logarithm, or else `least`."""
    low, high, trial = least, gershgorin(matrix), least
    while high > 2 * low:
        if factors_if_definite(matrix, trial) is None:
            low = trial
        else:
            high = trial
        trial = min(math.sqrt(low * high), 100 * low)
        if not progress.left():
            break
    return Shift(high, True)


def gershgorin(matrix: Any) -> float:
    diagonal, sums = matrix.diagonal(), abs(matrix).sum(axis=1)
    return float(np.max((1 + 8 * _EPS) * sums - abs(diagonal) - diagonal, initial=0))


def shift_by_lanczos(
    matrix: Any, enough: float, rng: np.random.Generator, progress: Progress
) -> Shift:
    """From products alone. It stops at `enough`, or within a factor of 2 of the best.

    Lanczos builds a polynomial p with ‖p(S)q‖ = 1. An eigenvector u, of eigenvalue λ, thus has
    |u·q| ≤ 1/|p(λ)|, and a random q is hardly ever that near to orthogonal to it (van
    Dorsselaer, Hochstenbach and van der Vorst, "Computing probabilistic bounds for extreme
    eigenvalues of symmetric matrices with the Lanczos method").
    """
    n, safe = matrix.shape[0], gershgorin(matrix)
    rounding = 8 * _EPS * float(abs(matrix).sum(axis=1).max())
    if safe <= max(enough, rounding):
        return Shift(safe, True)
    q = rng.standard_normal(n)
    q, previous, beta = q / np.linalg.norm(q), 0 * q, 0.0
    alphas, betas, next_look = list[float](), list[float](), 20
    while True:
        w = matrix @ q - beta * previous
        alphas.append(float(w @ q))
        w -= alphas[-1] * q
        beta = float(np.linalg.norm(w))
        betas.append(max(beta, rounding))
        steps = len(alphas)
        must_end = beta <= rounding or steps >= _MOST_LANCZOS_STEPS
        if steps >= next_look or must_end:
            needed, shift = _bracket(np.array(alphas), np.array(betas), n, rounding, safe)
            progress.now_and_then(f"dual bound, {steps} Lanczos steps")
            if must_end or shift <= max(enough, 2 * needed) or not progress.left():
                return Shift(shift, shift == safe)
            next_look += 20 + steps // 20
        q, previous = w / beta, q


def _bracket(alphas: Any, betas: Any, n: int, least: float, most: float) -> tuple[float, float]:
    """A shift that the least Ritz value shows to be needed, and one that very likely suffices."""

    def log_polynomial(shift: float) -> float:
        pivots, _, failed = dpttrf(alphas + shift, betas[: max(1, betas.size - 1)])
        return -math.inf if failed else float(np.log(pivots / betas).sum())

    def first_above(level: float) -> float:
        low, high = least, most
        while high > 1.01 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if log_polynomial(middle) > level else (middle, high)
        return high

    # P(|u·q| < t) ≤ t·√(2n/π)
    unlikely = math.log(math.sqrt(2 * n / math.pi) / FAILURE_PROBABILITY)
    return first_above(-math.inf), first_above(unlikely)
