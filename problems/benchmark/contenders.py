"""Each solver as a function from a case and a seed to a solve that is ready to be timed.

Every call builds a fresh problem, as a program that meets new data would.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import autograd.numpy
import jax.numpy
import numpy as np
import pymanopt
import scipy.optimize
import torch

from riemannian_rtr import manifolds as ours
from riemannian_rtr import minimize
from riemannian_rtr.pymanopt import RandomizedTrustRegions
from riemannian_rtr.scipy import trust_rtr

from ..harness.case import Array, Case, Point

TOLERANCE = 1e-6
PATIENCE = 5.0
"""Seconds after which `ConjugateGradient` is stopped, as having failed unless it is there."""

_BACKENDS: dict[str, Any] = {
    "autograd": (pymanopt.function.autograd, autograd.numpy, np.asarray),
    "JAX": (pymanopt.function.jax, jax.numpy, jax.numpy.asarray),
    "PyTorch": (pymanopt.function.pytorch, torch, torch.from_numpy),
}


class Outcome(NamedTuple):
    point: Point
    calls: int
    """Hessian products; or gradients, for a first-order method."""


Solve = Callable[[], Outcome]
Contender = Callable[[Case, int], Solve]


class _CountingProblem(pymanopt.Problem):  # type: ignore[misc]
    products = 0

    @property
    def riemannian_hessian(self) -> Callable[[Point, Point], Point]:
        hessian = super().riemannian_hessian

        def counted(x: Point, v: Point) -> Point:
            self.products += 1
            return hessian(x, v)

        return counted


def pymanopt_solver(backend: str | None, **limits: int) -> Contender:
    def prepare(case: Case, seed: int) -> Solve:
        problem = _pymanopt_problem(_CountingProblem, case, backend)
        optimizer = pymanopt.optimizers.TrustRegions(
            verbosity=0, min_gradient_norm=TOLERANCE, **limits
        )
        x0 = list(case.x0) if isinstance(case.x0, tuple) else case.x0
        return lambda: Outcome(optimizer.run(problem, initial_point=x0).point, problem.products)

    return prepare


def conjugate_gradient(case: Case, seed: int, max_iterations: int = 10**6) -> Solve:
    problem = _pymanopt_problem(pymanopt.Problem, case, None)
    optimizer = pymanopt.optimizers.ConjugateGradient(
        verbosity=0, min_gradient_norm=TOLERANCE, max_iterations=max_iterations, max_time=PATIENCE
    )
    x0 = list(case.x0) if isinstance(case.x0, tuple) else case.x0

    def solve() -> Outcome:
        result = optimizer.run(problem, initial_point=x0)
        return Outcome(result.point, result.iterations)

    return solve


def through_pymanopt(backend: str | None) -> Contender:
    def prepare(case: Case, seed: int) -> Solve:
        problem = _pymanopt_problem(pymanopt.Problem, case, backend)

        def solve() -> Outcome:
            optimizer = RandomizedTrustRegions(verbosity=0, seed=seed)
            result = optimizer.run(problem, initial_point=case.x0).full_result
            return Outcome(result.point, result.hessian_products)

        return solve

    return prepare


def through_linearize(case: Case, seed: int) -> Solve:
    def solve() -> Outcome:
        result = case.solve(seed=seed)
        return Outcome(result.point, result.hessian_products)

    return solve


def through_operator(case: Case, seed: int) -> Solve:
    def solve() -> Outcome:
        assert case.operator_cost is not None
        result = minimize(case.operator_cost, case.manifold, case.x0, seed=seed)
        return Outcome(result.point, result.hessian_products)

    return solve


def lbfgs(case: Case, seed: int) -> Solve:
    """Its own test is on the largest entry, so a callback applies that of the others."""
    flat, shaped = _flattening(case.x0)
    norm = np.inf

    def gradient(x: Array) -> Array:
        nonlocal norm
        value = flat(case.gradient(shaped(x)))
        norm = float(np.einsum("i,i", value, value)) ** 0.5
        return value

    def stop(intermediate_result: Any) -> None:
        if norm <= TOLERANCE:
            raise StopIteration

    def solve() -> Outcome:
        result = scipy.optimize.minimize(
            lambda x: case.cost(shaped(x)),
            flat(case.x0),
            jac=gradient,
            method="L-BFGS-B",
            callback=stop,
            options={"gtol": 0, "ftol": 0},
        )
        return Outcome(shaped(result.x), result.njev)

    return solve


def scipy_solver(method: Any) -> Contender:
    def prepare(case: Case, seed: int) -> Solve:
        options = {"gtol": TOLERANCE} | ({"seed": seed} if method is trust_rtr else {})
        flat, shaped = _flattening(case.x0)

        def solve() -> Outcome:
            products = 0

            def hessp(x: Array, v: Array) -> Array:
                nonlocal products
                products += 1
                return flat(case.hessian(shaped(x), shaped(v)))

            try:
                result = scipy.optimize.minimize(
                    lambda x: case.cost(shaped(x)),
                    flat(case.x0),
                    jac=lambda x: flat(case.gradient(shaped(x))),
                    hessp=hessp,
                    method=method,
                    options=options,
                )
            except MemoryError:  # trust-krylov reserves up to 16 GB for its basis
                return Outcome(case.x0, products)
            return Outcome(shaped(result.x), products)

        return solve

    return prepare


def with_the_matrix(method: Any) -> Contender:
    """A method of `scipy.optimize.minimize` that gets `hess`. It counts the matrices."""

    def prepare(case: Case, seed: int) -> Solve:
        options = {"gtol": TOLERANCE} | ({"seed": seed} if method is trust_rtr else {})
        functions = {"jac": case.gradient, "hess": case.hessian_matrix}

        def solve() -> Outcome:
            result = scipy.optimize.minimize(
                case.cost, case.x0, method=method, options=options, **functions
            )
            return Outcome(result.x, result.nhev)

        return solve

    return prepare


def is_unconstrained(case: Case) -> bool:
    return isinstance(case.manifold, ours.Euclidean) or isinstance(case.x0, tuple)


def _flattening(x0: Point) -> tuple[Callable[..., Array], Callable[..., Point]]:
    if not isinstance(x0, tuple):
        return np.ravel, lambda x: x.reshape(x0.shape)
    L, R = x0
    return (
        lambda x: np.concatenate(x, axis=None),
        lambda x: (x[: L.size].reshape(L.shape), x[L.size :].reshape(R.shape)),
    )


def _pymanopt_problem(kind: Any, case: Case, backend: str | None) -> Any:
    manifold = _pymanopt_manifold(case)
    if backend is not None:
        assert case.traceable_cost is not None
        decorator, xp, convert = _BACKENDS[backend]
        return kind(manifold, decorator(manifold)(case.traceable_cost(xp, convert)))
    functions: list[Any] = [case.cost, case.gradient, case.hessian]
    if isinstance(case.x0, tuple):
        functions = [
            lambda L, R: case.cost((L, R)),
            lambda L, R: case.gradient((L, R)),
            lambda L, R, U, V: case.hessian((L, R), (U, V)),
        ]
    cost, gradient, hessian = (pymanopt.function.numpy(manifold)(f) for f in functions)
    inverse = case.preconditioner  # Pymanopt does not project it
    return kind(
        manifold,
        cost,
        euclidean_gradient=gradient,
        euclidean_hessian=hessian,
        preconditioner=inverse and (lambda x, v: manifold.projection(x, inverse(x, v))),
    )


def _pymanopt_manifold(case: Case) -> Any:
    theirs = pymanopt.manifolds
    # Pymanopt has no quotient of pairs (L, R), so completion runs on the plain factors.
    if isinstance(case.x0, tuple):
        return theirs.Product([theirs.Euclidean(*factor.shape) for factor in case.x0])
    kind, shape = getattr(theirs, type(case.manifold).__name__), case.x0.shape
    if kind in (theirs.SpecialOrthogonalGroup, theirs.SymmetricPositiveDefinite):
        return kind(shape[0])
    return kind(*shape[1:], k=shape[0]) if len(shape) == 3 else kind(*shape)
