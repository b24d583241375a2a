"""Randomized trust regions on Riemannian manifolds, with a second-order certificate.

`minimize` is the solver, `least_squares` its form for sums of squares, and `manifolds` has the
manifolds. The modules `pymanopt`, `scipy`, `jax` and `torch` are the interfaces for those
libraries. `diagnostics` checks derivatives and manifolds, and `applications` solves Max-Cut,
rotation averaging and matrix completion.
"""

from importlib import import_module
from types import ModuleType

from . import manifolds
from .api import minimize
from .constraints.constraint import Constraint
from .derivatives.operator import as_operator
from .manifolds.protocol import Manifold
from .solver.result import Certificate, Iteration, Result, State
from .solver.status import Status
from .squares.api import least_squares
from .squares.result import LeastSquaresResult
from .stored import stored_under

__version__ = "0.4.0"

__all__ = [
    "Certificate",
    "Constraint",
    "Iteration",
    "LeastSquaresResult",
    "Manifold",
    "Result",
    "State",
    "Status",
    "as_operator",
    "least_squares",
    "manifolds",
    "minimize",
]

stored_under(
    __name__, Certificate, Constraint, Iteration, LeastSquaresResult, Result, State, Status
)


def __getattr__(name: str) -> ModuleType:
    """Load the interfaces, applications and diagnostics on first use."""
    if name in ("applications", "diagnostics", "jax", "pymanopt", "scipy", "torch"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
