"""The coordinates of a tangent space, in groups that the Hessian's pattern treats as one."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays.coordinates import Coordinates, Members
from ...arrays.trees import leaves, map_leaves
from ...arrays.types import Array, Point
from ...cached import cached
from ..blockwise import Blockwise, multiply
from ..box import Mask
from ..problem import Problem

_LONGEST_ROW = 9
"""The most entries in a row of a Euclidean array that make one node, as a position or a camera
does. In a longer one, such as an image's, each entry is a node."""


class Stack(NamedTuple):
    """The nodes of one factor of the manifold."""

    entries: Array
    """A row for each node, with the indices of its entries in the flat point."""
    width: int
    """The dimension of each node."""
    is_euclidean: bool


class Nodes:
    """A node is a member of a stack, a short row of a Euclidean array, or a whole other factor.

    Coordinates are numbered factor by factor, and in each factor node by node.
    """

    def __init__(self, problem: Problem, x: Point) -> None:
        self.ambient, self.dim, self.is_flat = Coordinates(x), problem.dim, problem.is_flat
        self.problem, self._x = problem, x

    @cached
    def stacks(self) -> list[Stack]:
        """One for each factor that has entries."""
        stacks: list[Stack] = []
        map_leaves(partial(_append, stacks), self.problem.layout, self.problem.members, self._x)
        return stacks

    @cached
    def curved(self) -> list[Stack]:
        """Those that are not Euclidean."""
        return [] if self.is_flat else [stack for stack in self.stacks if not stack.is_euclidean]

    @property
    def count(self) -> int:
        """The number of nodes."""
        return sum(len(stack.entries) for stack in self.stacks)

    @cached
    def widths(self) -> Array:
        """The dimension of each node."""
        return np.concatenate([np.full(len(s.entries), s.width) for s in self.stacks])

    @cached
    def owners(self) -> Array:
        """The node of each coordinate."""
        return np.repeat(np.arange(self.widths.size), self.widths)

    @property
    def places(self) -> Array:
        """Where each node lies in its stack, from 0 to 1."""
        return np.concatenate([np.arange(len(s.entries)) / len(s.entries) for s in self.stacks])

    def of_coordinates(self, colours: Array) -> Array:
        """From a colour for each node, one for each coordinate. Those of one node all differ."""
        widths, owners = np.zeros(colours.max() + 1, int), self.owners
        np.maximum.at(widths, colours, self.widths)
        within = np.arange(owners.size) - (np.cumsum(self.widths) - self.widths)[owners]
        return (np.cumsum(widths) - widths)[colours[owners]] + within

    def spread(self, values: Blockwise) -> Array:
        """Blockwise values as one number for each coordinate. None stands for ones."""
        ones = np.ones(self.ambient.size)
        flat = ones if values is None else self.ambient.flat(multiply(values, self._ones))
        if self.is_flat:
            return flat
        return flat[np.concatenate([s.entries[:, : s.width] for s in self.stacks], axis=None)]

    def free(self, active: Mask) -> Array:
        """For each coordinate, whether it is outside a mask of active entries."""
        return np.ones(self.dim, bool) if active is None else self.spread(active) == 0

    @cached
    def _ones(self) -> Point:
        return self.ambient.vector(np.ones(self.ambient.size))


def _append(stacks: list[Stack], is_euclidean: bool, members: Members, part: Point) -> None:
    indices = sum(stack.entries.size for stack in stacks) + np.arange(Coordinates(part).size)
    if not indices.size:
        return
    shape, axes = tuple(leaves(part)[0].shape), members.axes
    if is_euclidean:
        has_rows = len(shape) > 1 and shape[-1] <= _LONGEST_ROW
        axes = tuple(range(len(shape) - has_rows))
    if axes:  # a last axis takes the real and imaginary parts
        indices = np.moveaxis(indices.reshape(*shape, -1), axes, range(len(axes)))
    count = math.prod(shape[axis] for axis in axes)
    stacks.append(Stack(indices.reshape(count, -1), members.dim // count, is_euclidean))
