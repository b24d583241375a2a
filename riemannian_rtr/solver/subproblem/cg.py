"""The state of conjugate gradients on a local model, and the moves that change it."""

import math
from typing import Self

from ...arrays.types import Vector
from ..model import LocalModel
from ..status import Halt, Status

# The recurrence for ‖v‖ drifts as CG loses orthogonality, so it decides only well inside a ball.
_SURELY_INSIDE = 0.9
# Rounding leaves a normal component in r that no CG step removes. It matters only once r
# has shrunk, so r is projected when ‖r‖² has fallen by this factor, and every so many steps.
_REPROJECT_AFTER_FALL = 1e-4
_REPROJECT_EVERY = 50


class ConjugateGradients:
    """The iterate v, residual r = −∇m(v) and direction p, for the Hessian H + shift·I.

    It owns `v` and `r`, and updates them in place. An iteration takes two inner products.
    """

    def __init__(self, model: LocalModel, shift: float, v: Vector, r: Vector, v_norm: float):
        self.model, self.shift = model, shift
        self._vectors, self._inner = model.vectors, model.inner
        self.v, self.r = v, r
        self.p: Vector = None
        self._Hp: Vector = None
        self.curvature = math.nan
        """⟨p, (H + shift·I)p⟩, once `apply_hessian` has run."""
        self.decrease = 0.0
        """m(v⁽⁰⁾) − m(v)."""
        self.iterations = 0
        # With w the way gone since the last restart, ‖v‖ ≤ anchor + ‖w‖. The textbook
        # recurrences hold for w, though not for v itself when the start is not zero.
        self._anchor, self._ww = v_norm, 0.0
        self.restart()

    def restart(self) -> None:
        """Take the steepest direction from v as p."""
        self._anchor, self._ww, self._wp = self.path_length, 0.0, 0.0
        self._residual_squared = self._when_projected = self._inner(self.r, self.r)
        self.rr = self._first_direction()
        """⟨r, P⁻¹r⟩ when p was formed, which equals ⟨r, p⟩."""
        self._pp = self.rr
        self._weight = 1.0
        self._measured: tuple[float, float, float] | None = None

    def apply_hessian(self, known: Vector = None) -> float:
        """Spend one Hessian product, unless Hp is `known`, and return the curvature along p."""
        self._Hp = self.model.hessian(self.p) if known is None else known
        self.curvature = self._unshifted_curvature()
        if not math.isfinite(self.curvature):
            raise Halt(Status.NONFINITE_HESSIAN)
        if self.shift:
            self.curvature += self.shift * self.direction_squared()
        return self.curvature

    def leaves(self, s: float, radius: float) -> bool:
        """Whether ‖v + sp‖ ≥ radius."""
        if s == math.inf:
            return True
        ww = self._ww + s * (2 * self._wp + s * self._pp)
        if self._anchor + math.sqrt(ww) < _SURELY_INSIDE * radius:
            return False
        vv, vp, pp = self._norms()
        return vv + s * (2 * vp + s * pp) >= radius * radius

    def distance_to(self, radius: float) -> float:
        """The s ≥ 0 with ‖v + sp‖ = radius."""
        vv, vp, pp = self._norms()
        # In units of the radius and of ‖p‖, so that no square overflows.
        along = vp / math.sqrt(pp) / radius
        room = max(1 - vv / radius / radius, 0.0)
        root = math.sqrt(along * along + room)
        # Of the two forms of this root, take the one that adds like signs.
        return (room / (root + along) if along > 0 else root - along) * radius / math.sqrt(pp)

    def advance(self, alpha: float) -> None:
        """Take the full CG step, and measure the new residual."""
        self.move(alpha)
        self._residual_squared = self._inner(self.r, self.r)
        fallen = self._residual_squared < _REPROJECT_AFTER_FALL * self._when_projected
        if fallen or self.iterations % _REPROJECT_EVERY == _REPROJECT_EVERY - 1:
            self._reproject_residual()

    def move(self, s: float) -> None:
        """v ← v + sp, with the residual. Only `restart` or `update_direction` can follow."""
        self.move_without_residual(s)
        self.r = self._vectors.axpy(-s, self._Hp, self.r)
        if self.shift:
            self.r = self._vectors.axpy(-s * self.shift, self.p, self.r)
        self._Hp = None

    def move_without_residual(self, s: float) -> None:
        """v ← v + sp, when the residual is of no further use."""
        self._account_for(s)
        self.v = self._vectors.axpy(s, self.p, self.v)

    def update_direction(self) -> None:
        """Take the next conjugate direction as p."""
        previous = self.rr
        self.rr = self._next_direction(previous)
        beta = self.rr / previous
        self._wp *= beta
        self._pp = self.rr + beta * beta * self._pp
        self._weight = 1 + beta * self._weight
        self._measured = None

    def branch(self, s: float) -> Self:
        """A separate state at v + sp, ready for `restart`."""
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))
        clone._own_vectors()
        clone.move(s)
        clone.p, clone.iterations = None, 0
        return clone

    @property
    def residual_norm(self) -> float:
        return math.sqrt(abs(self._residual_squared))

    @property
    def path_length(self) -> float:
        """A bound on ‖v‖ over all iterates so far."""
        return self._anchor + math.sqrt(self._ww)

    def direction_squared(self) -> float:
        """⟨p, p⟩ in the manifold's metric."""
        return self._pp

    def mean_residual_norm(self) -> float:
        """The norm of a convex combination of all residuals so far, which p is a multiple of."""
        return math.sqrt(self._pp) / self._weight

    def _account_for(self, s: float) -> None:
        self.decrease += s * (self.rr - 0.5 * s * self.curvature)
        self._ww += s * (2 * self._wp + s * self._pp)
        self._wp += s * self._pp

    def _reproject_residual(self) -> None:
        projected = self.model.reproject(self.r)
        if projected is not self.r:
            self.r = self._vectors.assign(projected, self.r)
            self._residual_squared = self._inner(self.r, self.r)
        self._when_projected = self._residual_squared

    def _norms(self) -> tuple[float, float, float]:
        if self._measured is None:
            self._measured = self._measure_norms()
        return self._measured

    # What a preconditioner or a device changes.

    def _first_direction(self) -> float:
        self.p = self._vectors.copy(self.r)
        return self._residual_squared

    def _next_direction(self, previous_rr: float) -> float:
        self.p = self._vectors.xpay(self.r, self._residual_squared / previous_rr, self.p)
        return self._residual_squared

    def _unshifted_curvature(self) -> float:
        return self._inner(self.p, self._Hp)

    def _measure_norms(self) -> tuple[float, float, float]:
        inner = self._inner
        return inner(self.v, self.v), inner(self.v, self.p), inner(self.p, self.p)

    def _own_vectors(self) -> None:
        self.v, self.r = self._vectors.copy(self.v), self._vectors.copy(self.r)
