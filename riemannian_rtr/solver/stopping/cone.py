"""The search for negative curvature where free entries lie on their bounds.

An entry there may move inwards only. So the question is whether the Hessian is copositive, which
is hard to answer unless such entries are few. docs/constraints.md says what is proved.
"""

import math
from collections.abc import Callable, Iterator
from itertools import chain, combinations

import numpy as np

from ...arrays.coordinates import Coordinates
from ...arrays.types import Vector
from ..box import Box, count, difference, only
from ..iterate import Iterate
from ..model import LocalModel
from ..subproblem.steps import Method, Subproblem
from ..subproblem.tcg import InnerLimits
from .certificate import Curvature

_MAX_FACES = 10
"""The most entries on their bounds for which every face of their cone is examined."""
_MAX_RAYS = 1000
"""The most extreme rays of the cone that are tried. Each costs a Hessian product."""
_ITERATIONS_PER_DIMENSION = 10
"""The limit on CG, which in floating point needs more than one."""


def in_the_cone(
    here: Iterate,
    step_bounds: Box,
    least: Curvature,
    test: Callable[[LocalModel], Curvature],
    tolerance: float,
    gain: float,
) -> Curvature:
    """After a failed `test`: a feasible way down, or else a pass, which may be partial.

    An entry counts as on its bound if the rest of the way could gain no more than `gain`.
    """
    model = here.model
    zero = model.vectors.scaled(0.0, model.gradient)
    distance = math.sqrt(gain / here.scale.curvature) if here.scale.curvature else 0.0
    touching = step_bounds.touching(zero, distance)
    if here.active is not None:
        touching = difference(touching, here.active)
    if not (degenerate := count(touching)):
        return least
    interior, h = model.with_active(touching), here.scale.curvature
    inside = test(interior) if interior.dim else Curvature(True, zero, h, 0)
    if not inside.is_certified:
        return inside
    inwards = only(touching, step_bounds.inwards(zero))
    candidates = chain(_projected(inwards, least.direction), _extreme_rays(inwards, _MAX_RAYS))
    if degenerate <= _MAX_FACES:
        rays = _extreme_rays(inwards, degenerate)
        candidates = chain(candidates, _on_faces(model, interior, rays, tolerance))
    for direction in candidates:
        if norm := model.norm(direction):
            unit = model.vectors.scaled(1 / norm, direction)
            curvature = model.inner(unit, model.hessian(unit))
            if curvature < -tolerance / 2:
                return Curvature(False, unit, curvature, 0)
    return inside._replace(is_partial=degenerate > _MAX_FACES)


def _projected(inwards: Vector, p: Vector) -> Iterator[Vector]:
    """±p, without the entries that point outwards."""
    coordinates = Coordinates(p)
    signs, flat = np.sign(coordinates.flat(inwards)), coordinates.flat(p)
    for v in flat, -flat:
        yield coordinates.vector(np.where(v * signs < 0, 0, v))


def _extreme_rays(inwards: Vector, most: int) -> Iterator[Vector]:
    """The unit vectors that move one entry off its bound."""
    coordinates = Coordinates(inwards)
    signs = np.sign(coordinates.flat(inwards))
    for i in np.flatnonzero(signs)[:most]:
        yield coordinates.vector(signs[i] * np.eye(1, signs.size, i))


def _on_faces(
    model: LocalModel, interior: LocalModel, rays: Iterator[Vector], shift: float
) -> Iterator[Vector]:
    """A feasible v with ⟨v, (H + shift·I)v⟩ < 0, if there is one.

    Each extreme ray is joined by the best move of the interior entries, which leaves a small Schur
    complement. Its least value on the cone lies at an eigenvector of a principal submatrix
    (Kaplan, "A test for copositive matrices").
    """
    vectors, basis = model.vectors, []
    limits = InnerLimits(
        0.0, math.sqrt(vectors.eps), 1, _ITERATIONS_PER_DIMENSION * (model.dim + 1)
    )
    for ray in rays:
        coupled = interior._replace(gradient=interior.hessian(ray))
        move = Subproblem(coupled, Method(limits, shift, recycle=False))(1 / vectors.eps)
        basis.append(vectors.axpy(1.0, ray, move.vector))
    shifted = (vectors.axpy(shift, v, vectors.copy(model.hessian(v))) for v in basis)
    schur = np.array([[model.inner(u, product) for u in basis] for product in shifted])
    sizes = range(1, len(basis) + 1)
    for face in chain.from_iterable(combinations(range(len(basis)), size) for size in sizes):
        block = schur[np.ix_(face, face)]
        weights = abs(np.linalg.eigh(block)[1][:, 0])
        if weights @ block @ weights < 0:
            direction = vectors.scaled(0.0, basis[0])
            for i, weight in zip(face, weights, strict=True):
                direction = vectors.axpy(float(weight), basis[i], direction)
            yield direction
