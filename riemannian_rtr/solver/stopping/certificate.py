"""The randomized test that the Hessian has no eigenvalue below −ε.

This is our addition to the paper's method; docs/certificate.md has the proof.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dstebz

from ...arrays.types import Scalar, Vector
from ..model import LocalModel, Sample
from ..subproblem.cg import ConjugateGradients
from ..subproblem.start import start_at_zero


class OutOfIterations(Exception):
    """The test has neither passed nor found negative curvature."""


class CalledOff(Exception):
    """The test is to begin again, with a better preconditioner."""


class Curvature(NamedTuple):
    """The verdict of the test, and the direction of least curvature that it has met."""

    is_certified: bool
    """Whether λ_min(H) > −ε, up to the failure probability."""
    direction: Vector
    """A unit vector p."""
    rayleigh_quotient: float
    """⟨p, Hp⟩. After a pass, it estimates λ_min(H) from above."""
    iterations: int
    shift: float = 0.0
    """The ε of the solve, which may be finer than:"""
    tolerance: float = 0.0
    """The ε of the claim."""
    ritz_value: float | None = None
    """After a pass, the least curvature over all of CG's directions, where that is known."""
    flat_slope: float = math.inf
    """After a pass, an estimate of ε‖(H + εI)⁻¹g‖: the gradient along curvatures below ε."""
    is_partial: bool = False
    """Whether the pass leaves out entries on their bounds, along which a search found nothing."""


def passing_residual(failure_probability: Scalar, dim: int) -> Scalar:
    """The residual at which the test passes: P(|⟨b, q⟩| ≤ this) is at most that probability."""
    return failure_probability * math.sqrt(math.pi / (2 * dim))


def least_curvature(
    model: LocalModel,
    tolerance: float,
    failure_probability: float,
    max_iterations: int,
    sample: Sample,
    is_called_off: Callable[[int], bool] | None = None,
) -> Curvature:
    """Run CG on (H + εI)y = b for a random b, until it converges or meets negative curvature.

    It takes over `sample`, a fresh b with its product if that is known. No decision but the test of
    symmetry may have looked at it. `is_called_off` is told the count of iterations before each
    further one.
    """
    threshold = passing_residual(failure_probability, model.dim)
    cg = start_at_zero(model, tolerance, sample.direction)
    known = sample.product if model.preconditioner is None else None
    coefficients: list[tuple[float, float]] = []
    while cg.iterations < max_iterations:
        if is_called_off and cg.iterations and is_called_off(cg.iterations):
            raise CalledOff
        cg.iterations += 1
        cg.apply_hessian(known)
        curvature, known = cg.curvature, None
        if curvature <= 0:
            return _verdict(cg, False, cg.p, curvature)
        alpha = cg.rr / curvature
        coefficients.append((cg.rr, alpha))
        cg.advance(alpha)
        if cg.residual_norm <= threshold:
            break
        cg.update_direction()
        if cg.mean_residual_norm() <= threshold:
            break
    else:
        raise OutOfIterations
    # The solution y is one step of inverse iteration, and ⟨y, (H + εI)y⟩ is twice the decrease.
    verdict = _verdict(cg, True, cg.v, 2 * cg.decrease)
    # ⟨g, y⟩ is ⟨(H + εI)⁻¹g, b⟩, and b sees about 1/√d of any vector.
    flat_slope = tolerance * math.sqrt(model.dim) * abs(model.inner(model.gradient, cg.v))
    # A preconditioner changes the Ritz values.
    ritz_value = None if model.preconditioner else _least_ritz_value(coefficients) - tolerance
    return verdict._replace(ritz_value=ritz_value, flat_slope=flat_slope)


def _least_ritz_value(coefficients: list[tuple[float, float]]) -> float:
    """The least eigenvalue of Lanczos' tridiagonal matrix, from CG's ⟨r, r⟩ and step lengths."""
    rr, alpha = np.array(coefficients).T
    if alpha.size == 1:
        return 1 / float(alpha[0])
    beta, pivots = rr[1:] / rr[:-1], alpha[0] / alpha  # in a unit whose square is in range
    diagonal = pivots + np.append(0, beta * pivots[:-1])
    values = dstebz(diagonal, np.sqrt(beta) * pivots[:-1], 2, 0, 0, 1, 1, 0, "E")[1]
    return float(values[0] / alpha[0])


def _verdict(cg: ConjugateGradients, is_certified: bool, p: Vector, shifted: float) -> Curvature:
    """From a direction p, with ⟨p, (H + εI)p⟩."""
    norm = cg.model.norm(p)
    direction = cg.model.vectors.scaled(1 / norm, p)
    return Curvature(
        is_certified, direction, shifted / norm / norm - cg.shift, cg.iterations, cg.shift
    )
