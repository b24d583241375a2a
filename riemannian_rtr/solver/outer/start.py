"""The first iterate of a solve, with its scale and radius."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.types import Point
from ..iterate import Iterate
from ..options import Options
from ..problem import Problem
from ..record.budget import Budget
from ..scale import FIRST_RADIUS, Scale
from ..scaling.factors import first_measured
from ..scaling.length import entry_lengths, first_length, random_length, scanned_length
from ..status import Halt, Status
from .fallback import with_hessian_fallback

_LIKELY_CONDITION = 1e3
"""The factor on the first radius for a quadratic cost. There ‖g‖/h underestimates the distance to
the minimizer by up to the condition number."""


class Start(NamedTuple):
    """Where a solve begins."""

    iterate: Iterate
    radius: float


def first_iterate(
    problem: Problem, budget: Budget, options: Options, rng: np.random.Generator
) -> Start:
    """Evaluate the cost and the derivatives where the run stands, and measure the scale there."""
    x = budget.position.point
    cost = finite_cost(problem, budget)
    budget.note(cost=cost)
    scale = Scale(preconditioned=problem.is_preconditioned, length=problem.typical_distance)
    scale = scale._replace(is_gauss_newton=problem.derivatives.gauss_newton is not None)
    if options.x_scale is not None:
        scale = scale.rescaled(options.x_scale)
    if problem.derivatives.gradient_error and problem.layout is True and not scale.is_gauss_newton:
        scale = _fitted_to_the_entries(problem, x, cost, scale)
    here = Iterate.at(problem, rng, x, cost, scale)
    if not math.isfinite(here.unscaled.gradient_norm):
        here = _stepped_aside(here)
    radius = problem.typical_distance * scale.axis * FIRST_RADIUS
    budget.stand_at(here, options.initial_radius or radius)
    if here.model.dim and not options.is_papers_method:
        here, radius = with_hessian_fallback(calibrated, here)
    return Start(here, options.initial_radius or min(radius, largest_radius(here, options)))


def finite_cost(problem: Problem, budget: Budget) -> float:
    """The cost where a solve starts. If it is not finite, only the first solve blames x0."""
    cost = problem.cost(budget.position.point)
    if math.isfinite(cost):
        return cost
    if budget.has_begun:
        raise Halt(Status.NONFINITE_COST)
    raise ValueError(f"cost is {cost} at x0. Start where the cost is finite.")


def resumed(last: Iterate, radius: float) -> Start:
    """The start of a solve of a slightly changed cost, where the last one has ended."""
    return Start(last.evaluated_again(), radius)


def largest_radius(here: Iterate, options: Options) -> float:
    """`max_radius` for a ball. No limit for an ellipsoid, whose short axes need a large radius."""
    return float(options.max_radius) if here.scale.is_round else math.inf


def calibrated(here: Iterate) -> Start:
    """The iterate with its scale measured afresh, and the radius that suits it."""
    problem = here.problem
    if here.model.hessian_error and not problem.compact:  # their step needs a length first
        length, _ = random_length(here, here.model.random_direction(here.rng))
        here = here.with_scale(length=length)
    measured = first_measured(here)
    if here.model.hessian_error and measured.matrix is not None and here.scale.factors is None:
        scale = _fitted_to_the_entries(problem, here.point, here.cost, here.scale)
        measured = first_measured(here.replaced(scale=scale))
    return with_length(measured)


def with_length(measured: Iterate) -> Start:
    """A measured iterate with its length ℓ, and the radius that suits it."""
    problem, scale, is_quadratic = measured.problem, measured.scale, False
    if problem.compact and not scale.equilibrated:
        length = problem.typical_distance / scale.largest
    else:
        length, is_quadratic = first_length(measured)
    # A sum of squares that is far from quadratic may still have residuals that are near linear.
    reach = max(length, measured.extent) if measured.is_gauss_newton else length
    radius = reach * scale.radius_per_length * scale.axis * FIRST_RADIUS
    radius *= _LIKELY_CONDITION if is_quadratic else 1
    return Start(measured.with_scale(length=length), radius)


def _fitted_to_the_entries(problem: Problem, x: Point, cost: float, scale: Scale) -> Scale:
    """A scale in which each variable has a step of its own for finite differences."""
    lengths = entry_lengths(problem, x, cost, 1.0 if scale.factors is None else scale.factors)
    if isinstance(lengths, float):
        return scale._replace(length=lengths)
    return scale.rescaled(lengths)._replace(length=1.0)


def _stepped_aside(here: Iterate) -> Iterate:
    """Leave a start at which only the gradient's formula fails, as at repeated eigenvalues."""
    with np.errstate(all="ignore"):
        direction = here.model.random_direction(here.rng)
        length = here.scale.length if here.problem.compact else scanned_length(here, direction)[0]
    # Far enough that a formula which divides by the distance still has most of its digits.
    there = here.nearby(direction, here.problem.eps**0.25 * length)
    if there is None:
        raise Halt(Status.NONFINITE_GRADIENT)
    return there
