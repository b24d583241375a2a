"""Pose graphs in the g2o and TORO formats."""

import math
import os
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays.types import Array
from ..arguments import connected_parts
from .edges import first_of_each, ranked, warn_of
from .kinds import POSES, kind_of
from .text import Line, Text

MAX_POSES = 1_000_000


class _Record(NamedTuple):
    dimension: int
    ids: int
    pose: int
    """The number of values: a translation, then an angle, three angles or a quaternion."""
    information: int = 0
    order: Sequence[int] | None = None
    """Which of those numbers is at each place of the upper triangle; None if that is not known."""


_RECORDS = {
    **dict.fromkeys(["VERTEX_SE2", "VERTEX2", "VERTEX"], _Record(2, 1, 3)),
    "EDGE_SE2": _Record(2, 2, 3, 6, range(6)),
    **dict.fromkeys(["EDGE2", "EDGE"], _Record(2, 2, 3, 6, (0, 1, 4, 2, 5, 3))),
    "ODOMETRY": _Record(2, 2, 3, 6),  # a covariance in some files, a root of its inverse in others
    "VERTEX_SE3:QUAT": _Record(3, 1, 7),
    "EDGE_SE3:QUAT": _Record(3, 2, 7, 21, range(21)),
    "VERTEX3": _Record(3, 1, 6),
    "EDGE3": _Record(3, 2, 6, 21, range(21)),
}
_WITHOUT_RELATIVE_ROTATIONS = re.compile(
    "^(FIX|EQUIV|BR)$|PRIOR|PARAMS|XY|POINT|LANDMARK|BEARING|RANGE|LASER|GPS"
)


@dataclass(frozen=True)
class PoseGraph:
    """The measurements of a pose graph. `read_pose_graph` returns it.

    Attributes
    ----------
    edges : numpy.ndarray
        Pairs (i, j) of positions in `ids`, in the shape (m, 2).
    rotations : numpy.ndarray
        The measurement Rᵢⱼ of each edge, so that Rⱼ ≈ RᵢRᵢⱼ, in the shape (m, d, d).
    ids : numpy.ndarray
        The file's id for each pose, in ascending order.
    translations : numpy.ndarray or None
        The measurement tᵢⱼ of each edge, so that tⱼ ≈ tᵢ + Rᵢtᵢⱼ, in the shape (m, d).
    information : numpy.ndarray or None
        The information matrix of each edge, as the file states it: 3 × 3 in 2-D and 6 × 6 in
        3-D, with the translation first. It is None unless every edge has one.
    poses : (numpy.ndarray, numpy.ndarray) or None
        The file's own rotations and translations of the vertices, in the shapes (n, d, d) and
        (n, d). It is None unless every vertex has a valid pose.
    """

    edges: Array
    rotations: Array
    ids: Array
    translations: Array = None
    information: Array = None
    poses: tuple[Array, Array] | None = None


def read_pose_graph(path: str | os.PathLike[str]) -> PoseGraph:
    """Read a pose graph from a g2o or TORO file, in 2-D or 3-D.

    Parameters
    ----------
    path : str or path-like
        The file. Its contents decide the format, not its name.

    Returns
    -------
    PoseGraph
        Its `edges` and `rotations` are what `rotation_averaging` takes, and its `poses` are a
        point of ``SpecialEuclideanGroup(d, k=n)``.

    Raises
    ------
    FormatError
        If the file is missing, malformed or of another format. It gives the line and the cause.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from riemannian_rtr.applications import read_pose_graph
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "poses.g2o")
    ...     _ = path.write_text("EDGE_SE2 7 9 1.0 0.0 0.25")
    ...     graph = read_pose_graph(path)
    >>> graph.ids.tolist(), graph.edges.tolist(), graph.rotations.shape
    ([7, 9], [[0, 1]], (1, 2, 2))
    """
    text, records = Text(path), _Records()
    if (kind := kind_of(text)) not in (POSES, None):
        raise text.error(f"this is {kind}, not {POSES}.")
    with closing(text.lines()) as lines:
        for line in lines:
            records.read(line)
    return records.graph(text)


class _Records:
    def __init__(self) -> None:
        self._places, self._first_lines = dict[int, int](), array("i")
        self._ends, self._digests, self._motions = array("i"), array("q"), array("d")
        self._triangles, self._posed, self._poses = array("d"), array("i"), array("d")
        self._unknown, self._dimension = Counter[str](), 0

    def read(self, line: Line) -> None:
        tag = line.fields[0].upper()
        if tag not in _RECORDS:
            self._skip(line, tag)
            return
        d, id_count, pose, information, order = _RECORDS[tag]
        self._dimension = self._dimension or d
        if d != self._dimension:
            raise line.error(f"{tag} is {d}-D, and the records before it are {self._dimension}-D.")
        if len(line.fields) != 1 + id_count + pose:
            line.require_fields(1 + id_count + pose + information, f"a whole {tag} record")
        ends = [self._place(line, 1 + k) for k in range(id_count)]
        values = [line.real(k, "each value") for k in range(1 + id_count, len(line.fields))]
        quaternion = _quaternion(values[d:pose])
        is_rotation = abs((length := math.hypot(*quaternion)) - 1) < 0.05
        if id_count == 1:
            if is_rotation:
                self._posed.extend(ends)
                self._poses.extend(values[:d] + quaternion)
            return
        if ends[0] == ends[1]:
            raise line.error(f"the edge joins vertex {line.fields[1]} to itself.")
        if not is_rotation:
            raise line.error(f"the quaternion has length {length:.3g}, not 1.")
        self._ends.extend(ends)
        self._digests.append(hash(array("d", values).tobytes()))
        self._motions.extend(values[:d] + quaternion)
        if order and len(values) > pose:
            self._triangles.extend([values[pose + k] for k in order])

    def graph(self, text: Text) -> PoseGraph:
        unknown = ", ".join(repr(tag) for tag, _ in self._unknown.most_common(3))
        if not self._ends:
            raise text.error(
                "there is no EDGE_SE2 or EDGE_SE3:QUAT record, nor TORO's EDGE2 or EDGE3. "
                + (f"Its lines begin with {unknown}." if unknown else "Is it truncated?")
            )
        if unknown:
            warn_of(text.path, f"{self._unknown.total()} unknown records are left out: {unknown}.")
        ids, ranks = ranked(self._places)
        self._places.clear()
        edges = ranks[np.asarray(self._ends)].reshape(-1, 2)
        kept = first_of_each(np.asarray(self._digests), *edges.T)
        if repeats := np.count_nonzero(~kept):
            warn_of(text.path, f"{repeats} lines repeat an edge exactly, and are left out.")
        linked = np.bincount(edges.ravel(), minlength=ids.size) > 0
        if lonely := np.count_nonzero(~linked):
            warn_of(
                text.path,
                f"{lonely} vertices have no edge, and are left out, such as {ids[~linked][0]}.",
            )
        edges, ids = (np.cumsum(linked) - 1)[edges[kept]], ids[linked]
        parts, unreached = connected_parts(edges, ids.size)
        if parts > 1:
            number = self._first_lines[np.argmax(ranks == np.flatnonzero(linked)[unreached])]
            raise Line(text.path, number, []).error(
                f"the pose graph is disconnected, in {parts} parts: no edges lead from vertex "
                f"{ids[0]} to vertex {ids[unreached]}. Solve each part alone, or check for a "
                "truncated file."
            )
        rotations, translations = self._split(self._motions, kept)
        poses = self._vertices(ranks, linked)
        return PoseGraph(edges, rotations, ids, translations, self._information(kept), poses)

    def _split(self, motions: "array[float]", chosen: Array) -> tuple[Array, Array]:
        """The rotations and the translations of some of these motions."""
        d = self._dimension
        rows = np.asarray(motions).reshape(-1, d + 4)
        pieces = np.array_split(rows[chosen, d:], 1 + len(rows) // 10_000)
        matrices = [Rotation.from_quat(q).as_matrix()[:, :d, :d].copy() for q in pieces if q.size]
        return np.concatenate(matrices), rows[chosen, :d]

    def _vertices(self, ranks: Array, linked: Array) -> tuple[Array, Array] | None:
        lines = np.full(ranks.size, -1)
        np.maximum.at(lines, ranks[np.asarray(self._posed)], np.arange(len(self._posed)))
        return self._split(self._poses, lines[linked]) if (lines[linked] >= 0).all() else None

    def _information(self, kept: Array) -> Array:
        rows, columns = np.triu_indices(size := 3 * (self._dimension - 1))
        if len(self._triangles) != kept.size * rows.size:
            return None
        places = np.zeros((size, size), int)
        places[rows, columns] = places[columns, rows] = np.arange(rows.size)
        return np.asarray(self._triangles).reshape(kept.size, -1)[kept].take(places, axis=1)

    def _place(self, line: Line, index: int) -> int:
        place = self._places.setdefault(
            line.whole(index, "a vertex id", -math.inf), len(self._places)
        )
        if place == len(self._first_lines):
            self._first_lines.append(line.number)
            if place >= MAX_POSES:
                raise line.error(f"there are more poses than the limit of {MAX_POSES}.")
        return place

    def _skip(self, line: Line, tag: str) -> None:
        if _WITHOUT_RELATIVE_ROTATIONS.search(tag):
            return
        if tag.startswith("EDGE"):  # it may measure a rotation
            known = ", ".join(name for name, record in _RECORDS.items() if record.ids == 2)
            raise line.error(f"unknown record {tag[:40]!r}; the edges that we read are {known}.")
        self._unknown[tag[:40] if len(self._unknown) < 100 else "others"] += 1


def _quaternion(values: list[float]) -> list[float]:
    """With the scalar last. TORO's three angles mean Rz(yaw)·Ry(pitch)·Rx(roll)."""
    if len(values) == 4:
        return values
    angles = values if len(values) == 3 else [0.0, 0.0, *values]
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in angles)
    return [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]
