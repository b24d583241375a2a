"""The derivatives of a Pymanopt `Problem`, on the once-per-point path where that is possible."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pymanopt.manifolds

from ..arrays import library_of
from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Operator, Point, PointOperator, Vector
from ..derivatives import Derivatives, automatic
from ..derivatives.given import linearization
from . import private
from .conventions import Containers

_FAULTY_CONVERSIONS = (
    pymanopt.manifolds.Elliptope,
    pymanopt.manifolds.FixedRankEmbedded,
    pymanopt.manifolds.SpecialHermitianPositiveDefinite,
    pymanopt.manifolds.UnitaryGroup,
)


def derivatives_of(
    problem: Any,
    ingredients: private.Ingredients | None,
    containers: Containers,
    like: Point,
    jit: bool,
) -> Derivatives:
    problem = copy.copy(problem)  # reading a derivative from a Problem caches it there
    if ingredients is None:
        return _public(problem, containers, like)
    given = ingredients.given
    gradient = given.get("euclidean_gradient")
    hessian = given.get("euclidean_hessian")
    derivatives = Derivatives(
        problem.cost,
        euclidean_gradient=gradient,
        riemannian_gradient=given.get("riemannian_gradient"),
        riemannian_hessian=of_tangent(given.get("riemannian_hessian"), containers),
    )
    has_gradient = gradient is not None or derivatives.riemannian_gradient is not None
    if has_gradient and derivatives.riemannian_hessian is not None:
        return derivatives
    if gradient is not None and hessian is not None:
        return replace(derivatives, linearize=linearization(gradient, hessian))

    derived = _derived(problem, ingredients, like, jit)
    if derived is None:
        if not has_gradient:
            raise ValueError(
                "problem has no gradient, and the NumPy backend cannot derive one. Give it a "
                "euclidean_gradient, or decorate the cost with pymanopt.function.autograd."
            )
        return derivatives
    derivatives = replace(
        derivatives,
        cost=derived.cost,
        euclidean_gradient=gradient or derived.euclidean_gradient,
        is_stale=derived.is_stale,
    )
    if not has_gradient:
        derivatives = replace(derivatives, is_disconnected=derived.is_disconnected)
    if derivatives.riemannian_hessian is not None:
        return derivatives
    assert derived.euclidean_gradient is not None
    assert derived.linearize is not None
    if hessian is not None:
        return replace(derivatives, linearize=linearization(derived.euclidean_gradient, hessian))
    derivatives = replace(derivatives, automatic_hessian=True)
    if gradient is None:
        return replace(derivatives, linearize=derived.linearize)
    linearize = derived.linearize
    return replace(derivatives, linearize=lambda x: (gradient(x), linearize(x)[1]))


def may_be_miswritten(ingredients: private.Ingredients | None) -> bool:
    """Whether the gradient is, or may be, the user's own."""
    return ingredients is None or any(name.endswith("gradient") for name in ingredients.given)


def of_tangent(function: Any, containers: Containers) -> PointOperator | None:
    """A function of a point and a tangent vector, which expects Pymanopt's types."""
    if function is None:
        return None
    return lambda x, v: function(containers.point(x), containers.tangent(x, v))


def _derived(
    problem: Any, ingredients: private.Ingredients, like: Point, jit: bool
) -> Derivatives | None:
    """What the cost's backend can derive: by our own fast path, or else by Pymanopt."""

    def cost(x: Point) -> Any:
        return ingredients.raw_cost(*leaves(x))

    if ingredients.backend == "torch":
        import torch

        return _through(torch.from_numpy, automatic("torch", cost, like))
    if ingredients.backend == "jax":
        return _through(lambda array: array, automatic("jax", cost, like, jit=jit))
    if ingredients.backend == "autograd":
        return automatic("autograd", cost, like)
    try:
        gradient = problem.euclidean_gradient
        hessian = private.without_embedding(problem.euclidean_hessian)
    except NotImplementedError:
        return None
    return Derivatives(problem.cost, gradient, linearization(gradient, hessian))


def _through(enter: Callable[[Any], Any], native: Derivatives) -> Derivatives:
    """Derivatives on another library's arrays, for NumPy points. On a CPU nothing is copied."""
    there = partial(map_leaves, enter)
    back = partial(map_leaves, lambda array: library_of(array).to_host(array))
    gradient, linearize = native.euclidean_gradient, native.linearize
    assert gradient is not None
    assert linearize is not None

    def linearize_on_host(x: Point) -> tuple[Vector, Operator | None]:
        value, product = linearize(there(x))
        return back(value), None if product is None else lambda v: back(product(there(v)))

    return replace(
        native,
        cost=lambda x: native.cost(there(x)),
        euclidean_gradient=lambda x: back(gradient(there(x))),
        linearize=linearize_on_host,
    )


def _public(problem: Any, containers: Containers, like: Point) -> Derivatives:
    """From the public properties alone. Slower, but it needs nothing of the Problem's inside."""

    def of_point(function: Any) -> Any:
        return lambda x: function(containers.point(x))

    cost = of_point(problem.cost)
    if _converts_wrongly(problem.manifold):
        try:
            return Derivatives(cost, euclidean_gradient=of_point(problem.euclidean_gradient))
        except NotImplementedError:  # so the gradient was given in Riemannian form
            return Derivatives(cost, riemannian_gradient=of_point(problem.riemannian_gradient))
    point = containers.point(like)
    try:
        problem.riemannian_hessian(point, problem.manifold.zero_vector(point))
        hessian = of_tangent(problem.riemannian_hessian, containers)
    except NotImplementedError:
        hessian = None
    gradient = of_point(problem.riemannian_gradient)
    return Derivatives(cost, riemannian_gradient=gradient, riemannian_hessian=hessian)


def _converts_wrongly(manifold: Any) -> bool:
    if isinstance(manifold, pymanopt.manifolds.Product):
        unembedded = (*_FAULTY_CONVERSIONS, pymanopt.manifolds.SpecialOrthogonalGroup)
        return any(isinstance(factor, unembedded) for factor in manifold.manifolds)
    return isinstance(manifold, _FAULTY_CONVERSIONS)
