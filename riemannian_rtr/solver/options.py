"""The solver's options: each name, type, valid range and default, in one table."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, get_args

from ..validation import (
    COUNT,
    DURATION,
    FRACTION,
    FRACTION_OR_ZERO,
    NON_NEGATIVE,
    POSITIVE,
    POSITIVE_COUNT,
    POSITIVE_OR_INFINITE,
    flag,
    function,
    one_of,
    refuse_unknown,
    sizes,
)
from .blockwise import Blockwise
from .result import State

if TYPE_CHECKING:
    from .factoring.schedule import Factoring
    from .iterate import Iterate

ADAPTS = None
"""The default of an option that follows the manifold, the scale or another option."""
LEAST_MAX_ITERATIONS = 1000
"""The default `max_iterations` for few variables."""


class OptionKeywords(TypedDict, total=False):
    """Each is Annotated[type, check, default]. The docstring of `minimize` describes them."""

    gradient_tolerance: Annotated[float | None, NON_NEGATIVE, ADAPTS]
    curvature_tolerance: Annotated[float | None, POSITIVE, ADAPTS]
    certify: Annotated[bool | None, flag, True]
    failure_probability: Annotated[float | None, FRACTION, 1e-3]
    min_iterations: Annotated[int | None, COUNT, 3]
    max_iterations: Annotated[float | None, COUNT, ADAPTS]
    max_certificate_iterations: Annotated[float | None, POSITIVE_COUNT, ADAPTS]
    max_time: Annotated[float | None, DURATION, math.inf]

    x_scale: Annotated[Any, sizes, ADAPTS]
    initial_radius: Annotated[float | None, POSITIVE, ADAPTS]
    max_radius: Annotated[float | None, POSITIVE_OR_INFINITE, ADAPTS]
    accept_ratio: Annotated[float | None, FRACTION_OR_ZERO, 0.1]
    shrink_ratio: Annotated[float | None, FRACTION_OR_ZERO, 0.25]
    expand_ratio: Annotated[float | None, FRACTION, 0.75]
    ratio_regularization: Annotated[float | None, NON_NEGATIVE, 1e3]

    factorize: Annotated[bool | None, flag, ADAPTS]
    subproblem: Annotated[Literal["tcg-bg", "tcg"] | None, one_of("tcg-bg", "tcg"), "tcg-bg"]
    noise: Annotated[float | None, NON_NEGATIVE, ADAPTS]
    hessian_shift: Annotated[float | None, NON_NEGATIVE, ADAPTS]
    recycle: Annotated[bool | None, flag, True]
    residual_floor: Annotated[bool | None, flag, True]
    always_randomize: Annotated[bool | None, flag, ADAPTS]
    residual_linear: Annotated[float | None, FRACTION, 0.1]
    residual_superlinear: Annotated[float | None, POSITIVE, ADAPTS]
    residual_exponent: Annotated[float | None, NON_NEGATIVE, 1.0]
    min_inner_iterations: Annotated[int | None, COUNT, 1]
    max_inner_iterations: Annotated[float | None, POSITIVE_COUNT, ADAPTS]

    callback: Annotated[Callable[[State], object] | None, function, None]
    verbose: Annotated[bool | None, flag, False]


_TABLE = {name: get_args(hint)[1:] for name, hint in OptionKeywords.__annotations__.items()}
OPTION_NAMES = tuple(_TABLE)
DEFAULTS = {name: default for name, (_, default) in _TABLE.items()}
_TARGET = {"residual_linear", "residual_superlinear", "residual_exponent"}
_ORDERED = [
    ("initial_radius", "max_radius"),
    ("accept_ratio", "expand_ratio"),
    ("shrink_ratio", "expand_ratio"),
]


def checked(name: str, value: Any, spelt: str | None = None) -> Any:
    """The value of an option as a plain Python value. Errors call the option `spelt`."""
    return _TABLE[name][0](spelt or name, value)


def require_order(given: Mapping[str, Any]) -> None:
    """Raise `ValueError` if one of these checked options exceeds another that bounds it."""
    for low, high in _ORDERED:
        least, most = (given.get(name, DEFAULTS[name]) for name in (low, high))
        if least is not None and most is not None and least > most:
            raise ValueError(f"{low}={least:g} must not exceed {high}={most:g}.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of one solve: `OptionKeywords` with their defaults, and the solver's own.

    None stands for a value that follows the scale.
    """

    gradient_tolerance: float | None
    curvature_tolerance: float | None
    certify: bool
    failure_probability: float
    min_iterations: int
    max_iterations: int
    max_certificate_iterations: int
    max_time: float

    x_scale: Blockwise
    initial_radius: float | None
    max_radius: float
    accept_ratio: float
    shrink_ratio: float
    expand_ratio: float
    ratio_regularization: float

    factorize: bool | None
    subproblem: Literal["tcg-bg", "tcg"]
    noise: float | None
    hessian_shift: float | None
    recycle: bool
    residual_floor: bool
    always_randomize: bool
    residual_linear: float
    residual_superlinear: float | None
    residual_exponent: float
    min_inner_iterations: int
    max_inner_iterations: int

    callback: Callable[[State], object] | None
    verbose: bool

    adapts_target: bool
    """Whether CG's residual target adapts to the model's error."""
    raises_cap: bool
    """Whether CG's limit may rise."""
    factoring: "Factoring | None" = None
    """The run's choice between CG and a factor; None if it may not factor."""
    inexact: "Callable[[Iterate], float | None] | None" = None
    """For a solve that others follow: the scaled gradient norm at which it ends untested, or None
    where the usual tests apply."""
    is_penalized: bool = False
    """Whether the cost has a penalty, whose steep walls are no singularity."""
    backtracks: bool = False
    """Whether a poor step is shortened before it is rejected."""

    @classmethod
    def from_keywords(
        cls,
        keywords: Mapping[str, Any],
        *,
        dim: int = 1,
        typical_distance: float = 1.0,
        capped: bool = False,
    ) -> Self:
        """Validate what the user gave. The rest follows the manifold."""
        refuse_unknown(keywords, OPTION_NAMES)
        given = {name: checked(name, v) for name, v in keywords.items() if v is not None}
        fixed_target = not given.get("residual_floor", True) or not _TARGET.isdisjoint(given)
        # So that certify, recycle and residual_floor alone select the paper's method.
        given.setdefault("always_randomize", not given.get("residual_floor", True))
        first = given.get("initial_radius", 0.0)
        given.setdefault("max_radius", max(first, typical_distance) if capped else math.inf)
        # A curved valley can take a few iterations for each variable.
        given.setdefault("max_iterations", max(LEAST_MAX_ITERATIONS, 10 * dim))
        raises_cap = "max_inner_iterations" not in given
        # In floating point, CG on an ill-conditioned Hessian needs more than `dim` iterations.
        given.setdefault("max_inner_iterations", 100 + 2 * dim)
        given.setdefault("max_certificate_iterations", 10_000 + 10 * dim)
        require_order(given)
        return cls(**DEFAULTS | given, adapts_target=not fixed_target, raises_cap=raises_cap)

    def replaced(self, **changes: Any) -> Self:
        """A copy with other values for some options."""
        return replace(self, **changes)

    @property
    def is_factoring(self) -> bool:
        """Whether the run has begun to factor its Hessian."""
        return bool(self.factoring and self.factoring.has_begun)

    @property
    def is_noisy(self) -> bool:
        """Whether CG can start from a random vector."""
        return bool(self.subproblem == "tcg-bg" and self.noise != 0)

    @property
    def is_papers_method(self) -> bool:
        """With all our additions off, the constants are the paper's, whatever the scale."""
        return not (self.certify or self.recycle or self.residual_floor)
