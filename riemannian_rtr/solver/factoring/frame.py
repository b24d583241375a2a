"""A basis of the tangent space that is orthonormal in the metric, from the protocol alone."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ...arrays.sparse import LARGEST_DENSE
from ...arrays.types import Array, Vector
from ..iterate import Iterate
from ..model import LocalModel
from ..probes import MISFIT, evaluate_or
from .nodes import Nodes

_DENSE_SHARE = 0.1
"""The share of nonzero entries from which a dense basis is the faster."""


class Unusable(Exception):
    """No frame or factor serves at this point, as where a matrix has all but lost its rank."""


class Frame(NamedTuple):
    """The columns of a matrix W, as Euclidean gradients, whose Riemannian gradients are the basis.

    A tangent vector v then has the coordinates Wᵀv. The two maps are adjoint at any point, so a
    frame goes on serving as the point moves. None stands for the identity.
    """

    nodes: Nodes
    primal: Array = None
    """W, for the map to vectors."""
    dual: Array = None
    """Its transpose, for the map to coordinates. It differs only where `is_adjoint` is false."""
    is_adjoint: bool = True
    """False if the manifold does not convert gradients to its metric."""

    def vector(self, model: LocalModel, coordinates: Array) -> Vector:
        """The tangent vector with these coordinates."""
        return self.gradient_of(
            model, coordinates if self.primal is None else self.primal @ coordinates
        )

    def coordinates(self, model: LocalModel, v: Vector) -> Array:
        """The coordinates of a tangent vector."""
        return self.flat(model, v) if self.dual is None else self.dual @ self.flat(model, v)

    def gradient_of(self, model: LocalModel, flat: Array) -> Vector:
        """The Riemannian gradient for a flat Euclidean one."""
        return model.reproject(model.to_gradient(self.nodes.ambient.vector(flat)))

    def flat(self, model: LocalModel, v: Vector) -> Array:
        """A tangent vector as a flat ambient one."""
        return self.nodes.ambient.flat(model.embedding(v))


def frame_at(here: Iterate, nodes: Nodes) -> Frame:
    """The frame at an iterate. It takes two calls of the manifold for each dimension of a node."""
    if not nodes.curved:
        return Frame(nodes)
    # Nothing else may have needed a user's manifold to embed its vectors in arrays.
    if (frame := evaluate_or(partial(_checked_frame, here, nodes), None)) is None:
        here.problem.clock.check()  # which may be the true cause
        raise Unusable
    return frame


def embedded_basis(here: Iterate, frame: Frame) -> Any:
    """The basis of a frame of this iterate, as the columns of a matrix. None is the identity."""
    model, nodes = here.whole, frame.nodes
    if frame.primal is None or (model.metrics is None and frame.is_adjoint):
        return frame.primal
    within = nodes.of_coordinates(np.zeros(nodes.count, int))
    groups = (1.0 * (within == k) for k in range(max(stack.width for stack in nodes.curved)))
    flats = np.array([frame.flat(model, frame.vector(model, group)) for group in groups])
    return _joined(nodes, _blocks(flats, nodes)).primal


def _checked_frame(here: Iterate, nodes: Nodes) -> Frame | None:
    """The first that passes: for the ambient metric, for that of the gradient, or for any."""
    model, width = here.whole, max(1, *(stack.width for stack in nodes.curved))
    vectors = (model.random_vector(here.rng) for _ in range(width))
    draws = _blocks(np.array([Frame(nodes).flat(model, v) for v in vectors]), nodes)
    ambient = _joined(nodes, [np.linalg.qr(draw)[0] for draw in draws])
    if _is_orthonormal(here, ambient, model.vectors.eps**0.25):
        return ambient
    frame = _by_gradients(model, nodes, list(map(_balanced_span, draws)))
    if _is_orthonormal(here, frame, MISFIT):
        return frame
    if here.problem.is_built_in or nodes.dim > LARGEST_DENSE:
        return None
    frame = _by_inner_products(here, ambient)
    return frame if _is_orthonormal(here, frame, MISFIT) else None


def _balanced_span(draw: Array) -> Array:
    """Covectors for these tangent vectors, in the units that the metric gives to the entries."""
    units = np.linalg.norm(draw, axis=-1, keepdims=True)
    units = np.where(units > 0, units, np.inf)
    return np.linalg.qr(draw / units)[0] / units


def _by_gradients(model: LocalModel, nodes: Nodes, spans: list[Array]) -> Frame:
    """The frame in these spans. The gradients of their columns give the inner products."""
    plain, width = Frame(nodes), max(span.shape[-1] for span in spans)
    flats = np.zeros((width, nodes.ambient.size))
    for stack, span in zip(nodes.curved, spans, strict=True):
        flats[: stack.width, stack.entries] = span.transpose(2, 0, 1)
    for flat in flats:
        flat[:] = plain.flat(model, plain.gradient_of(model, flat))
    pairs = zip(spans, _blocks(flats, nodes), strict=True)
    return _joined(nodes, [np.linalg.solve(_root(U.mT @ SU), U.mT).mT for U, SU in pairs])


def _is_orthonormal(here: Iterate, frame: Frame, error: float) -> bool:
    """Whether random coordinates come back, and keep their length."""
    model, c = here.whole, here.rng.standard_normal(frame.nodes.dim)
    v, length = frame.vector(model, c), np.linalg.norm(c)
    misses = np.linalg.norm(frame.coordinates(model, v) - c), abs(model.norm(v) - length)
    return bool(sum(misses) <= error * length)


def _blocks(flats: Array, nodes: Nodes) -> list[Array]:
    """For each node of each curved stack, its part of the first few flat vectors, as columns."""
    return [flats[: stack.width, stack.entries].transpose(1, 2, 0) for stack in nodes.curved]


def _root(gram: Array) -> Array:
    """C with CCᵀ near these matrices, which rounding may have left indefinite."""
    try:
        return np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.nan_to_num(gram))
        least = np.finfo(float).eps * abs(values).max(axis=-1, keepdims=True, initial=1e-300)
        return vectors * np.sqrt(np.maximum(abs(values), least))[..., None, :]


def _joined(nodes: Nodes, blocks: list[Array]) -> Frame:
    """The frame with these blocks for the curved factors. Euclidean entries keep their axes."""
    matrices, remaining = [], iter(blocks)
    for entries, width, is_euclidean in nodes.stacks:
        each = np.tile(np.eye(width), (len(entries), 1, 1)) if is_euclidean else next(remaining)
        columns = np.arange(len(entries) * width).reshape(len(entries), 1, width)
        rows, columns = np.broadcast_arrays(entries[:, :, None], columns)
        indices, shape = (rows.ravel(), columns.ravel()), (nodes.ambient.size, len(entries) * width)
        matrices.append(scipy.sparse.csc_array((each.ravel(), indices), shape=shape))
    W = scipy.sparse.hstack(matrices, format="csr")
    W.eliminate_zeros()
    W = W.toarray() if W.nnz > _DENSE_SHARE * math.prod(W.shape) else W
    return Frame(nodes, W, W.T)


def _by_inner_products(here: Iterate, frame: Frame) -> Frame:
    """An orthonormal frame from any other, with an inner product for each pair of its vectors."""
    model, dim = here.whole, frame.nodes.dim
    basis = [model.vectors.copy(frame.vector(model, unit)) for unit in np.eye(dim)]
    gram = np.zeros((dim, dim))
    for i, v in enumerate(basis):
        here.problem.clock.check()
        gram[i, : i + 1] = [model.inner(v, u) for u in basis[: i + 1]]
    root, found = _root(gram), np.array([frame.coordinates(model, v) for v in basis]).T
    primal, dual = frame.primal @ np.linalg.inv(root).T, root.T @ np.linalg.pinv(found) @ frame.dual
    return Frame(frame.nodes, primal, dual, is_adjoint=False)
