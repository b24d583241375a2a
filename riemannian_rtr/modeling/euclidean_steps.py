"""Steps that ignore the metric, for where it hides the slope of the cost.

Near a boundary at which the metric grows without bound, every Riemannian derivative is small,
whatever the cost does. The Euclidean gradient still shows whether it falls towards the inside.
"""

import math
from collections.abc import Iterator
from functools import partial

from ..arrays import library_of
from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Point, Vector
from ..manifolds.shared.geometry import Geometry
from ..solver.model import LocalModel
from ..solver.probes import evaluate_or
from ..solver.problem import EuclideanStep
from .retraction import Retraction


def euclidean_gradient(geometry: Geometry, x: Point, model: LocalModel) -> Vector:
    """The one that was given, or else the one for which the Riemannian gradient stands."""
    given = model.euclidean_gradient
    return geometry.lowered(x, model.gradient) if given is None else given


def euclidean_steps(
    geometry: Geometry, retraction: Retraction, x: Point, model: LocalModel, least: float
) -> Iterator[EuclideanStep]:
    """Ever shorter Euclidean gradient steps, while their slope promises more than `least`."""
    gradient, share = euclidean_gradient(geometry, x, model), 1.0
    while share > model.vectors.eps:
        y = evaluate_or(partial(geometry.euclidean_gradient_step, x, gradient, share), None)
        share /= 4
        if y is None:
            continue
        change = map_leaves(lambda after, before: after - before, y, x)
        promised = -_dot(gradient, change)
        if abs(promised) <= least:
            return
        if promised > least:
            cost = evaluate_or(partial(retraction.cost_or_infinity, y), math.inf)
            yield EuclideanStep(y, cost, promised, model.norm(geometry.at(x).projection(change)))


def _dot(u: Vector, v: Vector) -> float:
    return sum(float(library_of(a).dot(a, b)) for a, b in zip(leaves(u), leaves(v), strict=True))
