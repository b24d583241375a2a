"""The geometry of inner iterations, compiled by JAX."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax

from ..arrays.types import Point
from ..manifolds.shared.geometry import Geometry


@dataclass(frozen=True)
class _Static:
    """A manifold as a key to compiled code. Two objects with one signature share it."""

    signature: Hashable
    manifold: Any = field(compare=False)


def _on_tangent_space(static: _Static, function: Callable[..., Any], x: Point, *args: Any) -> Any:
    return function(static.manifold.tangent_space(x), *args)


_SHARED_BY_RUNS = jax.jit(_on_tangent_space, static_argnums=(0, 1))


def compiled_on(geometry: Geometry) -> Callable[..., Any]:
    """(function, x, *args) ↦ function(tangent space at x, *args), as one executable.

    A user's subclass may read anything, and that may change. So its code serves one run.
    """
    static = _Static(geometry.signature, geometry.manifold)
    if static.signature is None:
        return jax.jit(partial(_on_tangent_space, static), static_argnums=0)
    return partial(_SHARED_BY_RUNS, static)
