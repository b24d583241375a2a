"""What the termination test can ask of the loop, besides a `Stop` or the subproblem's step."""

from typing import NamedTuple

from ..iterate import Iterate
from ..record.budget import Stop
from ..subproblem.steps import Steps


class Follow(NamedTuple):
    """Take these steps until one is accepted, from a radius of at least this."""

    steps: Steps
    radius: float = 0.0
    """In the scaled variables."""


class Replace(NamedTuple):
    """Go on from the same point with another model: rescaled, or with another Hessian."""

    iterate: Iterate
    restart: bool = False
    """Whether the old model was at fault, so that its radius and its record are void."""


Action = Stop | Follow | Replace
