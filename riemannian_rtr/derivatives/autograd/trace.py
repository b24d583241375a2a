"""One evaluation of a cost, as a list of operations and the data that they read."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from numbers import Number
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd import make_vjp
from autograd.extend import vspace
from autograd.tracer import getval

from ..fallback import fails
from ..operator import ConstantOperator
from . import contraction
from .direct import Function, Parts
from .hook import is_discrete, label_of, rule_of, watching
from .matrices import is_symmetric

_ATOMS = (Number, np.bool_, str, range, type, np.dtype, type(None), type(Ellipsis))
_REAL_OR_COMPLEX = (anp.linalg.eig, anp.real_if_close)
"""The dtype of their result depends on the values."""


def _power(base: Any, exponent: Any, **others: Any) -> Any:
    is_square = type(exponent) in (int, float) and exponent == 2
    return anp.square(base, **others) if is_square else None


_REWRITES: dict[Any, Callable[..., Any]] = {
    anp.power: _power,
    anp.dot: contraction.dot,
    anp.inner: contraction.inner,
    anp.tensordot: contraction.tensordot,
    anp.einsum: contraction.einsum,
}
"""Each gives the result of the operation in another way, or None."""
_OF_OPERANDS = (anp.where, anp.dot, anp.inner, anp.einsum)
"""Like a ufunc, each takes arrays as its operands alone."""


@dataclass(frozen=True, slots=True)
class _Slot:
    """The place of a value: among the parts of the point and the results, or among the data."""

    index: int
    is_data: bool = False


class Call(NamedTuple):
    """An operation with the values of its arguments."""

    primitive: Any
    args: list[Any]
    kwargs: dict[str, Any]
    variables: list[int]
    """The positions of the arguments that depend on the point."""

    def as_written(self) -> Any:
        """The result, rounded as in the cost itself."""
        return self.primitive(*self.args, **self.kwargs)

    def rewritten(self) -> Any:
        """The same result, if possible by operations whose derivatives are faster."""
        rewrite = _REWRITES.get(self.primitive)
        result = rewrite and rewrite(*self.args, **self.kwargs)
        return self.as_written() if result is None else result

    def has_a_rule(self) -> bool:
        """Whether autograd can differentiate it."""

        def with_argument(position: int, value: Any) -> Any:
            args = [*self.args[:position], value, *self.args[position + 1 :]]
            return self.primitive(*args, **self.kwargs)

        def differentiate(position: int) -> None:
            pull_back, value = make_vjp(with_argument, 1)(position, self.args[position])
            pull_back(vspace(value).ones())

        return not any(fails(partial(differentiate, position)) for position in self.variables)


class Trace:
    """The operations by which a function got its value at x.

    Arrays that the function closes over are its `data`, and are held by reference. So an edit in
    place reaches the derivatives, and one program serves all data of the same shapes.
    """

    def __init__(self, function: Function, x: Parts) -> None:
        self.operations: list[tuple[Any, list[Any], dict[str, Any]]] = []
        self.data: list[Any] = []
        self.reads_values = False
        """Whether it compares, rounds or sorts entries, and so may do otherwise elsewhere."""
        self.is_complete = True
        """False if an operation has an argument of unknown kind, such as a function."""
        self._count, self._data_slots = len(x), dict[int, _Slot]()
        self._descriptions = [self._described(tuple(x))]
        with watching(self._observe) as watched:
            value = function([watched(part, _Slot(i)) for i, part in enumerate(x)])
        self.value, self._output = getval(value), label_of(value)
        self.key: Hashable = self.is_complete, self._output, *self._descriptions
        """Equal for traces that differ only in the entries of the point and of the data."""

    def replay(self, x: Parts, data: list[Any], apply: Callable[[Call], Any]) -> Any:
        """The value at another point and with other data, where `apply` makes each call."""
        values = list(x)
        for primitive, labels, kwargs in self.operations:
            args = [
                (data if a.is_data else values)[a.index] if isinstance(a, _Slot) else a
                for a in labels
            ]
            variables = [i for i, a in enumerate(labels) if isinstance(a, _Slot) and not a.is_data]
            values.append(apply(Call(primitive, args, kwargs, variables)))
        return values[self._output.index]

    def first_without_a_rule(self, x: Parts) -> str:
        """The name of the first operation that autograd cannot differentiate; empty if none."""
        names: list[str] = []

        def checked(call: Call) -> Any:
            if not names and not call.has_a_rule():
                names.append(call.primitive.__name__)
            return call.as_written()

        self.replay(x, self.data, checked)
        return "".join(names)

    def structural_data(self) -> set[int]:
        """The positions of the data that are used outside arithmetic, as an index may be."""
        return {
            label.index
            for primitive, labels, _ in self.operations
            if not (isinstance(primitive.fun, np.ufunc) or primitive in _OF_OPERANDS)
            for label in labels
            if isinstance(label, _Slot) and label.is_data
        }

    def is_same_function_as(self, other: "Trace") -> bool:
        """Whether both apply the same operations to equal data."""
        return self.key == other.key and _are_equal(self.data, other.data)

    def _observe(
        self, primitive: Any, args: list[Any], kwargs: dict[str, Any], value: Any
    ) -> _Slot | None:
        if is_discrete(primitive):
            self.reads_values = True
            return None
        self.reads_values |= primitive in _REAL_OR_COMPLEX
        if isinstance(primitive.fun, np.ufunc):
            args = [np.asarray(a) if isinstance(a, list | tuple) else a for a in args]
        args = [a if type(a) is _Slot else self._constant(a) for a in args]
        self.operations.append((primitive, args, kwargs))
        arguments = *map(self._described, args), self._described(kwargs) if kwargs else None
        self._descriptions.append((primitive, rule_of(primitive), arguments, _shapes(value)))
        return _Slot(self._count + len(self.operations) - 1)

    def _constant(self, argument: Any) -> Any:
        """The slot of an array, or of an index that holds one; any other argument itself."""
        if not _holds_data(argument):
            return _copied(argument)
        if id(argument) not in self._data_slots:
            self._data_slots[id(argument)] = _Slot(len(self.data), is_data=True)
            self._descriptions.append((self._described(argument), is_symmetric(argument)))
            self.data.append(argument)
        return self._data_slots[id(argument)]

    def _described(self, value: Any) -> Hashable:
        """All that generated code may rely on: the value itself, or the shape of an array."""
        kind = type(value)
        if kind is _Slot:
            return value.index, value.is_data
        if kind is np.ndarray and value.dtype.kind in "biufc":
            return value.shape, value.dtype
        if isinstance(value, tuple | list):
            return kind, *map(self._described, value)
        if kind is dict and not _holds_data(list(value.values())):  # of keyword arguments
            return kind, *map(self._described, value.items())
        if kind is slice:
            return kind, self._described((value.start, value.stop, value.step))
        if kind is ConstantOperator:
            return kind, value.shape, value.dtype
        if isinstance(value, _ATOMS):
            return kind, value
        self.is_complete = False
        return None


def _shapes(value: Any) -> Hashable:
    """The shape and dtype of a result, or those of its parts."""
    if isinstance(value, tuple | list):
        return tuple(map(_shapes, value))
    return getattr(value, "shape", ()), getattr(value, "dtype", None)


def _holds_data(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return any(map(_holds_data, value))
    return isinstance(value, np.ndarray | ConstantOperator)


def _copied(value: Any) -> Any:
    """A constant that later edits of a list do not reach."""
    return type(value)(map(_copied, value)) if type(value) in (tuple, list) else value


def _are_equal(a: Any, b: Any) -> bool:
    if isinstance(a, tuple | list):
        return all(map(_are_equal, a, b))
    if a is b or not isinstance(a, np.ndarray):
        return a is b or bool(a == b)
    return np.array_equal(a, b, equal_nan=True)
