"""Where conjugate gradients start: at zero, or at the paper's random vector ξ."""

import math
from typing import NamedTuple

from ...arrays.types import Vector
from ..model import LocalModel
from ..status import Halt, Status
from .cg import ConjugateGradients
from .device_cg import DeviceCG
from .preconditioned_cg import PreconditionedCG, precondition


class CGStart(NamedTuple):
    cg: ConjugateGradients
    theta: float = 0.0
    """θ = m(ξ) − m(0)."""
    noise: float = 0.0
    """‖ξ‖, in the norm of the trust region."""
    curvature: float = 0.0
    """‖Hξ‖/‖ξ‖, or 0 without noise."""


def start_at_zero(model: LocalModel, shift: float, residual: Vector) -> ConjugateGradients:
    """CG on (H + shift·I)v = `residual`, which it takes over."""
    zero = model.vectors.scaled(0.0, residual)
    Pv = None if model.preconditioner is None else model.vectors.copy(zero)
    return _state(model, shift, zero, residual, 0.0, Pv)


def start_at_noise(model: LocalModel, shift: float, noise: float, b: Vector, Hb: Vector) -> CGStart:
    """Lines 3 and 4 of Algorithm 1: a random ξ of norm `noise`, with ⟨Hξ, g⟩ ≥ 0.

    b is a uniform unit vector. With a preconditioner it needs no Hb.
    """
    vectors, g = model.vectors, model.gradient
    direction, product, length, steepest = b, Hb, 1.0, g
    if model.preconditioner is not None:
        # Drawing ξ = P⁻¹b makes Pξ known.
        direction, length_squared = precondition(model, b)
        direction, length = vectors.copy(direction), math.sqrt(length_squared)
        product = model.hessian(direction)
    product = vectors.axpy(shift, direction, vectors.copy(product))
    product_norm = model.norm(product)
    if not math.isfinite(product_norm):
        raise Halt(Status.NONFINITE_HESSIAN)
    if model.preconditioner is not None:
        steepest = model.preconditioner(g)
    scale = noise / length if model.inner(product, steepest) >= 0 else -noise / length
    theta = scale * (model.inner(g, direction) + 0.5 * scale * model.inner(direction, product))
    residual = vectors.axpy(-scale, product, vectors.scaled(-1.0, g))
    Pv = None if model.preconditioner is None else vectors.scaled(scale, b)
    cg = _state(model, shift, vectors.scaled(scale, direction), residual, noise, Pv)
    return CGStart(cg, theta, noise, product_norm / model.norm(direction))


def _state(
    model: LocalModel, shift: float, v: Vector, r: Vector, v_norm: float, Pv: Vector
) -> ConjugateGradients:
    if model.preconditioner is not None:
        return PreconditionedCG(model, shift, v, r, v_norm, Pv)
    kind = ConjugateGradients if model.look_ahead is None else DeviceCG
    return kind(model, shift, v, r, v_norm)
