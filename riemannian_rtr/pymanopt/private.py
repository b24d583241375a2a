"""Every use of Pymanopt's private attributes. Each function returns None if they have changed."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymanopt import Problem

_DERIVATIVES = (
    "euclidean_gradient",
    "euclidean_hessian",
    "riemannian_gradient",
    "riemannian_hessian",
)
_BACKENDS = {"Autograd": "autograd", "Jax": "jax", "PyTorch": "torch"}


@dataclass(frozen=True)
class Ingredients:
    """What the user put into a `Problem`."""

    given: dict[str, Callable[..., Any]]
    """The derivatives that the user wrote, by name. Each takes whole points and vectors."""
    backend: str | None
    """The library that can differentiate the cost, if it is one of ours."""
    raw_cost: Callable[..., Any]
    """The function under the decorator, which takes a point's arrays one by one."""


def ingredients(problem: Any) -> Ingredients | None:
    for name in ("cost", *_DERIVATIVES):
        if getattr(type(problem), name, None) is not vars(Problem).get(name):
            return None  # a subclass has its own idea of this function
    try:
        from pymanopt.autodiff import Function

        stored = {name: getattr(problem, f"_{name}") for name in _DERIVATIVES}
        # A Problem also caches here what it derives. Only the user's own wrap a `Function`.
        given = {name: f for name, f in stored.items() if isinstance(inspect.unwrap(f), Function)}
        # For single arrays, Pymanopt's wrappers only pass the call on.
        if problem.manifold.point_layout == 1:
            given = {name: inspect.unwrap(f)._function for name, f in given.items()}
        elif "euclidean_hessian" in given:
            given["euclidean_hessian"] = without_embedding(given["euclidean_hessian"])
        cost = problem._original_cost
        return Ingredients(given, _BACKENDS.get(str(cost._backend)), cost._original_function)
    except (AttributeError, ImportError):
        return None


def without_embedding(euclidean_hessian: Any) -> Any:
    """A Problem's Euclidean Hessian, for vectors that are already in ambient form.

    The Problem would embed them itself, but skips that for the factors of a product.
    """
    return euclidean_hessian.__wrapped__


def preconditioner(problem: Any) -> Any:
    """The user's preconditioner; None for the identity that a Problem puts in its place."""
    function = getattr(problem, "preconditioner", None)
    is_default = getattr(function, "__qualname__", "").startswith("Problem.__init__.")
    return None if is_default else function


def retraction_kind(manifold: Any) -> str | None:
    """The `retraction` argument of a Stiefel manifold or a group."""
    name = getattr(getattr(manifold, "_retraction", None), "__name__", None)
    return {"_retraction_qr": "qr", "_retraction_polar": "polar"}.get(str(name))
