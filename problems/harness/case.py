"""The form that every test problem takes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

import riemannian_rtr as rtr

Array: TypeAlias = Any
Point: TypeAlias = Any
Linearization: TypeAlias = tuple[Point, Callable[[Point], Point]]


@dataclass(frozen=True, kw_only=True)
class Case:
    """One instance with its start, and its derivatives in each form that a solver may want."""

    name: str
    manifold: rtr.Manifold
    x0: Point
    cost: Callable[[Point], float]
    linearize: Callable[[Point], Linearization]
    gradient: Callable[[Point], Point]
    hessian: Callable[[Point, Point], Point]
    """Stands alone, sharing no work with `gradient` or with other products."""
    optimum: Callable[[], float]
    """Computes the least cost without the solver."""
    manopt_radius: float = np.inf
    """Manopt's largest radius on this manifold; its first is an eighth of that."""
    traceable_cost: Callable[[Any, Callable[[Array], Array]], Callable[..., Any]] | None = None
    """From a namespace and a converter of data, the textbook cost for automatic differentiation."""
    operator_cost: Callable[[Point], Any] | None = None
    """The cost for autograd, with the sparse data behind `as_operator`."""
    hessian_matrix: Callable[[Array], Array] | None = None
    preconditioner: Callable[[Point, Point], Point] | None = None

    def solve(self, **options: Any) -> rtr.Result:
        """Run our solver on its fast path."""
        options.setdefault("preconditioner", self.preconditioner)
        return rtr.minimize(self.cost, self.manifold, self.x0, linearize=self.linearize, **options)


def near_origin(rng: np.random.Generator, *shape: int) -> Array:
    """A Gaussian array scaled to norm 1e-3."""
    x = rng.standard_normal(shape)
    return 1e-3 * x / np.linalg.norm(x)


def relative_gap(cost: float, optimum: float) -> float:
    return (cost - optimum) / max(1.0, abs(optimum))
