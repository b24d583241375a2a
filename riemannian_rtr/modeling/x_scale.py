"""The user's `x_scale`, checked against the point."""

from collections.abc import Mapping
from typing import Any

from ..arrays import library_of
from ..arrays.types import Point
from ..solver.blockwise import Blockwise, Layout


def blockwise_sizes(sizes: Any, layout: Layout, x: Point, name: str = "x_scale") -> Blockwise:
    """A number, an array or the parts of the point, as a value for each entry or factor."""
    if isinstance(layout, tuple):
        parts = sizes if isinstance(sizes, tuple | list | Mapping) else [sizes] * len(x)
        if len(parts) != len(x) or isinstance(parts, Mapping):
            raise ValueError(
                f"{name} must be a number or have the {len(x)} parts of the point, not {sizes!r}."
            )
        each = enumerate(zip(parts, layout, x, strict=True))
        return tuple(blockwise_sizes(*arguments, f"{name}[{i}]") for i, arguments in each)
    arrays = library_of(x)
    is_traced = arrays.is_traced(sizes)
    try:
        array = arrays.xp.asarray(sizes) if is_traced else library_of(sizes).to_host(sizes)
        if array.size == 1:
            return array.reshape(()) if is_traced else float(array.item())
        if layout:
            return arrays.converter(abs(x))(library_of(array).xp.broadcast_to(array, x.shape) + 0.0)
    except (TypeError, ValueError):
        pass
    expected = (
        f"fit the shape {tuple(x.shape)}"
        if layout
        else "be one number, since its manifold is not Euclidean"
    )
    raise ValueError(f"{name} must {expected}, not {sizes!r}.")
