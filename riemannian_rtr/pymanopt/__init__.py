"""The interface for Pymanopt. Importing it changes nothing in Pymanopt."""

from importlib.util import find_spec

if find_spec("pymanopt") is None:
    raise ImportError("riemannian_rtr.pymanopt needs Pymanopt: pip install pymanopt")

from ..manifolds import positive
from ..stored import also_known_as
from .adapter import from_pymanopt
from .optimizer import RandomizedTrustRegions, register
from .result import RandomizedTrustRegionsResult

__all__ = ["RandomizedTrustRegions", "RandomizedTrustRegionsResult", "from_pymanopt", "register"]

also_known_as("pymanopt.geometries.positive", positive)
