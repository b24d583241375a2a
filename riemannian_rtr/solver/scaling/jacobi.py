"""The factors that give the dense Hessian of few Euclidean variables a diagonal of ±1."""

import numpy as np

from ...arrays.coordinates import Coordinates
from ...arrays.types import Array
from ..factoring.nodes import Nodes
from ..iterate import Iterate
from .length import scanned_length

_LEAST_WEIGHT = 0.5
"""The least share of its weight 1/Dᵢ² that a variable keeps in one step. Without this, one whose
curvature vanishes would take huge steps."""
_LEAST_FINAL_WEIGHT = 1e-8
"""The same at the last point. A curvature that has fallen further is that of a plateau."""


def factors(here: Iterate, matrix: Array) -> Array:
    """The change of D that gives the matrix a diagonal of ±1."""
    coordinates, weights = Coordinates(here.point), abs(matrix.diagonal())
    gradient, x = coordinates.flat(here.model.gradient), coordinates.flat(here.scaled_point)
    with np.errstate(all="ignore"):
        # A variable without curvature of its own is weighed by its coupling, or by its slope.
        coupling = np.where(weights > 0, matrix * (matrix / weights), 0).max(axis=1)
        for fallback in coupling, abs(gradient / x), abs(matrix).max(axis=1):
            weights = np.where((weights > 0) & (weights < np.inf), weights, fallback)
    change = np.where(weights > 0, weights, 1.0) ** -0.5
    if here.model.hessian_error:  # a row of zeros may only mean that the step was too short
        for i in np.flatnonzero((weights == 0) & Nodes(here.problem, here.point).free(here.active)):
            unit = coordinates.vector(np.eye(x.size)[i])
            change[i] = scanned_length(here, unit)[0] / here.scale.length
    return change


def damped(here: Iterate, change: Array, is_final: bool) -> Array:
    """A change of D, damped where a weight would fall too fast."""
    least_weight = _LEAST_FINAL_WEIGHT if is_final else _LEAST_WEIGHT
    limited, box = np.minimum(change, least_weight**-0.5), here.problem.box
    if box is None:
        return limited
    # An entry that is leaving its bound may never have been measured.
    return np.where(Coordinates(here.point).flat(box.touching(here.point)), change, limited)


def has_negative_curvature(matrix: Array, change: Array) -> bool:
    """Whether the fully equilibrated matrix has clearly negative curvature."""
    with np.errstate(all="ignore"):
        scaled = np.nan_to_num(change[:, None] * matrix * change).clip(-2, 2)
    return bool(np.linalg.eigvalsh(scaled)[0] < -(_LEAST_FINAL_WEIGHT**0.5))
