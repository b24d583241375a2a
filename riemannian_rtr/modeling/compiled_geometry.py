"""The geometry of inner iterations, compiled by JAX."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax

from ..arrays.types import Point
from ..manifolds.shared.geometry import Geometry


@dataclass(frozen=True)
class Static:
    """A manifold as a key to compiled code. Two objects of one kind share it."""

    key: Hashable
    manifold: Any = field(compare=False)

    @classmethod
    def of(cls, geometry: Geometry) -> "Static":
        return cls(geometry.signature or geometry.manifold, geometry.manifold)


@partial(jax.jit, static_argnums=(0, 1))
def on_tangent_space(function: Callable[..., Any], static: Static, x: Point, *args: Any) -> Any:
    """function(tangent space at x, *args) as one executable, kept for later runs too."""
    return function(static.manifold.tangent_space(x), *args)
