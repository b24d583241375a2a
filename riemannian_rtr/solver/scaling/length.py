"""Measures ℓ, the distance over which the quadratic model holds.

The size of the point cannot tell it: a run may start at the origin, or far from it.
"""

import math
from functools import partial

import numpy as np

from ...arrays.coordinates import Coordinates
from ...arrays.types import Point, Vector
from ...margins import FEW_ROUNDINGS, MANY_ROUNDINGS, NEGLIGIBLE
from ..blockwise import Blockwise, divide, multiply
from ..iterate import Iterate
from ..model import Sample
from ..probes import MISFIT, quadratic_range
from ..problem import Problem

_GUESS_RANGE = (1e-3, 16.0)
"""The range of the true ℓ over a guess, within which the guess is kept."""
_SCANNED_RANGE = (1e-2, 16.0)
"""The same once a scan has measured ℓ, so that keeping the guess saves nothing."""
_SHARED_STEP_RATIO = 1e3
"""The largest ratio between the lengths of variables that share one step of finite differences."""


def misfit(here: Iterate, sample: Sample, t: float) -> float:
    """The model's relative error over a step of length t along a sample, downhill."""
    model, (direction, product) = here.model, sample
    slope = model.inner(model.gradient, direction)
    t = -math.copysign(t, slope)
    predicted = t * (slope + 0.5 * t * model.inner(direction, product))
    rounding = FEW_ROUNDINGS * here.problem.eps * abs(here.cost)
    error = abs(here.cost_change(direction, t) - predicted) - rounding
    size = abs(t * slope) + 0.5 * t * t * here.scale.curvature
    return 0.0 if error <= 0 else error / size if size else math.inf


def first_length(here: Iterate) -> tuple[float, bool]:
    """ℓ at a measured iterate, and whether the cost is quadratic. Usually two costs tell."""
    sample, curvature = here.any_sample(), here.scale.curvature
    guess = here.scale.length
    if here.scale.equilibrated:  # the old length means nothing now
        guess = here.extent or random_length(here, sample.direction)[0]
    newton = here.model.gradient_norm / curvature if curvature else 0.0
    if_quadratic = max(here.extent, newton) or guess
    shortest, longest = (multiple * guess for multiple in _GUESS_RANGE)
    exact = MANY_ROUNDINGS * max(here.problem.eps, here.model.hessian_error)
    if misfit(here, sample, NEGLIGIBLE * shortest) <= MISFIT:
        error = misfit(here, sample, longest / 4)
        if error > MISFIT:
            return guess, False
        if max(error, misfit(here, sample, guess / here.problem.eps)) <= exact:
            return if_quadratic, True
    length, is_quadratic = random_length(here, sample.direction)
    return if_quadratic if is_quadratic else length, is_quadratic


def random_length(here: Iterate, direction: Vector) -> tuple[float, bool]:
    """ℓ and whether the cost is quadratic, from a scan of the cost along a random unit vector.

    One such vector may all but miss a short feature, which finite differences would step over.
    For those, a length beyond the guess needs two more.
    """
    length, is_quadratic = scanned_length(here, direction)
    if here.model.hessian_error and length > here.scale.length and not is_quadratic:
        for _ in range(2):
            length = min(length, scanned_length(here, here.model.random_direction(here.rng))[0])
    return length, is_quadratic


def scanned_length(here: Iterate, direction: Vector) -> tuple[float, bool]:
    """ℓ and whether the cost is quadratic, from a scan of the cost along one unit vector."""
    line = partial(here.cost_change, direction)
    guess = here.scale.length
    length, is_quadratic = quadratic_range(line, guess, here.cost, here.problem.eps)
    if is_quadratic:
        return max(length, here.extent) or guess, True
    is_near = _SCANNED_RANGE[0] <= length / guess <= _SCANNED_RANGE[1]
    return guess if is_near and not here.scale.equilibrated else length, False


def entry_lengths(problem: Problem, x: Point, cost: float, units: Blockwise = 1.0) -> Blockwise:
    """In these units, the length on which each Euclidean entry acts; one float if all are alike."""
    coordinates, lengths = Coordinates(x), []
    for i, entry in enumerate(abs(coordinates.flat(divide(x, units)))):

        def line(t: float, i: int = i) -> float:
            problem.clock.check()
            step = multiply(units, coordinates.vector(t * np.eye(1, coordinates.size, i)))
            return problem.probe(x, step) - cost

        length, is_quadratic = quadratic_range(line, entry or 1.0, cost, problem.eps)
        lengths.append(max(length, entry) or 1.0 if is_quadratic else length)
    shortest = float(min(lengths, default=1.0))
    are_alike = max(lengths, default=1.0) <= _SHARED_STEP_RATIO * shortest
    return shortest if are_alike else coordinates.vector(lengths)
