"""Turns each of autograd's operations into nodes of a graph."""

import math
import operator
from dataclasses import replace
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd import builtins, core
from autograd.numpy import numpy_vjps, numpy_wrapper
from autograd.numpy.numpy_boxes import ArrayBox

from ..operator import ConstantOperator
from .algebra import ONE, Algebra, Sum, is_taken
from .graph import Node, Shape, Stage, dtype_of
from .hook import is_discrete
from .matrices import as_matrix_product
from .selection import is_worth_preparing

Label = Any
"""A `Sum` for an array, a tuple of labels for a sequence, and a `Node` for anything else."""

_ACCUMULATIONS = (core.sparse_add, core.VSpace.add, core.VSpace.mut_add)
_RESHAPES = (anp.reshape, anp.ravel, anp.squeeze, anp.expand_dims, anp.sum)
"""Each keeps the entries in their order, if it keeps their number."""
_COPIES = (anp.conj, anp.real, numpy_wrapper._array_from_scalar_or_array)
"""Each keeps real entries as they are."""
_LINEAR = (ArrayBox.__getitem__, anp.sum, anp.transpose)
_ARITHMETIC = (np.add, np.subtract, np.negative, np.multiply, np.divide, np.matmul, np.einsum)


class Translator:
    """An observer that builds the graph of all that autograd computes."""

    def __init__(self) -> None:
        self.algebra = Algebra()
        self.simplifies = False
        """Off for the cost itself, whose rounding errors are to match those of the user's code."""
        self.primitives: set[Any] = set()
        """All that it has seen."""

    def input(self, value: Any, stage: Stage) -> tuple[Node, Label]:
        """The node of an argument of the generated code, and its label."""
        node = self.algebra.input(value, stage)
        return node, node if node.dtype is None else Sum.of(node)

    def node(self, label: Label, *, broadcasts: bool = False) -> Node:
        """The node that computes a labelled value, or holds a constant."""
        label = self._lifted(label) if isinstance(label, np.ndarray) else label
        if isinstance(label, Sum):
            return self.algebra.node(label, broadcasts=broadcasts)
        return label if isinstance(label, Node) else self.algebra.constant(label)

    def __call__(self, primitive: Any, args: list[Any], kwargs: Any, value: Any) -> Label:
        self.primitives.add(primitive)
        if is_discrete(primitive) and not (_is_elementwise(primitive, args) and np.ndim(value)):
            self._guard(primitive, args, kwargs, value)
            return None
        label = self._structural(primitive, args, value)
        if label is None and dtype_of(value) is not None:
            label = self._rearranged(primitive, args, kwargs, value)
        if label is None and self.simplifies and not kwargs and dtype_of(value) is not None:
            label = self._arithmetic(primitive.fun, args, value)
        return self._called(primitive, args, kwargs, value) if label is None else label

    def _guard(self, primitive: Any, args: list[Any], kwargs: Any, value: Any) -> None:
        """A rule may branch on this value, so the graph holds only where it is the same."""
        node = self.algebra.call(primitive.fun, map(self.node, args), (), None, **kwargs)
        if node.stage is Stage.POINT:
            self.algebra.guards.add(self.algebra.call(np.array_equal, (node, value), (), None))
        # The rule for eigh drops a term for a zero vector. With that term, it fits any vector.
        elif node.stage is Stage.VECTOR and not (primitive is anp.any and value):
            raise NotImplementedError("A rule has taken a branch that holds for this vector alone.")

    def _structural(self, primitive: Any, args: list[Any], value: Any) -> Label:
        """The operations by which autograd handles sequences, and adds up derivatives."""
        if primitive is builtins.make_sequence:
            return tuple(map(self._lifted, args[1:]))
        if primitive is builtins.container_take:
            return args[0][args[1]]
        if primitive is builtins.container_untake:
            parts = list(_zero(args[2]))
            parts[args[1]] = args[0]
            return tuple(parts)
        if primitive is numpy_vjps.untake:
            part = self._cast(args[0], args[2].dtype) if isinstance(args[0], Sum) else None
            index, zero = self.node(args[1]), _zero(args[2])
            if part and _holds_arrays(args[1]) and is_worth_preparing(zero.shape, part.shape):
                return self.algebra.spread(part, index, zero.shape)
            return self.algebra.scattered(part, index, zero.shape) if part else zero
        if primitive in _ACCUMULATIONS:
            # A derivative that does not come from the watched seed is zero. Its array cannot
            # be read here, since autograd may have added to it in place.
            labels = [a for a in args[1:] if _is_label(a)]
            return self._accumulated(labels, value)
        if isinstance(value, ConstantOperator):  # of all rules, only a transpose gives one
            return self.algebra.transpose(args[0])
        return None

    def _accumulated(self, labels: list[Label], value: Any) -> Label:
        if isinstance(value, tuple | list):
            return tuple(self._accumulated([a[i] for a in labels], v) for i, v in enumerate(value))
        total = Sum({}, np.shape(value), np.result_type(value))
        for label in labels:
            total = self.algebra.plus(total, self._cast(label, total.dtype))
        return total

    def _rearranged(self, primitive: Any, args: list[Any], kwargs: Any, value: Any) -> Sum | None:
        """The operations that round nothing, and so are simplified in the cost too."""
        algebra, a = self.algebra, args[-1 if primitive in _COPIES else 0]
        if not isinstance(a, Sum) or a.dtype != value.dtype:
            return None
        if primitive in _COPIES and a.dtype.kind != "c" and a.shape == value.shape:
            return a
        is_ordered = not any(isinstance(a, str) for a in (*args, *kwargs.values()))
        if primitive in _RESHAPES and math.prod(a.shape) == value.size and is_ordered:
            if a.shape == value.shape or not any(node.shape for node in a.terms):
                return replace(a, shape=value.shape)
            coefficient, node = algebra.full_term(a)
            return Sum.of(algebra.reshape(node, value.shape), coefficient)
        if not kwargs and _swaps_the_last_axes(primitive, args, value.ndim):
            return algebra.transposed(a)
        is_indexed = primitive is ArrayBox.__getitem__ and (_holds_arrays(args[1]) or is_taken(a))
        if is_indexed and is_worth_preparing(a.shape, value.shape):
            return algebra.taken(a, self.node(args[1]), value.shape)
        if primitive is anp.power and not kwargs and a.shape == value.shape:
            exponent = self._lifted(args[1])
            number = exponent.number if isinstance(exponent, Sum) else exponent
            if isinstance(number, int | float) and number in (0, 1):
                return a if number else replace(a, terms={ONE: 1})
        return None

    def _arithmetic(self, function: Any, args: list[Any], value: Any) -> Sum | None:
        algebra, shape, dtype = self.algebra, value.shape, value.dtype
        subscripts, args = (args[0], args[1:]) if function is np.einsum else ("", args)
        if not (function in _ARITHMETIC and dtype.kind in "fc" and all(map(_is_operand, args))):
            return None
        a, *others = [self._cast(self._lifted(a), dtype) for a in args]
        if function is np.negative:
            return a.scaled(-1)
        if function is np.einsum:
            return self._einsum(subscripts, [a, *others], shape)
        (b,) = others
        if function is np.matmul:
            return replace(algebra.matmul(a, b, shape), dtype=dtype)
        a = replace(a, shape=shape)
        if function is np.divide:
            coefficient, node = algebra.one_term(b)
            if not coefficient:
                return None
            inverse = node if node is ONE else algebra.elementwise(np.reciprocal, [node], dtype)
            return algebra.times(a, Sum({inverse: 1 / coefficient}, shape, dtype))
        if function is np.multiply:
            return algebra.times(a, b)
        # Rules count on the order of their sums at the point, as in (λᵢ − λⱼ) + tiny.
        if a.terms and b.terms and all(n.stage < Stage.VECTOR for n in a.terms | b.terms):
            return None
        return algebra.plus(a, b if function is np.add else b.scaled(-1))

    def _einsum(self, subscripts: Any, operands: list[Sum], shape: Shape) -> Sum | None:
        """A product of matrices. The rules of `linalg` write it so, which is far slower."""
        factors = as_matrix_product(subscripts) if isinstance(subscripts, str) else None
        if factors is None:
            return None
        a, b = (
            self.algebra.transposed(operands[i]) if swap else operands[i] for i, swap in factors
        )
        return self.algebra.matmul(a, b, shape) if a.shape[-1] == b.shape[-2] else None

    def _called(self, primitive: Any, args: list[Any], kwargs: Any, value: Any) -> Label:
        """Any other operation, as the call that autograd has made."""
        algebra, function, dtype = self.algebra, primitive.fun, dtype_of(value)
        shape, coefficient = getattr(value, "shape", ()), 1
        if primitive is anp.sum and len(args) <= 2:  # the same sum, without a wrapper
            function, kwargs = np.add.reduce, {"axis": (*args, None)[1]} | kwargs
            args = args[:1]
        elif primitive is ArrayBox.__getitem__:
            function = operator.getitem
        elif primitive is anp.transpose and len(args) == 2 and shape and not kwargs:
            function = np.ndarray.transpose
        is_linear = primitive in _LINEAR and "initial" not in kwargs
        if is_linear and isinstance(args[0], Sum):
            coefficient, args[0] = algebra.full_term(args[0])
        if _is_elementwise(primitive, args) and not kwargs:
            node = algebra.elementwise(
                function, [self.node(a, broadcasts=True) for a in args], dtype
            )
        else:
            node = algebra.call(function, map(self.node, args), shape, dtype, **kwargs)
        if node.stage is Stage.CONSTANT:
            return self._lifted(value)
        if not self.simplifies:
            algebra.computed.add(node)
        if dtype is not None:
            return Sum.of(node, coefficient, shape)
        parts = enumerate(value)  # as those of eigh; anything else has no rule here, and raises
        return tuple(
            Sum.of(algebra.call(operator.getitem, (node, i), a.shape, a.dtype)) for i, a in parts
        )

    def _lifted(self, value: Any) -> Label:
        """A constant as a label. The derivative of a sum is a whole array of one number."""
        if isinstance(value, tuple | list):
            return tuple(map(self._lifted, value))
        if isinstance(value, Sum | Node):
            return value
        array = np.asarray(value)
        if array.size and (array == array.flat[0]).all():
            number = array.flat[0].item()
            return Sum({ONE: number} if number else {}, array.shape, array.dtype)
        return Sum.of(self.algebra.constant(array))

    def _cast(self, a: Sum | Node, dtype: Any) -> Sum:
        if isinstance(a, Node):  # an operator
            return Sum({a: 1}, a.shape, dtype)
        if a.dtype == dtype or a.number is not None:
            return replace(a, dtype=dtype)
        node = self.algebra.node(a, broadcasts=True)
        return Sum.of(self.algebra.call(np.asarray, (node, dtype), node.shape, dtype), 1, a.shape)


def _zero(space: Any) -> Label:
    """The zero of one of autograd's vector spaces."""
    if isinstance(space, builtins.SequenceVSpace):
        return tuple(map(_zero, space.shape))
    return Sum({}, space.shape, space.dtype)


def _is_label(value: Any) -> bool:
    return all(map(_is_label, value)) if type(value) is tuple else isinstance(value, Sum)


def _holds_arrays(index: Any) -> bool:
    """Whether an index, or its label, has an array or a list in it."""
    parts = index if isinstance(index, tuple) else [index]
    return any(isinstance(part, Sum | Node | np.ndarray | list) for part in parts)


def _is_operand(value: Any) -> bool:
    """Whether it is an array, a number or an operator, and not a list."""
    if isinstance(value, Node):
        return bool(value.shape)
    return isinstance(value, Sum | np.ndarray | np.generic | int | float | complex)


def _is_elementwise(primitive: Any, args: list[Any]) -> bool:
    is_ufunc = isinstance(primitive.fun, np.ufunc) and primitive.fun.signature is None
    return (is_ufunc or primitive is anp.where) and all(map(_is_operand, args))


def _swaps_the_last_axes(primitive: Any, args: list[Any], ndim: int) -> bool:
    if primitive is anp.swapaxes:
        return ndim > 1 and {args[1] % ndim, args[2] % ndim} == {ndim - 2, ndim - 1}
    return primitive is anp.transpose and ndim == 2 and (*args, None)[1] is None
