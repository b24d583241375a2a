"""The randomized test that the Hessian has no eigenvalue below −ε.

This is our addition to the paper's method; docs/certificate.md has the proof.
"""

import math
from typing import NamedTuple

from ...arrays.types import Scalar, Vector
from ..model import LocalModel, Sample
from ..subproblem.cg import ConjugateGradients
from ..subproblem.cholesky import cholesky_solve
from ..subproblem.start import start_at_zero


class OutOfIterations(Exception):
    """The test has neither passed nor found negative curvature."""


class Curvature(NamedTuple):
    """The verdict of the test, and the direction of least curvature that it has met."""

    is_certified: bool
    """Whether λ_min(H) > −ε, up to the failure probability."""
    direction: Vector
    """Of length 1 in the norm of the trust region."""
    curvature: float
    """⟨p, Hp⟩ along it."""
    rayleigh_quotient: float
    """The same over ⟨p, p⟩. After a pass, it estimates λ_min(H) from above."""
    iterations: int
    needs_finer_test: bool = False
    """Whether H, although it passed, is known to have an eigenvalue below −`finer`."""
    is_partial: bool = False
    """Whether the pass leaves out entries on their bounds, along which a search found nothing."""


class _Sturm:
    """CG's residual polynomial at one point z. It turns negative once a Ritz value is below z."""

    def __init__(self, z: float) -> None:
        self._z, self._residual, self._direction = z, 1.0, 0.0
        self._rr = math.inf
        self.has_changed_sign = False

    def advance(self, rr: float, alpha: float) -> None:
        """Take the step of CG that has this ⟨r, r⟩ and this step length."""
        self._direction = self._residual + rr / self._rr * self._direction
        self._residual -= alpha * self._z * self._direction
        self._rr = rr
        self.has_changed_sign |= self._residual < 0


def passing_residual(failure_probability: Scalar, dim: int) -> Scalar:
    """The residual at which the test passes: P(|⟨b, q⟩| ≤ this) is at most that probability."""
    return failure_probability * math.sqrt(math.pi / (2 * dim))


def least_curvature(
    model: LocalModel,
    tolerance: float,
    failure_probability: float,
    max_iterations: int,
    sample: Sample,
    finer: float = math.inf,
) -> Curvature:
    """Run CG on (H + εI)y = b for a random b, until it converges or meets negative curvature.

    It takes over `sample`, a fresh b with its product, which no decision has looked at but the
    test of symmetry. A `finer` below ε asks whether H has an eigenvalue below −`finer`.
    """
    threshold = passing_residual(failure_probability, model.dim)
    cg = start_at_zero(model, tolerance, sample.direction)
    known = sample.product if model.preconditioner is None else None
    sturm = _Sturm(tolerance - finer)
    while cg.iterations < max_iterations:
        cg.iterations += 1
        cg.apply_hessian(known)
        curvature, known = cg.curvature, None
        if curvature <= 0:
            return _verdict(cg, False, cg.p, curvature, cg.direction_length())
        alpha = cg.rr / curvature
        sturm.advance(cg.rr, alpha)
        cg.advance(alpha)
        if cg.residual_norm <= threshold:
            break
        cg.update_direction()
        if cg.mean_residual_norm() <= threshold:
            break
    else:
        raise OutOfIterations
    # The solution y is one step of inverse iteration, and ⟨y, (H + εI)y⟩ is twice the decrease.
    verdict = _verdict(cg, True, cg.v, 2 * cg.decrease, cg.path_length)
    is_known = model.preconditioner is None  # which would change the Ritz values
    return verdict._replace(needs_finer_test=is_known and sturm.has_changed_sign)


def by_factoring(model: LocalModel, tolerance: float, b: Vector) -> Curvature | None:
    """The verdict "certified" if H + εI has a Cholesky factor, which proves it; otherwise None.

    It reports `dim` iterations, as CG would need to resolve every eigenvalue.
    """
    y = cholesky_solve(model, tolerance, b)
    if y is None:
        return None
    norm = model.norm(y)
    quotient = model.inner(y, b) / norm / norm - tolerance
    return Curvature(True, model.vectors.scaled(1 / norm, y), quotient, quotient, model.dim)


def _verdict(
    cg: ConjugateGradients, is_certified: bool, p: Vector, shifted: float, length: float
) -> Curvature:
    """From a direction p, with ⟨p, (H + εI)p⟩ and its length in the trust region's norm."""
    norm = cg.model.norm(p)
    quotient = shifted / norm / norm - cg.shift
    direction = cg.model.vectors.scaled(1 / length, p)
    curvature = quotient * (norm / length) * (norm / length)
    return Curvature(is_certified, direction, curvature, quotient, cg.iterations)
