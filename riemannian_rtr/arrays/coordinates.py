"""Vectors as flat real NumPy arrays, for dense linear algebra and SciPy's eigensolvers."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from . import library_of
from .trees import leaves, rebuild
from .types import Array, Vector
from .vectors import vectors_like


@dataclass(frozen=True)
class Members:
    """How one factor of a manifold splits into equal members, each with a geometry of its own."""

    dim: int
    """That of the whole factor."""
    axes: tuple[int, ...] = ()
    """The axes of its array that number the members. Without any, there is one member."""


class Coordinates:
    def __init__(self, template: Vector) -> None:
        self._template, self._vectors = template, vectors_like(template)
        self.eps = self._vectors.eps
        self._parts = _on_host(template)
        sizes = [part.size * (2 if np.iscomplexobj(part) else 1) for part in self._parts]
        self.size, self._ends = sum(sizes), list(pairwise(accumulate(sizes, initial=0)))
        self._is_plain = isinstance(template, np.ndarray) and template.dtype.kind == "f"

    def flat(self, vector: Vector, source: str = "it") -> Array:
        if self._is_plain:
            return np.array(self._vectors.conform(vector, source), float, order="C").ravel()
        parts = _on_host(self._vectors.conform(vector, source))
        wide = (np.array(p, complex if np.iscomplexobj(p) else float).ravel() for p in parts)
        return np.concatenate([part.view(float) for part in wide])

    def vector(self, flat: Array) -> Vector:
        if self._is_plain:
            return np.array(flat, self._template.dtype).reshape(self._template.shape)
        entries = np.array(flat, float).ravel()
        pieces = [entries[first:last] for first, last in self._ends]
        parts = [
            (piece.view(complex) if np.iscomplexobj(like) else piece).reshape(like.shape)
            for piece, like in zip(pieces, self._parts, strict=True)
        ]
        return self._vectors.conform(rebuild(self._template, parts), "it")


def _on_host(vector: Vector) -> list[Array]:
    return [library_of(part).to_host(part) for part in leaves(vector)]
