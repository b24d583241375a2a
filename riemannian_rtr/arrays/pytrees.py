"""Trees whose nodes may be classes that are registered with JAX, such as an Equinox module.

JAX is never imported here. If the user has not loaded it, no class is registered.
"""

import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

from . import library_of
from .types import Array


class Node(NamedTuple):
    """One level of a tree."""

    children: dict[Any, Any]
    """By field name, key or position."""
    build: Callable[[Iterable[Any]], Any]
    """A node of the same kind, from all its children in order."""


def is_registered(value: Any) -> bool:
    """Whether JAX can open it, although it is none of Python's containers."""
    jax = sys.modules.get("jax")
    is_plain = value is None or isinstance(value, tuple | list | Mapping)
    return jax is not None and not is_plain and bool(jax.tree_util.is_tree_node(type(value)))


def opened(value: Any) -> Node | None:
    """The top level of a tree; None for a leaf."""
    if isinstance(value, tuple):
        return Node(dict(enumerate(value)), partial(tuple.__new__, type(value)))
    if isinstance(value, list):
        return Node(dict(enumerate(value)), list)
    jax: Any = sys.modules.get("jax")
    if type(value) is not dict and value is not None and jax is not None:
        pairs, kind = jax.tree.flatten_with_path(value, is_leaf=lambda part: part is not value)
        if not (pairs and pairs[0][1] is value):
            return Node({_name(key): part for (key,), part in pairs}, kind.unflatten)
    return Node(dict(value), partial(_zipped, tuple(value))) if isinstance(value, Mapping) else None


def _name(key: Any) -> Any:
    return next((getattr(key, name) for name in ("name", "key", "idx") if hasattr(key, name)), key)


def _zipped(keys: Iterable[Any], values: Iterable[Any]) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))


def floating_leaves(tree: Any) -> list[Any]:
    """Its real and complex arrays and numbers. Integers, functions and the like are not."""
    if (node := opened(tree)) is not None:
        return [leaf for child in node.children.values() for leaf in floating_leaves(child)]
    return [tree] if _is_floating(tree) else []


def map_floating(function: Callable[[Any], Any], tree: Any) -> Any:
    """The tree with a function applied to each floating leaf, in order."""
    if (node := opened(tree)) is not None:
        return node.build([map_floating(function, child) for child in node.children.values()])
    return function(tree) if _is_floating(tree) else tree


def _is_floating(leaf: Any) -> bool:
    if isinstance(leaf, type) or not hasattr(leaf, "shape"):
        return isinstance(leaf, float | complex)
    return any(kind in str(getattr(leaf, "dtype", "")) for kind in ("float", "complex"))


def variable_parts(tree: Any) -> dict[Any, Any]:
    """The children that have a floating leaf."""
    node = opened(tree)
    assert node is not None
    return {key: child for key, child in node.children.items() if floating_leaves(child)}


def has_held_parts(value: Any) -> bool:
    """Whether it may hold more than a point: as a registered class does, or a list of layers."""
    if is_registered(value):
        return True
    parts = value.values() if isinstance(value, Mapping) else value
    is_container = isinstance(value, tuple | list | Mapping)
    return is_container and any(callable(part) and not floating_leaves(part) for part in parts)


def with_numbers_as_arrays(tree: Any) -> Any:
    """The tree with Python's floats in the library and precision of its arrays."""
    like: Any = next((leaf for leaf in floating_leaves(tree) if hasattr(leaf, "shape")), None)
    if like is None and is_registered(tree):
        like = sys.modules["jax"].numpy.zeros(())

    def converted(leaf: Any) -> Array:
        if hasattr(leaf, "shape"):
            return leaf
        arrays = library_of(like)
        return arrays.converter(arrays.floating_copy(like.real, complex=type(leaf) is complex))(
            leaf
        )

    return tree if like is None else map_floating(converted, tree)
