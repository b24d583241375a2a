"""How much the cost and each constraint vary over a typical step.

These sizes take the units out of the penalty and of the tolerance on violations.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import library_of
from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point
from ..margins import CANCELLATION, FEW_ROUNDINGS, NEGLIGIBLE
from ..modeling.run import Run
from ..solver.blockwise import Blockwise, apply, multiply
from ..solver.iterate import Iterate
from ..solver.outer.fallback import with_hessian_fallback
from ..solver.probes import evaluate_or
from ..solver.scale import Scale
from ..solver.scaling.factors import renewed
from ..solver.status import Halt, Status
from .blocks import Block, CurvedBounds, on_host
from .lagrangian import Lagrangian
from .penalty import Linear

_FEASIBILITY = 1e-8
"""The default tolerance on violations."""
_LEAST_SHARE = 1e-4
"""The least size of the point or of the cost's variation, as a share of its size at the start."""
_PROBES = 8
"""The number of random steps from which the norms of many gradients are estimated."""
_MOST_DENSE_ROWS = 500
"""The most constraints for which a Jacobian is formed."""
_RANGE_OF_A_UNIT = 100.0
"""The factor by which an entry may grow from its start, and still be in the same unit."""


class Sizes(NamedTuple):
    """The sizes at one point."""

    point: Point
    scale: Scale
    """Its factors are the typical size of each entry, so that a typical step has length 1."""
    cost: float
    """The cost's variation over such a step."""
    constraints: Array
    """Each constraint's."""
    tolerances: Array
    """On the violations."""
    rounding: Array
    """The error of the constraints' values."""

    @property
    def multipliers(self) -> Array:
        """The typical size of each multiplier."""
        return self.cost / self.constraints

    def weights(self, parameter: float) -> Array:
        """The ρᵢ that give each penalty this many times the cost's curvature."""
        return parameter * self.multipliers / self.constraints

    def distance(self, violations: Array) -> float:
        """The length of the step that would remove them, if their gradients were orthogonal."""
        return float(np.linalg.norm(violations / self.constraints))

    def tolerate(self, violations: Array) -> bool:
        """Whether each is within its tolerance."""
        return bool((abs(violations) <= self.tolerances).all())


class ConstrainedProblem(NamedTuple):
    """A problem with constraints, as the outer iterations see it."""

    lagrangian: Lagrangian
    run: Run
    start: Point
    x_scale: Blockwise
    tolerance: float | None

    @property
    def is_dense(self) -> bool:
        """Whether the problem is small enough for its Jacobian to be formed."""
        return self.run.problem.is_small and 0 < self.lagrangian.rows[-1].stop <= _MOST_DENSE_ROWS

    def sizes_at(self, x: Point, earlier: Sizes | None = None) -> Sizes:
        """Measure them. This leaves the Lagrangian without its penalty."""
        here = self.iterate(x, Scale().rescaled(self._entry_sizes(x)))
        if not math.isfinite(here.model.gradient_norm):
            raise Halt(Status.NONFINITE_GRADIENT)
        if (box := here.problem.box) and math.isfinite(here.whole.gradient_norm):
            here = here.with_active(box.fixed())
        scale, cost = (
            with_hessian_fallback(_variation, here) if here.model.dim else (here.scale, 0.0)
        )
        c, slopes = self.lagrangian.values(x).constraints, self._slopes(x, self.units(scale))
        gaps = np.minimum(*(abs(c - limit) for limit in self.lagrangian.limits))
        # Where a gradient vanishes, the way to the limit is the only sign of a constraint's size.
        constraints = np.maximum(slopes, np.where(gaps < np.inf, NEGLIGIBLE * gaps, 0))
        if earlier is not None:
            cost = max(cost, _LEAST_SHARE * min(earlier.cost, 1.0))
            constraints = np.maximum(constraints, _LEAST_SHARE * earlier.constraints.clip(max=1))
        constraints = np.where(constraints > 0, constraints, 1.0)
        rounding = FEW_ROUNDINGS * here.problem.eps * (abs(c) + self._slopes(x, self._moduli(x)))
        tolerances = self.tolerance or np.maximum(_FEASIBILITY * constraints.clip(max=1), rounding)
        return Sizes(x, scale, cost or 1.0, constraints, tolerances, rounding)

    def iterate(self, x: Point, scale: Scale, multipliers: Array | None = None) -> Iterate:
        """The plain Lagrangian at x; without multipliers, the cost."""
        lagrangian, values = self.lagrangian, self.lagrangian.values(x)
        y = 0 * values.constraints if multipliers is None else multipliers
        lagrangian.use(Linear(y), values)
        return Iterate.at(self.run.problem, self.run.rng, x, values.cost, scale)

    def units(self, scale: Scale) -> Array:
        """The factors of a scale, as one flat array."""
        ones = map_leaves(lambda a: 0 * a + 1, self.start)
        return self.lagrangian.coordinates.flat(multiply(scale.factors, ones))

    def _entry_sizes(self, x: Point) -> Blockwise:
        """Each Euclidean entry's modulus, or what is common if that is more; one size elsewhere."""
        if self.x_scale is not None:
            return self.x_scale
        problem = self.run.problem

        def of_part(is_euclidean: bool, part: Point, first: Point) -> Blockwise:
            size, floor = _typical(part), _LEAST_SHARE * min(_typical(first) or 1.0, 1.0)
            common = max(size, floor) if size else 1.0
            if not is_euclidean:
                return common
            # An entry that started far smaller than the rest is in a unit of its own.
            own = _RANGE_OF_A_UNIT * abs(on_host(first))
            least = np.minimum(min(common, 1.0), np.where(own > 0, own, np.inf))
            return library_of(part).converter(abs(part))(np.maximum(abs(on_host(part)), least))

        return map_leaves(of_part, problem.layout, x, self.start)

    def _moduli(self, x: Point) -> Array:
        """The size that sets each entry's rounding error: its own, or that of its curved part."""

        def of_part(is_euclidean: bool, part: Point) -> Point:
            return part if is_euclidean else map_leaves(lambda a: 0 * a + _typical(part), part)

        return abs(
            self.lagrangian.coordinates.flat(map_leaves(of_part, self.run.problem.layout, x))
        )

    def _slopes(self, x: Point, units: Array) -> Array:
        """The norms of the constraints' gradients, with the entries in these units."""
        lagrangian, problem = self.lagrangian, self.run.problem
        if self.is_dense:
            return np.linalg.norm(_finite(lagrangian.jacobian(x)) * units, axis=1)
        coordinates, t = lagrangian.coordinates, math.cbrt(problem.eps)

        def nearby() -> Point:
            step = t * units * self.run.rng.standard_normal(units.size)
            y = coordinates.vector(coordinates.flat(x) + step)
            return y if problem.box is None else problem.box.clip(y)

        def of(block: Block, c: Array) -> Array:
            if isinstance(block, CurvedBounds):
                return block.of(units)
            changes = (evaluate_or(partial(block.value, nearby()), c) - c for _ in range(_PROBES))
            return np.sqrt(sum(_finite(change) ** 2 for change in changes) / _PROBES) / t

        c = lagrangian.values(x).constraints
        return np.concatenate([of(block, c[rows]) for block, rows in lagrangian.each()])


def _typical(part: Point) -> float:
    """The root mean square of its entries."""
    entries = np.concatenate(list(map(on_host, leaves(part))), axis=None)
    return float(np.linalg.norm(entries)) / math.sqrt(entries.size or 1)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _variation(here: Iterate) -> tuple[Scale, float]:
    """The sizes of the entries, and the cost's curvature or its slope in a typical one of them.

    If the solver finds the problem badly scaled, an entry is no larger than its scale allows.
    """
    measured, root = renewed(here, is_final=True) or here, math.sqrt(here.model.dim)
    if measured.scale.equilibrated:
        length = max(measured.point_norm, measured.model.gradient_norm) / root or 1.0
        both = measured.scale.factors, here.scale.factors
        factors = apply(lambda xp, d, size: xp.minimum(length * d, 0 * d + size), *both)
        here = here.replaced(scale=Scale().rescaled(factors))
    is_current = measured.scale.factors is here.scale.factors
    curvature = (
        measured.scale.curvature if is_current else here.model.norm(here.any_sample().product)
    )
    return here.scale, max(here.model.gradient_norm / root, _lasting(here, curvature))


def _lasting(here: Iterate, curvature: float) -> float:
    """The curvature, unless the cost's change over a typical step shows that it holds only here.

    Beside a bound it may be all but infinite, as that of an entropy is.
    """
    if here.problem.box is None:
        return curvature
    u = here.model.random_direction(here.rng)
    costs = (here.tentative_step(here.model.vectors.scaled(sign, u))[1] for sign in (1, -1))
    change = max(abs(cost - here.cost) for cost in costs)
    return change if curvature > CANCELLATION * change > 0 else curvature
