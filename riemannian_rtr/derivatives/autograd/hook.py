"""Watches the operations that autograd applies to chosen values."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FunctionType
from typing import Any

import autograd.numpy as anp
from autograd import tracer
from autograd.core import VJPNode, primitive_vjps
from autograd.numpy.numpy_boxes import ArrayBox

Observer = Callable[[Any, list[Any], dict[str, Any], Any], Any]
"""(primitive, args, kwargs, value) ↦ a label for the value. In `args`, labels stand for the
watched values. A value whose label is None goes back to the caller as it is, unwatched."""

_READ_ONLY_THE_SHAPE = {anp.zeros_like, anp.ones_like, anp.empty_like, anp.size, anp.isscalar}
_their_new_box = tracer.new_box
_watches: set[int] = set()
"""The numbers of the traces that are being watched, in all threads."""
_watches_lock = threading.Lock()


class _Watched(tracer.Node):  # type: ignore[misc]
    __slots__ = ("label", "observer")

    def __init__(
        self, value: Any, primitive: Any, args: Any, kwargs: Any, positions: Any, parents: Any
    ) -> None:
        labels = list(args)
        for position, parent in zip(positions, parents, strict=True):
            labels[position] = parent.label
        self.observer: Observer = parents[0].observer
        self.label = self.observer(primitive, labels, kwargs, value)

    def initialize_root(self, observer: Observer, label: Any) -> None:
        self.observer, self.label = observer, label


tracer.notrace_primitives[_Watched] = _READ_ONLY_THE_SHAPE


@contextmanager
def watching(observer: Observer) -> Iterator[Callable[[Any, Any], Any]]:
    """Yields a function that takes a value and its label, and returns the value to compute with."""
    with tracer.trace_stack.new_trace() as trace:
        try:
            with _watches_lock:
                _watches.add(trace)
                # autograd would box every result, and cannot box a truth value or a sparse matrix.
                tracer.new_box = _new_box
            yield lambda value, label: _new_box(value, trace, _Watched.new_root(observer, label))
        finally:
            with _watches_lock:
                _watches.discard(trace)
                tracer.new_box = _new_box if _watches else _their_new_box


def _new_box(value: Any, trace: int, node: Any) -> Any:
    if type(node) is not _Watched:
        return _their_new_box(value, trace, node)
    if node.label is None:
        return value
    return tracer.box_type_mappings.get(type(value), ArrayBox)(value, trace, node)


def label_of(value: Any) -> Any:
    """The label of a watched value; any other value itself."""
    while tracer.isbox(value) and type(value._node) is not _Watched:
        value = value._value
    return value._node.label if tracer.isbox(value) else value


def is_discrete(primitive: Any) -> bool:
    """Whether no derivative passes through it, as with a comparison or `argmax`."""
    return primitive in tracer.notrace_primitives[VJPNode]


def rule_of(primitive: Any) -> Any:
    """Its present rule of differentiation, which a user may replace between two solves."""
    return primitive_vjps.get(primitive)


def are_autograds_functions(primitives: set[Any]) -> bool:
    """Whether all are those of autograd's own modules."""
    modules = [m for name, m in sys.modules.copy().items() if name.startswith("autograd.")]
    own = {id(value) for owner in (ArrayBox, *modules) for value in vars(owner).values()}
    return all(id(primitive) in own for primitive in primitives)


def is_autograds_rule(rule: Any) -> bool:
    """Whether autograd wrote all of a rule. Another may read anything, unseen by a watch."""
    if isinstance(rule, dict | tuple):
        return all(map(is_autograds_rule, rule.values() if isinstance(rule, dict) else rule))
    if isinstance(rule, partial):
        return is_autograds_rule((rule.func, *rule.args))
    if not isinstance(rule, FunctionType):
        return not callable(rule)
    module: str = rule.__globals__.get("__name__", "")
    if module == "autograd.core":  # `defvjp` and its like keep what they were given in a closure
        return is_autograds_rule(tuple(cell.cell_contents for cell in rule.__closure__ or ()))
    return module.startswith("autograd.")
