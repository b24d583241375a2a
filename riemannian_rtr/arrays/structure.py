"""The containers in which a user holds a point: dicts, named tuples and pytrees, nested."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from . import library_of
from .pytrees import has_held_parts, opened, variable_parts
from .trees import leaves, map_leaves
from .types import Point


class Structure:
    """Converts between the user's form of a point or vector and ours, which is plain tuples.

    As it stands, it is that of a point whose two forms are the same.
    """

    library: str | None = None
    """That of the user's arrays, if ours are of another."""

    def unflatten(self, tree: Any) -> Any:
        """Our plain tuples in the user's containers."""
        return tree

    def flatten(self, value: Any, source: str) -> Any:
        """The user's containers as plain tuples. Errors name the function `source`.

        What does not fit is left for the check of shapes.
        """
        return value

    def of_points(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """A function of the user's points and vectors, as one of ours."""
        if self is IDENTITY:
            return function
        return lambda *trees: function(*map(self.unflatten, trees))

    def of_vectors(self, function: Callable[..., Any], name: str) -> Callable[..., Any]:
        """The same for a function that also returns a point or a vector."""
        if self is IDENTITY:
            return function
        return lambda *trees: self.flatten(function(*map(self.unflatten, trees)), name)


IDENTITY = Structure()


class _Container(Structure):
    def __init__(self, kind: Any, keys: Sequence[Any], parts: Sequence[Structure]) -> None:
        self._kind, self._keys, self._parts = kind, keys, parts

    def unflatten(self, tree: Any) -> Any:
        if not isinstance(tree, tuple) or len(tree) != len(self._parts):
            return tree  # a tangent vector in coordinates of its own
        parts = [
            structure.unflatten(part) for structure, part in zip(self._parts, tree, strict=True)
        ]
        if self._kind is dict:
            return dict(zip(self._keys, parts, strict=True))
        return tuple.__new__(self._kind, parts)

    def flatten(self, value: Any, source: str) -> Any:
        if isinstance(value, Mapping):
            if value.keys() != set(self._keys):
                raise ValueError(
                    f"{source} returned a dict with keys {list(value)}, but the point has "
                    f"{list(self._keys) or 'none'}."
                )
            value = [value[key] for key in self._keys]
        if not isinstance(value, tuple | list) or len(value) != len(self._parts):
            return value
        return tuple([s.flatten(part, source) for s, part in zip(self._parts, value, strict=True)])


class WithHeldParts(Structure):
    """A node of a tree, of which only the children in `variable` belong to the point.

    `inner` is the structure of those, as a dict.
    """

    def __init__(self, value: Any, variable: Iterable[Any], inner: Structure) -> None:
        node = opened(value)
        assert node is not None
        self._kind, self._keys, self._inner = type(value), tuple(variable), inner
        self._held, self._build = node.children | dict.fromkeys(self._keys), node.build

    def unflatten(self, tree: Any) -> Any:
        parts = self._inner.unflatten(tree)
        if not isinstance(parts, dict):
            return parts  # a tangent vector in coordinates of its own
        return self._build((self._held | parts).values())

    def flatten(self, value: Any, source: str) -> Any:
        node = opened(value) if type(value) is self._kind else None
        if node is not None and node.children.keys() >= set(self._keys):
            value = {key: node.children[key] for key in self._keys}
        return self._inner.flatten(value, source)


class Number(Structure):
    """The user's leaf has no axes. Ours has one, of length 1."""

    def unflatten(self, tree: Any) -> Any:
        return tree.reshape(())

    def flatten(self, value: Any, source: str) -> Any:
        return value.reshape((1,)) if getattr(value, "ndim", None) == 0 else value


class OnHost(Structure):
    """The user's arrays are of another library, on a CPU. Ours are NumPy's."""

    def __init__(self, containers: Structure, like: Point) -> None:
        self._containers, self.library = containers, library_of(leaves(like)[0]).name
        self._converters = map_leaves(lambda part: library_of(part).converter(part), like)

    def unflatten(self, tree: Any) -> Any:
        def theirs(convert: Callable[[Any], Any], part: Any) -> Any:
            # A copy, since the library may share the memory, which CG goes on to overwrite.
            return convert(part.copy()) if isinstance(part, np.ndarray) else part

        return self._containers.unflatten(map_leaves(theirs, self._converters, tree))

    def flatten(self, value: Any, source: str) -> Any:
        return self._containers.flatten(value, source)


def keys_of(value: Any) -> tuple[Any, ...]:
    """Those of a dict, the fields of a named tuple, or none."""
    return tuple(value if isinstance(value, Mapping) else getattr(value, "_fields", ()))


def container(value: Any, parts: Sequence[Structure], keys: Sequence[Any] = ()) -> Structure:
    """The structure of `value`, from those of its parts. `keys` orders them, if `value` has any."""
    if own_keys := keys_of(value):
        return _Container(
            dict if isinstance(value, Mapping) else type(value), keys or own_keys, parts
        )
    if keys:
        return _Container(dict, keys, parts)
    return IDENTITY if all(part is IDENTITY for part in parts) else _Container(tuple, (), parts)


def structure_of(value: Any, x: Point) -> Structure:
    """That of the user's `value`, from which our point `x` was read in order."""
    if not isinstance(x, tuple):
        return IDENTITY
    if has_held_parts(value):
        variable = variable_parts(value)
        return WithHeldParts(value, variable, structure_of(variable, x))
    parts = value.values() if isinstance(value, Mapping) else value
    return container(value, list(map(structure_of, parts, x)))
