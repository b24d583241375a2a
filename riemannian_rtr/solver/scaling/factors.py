"""Keeps the factors D and the curvature h true to the Hessian as the point moves.

A well-scaled problem keeps its own variables. One whose Hessian has rows of very different sizes
is equilibrated: D is chosen to give every row of DHD a norm near 1.
"""

import math

from ...arrays.coordinates import Coordinates
from ...arrays.trees import map_leaves
from ...margins import SIGNIFICANCE
from .. import blockwise
from ..blockwise import Blockwise
from ..factoring.assembly import flat_hessian, scaled_on_both_sides
from ..iterate import Iterate
from ..probes import MISFIT
from ..problem import SMALL_DIM
from ..scale import ILL_CONDITIONED, RESCALING_PERIOD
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


def following_the_preconditioner(here: Iterate) -> Iterate:
    """The iterate with D = P^(−1/2), if P is diagonal and says that the units differ widely."""
    layout, factors = here.problem.layout, here.scale.factors
    model = here.whole  # active entries need their factors too, once they are free
    if model.preconditioner is not None and factors is not None:
        model = model.in_variables(factors)
    if model.preconditioner is None or layout is False:
        return here
    u, v = model.random_direction(here.rng), model.random_direction(here.rng)
    sizes = (blockwise.magnitudes(layout, w) for w in (model.preconditioner(u), u))
    diagonal = blockwise.apply(lambda xp, a, b: xp.where(a * b > 0, a, 1) / (b + (b == 0)), *sizes)
    least, largest = blockwise.extremes(diagonal)
    miss = model.distance(blockwise.divide(model.preconditioner(v), diagonal), v)
    if not (miss < MISFIT and largest > IMBALANCE * least):
        return here
    return _rescaled(here, map_leaves(lambda entries: entries**0.5, diagonal))


def first_measured(here: Iterate) -> Iterate:
    """The iterate at a start, with its scale.

    A start whose entries are of one size suggests that the user's units are commensurate. An
    imbalance may then come from the distance alone, and equilibrating waits for more evidence.
    """
    least, largest = blockwise.extremes(
        blockwise.magnitudes(here.problem.layout, here.scaled_point)
    )
    is_commensurate = 0 < largest <= MILD_IMBALANCE * max(3, here.model.dim) * least
    return _measured(here, compare_rows=not is_commensurate)


def renewed(here: Iterate, *, is_final: bool) -> Iterate | None:
    """The iterate with its scale measured anew; None if the present one will do.

    The scale on which a run ends must have been measured at that point, without damping.
    """
    scale = here.scale
    if here.is_measured and not (is_final and scale.is_provisional):
        return None
    is_overdue = here.problem.hessian_products > scale.measured_at + RESCALING_PERIOD
    if is_final or is_overdue or (scale.equilibrated and here.problem.dim <= SMALL_DIM):
        return _measured(here, compare_rows=True, is_final=is_final)
    quotient = scale.rayleigh_quotient
    has_drifted = (
        _is_ill_conditioned(here, quotient) or 0 < IMBALANCE * scale.curvature < quotient < math.inf
    )
    return _measured(here, compare_rows=False) if has_drifted else None


def equilibrated_if_ill_conditioned(
    here: Iterate, least_curvature: float, is_spread: bool
) -> Iterate | None:
    """Remove even a mild imbalance where it may hide a saddle among the least curvatures."""
    problem = here.problem
    if (
        here.scale.equilibrated
        or problem.layout is False
        or not _is_ill_conditioned(here, least_curvature)
    ):
        return None
    is_blurred = problem.is_small and problem.derivatives.gradient_error > 0
    limit = _HIDING_IMBALANCE_IF_SPREAD if is_spread else _HIDING_IMBALANCE
    is_needed = is_blurred or rows.differ(here, here.sample(), limit)
    return _equilibrated(here) if is_needed else None


def _is_ill_conditioned(here: Iterate, curvature: float) -> bool:
    """Whether a curvature is so far below h that CG, or an inexact product, would miss it."""
    share = max(1 / ILL_CONDITIONED, SIGNIFICANCE * here.model.hessian_error)
    return curvature < share * here.scale.curvature


def _measured(here: Iterate, *, compare_rows: bool, is_final: bool = False) -> Iterate:
    """Measure h. Equilibrate if ill-conditioned or, given `compare_rows`, if the rows differ."""
    scale = here.scale
    if scale.equilibrated and here.problem.dim <= SMALL_DIM:
        return _equilibrated(here, is_final)
    here = _within_range(_sampled(here.with_scale(is_provisional=False)))
    is_ill_conditioned = _is_ill_conditioned(here, here.scale.rayleigh_quotient)
    if here.problem.layout is False or here.model.dim < 2:
        return here
    if not (compare_rows or is_ill_conditioned):
        return here.with_scale(is_provisional=True, measured_at=scale.measured_at)
    limit = MILD_IMBALANCE if scale.equilibrated else IMBALANCE
    return _equilibrated(here) if rows.differ(here, here.samples[0], limit) else here


def _sampled(here: Iterate) -> Iterate:
    """Measure h with one product, and keep that for the next step's noise or for the tests."""
    model = here.model
    direction, product = sample = model.sample(here.rng)
    squared = model.inner(direction, model.preconditioner(direction)) if model.preconditioner else 1
    scale = here.scale._replace(
        curvature=model.norm(product),
        entries=model.vectors.norm(direction) or 1.0,
        radius_per_length=squared**-0.5 if 0 < squared < math.inf else 1.0,
        measured_at=here.problem.hessian_products,
    )
    return here.replaced(scale=scale, samples=[sample], is_measured=True)


def _within_range(here: Iterate) -> Iterate:
    """Bring h near 1 by a power of two, if CG's inner products might overflow or underflow."""
    size = here.scale.curvature or here.model.gradient_norm / here.long_step
    if not size or abs(math.log(size)) < math.log(here.problem.largest) / 8:
        return here
    factor = math.ldexp(1.0, -math.frexp(size)[1] // 2)
    return _sampled(_rescaled(here, _uniform(here, factor), 1 / factor))


def _equilibrated(here: Iterate, is_final: bool = False) -> Iterate:
    """From here on h is near 1, so that a squared length has the unit of the cost."""
    if not here.scale.equilibrated:
        root = math.sqrt(here.scale.curvature or 1.0)
        here = _rescaled(here, _uniform(here, 1 / root), root).with_scale(curvature=1.0)
    here = _by_assembly(here, is_final) if here.problem.is_small else _by_sampling(here)
    return _sampled(here.with_scale(equilibrated=True))


def _by_assembly(here: Iterate, is_final: bool) -> Iterate:
    """Jacobi's scaling, from the dense Hessian."""
    matrix = flat_hessian(here)
    wanted = jacobi.factors(here, matrix)
    change = jacobi.damped(here, wanted, is_final) if here.scale.equilibrated else wanted
    lags = bool((wanted > 2 * change).any())
    scaled = _rescaled(here, Coordinates(here.point).vector(change)).with_scale(
        is_plateau=lags and is_final and jacobi.has_negative_curvature(matrix, wanted),
        is_provisional=lags and not is_final,
    )
    return scaled.replaced(matrix=scaled_on_both_sides(matrix, change))


def _by_sampling(here: Iterate) -> Iterate:
    """Ruiz's scaling, from estimates of the row norms."""
    for _ in range(SWEEPS):
        norms = rows.estimate(here)
        here = _rescaled(
            here, blockwise.apply(lambda xp, r: xp.where(r > 0, r, 1.0) ** -0.5, norms)
        )
        least, largest = blockwise.extremes(norms)
        if largest <= MILD_IMBALANCE * least:
            break
    return here


def _rescaled(here: Iterate, change: Blockwise, lengthening: float = 1.0) -> Iterate:
    return here.replaced(scale=here.scale.rescaled(change, lengthening), samples=[], matrix=None)


def _uniform(here: Iterate, factor: float) -> Blockwise:
    return map_leaves(lambda _: factor, here.problem.layout)
