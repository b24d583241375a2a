"""Simplifies the arithmetic of a backward pass.

A value is held as a sum Σ cᵢ·nodeᵢ, which is computed only once a nonlinear function needs it.
Until then numbers merge, broadcasting costs nothing, and like terms are collected.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays.types import Array
from .graph import Node, Shape, Stage
from .matrices import MatrixGraph, has_few_terms, is_thin, swapped
from .selection import Selection

_MOST_TERMS = 8
"""The most terms that a sum keeps apart. A longer one is computed, or each use would add it up
anew."""
ONE = Node(-1, Stage.CONSTANT, (), None, value=1.0)
_SCATTER = "scatter"
"""In place of a function: a term that is zero but at an index. It is only ever added in place."""


@dataclass(frozen=True, slots=True)
class Sum:
    """Σ c·node over `terms`, broadcast to `shape`. All the nodes have this dtype."""

    terms: dict[Node, Any]
    shape: Shape
    dtype: Any

    @classmethod
    def of(cls, node: Node, coefficient: Any = 1, shape: Shape | None = None) -> "Sum":
        """One term."""
        terms = {node: coefficient} if coefficient else {}
        return cls(terms, node.shape if shape is None else shape, node.dtype)

    @property
    def number(self) -> Any:
        """The value of all its entries; None if that is not one constant."""
        return self.terms.get(ONE, 0) if self.terms.keys() <= {ONE} else None

    def __add__(self, other: "Sum") -> "Sum":
        terms = self.terms | {n: self.terms.get(n, 0) + c for n, c in other.terms.items()}
        return replace(self, terms={n: c for n, c in terms.items() if c})

    def scaled(self, factor: Any) -> "Sum":
        """The same times a number."""
        return replace(self, terms={n: c * factor for n, c in self.terms.items() if factor})

    def split(self, is_chosen: Any) -> tuple[dict[Node, Any], "Sum"]:
        """The terms whose nodes are chosen, and the sum of the others."""
        chosen = {n: c for n, c in self.terms.items() if is_chosen(n)}
        return chosen, replace(self, terms={n: c for n, c in self.terms.items() if n not in chosen})


class Algebra(MatrixGraph):
    """Arithmetic on sums."""

    def __init__(self) -> None:
        super().__init__()
        self.computed: set[Node] = set()
        """The nodes of the cost itself. They are computed in any case, so they stay as they are."""

    def plus(self, a: Sum, b: Sum) -> Sum:
        """a + b, in the shape of a."""
        total = a + b
        if len(total.terms) <= _MOST_TERMS:
            return total
        coefficient, node = self.one_term(total)
        return replace(a, terms={node: coefficient})

    def times(self, a: Sum, b: Sum) -> Sum:
        """a ⊙ b, in the shape of a."""
        if b.number is not None:
            return a.scaled(b.number)
        if a.number is not None:
            return replace(b.scaled(a.number), shape=a.shape)
        (c, left), (d, right) = self.one_term(a), self.one_term(b)
        return Sum.of(self._multiply(left, right, a.dtype), c * d, a.shape)

    def matmul(self, a: Sum, b: Sum, shape: Shape) -> Sum:
        """ab. For ‖XXᵀ − A‖² autograd forms VXᵀ only to multiply it by X; this takes V(XᵀX)."""

        def thin_terms_of(factor: Sum) -> Any:
            is_larger = len(shape) == 2 and math.prod(factor.shape) > math.prod(shape)
            return lambda node: is_larger and node.shape == factor.shape and is_thin(node)

        (lefts, a_rest), total = a.split(thin_terms_of(a)), Sum({}, shape, a.dtype)
        for node, c in lefts.items():
            p, q = map(Sum.of, node.args)
            inner = self.matmul(q, b, (q.shape[0], shape[1]))
            total = self.plus(total, self.matmul(p.scaled(c), inner, shape))
        rights, b_rest = b.split(thin_terms_of(b))
        for node, c in rights.items():
            p, q = map(Sum.of, node.args)
            inner = self.matmul(a_rest, p, (shape[0], p.shape[1]))
            total = self.plus(total, self.matmul(inner, q.scaled(c), shape))
        if not (a_rest.terms and b_rest.terms):
            return total
        (c, left), (d, right) = self.full_term(a_rest), self.full_term(b_rest)
        return self.plus(total, Sum.of(self.product(left, right, shape), c * d))

    def transposed(self, a: Sum) -> Sum:
        """With the last two axes swapped. A cheap product (AB)ᵀ becomes BᵀAᵀ."""
        shape = swapped(a.shape)
        products, rest = a.split(
            lambda n: (
                self._is_rearrangeable(n, np.matmul)
                and n.shape == a.shape
                and has_few_terms(*n.args)
            )
        )
        total = replace(rest, shape=shape)
        if rest.number is None:
            coefficient, node = self.full_term(rest)
            total = Sum.of(self.transpose(node), coefficient)
        for node, c in products.items():
            right, left = map(self.transpose, node.args)
            total = self.plus(total, Sum.of(self.product(left, right, shape), c))
        return total

    def taken(self, a: Sum, index: Node, shape: Shape) -> Sum:
        """a[index], through a `Selection`. For x[triangles][:, 0] it takes only those rows."""
        coefficient, node = self.full_term(a)
        whole, source = node.args if is_taken(a) else (self._all_of(a.shape, a.dtype), node)
        selection = self.call(Selection.then, (whole, index), (), None)
        return Sum.of(self.call(Selection.take, (selection, source), shape, a.dtype), coefficient)

    def spread(self, a: Sum, index: Node, shape: Shape) -> Sum:
        """The adjoint of `taken`: zeros of this shape, with a added at the index."""
        selection = self.call(Selection.then, (self._all_of(shape, a.dtype), index), (), None)
        scatters, rest = a.split(lambda n: n.function is _SCATTER and n.shape == a.shape)
        parts = [(selection, rest)] if rest.terms else []
        for node, c in scatters.items():
            part, inner_index, part_shape, _ = node.args
            narrower = self.call(Selection.then, (selection, inner_index), (), None)
            parts.append((narrower, Sum.of(part, c, part_shape.value)))
        total = Sum({}, shape, a.dtype)
        for selection, term in parts:
            coefficient, node = self.full_term(term)
            node = self.call(Selection.scatter, (selection, node), shape, a.dtype)
            total = self.plus(total, Sum.of(node, coefficient))
        return total

    def _all_of(self, shape: Shape, dtype: Any) -> Node:
        return self.call(Selection.of_all, (shape, dtype), (), None)

    def scattered(self, a: Sum, index: Node, shape: Shape) -> Sum:
        """Zeros of this shape, with a added at the index."""
        coefficient, node = self.one_term(a)
        # `numpy.add.at` can read past the end of an array that it has to broadcast.
        node = self._expanded(node, a.shape) if node.shape else node
        args = self._times(1, node, a.dtype), index, a.shape, shape
        return Sum.of(self.call(_SCATTER, args, shape, a.dtype), coefficient)

    def node(self, a: Sum, *, broadcasts: bool = False) -> Node:
        """The value of a sum. If its reader `broadcasts`, it may have a smaller shape."""
        node = self._times(*self.one_term(a), a.dtype)
        return node if broadcasts else self._expanded(node, a.shape)

    def full_term(self, a: Sum) -> tuple[Any, Node]:
        """A number, and a node of the full shape, whose product is the sum."""
        coefficient, node = self.one_term(a)
        return coefficient, self._expanded(self._times(1, node, a.dtype), a.shape)

    def one_term(self, a: Sum) -> tuple[Any, Node]:
        """A number, and a node that may have a smaller shape, whose product is the sum."""
        for function, side in (np.multiply, 1), (np.matmul, 0), (np.matmul, 1), (np.multiply, 0):
            a = self._factored(a, function, side) if len(a.terms) > 1 else a
        if a.number is not None:
            return a.number, ONE
        # The commonest coefficient is taken out, which saves the most multiplications.
        sizes = [abs(c) for c in a.terms.values()]
        unit = max(a.terms.values(), key=lambda c: (sizes.count(abs(c)), c == 1))
        return unit, self._added_up(a, unit)

    def _added_up(self, a: Sum, unit: Any) -> Node:
        """The sum divided by `unit`. Small terms come first, and those that all products share."""
        scatters, rest = a.split(lambda node: node.function is _SCATTER)
        nodes = sorted(rest.terms, key=lambda n: (n.stage, len(n.shape), rest.terms[n] != unit))
        first = nodes.pop(0) if nodes else ONE
        total = self._times(rest.terms[first] / unit if rest.terms else 0, first, a.dtype)
        for node in nodes:
            share = rest.terms[node] / unit
            function, share = (np.subtract, 1) if share == -1 else (np.add, share)
            total = self.elementwise(function, [total, self._times(share, node, a.dtype)], a.dtype)
        for node, c in scatters.items():
            part, index = self._times(c / unit, node.args[0], a.dtype), node.args[1]
            if node.shape == a.shape:
                total = self._added_at(total, index, part, a.shape)
            else:  # the index refers to the term's own shape, which is broadcast afterwards
                term = self._added_at(self._times(0, ONE, a.dtype), index, part, node.shape)
                total = self.elementwise(np.add, [total, term], a.dtype)
        return total

    def _added_at(self, base: Node, index: Node, part: Node, shape: Shape) -> Node:
        return self.call(add_at, (self._expanded(base, shape), index, part), shape, base.dtype)

    def _factored(self, a: Sum, function: Any, side: int) -> Sum:
        """Takes a factor that terms have in common on one side out of their sum."""
        groups: dict[Any, dict[Node, Node]] = defaultdict(dict)
        for node in a.terms:
            if self._is_rearrangeable(node, function):
                common, other = node.args[side], node.args[1 - side]
                if other.dtype is not None and math.prod(other.shape) <= math.prod(node.shape):
                    groups[common, other.shape if function is np.matmul else ()][node] = other
            elif function is np.multiply and side == 1 and node.stage is Stage.VECTOR:
                groups[node, ()][node] = ONE
        shared = {key: others for key, others in groups.items() if len(others) > 1}
        rest = a.split(lambda node: any(node in others for others in shared.values()))[1]
        for (common, _), others in shared.items():
            shape = np.broadcast_shapes(*(other.shape for other in others.values()))
            terms = {other: a.terms[node] for node, other in others.items()}
            coefficient, factor = self.one_term(Sum(terms, shape, a.dtype))
            if function is np.multiply:
                node = self._multiply(common, factor, a.dtype)
            else:
                left, right = (factor, common) if side else (common, factor)
                node = self.product(left, right, next(iter(others)).shape)
            rest = rest + Sum.of(node, coefficient)
        return rest

    def _multiply(self, a: Node, b: Node, dtype: Any) -> Node:
        """a ⊙ b. Factors that depend on the point alone are merged, once for all products."""
        a, b = self._times(1, a, dtype), self._times(1, b, dtype)  # in case one is ONE
        a, b = sorted((a, b), key=lambda node: (node.stage, node.serial))
        if a.stage < b.stage is Stage.VECTOR and b.function is np.multiply:
            a, b = self._multiply(a, b.args[0], dtype), b.args[1]
        return self.elementwise(np.multiply, [a, b], dtype)

    def _times(self, number: Any, node: Node, dtype: Any) -> Node:
        if node is not ONE and number == 1:
            return node
        constant = self.constant(dtype.type(number))
        return constant if node is ONE else self._multiply(constant, node, dtype)

    def _expanded(self, node: Node, shape: Shape) -> Node:
        return node if node.shape == shape else self.call(np.full, (shape, node), shape, node.dtype)

    def _is_rearrangeable(self, node: Node, function: Any) -> bool:
        """Whether it is a call of this function that may be rearranged."""
        return node.function is function and node not in self.computed


def is_taken(a: Sum) -> bool:
    """Whether it is a multiple of the result of one `Selection`."""
    return [(node.function, node.shape) for node in a.terms] == [(Selection.take, a.shape)]


def add_at(base: Array, index: Any, part: Array, out: Array = None) -> Array:
    """`base` with `part` added at an index, which may repeat. `out` may be `base` itself."""
    out = np.array(base) if out is None else out
    if type(index) in (int, slice) or (
        type(index) is tuple and all(type(i) in (int, slice) for i in index)
    ):
        out[index] += part
    else:
        np.add.at(out, index, part)
    return out
