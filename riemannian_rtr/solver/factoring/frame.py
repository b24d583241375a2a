"""A basis of the tangent space that is orthonormal in the metric, from the protocol alone."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ...arrays.types import Array, Vector
from ..iterate import Iterate
from ..model import LocalModel
from ..probes import SAFETY
from .nodes import Nodes, Stack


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
        return self.raised(model, coordinates if self.primal is None else self.primal @ coordinates)

    def coordinates(self, model: LocalModel, v: Vector) -> Array:
        """Those of a tangent vector."""
        return self.flat(model, v) if self.dual is None else self.dual @ self.flat(model, v)

    def raised(self, model: LocalModel, flat: Array) -> Vector:
        """The Riemannian gradient for a flat Euclidean one."""
        return model.reproject(model.to_gradient(self.nodes.ambient.vector(flat)))

    def flat(self, model: LocalModel, v: Vector) -> Array:
        """A tangent vector as a flat ambient one."""
        return self.nodes.ambient.flat(model.embedding(v))


def frame_at(here: Iterate, nodes: Nodes) -> Frame:
    """The frame at an iterate. It takes two calls of the manifold for each dimension of a node."""
    frame, model = Frame(nodes), here.whole
    if not (curved := nodes.curved):
        return frame
    width = max(1, *(stack.width for stack in curved))
    flats = np.array([frame.flat(model, model.random_vector(here.rng)) for _ in range(width)])
    spans = [np.linalg.qr(_blocks(flats, stack))[0] for stack in curved]
    for stack, span in zip(curved, spans, strict=True):
        flats[: stack.width, stack.entries] = span.transpose(2, 0, 1)
    mixed = here.rng.standard_normal(width) @ flats
    v, error = frame.raised(model, mixed), model.vectors.eps**0.25
    image, squared = frame.flat(model, v), model.inner(v, v)
    if not abs(mixed @ image - squared) <= error * squared:
        return _by_inner_products(here, _joined(nodes, spans))
    if np.linalg.norm(image - mixed) <= error * error * np.linalg.norm(mixed):  # the ambient metric
        return _joined(nodes, spans)
    for flat in flats:
        flat[:] = frame.flat(model, frame.raised(model, flat))
    roots = [_root(U.mT @ _blocks(flats, s)) for s, U in zip(curved, spans, strict=True)]
    return _joined(nodes, [np.linalg.solve(C, U.mT).mT for C, U in zip(roots, spans, strict=True)])


def _blocks(flats: Array, stack: Stack) -> Array:
    """For each node, its part of the first few flat vectors, as columns."""
    return flats[: stack.width, stack.entries].transpose(1, 2, 0)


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
    W = W.toarray() if SAFETY * W.nnz > math.prod(W.shape) else W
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
