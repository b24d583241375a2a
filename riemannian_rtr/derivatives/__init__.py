"""The sources of derivatives, a file for each."""

from importlib import import_module

from ..arrays import library_of
from ..arrays.structure import Structure
from ..arrays.trees import leaves
from ..arrays.types import Cost, Point
from .given import on_flattened_points
from .source import Derivatives, Source

__all__ = ["Derivatives", "Source", "autodiff_library", "automatic", "source_of"]


def automatic(library: str, cost: Cost, like: Point, *, jit: bool = True) -> Derivatives:
    """Differentiate `cost` with "autograd", "jax" or "torch", at points shaped as `like`."""
    # Imported on first use: each library is slow to load, and two are optional.
    differentiate = import_module(f".{library}", __name__).differentiate
    derivatives: Derivatives = differentiate(
        cost, like, **({"jit": jit} if library == "jax" else {})
    )
    return derivatives


def autodiff_library(like: Point, structure: Structure) -> str:
    """The name of the library that differentiates functions of such points."""
    name = structure.library or library_of(leaves(like)[0]).name
    return "autograd" if name == "numpy" else name


def source_of(cost: Cost, given: Derivatives | None, *, jit: bool = True) -> Source:
    """The given derivatives, or else those of the library that the points come from."""

    def source(like: Point, structure: Structure) -> Derivatives:
        if given is not None:
            return on_flattened_points(given, structure)
        return automatic(
            autodiff_library(like, structure), structure.of_points(cost), like, jit=jit
        )

    return source
