"""Keeps the factors D and the curvature h true to the Hessian as the point moves.

A well-scaled problem keeps its own variables. One whose Hessian has rows of very different sizes
is equilibrated: D is chosen to give every row of DHD a norm near 1. The `Stage` changes so:

    UNCOMPARED ⇄ BALANCED     as a measurement skips the rows, or finds them alike
    either → EQUILIBRATED     once they differ; a run never goes back
    EQUILIBRATED ⇄ LAGGING    as a measurement skips the rows or damps D, or does neither
    either → PLATEAU          if even the final measurement cannot fit D
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial

from ...arrays.coordinates import Coordinates
from ...arrays.trees import map_leaves
from ...margins import SIGNIFICANCE
from .. import blockwise
from ..blockwise import Blockwise
from ..factoring.assembly import flat_hessian, scaled_on_both_sides
from ..iterate import Iterate
from ..problem import SMALL_DIM
from ..scale import ILL_CONDITIONED, RESCALING_PERIOD, Stage
from . import jacobi, rows

IMBALANCE = 3e3
"""The ratio of the largest row norm to the least, from which on a problem is equilibrated."""
MILD_IMBALANCE = 30.0
"""The ratio of row norms that counts as an imbalance once a problem has been equilibrated."""
SWEEPS = 10
"""The most sweeps of Ruiz's iteration. Each halves the logarithm of the imbalance."""
_HIDING_IMBALANCE = 300.0
"""The ratio of row norms that may hide a saddle in an ill-conditioned problem."""
_HIDING_IMBALANCE_IF_SPREAD = 3.0
"""The same if the curvatures are spread down to ε."""


class _Depth(Enum):
    """How much of the scale a measurement renews."""

    CURVATURE = auto()
    """h alone, unless the problem turns out to be ill-conditioned."""
    ROWS = auto()
    """D too, with its change damped."""
    FINAL = auto()
    """D in full, for the point at which the run may end."""


def first_measured(here: Iterate) -> Iterate:
    """The iterate at a start, with its scale.

    A start whose entries are of one size suggests that the user's units are commensurate. An
    imbalance may then come from the distance alone, and equilibrating waits for more evidence.
    A small sum of squares does not wait: the columns of its Jacobian give D, as in Marquardt's
    method.
    """
    if here.is_gauss_newton and here.problem.is_small:
        here = _with_the_true_hessian(lambda at: _equilibrated(_within_range(_sampled(at))), here)
        return _equilibrated(here)
    sizes = blockwise.magnitudes(here.problem.layout, here.scaled_point)
    least, largest = blockwise.extremes(sizes)
    is_commensurate = 0 < largest <= MILD_IMBALANCE * max(3, here.model.dim) * least
    return _measured(here, _Depth.CURVATURE if is_commensurate else _Depth.ROWS)


def renewed(here: Iterate, *, is_final: bool) -> Iterate | None:
    """The iterate with its scale measured anew; None if the present one will do.

    The scale on which a run ends must have been measured at that point, without damping.
    """
    scale = here.scale
    if here.is_measured and not (is_final and scale.is_provisional):
        return None
    if is_final:
        return _measured(here, _Depth.FINAL)
    is_overdue = here.problem.hessian_products > scale.measured_at + RESCALING_PERIOD
    if is_overdue or _follows_each_point(here):
        return _measured(here, _Depth.ROWS)
    quotient = scale.rayleigh_quotient
    has_grown = 0 < IMBALANCE * scale.curvature < quotient < math.inf
    has_drifted = has_grown or _is_ill_conditioned(here, quotient)
    return _measured(here, _Depth.CURVATURE) if has_drifted else None


def equilibrated_if_ill_conditioned(
    here: Iterate, least_curvature: float, is_spread: bool
) -> Iterate | None:
    """Remove even a mild imbalance where it may hide a saddle among the least curvatures."""
    problem = here.problem
    may_be_scaled = not here.scale.equilibrated and problem.layout is not False
    if not (may_be_scaled and _is_ill_conditioned(here, least_curvature)):
        return None
    is_blurred = problem.is_small and problem.derivatives.gradient_error > 0
    limit = _HIDING_IMBALANCE_IF_SPREAD if is_spread else _HIDING_IMBALANCE
    is_needed = is_blurred or rows.differ(here, limit)
    return _equilibrated(here) if is_needed else None


def _is_ill_conditioned(here: Iterate, curvature: float) -> bool:
    """Whether a curvature is so far below h that CG, or an inexact product, would miss it."""
    share = max(1 / ILL_CONDITIONED, SIGNIFICANCE * here.model.hessian_error)
    return curvature < share * here.scale.curvature


def _follows_each_point(here: Iterate) -> bool:
    """Whether each point gets a D of its own: it is cheap, and no preconditioner sets the steps."""
    scale = here.scale
    return scale.equilibrated and here.problem.dim <= SMALL_DIM and not scale.preconditioned


def _measured(here: Iterate, depth: _Depth) -> Iterate:
    """Measure h, and equilibrate if the rows are compared and differ."""
    if _follows_each_point(here):
        return _equilibrated(here, is_final=depth is _Depth.FINAL)
    return _with_the_true_hessian(partial(_measured_by_sampling, depth=depth), here)


def _with_the_true_hessian(measure: Callable[[Iterate], Iterate], here: Iterate) -> Iterate:
    """Measure with it if it is exact. In JᵀJ, a column near zero would be given huge steps."""
    if not here.is_gauss_newton or here.whole.hessian_error:
        return measure(here)
    return measure(here.with_other_hessian()).with_other_hessian().replaced(is_measured=True)


def _measured_by_sampling(here: Iterate, depth: _Depth) -> Iterate:
    before, is_equilibrated = here.scale, here.scale.equilibrated
    here = _within_range(_sampled(here))
    can_be_scaled = here.problem.layout is not False and here.model.dim > 1
    is_ill_conditioned = _is_ill_conditioned(here, here.scale.rayleigh_quotient)
    if can_be_scaled and depth is _Depth.CURVATURE and not is_ill_conditioned:
        stage = Stage.LAGGING if is_equilibrated else Stage.UNCOMPARED
        return here.with_scale(stage=stage, measured_at=before.measured_at)
    if can_be_scaled and rows.differ(here, MILD_IMBALANCE if is_equilibrated else IMBALANCE):
        return _equilibrated(here)
    return here.with_scale(stage=Stage.EQUILIBRATED if is_equilibrated else Stage.BALANCED)


def _sampled(here: Iterate) -> Iterate:
    """Measure h with one product, and keep that for the next step's noise or for the tests."""
    model = here.model
    direction, product = sample = model.sample(here.rng)
    squared = model.inner(direction, model.preconditioner(direction)) if model.preconditioner else 1
    scale = here.scale._replace(
        curvature=model.norm(product),
        weights=model.metrics and model.metrics.weights(direction),
        radius_per_length=squared**-0.5 if 0 < squared < math.inf else 1.0,
        measured_at=here.problem.hessian_products,
    )
    return here.replaced(scale=scale, sample=sample, is_measured=True)


def _within_range(here: Iterate) -> Iterate:
    """Bring h near 1 by a power of two, if CG's inner products might overflow or underflow."""
    size = here.scale.curvature or here.model.gradient_norm / here.long_step
    if not size or abs(math.log(size)) < math.log(here.problem.largest) / 8:
        return here
    factor = math.ldexp(1.0, -math.frexp(size)[1] // 2)
    return _sampled(_rescaled(here, _uniform(here, factor), 1 / factor))


def _equilibrated(here: Iterate, *, is_final: bool = False) -> Iterate:
    """From here on h is near 1, so that a squared length has the unit of the cost."""
    if not here.scale.equilibrated:
        root = math.sqrt(here.scale.curvature or 1.0)
        here = _rescaled(here, _uniform(here, 1 / root), root).with_scale(curvature=1.0)
    return _sampled(_by_assembly(here, is_final) if here.problem.is_small else _by_sampling(here))


def _by_assembly(here: Iterate, is_final: bool) -> Iterate:
    """Jacobi's scaling, from the dense Hessian."""
    matrix = flat_hessian(here)
    wanted = jacobi.factors(here, matrix)
    change = jacobi.damped(here, wanted, is_final) if here.scale.equilibrated else wanted
    stage = Stage.EQUILIBRATED
    if (wanted > 2 * change).any():
        if not is_final:
            stage = Stage.LAGGING
        elif jacobi.has_negative_curvature(matrix, wanted):
            stage = Stage.PLATEAU
    scaled = _rescaled(here, Coordinates(here.point).vector(change)).with_scale(stage=stage)
    return scaled.replaced(matrix=scaled_on_both_sides(matrix, change))


def _by_sampling(here: Iterate) -> Iterate:
    """Ruiz's scaling, from estimates of the row norms."""
    for _ in range(SWEEPS):
        norms = rows.estimate(here)
        here = _rescaled(
            here, blockwise.apply(lambda xp, r: xp.where(r > 0, r, 1.0) ** -0.5, norms)
        )
        least, largest = blockwise.extremes(norms)
        if largest <= MILD_IMBALANCE * rows.by_chance(here) * least:
            break
    return here.with_scale(stage=Stage.EQUILIBRATED)


def _rescaled(here: Iterate, change: Blockwise, lengthening: float = 1.0) -> Iterate:
    return here.replaced(scale=here.scale.rescaled(change, lengthening), sample=None, matrix=None)


def _uniform(here: Iterate, factor: float) -> Blockwise:
    return map_leaves(lambda _: factor, here.problem.layout)
