"""Conjugate gradients for arrays that live on a device, where each transfer is a stall."""

from collections.abc import Callable
from typing import Any

from ...arrays.trees import map_leaves
from ...arrays.types import Operator, Scalar, Vector
from .cg import ConjugateGradients


class DeviceCG(ConjugateGradients):
    """Computes the whole update before it knows whether the step stays in the ball.

    The curvature and the next residual norm then come to the host together: one transfer
    an iteration. Nothing is overwritten, so a step that leaves the ball is just dropped.
    """

    def _unshifted_curvature(self) -> float:
        assert self.model.look_ahead is not None
        self._ahead, (curvature, self._residual_ahead) = self.model.look_ahead(
            self.v, self.r, self.p, self._Hp, self.rr, self.shift, self._pp
        )
        return float(curvature)

    def advance(self, alpha: float) -> None:
        self._account_for(alpha)
        self.v, self.r, self._next_p = self._ahead
        self._residual_squared = self._residual_ahead
        self._ahead = self._Hp = None

    def _next_direction(self, previous_rr: float) -> float:
        self.p = self._next_p
        return self._residual_squared

    def _own_vectors(self) -> None:
        self._ahead = self._next_p = None


def look_ahead(
    inner: Callable[[Vector, Vector], Scalar],
    reproject: Operator,
    v: Vector,
    r: Vector,
    p: Vector,
    Hp: Vector,
    rr: float,
    shift: float,
    pp: float,
) -> tuple[Any, list[Scalar]]:
    """The next v, r and p, then ⟨p, Hp⟩ and the next ‖r‖². It has no branch, so JAX compiles it."""
    curvature = inner(p, Hp)
    shifted = curvature + shift * pp
    alpha = rr / (shifted + (shifted == 0))
    v = map_leaves(lambda v, p: v + alpha * p, v, p)
    r = reproject(map_leaves(lambda r, p, Hp: r - alpha * (Hp + shift * p), r, p, Hp))
    next_rr = inner(r, r)
    p = map_leaves(lambda r, p: r + (next_rr / rr) * p, r, p)
    return (v, r, p), [curvature, next_rr]
