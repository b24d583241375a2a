"""Algorithms 2 and 3 of the paper, as a compiled loop. It runs the certificate too."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.types import Array, Vector
from .model import Model
from .vectors import axpy, while_loop


class CG(NamedTuple):
    """The iterate v, the residual r = −∇m(v) and the direction p of conjugate gradients."""

    v: Vector
    r: Vector
    p: Vector
    rz: Array
    """⟨r, P⁻¹r⟩."""
    residual_norm: Array
    vv: Array
    """⟨v, Pv⟩. Only P⁻¹ is at hand, so this and the next two come from recurrences."""
    vp: Array
    pp: Array
    decrease: Array
    """m(v⁽⁰⁾) − m(v). It is NaN if a product was not finite, or P is not positive definite."""
    iterations: Array
    outside: Array
    """How many iterations have ended at the boundary, or beyond it."""

    @property
    def out_of_bounds(self) -> Array:
        """Whether the path has met the boundary, or negative curvature."""
        return self.outside > 0


def start(model: Model, v: Vector, r: Vector, v_norm: Array) -> CG:
    """The state at v, whose residual is r."""
    zero = jnp.zeros_like(v_norm)
    count = zero.astype(jnp.int32)
    cg = CG(v, r, r, zero, zero, v_norm**2, zero, zero, zero, count, count)
    return _turned(model, cg, restart=True)


def tcg_bg(model: Model, cg: CG, radius: Array, target: Array, max_iterations: Array) -> CG:
    """Algorithm 2: CG in the ball of half the radius, then Algorithm 3 if it got out.

    Algorithm 3, the boundary gradient step, is one more iteration in the ball of the whole radius.
    At the boundary CG has restarted, so that iteration follows the gradient.
    """

    def goes_on(cg: CG) -> Array:
        needs_boundary_gradient_step = (cg.outside == 1) & (cg.rz > 0)
        return _is_unfinished(target, max_iterations, cg) | needs_boundary_gradient_step

    def iteration(cg: CG) -> CG:
        return _iteration(model, jnp.where(cg.out_of_bounds, radius, radius / 2), cg)

    return while_loop(goes_on, iteration, cg)


def truncated_cg(model: Model, cg: CG, radius: Array, target: Array, max_iterations: Array) -> CG:
    """CG alone. It ends at the boundary, or with a residual within the target."""
    goes_on = partial(_is_unfinished, target, max_iterations)
    return while_loop(goes_on, partial(_iteration, model, radius), cg)


def _is_unfinished(target: Array, max_iterations: Array, cg: CG) -> Array:
    is_inside = ~cg.out_of_bounds & jnp.isfinite(cg.decrease)
    return is_inside & (cg.residual_norm > target) & (cg.iterations < max_iterations)


def _iteration(model: Model, radius: Array, cg: CG) -> CG:
    """Minimize the model along p within the radius, and find the next direction."""
    Hp = model.hessian(cg.p)
    curvature = model.inner(cg.p, Hp)
    to_boundary = _distance_to(radius, cg)
    leaves = cg.rz >= to_boundary * curvature  # so also where the curvature is not positive
    alpha = jnp.where(leaves, to_boundary, cg.rz / curvature)
    moved = cg._replace(
        v=axpy(alpha, cg.p, cg.v),
        r=model.reproject(axpy(-alpha, Hp, cg.r)),
        vv=cg.vv + alpha * (2 * cg.vp + alpha * cg.pp),
        vp=cg.vp + alpha * cg.pp,
        decrease=cg.decrease + alpha * (cg.rz - alpha * curvature / 2),
        iterations=cg.iterations + 1,
        outside=cg.outside + (leaves | cg.out_of_bounds),
    )
    return _turned(model, moved, restart=leaves)


def _turned(model: Model, cg: CG, restart: Array) -> CG:
    """The state with the next conjugate direction; after a restart, with the steepest."""
    z = model.precondition(cg.r)
    rz, residual_norm = model.inner(cg.r, z), model.norm(cg.r)
    beta = jnp.where(restart, 0, rz / cg.rz)
    return cg._replace(
        p=axpy(beta, cg.p, z),
        rz=rz,
        residual_norm=residual_norm,
        vp=model.inner(cg.v, cg.r) + beta * cg.vp,
        pp=rz + beta * beta * cg.pp,
        decrease=jnp.where(rz >= 0, cg.decrease, jnp.nan),
    )


def _distance_to(radius: Array, cg: CG) -> Array:
    """The s ≥ 0 with ‖v + sp‖ = radius, in a form in which no square overflows."""
    length = jnp.sqrt(cg.pp)
    along, room = cg.vp / length / radius, jnp.maximum(1 - cg.vv / radius / radius, 0)
    return (jnp.sqrt(along * along + room) - along) * radius / length
