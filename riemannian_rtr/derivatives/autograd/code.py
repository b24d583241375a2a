"""Writes a graph out as a Python function without loops, and compiles it."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...arrays.stacks import are_long_stacks, stacked_product
from .algebra import add_at
from .graph import Node, Stage
from .selection import Selection

Code = Callable[..., Iterator[Any]]
"""Of the parts of the point and the data. It yields the cost with the gradient, and then the
Hessian product as a function. It yields nothing where a guard fails."""

_ON_NUMBERS = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
}
"""The same results, much faster on NumPy's numbers."""
_ALLOCATING = (add_at, np.full, np.where, np.add.reduce, Selection.take, Selection.scatter)
_SMALL = 10_000
"""The most entries of a matrix product for which `dot` is faster than `matmul`."""


def generate(
    inputs: Sequence[Node],
    vector: Sequence[Node],
    guards: set[Node],
    gradient: Sequence[Node],
    product: Sequence[Node],
) -> tuple[Code, int]:
    """The code, and the bytes of the constants that it holds. `gradient` starts with the cost."""
    first = _needed([*guards, *gradient])
    last = _needed(product[-1:])
    later = sorted(_needed(product) - first, key=lambda n: (n.stage, n not in last, n.serial))
    steps = [*sorted(first, key=lambda node: node.serial), *later]
    writer = _Writer(steps, {*guards, *gradient, *product})
    lines = [f"def code({writer.names(inputs)}):"]
    for node in steps[: len(first)]:
        lines += writer.lines(node, 1)
        lines += [f"    if not {writer.names([node])}: return"] if node in guards else []
    lines.append(f"    yield [{writer.names(gradient)}]")
    lines += [line for node in later if node.stage < Stage.VECTOR for line in writer.lines(node, 1)]
    lines.append(f"    def product({writer.names(vector)}, last_only=False):")
    for_vector = [node for node in later if node.stage is Stage.VECTOR]
    lines += [line for node in for_vector if node in last for line in writer.lines(node, 2)]
    lines.append(f"        if last_only: return [{writer.names(product[-1:])}]")
    lines += [line for node in for_vector if node not in last for line in writer.lines(node, 2)]
    lines += [f"        return [{writer.names(product)}]", "    yield product"]
    # The text holds only names made here. All values reach it through the namespace.
    exec(compile("\n".join(lines), "<derivatives of the cost>", "exec"), writer.namespace)
    constant_bytes = sum(a.nbytes for a in writer.namespace.values() if isinstance(a, np.ndarray))
    return writer.namespace.pop("code"), constant_bytes


def _needed(outputs: Iterable[Node]) -> set[Node]:
    """The calls on which the outputs depend."""
    found, pending = set(), list(outputs)
    while pending:
        node = pending.pop()
        if node.function is not None and node not in found:
            found.add(node)
            pending += node.args
    return found


class _Writer:
    """The lines of each step. An array is overwritten or freed as soon as no step needs it."""

    def __init__(self, steps: list[Node], outputs: set[Node]) -> None:
        self.namespace: dict[str, Any] = {}
        self._outputs = outputs
        self._last_reader = {a: node for node in steps for a in node.args}
        self._viewed = {a for node in steps if not _allocates(node) for a in node.args}

    def names(self, nodes: Iterable[Node]) -> str:
        return ", ".join(map(self._name, nodes))

    def lines(self, node: Node, depth: int) -> list[str]:
        ending = [a for a in dict.fromkeys(node.args) if self._ends_at(a, node)]
        spare = [a for a in ending if self._can_hold(a, node)]
        out = f", out={self._name(spare[0])}" if spare else ""
        self.namespace[f"f{node.serial}"] = _fastest(node)
        lines = [f"{self._name(node)} = f{node.serial}({self.names(node.args)}{out})"]
        lines += [f"del {self.names(ending)}"] if ending else []
        return ["    " * depth + line for line in lines]

    def _name(self, node: Node) -> str:
        name = f"a{node.serial}"
        if node.function is None and node.stage is Stage.CONSTANT:
            self.namespace[name] = node.value
        return name

    def _ends_at(self, a: Node, reader: Node) -> bool:
        """Whether `a` is an array that neither a later step nor a later product reads."""
        is_shared = a.stage < reader.stage is Stage.VECTOR
        is_own_array = a.function is not None and a.shape != () and a not in self._outputs
        return is_own_array and not is_shared and self._last_reader[a] is reader

    def _can_hold(self, a: Node, result: Node) -> bool:
        """Whether a result can be written over its argument `a`."""
        if (
            not _allocates(a)
            or a in self._viewed
            or (a.shape, a.dtype) != (result.shape, result.dtype)
        ):
            return False
        if result.function is add_at:
            return a is result.args[0] and a is not result.args[2]
        return isinstance(result.function, np.ufunc) and result.function.signature is None


def _allocates(node: Node) -> bool:
    """Whether its value is known to share no memory with its arguments, or with anything else."""
    if node.function is np.matmul:  # a user's operator may return its argument, or one buffer
        return all(a.dtype is not None for a in node.args)
    function = getattr(node.function, "func", node.function)
    return isinstance(function, np.ufunc) or function in _ALLOCATING


def _fastest(node: Node) -> Any:
    """A function with the same result as the node's own."""
    if node.function is np.matmul:
        a, b = node.args
        if a.dtype is None or b.dtype is None:
            return operator.matmul
        if node.stage is Stage.VECTOR and are_long_stacks(a.shape, b.shape):
            return stacked_product
        # matmul has no fast loop for an outer product.
        is_faster = math.prod(node.shape) <= _SMALL or a.shape[-1] == 1
        return np.ndarray.dot if is_faster and max(len(a.shape), len(b.shape)) <= 2 else np.matmul
    is_of_numbers = not node.shape and any(a.dtype is not None for a in node.args)
    return _ON_NUMBERS.get(node.function, node.function) if is_of_numbers else node.function
