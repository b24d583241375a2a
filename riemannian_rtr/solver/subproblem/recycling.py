"""Reuse of a CG path after its step was rejected."""

from ..scale import SHRINK
from .cg import ConjugateGradients

# Each saved state holds two vectors. A third rejection in a row starts a new path.
_DEPTH = 2


class Crossings:
    """The states at which a CG path first reaches the next few smaller balls.

    With the same start ξ, CG follows the same path whatever the radius, so the step for a
    smaller ball needs none of the path's Hessian products again.
    """

    def __init__(self, ball: float, smallest: float) -> None:
        balls = [ball * SHRINK**level for level in range(1, _DEPTH + 1)]
        self._pending = [smaller for smaller in balls if smaller >= smallest]
        self._states: dict[float, ConjugateGradients] = {}

    def observe(self, cg: ConjugateGradients, alpha: float) -> None:
        """Look at the segment from v to v + αp before CG moves along it."""
        while self._pending and cg.leaves(alpha, self._pending[-1]):
            ball = self._pending.pop()
            self._states[ball] = cg.branch(cg.distance_to(ball))

    def take(self, ball: float) -> ConjugateGradients | None:
        # SHRINK is a power of two, so the radii compare exactly.
        return self._states.pop(ball, None)
