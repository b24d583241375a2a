"""What the array API standard leaves to each library, behind one small interface."""

import sys
from functools import cache
from importlib import import_module

import array_api_compat

from .library import ArrayLibrary
from .numpy import NUMPY
from .types import Array

__all__ = ["NUMPY", "ArrayLibrary", "library_of"]

_BY_TYPE: dict[type, ArrayLibrary] = {}


def library_of(array: Array) -> ArrayLibrary:
    """The library that `array` belongs to. Lists and numbers go to NumPy."""
    kind = type(array)
    if kind not in _BY_TYPE:
        # Some releases of array_api_compat do not count a traced array as one of JAX.
        if isinstance(array, getattr(sys.modules.get("jax"), "Array", ())):
            _BY_TYPE[kind] = _load("jax")
        elif array_api_compat.is_torch_array(array):
            _BY_TYPE[kind] = _load("torch")
        elif isinstance(array, getattr(sys.modules.get("autograd.tracer"), "Box", ())):
            _BY_TYPE[kind] = _load("autograd")
        else:
            _BY_TYPE[kind] = NUMPY
    return _BY_TYPE[kind]


@cache
def _load(name: str) -> ArrayLibrary:
    # Imported on first use: each library is slow to load, and two are optional.
    library: ArrayLibrary = getattr(import_module(f".{name}", __name__), f"{name.title()}Library")()
    return library
