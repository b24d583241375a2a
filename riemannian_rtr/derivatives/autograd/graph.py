"""A graph of NumPy calls in which no call occurs twice."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import count
from typing import Any

import numpy as np

Shape = tuple[int, ...]


class Stage(IntEnum):
    """What a value depends on, and so how often it must be computed."""

    CONSTANT = 0
    POINT = 1
    VECTOR = 2


@dataclass(frozen=True, slots=True, eq=False)
class Node:
    """The value `function(*args)`. Without a function it is an input, or the constant `value`."""

    serial: int
    """Greater than those of its arguments."""
    stage: Stage
    shape: Shape
    dtype: Any
    """None if the value is not an array or a NumPy number."""
    function: Any = None
    args: tuple["Node", ...] = ()
    value: Any = None


class Graph:
    """Makes nodes, and returns the existing one for a call that it has seen."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._serials = count()
        self.guards: set[Node] = set()
        """The graph holds only where all of these are true."""

    def input(self, like: Any, stage: Stage) -> Node:
        """An argument of the generated code."""
        return Node(next(self._serials), stage, getattr(like, "shape", ()), dtype_of(like))

    def constant(self, value: Any) -> Node:
        """A value that is the same for all points and all data."""
        key = id(value) if isinstance(value, np.ndarray) else (type(value), repr(value))
        if key not in self._nodes:
            shape, dtype = value.shape if dtype_of(value) is not None else (), dtype_of(value)
            self._nodes[key] = Node(next(self._serials), Stage.CONSTANT, shape, dtype, value=value)
        return self._nodes[key]

    def call(self, function: Any, args: Any, shape: Shape, dtype: Any, /, **kwargs: Any) -> Node:
        """`function(*args, **kwargs)`. Arguments that are not nodes are constants."""
        args = tuple(a if isinstance(a, Node) else self.constant(a) for a in args)
        key = function, args, repr(kwargs)
        if key not in self._nodes:
            function = partial(function, **kwargs) if kwargs else function
            stage = max(a.stage for a in args)
            self._nodes[key] = Node(next(self._serials), stage, shape, dtype, function, args)
        return self._nodes[key]

    def elementwise(self, function: Any, args: list[Node], dtype: Any) -> Node:
        """A call whose arguments broadcast."""
        shapes = {a.shape for a in args} - {()}
        shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else next(iter(shapes), ())
        return self.call(function, args, shape, dtype)

    def find(self, function: Any, *args: Node) -> Node | None:
        """The node of this call, if it exists."""
        return self._nodes.get((function, args, repr({})))


def dtype_of(value: Any) -> Any:
    """That of an array or a NumPy number; None for anything else."""
    return value.dtype if isinstance(value, np.ndarray | np.generic) else None
