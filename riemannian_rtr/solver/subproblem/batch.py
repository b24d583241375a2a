"""Many iterations of CG in one call to a device, for as long as none needs a decision."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...arrays.types import Operator, Scalar, Vector


class Until(NamedTuple):
    """A batch ends before the iteration that would meet one of these, or negative curvature."""

    ball: float
    residual: float
    loosest: float = 0.0
    model_error: float = 0.0
    """These two as in `InnerLimits`."""
    mean_residual: float = 0.0


class Numbers(NamedTuple):
    """The scalars of `ConjugateGradients` that an iteration changes, under their names there."""

    rr: Scalar
    pp: Scalar
    ww: Scalar
    wp: Scalar
    weight: Scalar
    decrease: Scalar


class Batch(NamedTuple):
    """The state of CG with the next product at hand, and the constants of its solve."""

    v: Vector
    r: Vector
    p: Vector
    Hp: Vector
    numbers: Numbers
    shift: float
    anchor: float
    until: Until


def iterate(
    xp: Any,
    update: Callable[..., Any],
    inner: Callable[[Vector, Vector], Scalar],
    state: Batch,
) -> tuple[Scalar, Callable[[Operator], Batch]]:
    """Whether the next iteration is uneventful, and a function that takes it. It has no branch."""
    rr, pp, ww, wp, weight, decrease = state.numbers
    (v, r, p), (curvature, next_rr) = update(*state[:4], rr, state.shift, pp)
    curvature = curvature + state.shift * pp
    alpha, beta, until = rr / curvature, next_rr / rr, state.until
    numbers = Numbers(
        rr=next_rr,
        pp=next_rr + beta * beta * pp,
        ww=ww + alpha * (2 * wp + alpha * pp),
        wp=beta * (wp + alpha * pp),
        weight=1 + beta * weight,
        decrease=decrease + alpha * rr / 2,
    )
    reach = state.anchor + xp.sqrt(numbers.ww)
    enough = xp.maximum(until.residual, xp.minimum(until.loosest, until.model_error * reach**2))
    uneventful = (
        (curvature > 0)
        & (xp.sqrt(inner(v, v)) < until.ball)
        & (xp.sqrt(next_rr) > enough)
        & (xp.sqrt(numbers.pp) > until.mean_residual * numbers.weight)
    )
    return uneventful, lambda hessian: state._replace(v=v, r=r, p=p, Hp=hessian(p), numbers=numbers)
