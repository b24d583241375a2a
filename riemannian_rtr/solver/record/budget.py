"""What the successive solves of one run share, and what each returns."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from ...arrays.types import Point, Vector
from ..iterate import Iterate
from ..options import Options
from ..problem import Problem
from ..result import Certificate, Iteration, State
from ..status import Halt, Status
from . import display


class Position(NamedTuple):
    """Where a run stands. It is enough for a result, and to resume."""

    point: Point
    cost: float = math.nan
    gradient_norm: float = math.nan
    radius: float = 1.0
    gradient: Vector = None
    """The gradient in all entries. At an active bound it is minus the multiplier."""


class Stop(NamedTuple):
    """Why a solve ends."""

    status: Status
    message: str = ""
    """In place of the status's own message, where more is known."""
    certificate: Certificate | None = None
    caveat: str = ""
    """Why the certificate is approximate."""
    warnings: tuple[str, ...] = ()
    """Sentences that follow the message."""

    def with_warning(self, warning: str) -> Self:
        """The same, with one more sentence unless that is empty."""
        return self._replace(warnings=(*self.warnings, warning)) if warning else self


class Budget:
    """The iterations and the failure probability that a run has spent, and where it stands.

    The limit on time is in the problem's clock, since it also acts between Hessian products.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        start: Point,
        observe: Callable[[Position], float] | None = None,
    ) -> None:
        """`observe` sees the end of each iteration, and gives the cost to report there."""
        self._problem, self._options, self._observe = problem, options, observe
        self._unspent = options.failure_probability
        self.cost_at_x0 = math.nan
        self.history: list[Iteration] = []
        self.position = Position(start, radius=options.initial_radius or 1.0)
        """The last good point, so that any exception can carry a result."""

    def spend_probability(self) -> float:
        """The share of δ for one more test: δ/2, δ/4, …, so that all together stay below δ."""
        self._unspent /= 2
        return float(self._unspent)

    def note(self, **changes: Any) -> None:
        """Remember where the run stands, as changes to `position`."""
        self.position = self.position._replace(**changes)

    def stand_at(self, here: Iterate, radius: float | None = None) -> None:
        """Remember an iterate as where the run stands."""
        radius = self.position.radius if radius is None else radius
        norm = here.unscaled.gradient_norm
        self.position = Position(here.point, here.cost, norm, radius, here.whole.gradient)

    @property
    def has_begun(self) -> bool:
        """Whether the run has accepted its start."""
        return not math.isnan(self.cost_at_x0)

    def begin(self) -> None:
        """Note the first cost and open the live table, unless the run has begun already."""
        if not self.has_begun:
            self.cost_at_x0 = self.position.cost
            if self._options.verbose:
                display.print_start(*self._figures())

    def _figures(self) -> tuple[float, float, float]:
        _, cost, gradient_norm, radius, _ = self.position
        return self._observe(self.position) if self._observe else cost, gradient_norm, radius

    def record(
        self, rho: float, accepted: bool, step_norm: float, inner_stop: str, inner_iterations: int
    ) -> None:
        """Add a row to the history, and show it to the live table and the callback."""
        problem, options, point = self._problem, self._options, self.position.point
        earlier = self.history[-1].inner_iterations if self.history else 0
        row = Iteration(
            len(self.history) + 1,
            *self._figures(),
            rho=rho,
            accepted=accepted,
            step_norm=step_norm,
            inner_stop=inner_stop,
            inner_iterations=earlier + inner_iterations,
            hessian_products=problem.hessian_products,
            time=problem.clock.elapsed(),
            factorizations=problem.factorizations,
        )
        self.history.append(row)
        if options.verbose:
            display.print_row(row, self.history[-2].factorizations if row.iteration > 1 else 0)
        if options.callback is not None:
            wish = options.callback(State(**vars(row), point=problem.unflatten(point)))
            if problem.processes.any(bool(wish)):
                raise Halt(Status.CALLBACK)
