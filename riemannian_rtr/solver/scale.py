"""What a run has measured of its problem's sizes."""

import math
import operator
from enum import Enum, auto
from typing import NamedTuple, Self

from ..arrays.trees import map_leaves
from .blockwise import Blockwise, extremes

FIRST_RADIUS = 1 / 8
"""The first radius, as a share of ℓ."""
SHRINK = 0.25
"""The factor on the radius after a poor step."""
RESCALING_PERIOD = 200
"""Products between two checks of the scale: several times what equilibrating takes."""
ILL_CONDITIONED = 1e5
"""The ratio of h to a Rayleigh quotient of the run, from which on a problem is ill-conditioned."""


class Stage(Enum):
    """Where D comes from, and how well it fits. `scaling/factors.py` makes the transitions."""

    UNCOMPARED = auto()
    """The user's variables. The Hessian's rows are still to be compared."""
    BALANCED = auto()
    """The user's variables, which need no scaling."""
    EQUILIBRATED = auto()
    """D gives the rows of DHD norms near 1."""
    LAGGING = auto()
    """It did so at an earlier point, and has not caught up with the Hessian."""
    PLATEAU = auto()
    """It cannot catch up: some variables have all but lost their influence, yet curve downwards."""


class Scale(NamedTuple):
    """The variables in which the solver works, and the sizes of the problem in them.

    A step u in these scaled variables is the tangent vector Du. The solver's gradient is then
    Dg and its Hessian DHD. Every length and curvature below refers to the scaled variables.
    """

    factors: Blockwise = None
    """D. None stands for the identity, and costs nothing."""
    smallest: float = 1.0
    """The least entry of D."""
    largest: float = 1.0
    """The largest."""
    preconditioned: bool = False
    """Whether the user's preconditioner defines the trust region, which D then does not change."""
    is_gauss_newton: bool = False
    """Whether the model of a sum of squares has JᵀJ in place of the Hessian."""
    stretch: float = 1.0
    """The product of all factors by which changes of D have multiplied the radius."""
    stage: Stage = Stage.BALANCED
    measured_at: int = 0
    """The count of Hessian products when the row norms were last compared."""

    curvature: float = 0.0
    """h = ‖Hu‖ for a random unit vector u."""
    weights: Blockwise = None
    """The `Metrics.weights` of that u. They convert sizes of arrays to lengths."""
    radius_per_length: float = 1.0
    """The length of that u in the norm of the trust region, which a preconditioner defines."""
    length: float = 1.0
    """ℓ, the distance over which the quadratic model holds."""

    rayleigh_quotient: float = math.inf
    """The curvature along the last accepted step; infinite before the first."""
    model_error: float | None = None
    """The error of the model's gradient after a recent step u, over ‖u‖²."""
    cut_short: bool = False
    """Whether CG ran out of iterations in the last accepted step."""
    cg_allowance: int = 1
    """The factor on CG's default limit. It doubles with each such step that was well predicted."""

    @property
    def equilibrated(self) -> bool:
        """Whether D was measured from the Hessian."""
        return self.stage is not Stage.BALANCED and self.stage is not Stage.UNCOMPARED

    @property
    def is_provisional(self) -> bool:
        """Whether D may not fit this point."""
        return self.stage is Stage.UNCOMPARED or self.stage is Stage.LAGGING

    @property
    def axis(self) -> float:
        """The radius that users see, over the scaled one. It is the region's longest semi-axis."""
        return 1.0 if self.preconditioned else self.largest

    @property
    def is_round(self) -> bool:
        """Whether the trust region is a ball in the norm that users know."""
        return self.preconditioned or self.smallest == self.largest

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether the last step has met a curvature far below h."""
        return ILL_CONDITIONED * self.rayleigh_quotient < self.curvature

    def rescaled(self, change: Blockwise, lengthening: float = 1.0) -> Self:
        """The scale whose factors are `change` times these.

        ℓ and the trust region keep their size if scaled lengths grow by `lengthening`.
        """
        factors = change if self.factors is None else map_leaves(operator.mul, self.factors, change)
        smallest, largest = extremes(factors)
        stretch = 1.0 if self.preconditioned else lengthening * largest / self.largest
        return self._replace(
            factors=factors,
            smallest=smallest,
            largest=largest,
            stretch=self.stretch * stretch,
            length=lengthening * self.length,
            rayleigh_quotient=self.rayleigh_quotient / lengthening / lengthening,
            model_error=self.model_error if lengthening == 1 else None,
        )
