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
    out_of_bounds: Array
    """Whether the path has met the boundary, or negative curvature."""


def start(model: Model, v: Vector, r: Vector, v_norm: Array) -> CG:
    """The state at v, whose residual is r."""
    zero = jnp.zeros_like(v_norm)
    cg = CG(v, r, r, zero, zero, v_norm**2, zero, zero, zero, zero.astype(jnp.int32), zero > 0)
    return _turned(model, cg, restart=True)


def tcg_bg(model: Model, cg: CG, radius: Array, target: Array, max_iterations: Array) -> CG:
    """Algorithm 2: CG in the ball of half the radius, then a gradient step if it got out."""
    cg = truncated_cg(model, cg, radius / 2, target, max_iterations)

    def needs_step(state: CG) -> Array:
        return cg.out_of_bounds & (cg.rz > 0) & (state.iterations == cg.iterations)

    # A loop that runs at most once. Under vmap, `lax.cond` would copy shared data for each member.
    return while_loop(needs_step, partial(boundary_gradient_step, model, radius), cg)


def truncated_cg(model: Model, cg: CG, radius: Array, target: Array, max_iterations: Array) -> CG:
    """The loop of Algorithm 2. It ends at the boundary, or with a residual within the target."""

    def goes_on(cg: CG) -> Array:
        is_unfinished = ~cg.out_of_bounds & (cg.residual_norm > target)
        return is_unfinished & (cg.iterations < max_iterations) & jnp.isfinite(cg.decrease)

    return while_loop(goes_on, partial(_iteration, model, radius), cg)


def boundary_gradient_step(model: Model, radius: Array, cg: CG) -> CG:
    """Algorithm 3. At the boundary CG has restarted, so its next step follows the gradient."""
    return _iteration(model, radius, cg)._replace(out_of_bounds=cg.out_of_bounds)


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
        out_of_bounds=leaves,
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
