"""The scaled Hessian as a matrix in a frame: as it was given, or from products."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from ...arrays.types import Array
from ..iterate import Iterate
from ..status import Halt, Status
from .frame import Frame
from .nodes import Nodes
from .pattern import Pattern


class Colouring(NamedTuple):
    """Groups of coordinates that one product each reveals, since no row meets two of a group."""

    colours: Array
    """That of each coordinate."""
    entries: Any
    """A sparse matrix with the Hessian's pattern."""
    places: Array
    """Two rows: where each entry and its mirror image are found among the products."""

    @classmethod
    def of(cls, pattern: Pattern, nodes: Nodes) -> Self:
        """The colouring for a complete pattern."""
        hubs, owners, colours = pattern.hubs, nodes.owners, pattern.colours()
        colours[hubs] = colours.max() + 1 + np.arange(hubs.sum())
        colours = nodes.of_coordinates(colours)
        of_hubs = scipy.sparse.csr_array(hubs[:, None]) @ scipy.sparse.csr_array(hubs[None] | True)
        entries = (pattern.meets + of_hubs + of_hubs.T).tocsr()[owners][:, owners].tocsc()
        ends = np.array(entries.tocoo().coords)
        # A hub's row meets all colours, so it is read from its column.
        is_hub = hubs[owners][ends]
        ends = np.where(is_hub[0] & ~is_hub[1], ends[::-1], ends)
        mirrored = np.where(is_hub[0] == is_hub[1], ends[::-1], ends)
        places = [colours[column] * owners.size + row for row, column in (ends, mirrored)]
        return cls(colours, entries, np.array(places, np.int32))

    @property
    def colour_count(self) -> int:
        """The number of colours."""
        return int(self.colours.max()) + 1


def sparse_hessian(here: Iterate, frame: Frame, colouring: Colouring) -> Any:
    """The matrix, from a product for each colour."""
    colours, entries, places = colouring
    found = products(here, frame, 1.0 * (colours == np.arange(colouring.colour_count)[:, None]))
    data = _finite(found).take(places).mean(axis=0)
    return scipy.sparse.csc_array((data, entries.indices, entries.indptr), shape=entries.shape)


def misses_an_entry(here: Iterate, frame: Frame, matrix: Any) -> bool:
    """Whether some row of a sparse matrix disagrees with one more product."""
    v = here.rng.uniform(1, 2, frame.nodes.dim) * frame.nodes.free(here.active)
    (product,) = products(here, frame, v[None])
    error = math.cbrt(max(here.problem.eps, here.model.hessian_error))
    sizes = np.bincount(matrix.indices, abs(matrix.data), v.size)
    return bool((abs(product - matrix @ v) > error * sizes).any())


def dense_hessian(here: Iterate, frame: Frame, *, one_sided: bool = False) -> Array:
    """The matrix, from a product for each free coordinate unless it is at hand.

    Differences of an inexact gradient need long steps, which only central ones afford. Those that
    are `one_sided` take half the work.
    """
    if (matrix := given_hessian(here, frame.nodes)) is not None:
        return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    units = np.eye(frame.nodes.dim)
    matrix = products(here, frame, units)
    if here.problem.derivatives.gradient_error and not one_sided:
        matrix = (matrix - products(here, frame, -units)) / 2
    return _finite((matrix + matrix.T) / 2)


def flat_hessian(here: Iterate, *, one_sided: bool = False) -> Array:
    """`dense_hessian` for a problem whose entries are all Euclidean."""
    return dense_hessian(here, Frame(Nodes(here.problem, here.point)), one_sided=one_sided)


def given_hessian(here: Iterate, nodes: Nodes) -> Any:
    """The matrix that scaling has assembled or that the user gave; None if there is none."""
    if here.matrix is not None or here.whole.matrix is None:
        return here.matrix
    return in_scaled_variables(here.whole.matrix, here, nodes)


def in_scaled_variables(matrix: Any, here: Iterate, nodes: Nodes) -> Any:
    """A Hessian in the user's variables, as that of the iterate's model."""
    factors = here.scale.factors
    if here.active is not None or factors is not None:
        matrix = scaled_on_both_sides(matrix, nodes.spread(factors) * nodes.free(here.active))
    matrix = matrix.tocsc() if scipy.sparse.issparse(matrix) else matrix
    if not np.isfinite(_entries(matrix)).all():  # as in an active entry's row. Products will tell.
        matrix = matrix.copy()
        np.nan_to_num(_entries(matrix), copy=False, posinf=0.0, neginf=0.0)
    return matrix


def products(here: Iterate, frame: Frame, directions: Array) -> Array:
    """The Hessian times each row of `directions`, in coordinates. Active entries do not move."""
    model, nodes = here.model, frame.nodes
    directions = directions if here.active is None else directions * nodes.free(here.active)
    flats = np.array(directions if frame.primal is None else directions @ frame.primal.T, order="C")
    x = nodes.ambient.flat(here.scaled_point) if model.hessian_error else None
    for flat in flats:
        if (moved := flat != 0).any():
            hessian = (
                model.hessian if x is None else here.hessian_for(math.sqrt(x[moved] @ x[moved]))
            )
            flat[:] = frame.flat(model, hessian(frame.gradient_of(model, flat)))
    return flats if frame.dual is None else flats @ frame.dual.T


def scaled_on_both_sides(matrix: Any, change: Array) -> Any:
    """CAC, for the matrix A and the diagonal C with the entries of `change`."""
    with np.errstate(all="ignore"):
        if not scipy.sparse.issparse(matrix):
            return change[:, None] * matrix * change
        A = matrix.tocsc()
        data = change[A.indices] * A.data * np.repeat(change, np.diff(A.indptr))
    return scipy.sparse.csc_array((data, A.indices, A.indptr), shape=A.shape)


def _entries(matrix: Any) -> Array:
    return matrix.data if scipy.sparse.issparse(matrix) else matrix


def _finite(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise Halt(Status.NONFINITE_HESSIAN)
    return matrix
