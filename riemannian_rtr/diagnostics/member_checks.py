"""A test for each member of a manifold. Each returns what it confirmed, or raises `Fault`."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import chdtri

from ..arrays.coordinates import Coordinates
from ..arrays.types import Array, Point, Vector
from ..cached import cached
from ..manifolds.shared.geometry import Geometry, MemberSpace, as_tuples
from ..manifolds.shared.tangent_space import TangentSpace
from .connection import Connection

_FALSE_ALARM = 1e-7
"""The chance that uniform draws fail the test of isotropy."""


class Fault(Exception):
    def __init__(self, message: str, member: str | None = None) -> None:
        super().__init__(message)
        self.member = member
        """The likely culprit, if it is not the member under test."""


class MemberChecks:
    """Works in flat coordinates: `a`, `b` are ambient vectors and `u`, `v` tangent ones."""

    def __init__(self, geometry: Geometry, x: Point, rng: np.random.Generator) -> None:
        self._geometry, self._x, self._rng = geometry, x, rng
        self._manifold, self._dim = geometry.manifold, geometry.dim
        self._space: TangentSpace = MemberSpace(geometry.manifold, x)
        self._ambient, self._tangent = Coordinates(x), Coordinates(self._space.zero())
        self._tight, self._loose = self._ambient.eps**0.5, self._ambient.eps**0.25

    def stages(self) -> list[tuple[str, Callable[[], str]]]:
        stages = [("projection", self.projection), ("dim", self.dim)]
        if self._dim == 0:
            return stages
        names = ["inner_product", "retraction", "riemannian_gradient", "random_tangent_vector"]
        names += ["riemannian_hessian"]
        optional = ("transport", "tangent_space", "exp", "log", "distance")
        names += [name for name in optional if hasattr(self._manifold, name)]
        return stages + [(name, getattr(self, name)) for name in names]

    def projection(self) -> str:
        a, b = self._random_ambient(), self._random_ambient()
        Pa, Pb = self._project(a), self._project(b)
        self._same(self._project(2 * a - b), 2 * Pa - Pb, "it is not linear", scale=a)
        self._same(self._project(self._embed(Pa)), Pa, "it is not idempotent", scale=a)
        if not np.array_equal(self._embed(Pa), Pa):
            return "linear, and undone by the embedding."
        if _close(Pa @ b, a @ Pb, self._tight, a @ a):
            return "linear, idempotent and self-adjoint."
        size = self._inner(a, a)
        self._same(self._inner(Pa, b), self._inner(a, Pb), "it is not self-adjoint", scale=size)
        return "linear, idempotent and self-adjoint in the metric."

    def dim(self) -> str:
        rank = self._basis.shape[1]
        if rank == self._dim:
            return f"the projection has rank {rank}."
        message = f"dim is {self._dim}, but the projection has rank {rank}."
        if rank > self._dim and not self._follows(self._basis @ self._rng.standard_normal(rank)):
            raise Fault(f"{message} It keeps directions that are not tangent.", "projection")
        raise Fault(f"{message} Correct dim, or else the projection.")

    def inner_product(self) -> str:
        u, v, w = (self._basis @ self._rng.standard_normal(self._dim) for _ in range(3))
        value = self._manifold.inner_product(self._x, *map(self._tangent.vector, (u, v)))
        if np.ndim(value) != 0 or isinstance(np.asarray(value).item(), complex):
            raise Fault(f"it must return one real number, not {value!r}.")
        size, inner = self._inner(u, u), self._inner
        self._same(inner(u, v), inner(v, u), "it is not symmetric", scale=size)
        self._same(inner(2 * u - w, v), 2 * inner(u, v) - inner(w, v), "it is not linear", size)
        if not np.linalg.eigvalsh(self._gram)[0] > 0:
            raise Fault("it is not positive definite on the tangent space.")
        return "symmetric, bilinear and positive definite."

    def retraction(self) -> str:
        v, x = self._random_tangent(), self._ambient.flat(self._x)
        still = self._ambient.flat(self._retract(self._x, 0 * v))
        self._same(still, x, "a zero step moves the point, unless that is off the manifold")
        if not self._follows(v):
            raise Fault("its velocity at 0 is not v, unless the projection's v is not tangent.")
        y = self._retract(self._x, 0.5 * v)
        self._require_on_manifold(y)
        there, a = MemberSpace(self._manifold, y), self._random_ambient()
        once = self._tangent.flat(there.projection(self._ambient.vector(a)))
        twice = self._tangent.flat(there.reproject(self._tangent.vector(once)))
        self._same(twice, once, "a step leaves the manifold, for the projection fails there", a)
        return "fixes x, has velocity v, and stays on the manifold."

    def riemannian_gradient(self) -> str:
        a = self._invariant_gradient()
        g = self._tangent.flat(self._space.gradient(self._ambient.vector(a)))
        self._same(self._project(self._embed(g)), g, "its result is not tangent")
        a = self._random_ambient()
        g = self._project(self._embed(self._gradient(a)))
        claimed = np.array([self._inner(g, v) for v in self._basis.T])
        slopes = np.array([a @ self._embed(v) for v in self._basis.T])
        wrong = "⟨gradient, v⟩ is not the derivative along v"
        if hasattr(self._manifold, "riemannian_gradient"):
            self._same(claimed, slopes, f"{wrong}, unless inner_product is wrong")
        elif not _close(claimed, slopes, self._tight):
            raise Fault(
                f"{wrong}, with the projection as gradient. The metric is not that of the ambient "
                "space: correct it, or add riemannian_gradient.",
                "inner_product",
            )
        return "tangent, and represents the derivative in the metric."

    def random_tangent_vector(self) -> str:
        seed, d = self._rng.integers(2**32), self._dim
        first, again = (self._draw(self._space, np.random.default_rng(seed)) for _ in range(2))
        self._same(again, first, "the same rng gives another vector, so it uses other randomness")
        count, prepared = max(1500, 4 * d), self._geometry.at(self._x)
        draws = np.array([first, *(self._draw(prepared, self._rng) for _ in range(count - 1))])
        in_basis = draws @ self._basis
        self._same(in_basis @ self._basis.T, draws, "its result is not tangent")
        span = np.linalg.matrix_rank(in_basis, rtol=self._tight)
        if span != d:
            raise Fault(f"its results span {span} directions, and dim is {d}.")
        unit = in_basis @ np.linalg.cholesky(self._gram)
        unit /= np.linalg.norm(unit, axis=1, keepdims=True)
        # Bingham's and Rayleigh's statistics: the second and first moments of the directions.
        spread = count * d * (d + 2) / 2 * np.sum((unit.T @ unit / count - np.eye(d) / d) ** 2)
        drift = count * d * np.sum(unit.mean(axis=0) ** 2)
        if not spread + drift <= chdtri((d - 1) * (d + 2) / 2 + d, _FALSE_ALARM):
            raise Fault("its directions are not uniform in the metric, as the certificate needs.")
        return "tangent, spans dim directions, and is isotropic in the metric."

    def riemannian_hessian(self) -> str:
        weights, a = self._random_ambient(), self._invariant_gradient()
        u, v = self._random_tangent(), self._random_tangent()

        def H(v: Array, a: Array = a) -> Array:
            ambient = map(self._ambient.vector, (a, weights * self._embed(v)))
            product = self._manifold.riemannian_hessian(self._x, *ambient, self._tangent.vector(v))
            return self._tangent.flat(as_tuples(product))

        try:
            Hu, Hv = H(u), H(v)
        except NotImplementedError:
            return "there is no formula, so products come from finite differences."
        size = math.sqrt(self._inner(Hv, Hv))
        self._same(self._project(self._embed(Hv)), Hv, "its result is not tangent")
        self._same(H(2 * u - v), 2 * Hu - Hv, "it is not linear in v")
        self._same(self._inner(u, Hv), self._inner(Hu, v), "it is not symmetric", size)
        for v in (u, self._random_tangent()):
            a = self._random_ambient()
            terms = self._second_derivative(a, weights, v)
            self._same(
                self._inner(v, H(v, a)),
                sum(terms),
                "⟨v, Hv⟩ is not the second derivative along a geodesic; a curvature term "
                "(one with the Euclidean gradient) may be missing",
                scale=np.array(terms),
                tolerance=self._loose,
            )
        return "tangent, linear, symmetric, and agrees with finite differences."

    def transport(self) -> str:
        v = self._random_tangent()
        y = self._retract(self._x, 0.01 * self._loose * self._random_tangent())
        moved = as_tuples(self._manifold.transport(self._x, y, self._tangent.vector(v)))
        flat, there = self._tangent.flat(moved), MemberSpace(self._manifold, y)
        self._same(flat, v, "it changes v even between nearby points", tolerance=10 * self._loose)
        self._same(self._tangent.flat(there.reproject(moved)), flat, "its result is not tangent")
        return "tangent at the new point, and continuous."

    def tangent_space(self) -> str:
        a, b = (self._ambient.vector(self._random_ambient()) for _ in range(2))
        v, flat = self._tangent.vector(self._random_tangent()), self._tangent.flat
        hook, members = self._geometry.at(self._x), self._space
        self._same(flat(hook.projection(a)), flat(members.projection(a)), "projection differs")
        self._same(flat(hook.gradient(a)), flat(members.gradient(a)), "gradient differs")
        self._same(float(hook.inner_product(v, v)), 1.0, "inner_product differs")
        ours, theirs = hook.hessian(a), members.hessian(a)
        if ours is not None and theirs is not None:
            self._same(flat(ours(b, v)), flat(theirs(b, v)), "hessian differs")
        return "agrees with the other members."

    def exp(self) -> str:
        v, w = self._random_tangent(), self._random_tangent()
        self._same(self._ambient.flat(self._exp(0 * v)), self._ambient.flat(self._x), "it moves x")
        self._require_on_manifold(self._exp(0.5 * v))
        connection = Connection(self._geometry, self._x, self._manifold.exp)
        velocity = self._project(connection.velocity(self._tangent.vector(v)))
        self._same(velocity, v, "its velocity at 0 is not v", tolerance=self._loose)
        turning = connection.acceleration(*map(self._tangent.vector, (v, w)))
        self._same(turning, 0.0, "it accelerates, so it is no geodesic", 1.0, 10 * self._loose)
        # A retraction of second order gets this far. Its speed gives it away.
        t = self._loose
        behind, there, ahead = (self._exp((0.3 + s) * v) for s in (-t, 0, t))
        change = (self._ambient.flat(ahead) - self._ambient.flat(behind)) / (2 * t)
        space = MemberSpace(self._manifold, there)
        moving = space.projection(self._ambient.vector(change))
        speed = float(space.inner_product(moving, moving))
        self._same(speed, 1.0, "its speed changes, so it is no geodesic", tolerance=self._loose)
        return "starts along v, and keeps its course and speed."

    def log(self) -> str:
        for v, y, tolerance in self._short_steps():
            found = self._tangent.flat(as_tuples(self._manifold.log(self._x, y)))
            self._same(found, v, "it does not undo a short step", tolerance=tolerance)
        return "undoes short steps, very short ones too."

    def distance(self) -> str:
        for v, y, tolerance in self._short_steps():
            for ends in ((self._x, y), (y, self._x)):
                found, length = float(self._manifold.distance(*ends)), self._inner(v, v) ** 0.5
                self._same(found, length, "it is not the length of a short step", 0.0, tolerance)
        return "symmetric, and the length of short steps, very short ones too."

    def _short_steps(self) -> Iterator[tuple[Array, Point, float]]:
        """Each with its end and its accuracy.

        An arccosine has no value between 0 and √eps, so it misses the last however it rounds.
        """
        has_exp = hasattr(self._manifold, "exp")
        ordinary = 1e-2, self._loose if has_exp else 0.1
        for length, tolerance in (ordinary, (self._tight, 0.02), (self._tight / 10, 0.2)):
            v = length * self._random_tangent()
            yield v, self._exp(v) if has_exp else self._retract(self._x, v), tolerance

    def _exp(self, v: Array) -> Point:
        y = as_tuples(self._manifold.exp(self._x, self._tangent.vector(v)))
        return self._ambient.vector(self._ambient.flat(y))

    def _require_on_manifold(self, y: Point) -> None:
        try:
            self._geometry.check_point(y)
        except ValueError as error:
            raise Fault(f"a step leaves the manifold: {error}") from error

    @cached
    def _projector(self) -> Array:
        return np.array([self._project(unit) for unit in np.eye(self._ambient.size)]).T

    @cached
    def _basis(self) -> Array:
        """Columns that span the tangent space, orthonormal in coordinates."""
        if self._ambient.size == 0:
            return np.empty((0, 0))
        left, values, _ = np.linalg.svd(self._projector, full_matrices=False)
        return left[:, values > self._tight * max(1.0, values[0])]

    @cached
    def _gram(self) -> Array:
        inner = self._geometry.at(self._x).inner_product
        basis = [self._tangent.vector(column) for column in self._basis.T]
        gram = np.zeros((self._dim, self._dim))
        for i, u in enumerate(basis):
            gram[i, : i + 1] = gram[: i + 1, i] = [float(inner(u, v)) for v in basis[: i + 1]]
        return gram

    def _invariant_gradient(self) -> Array:
        """A Euclidean gradient that is blind to a quotient's symmetry, as a real cost's is."""
        return self._projector.T @ self._rng.standard_normal(self._tangent.size)

    def _second_derivative(self, a: Array, weights: Array, v: Array) -> list[float]:
        """The terms of V(Vf) − (∇_V V)f, for f with gradient `a` and a diagonal Hessian."""
        connection, vector = Connection(self._geometry, self._x), self._tangent.vector
        g = self._project(self._embed(self._gradient(a)))
        slope = math.sqrt(self._inner(g, g))
        return [
            weights @ self._embed(v) ** 2,
            a @ connection.field_derivative(vector(v), vector(v)),
            -slope * connection.covariant(vector(v), vector(g / slope)),
        ]

    def _follows(self, v: Array) -> bool:
        """Whether the retraction starts out along v."""
        velocity = Connection(self._geometry, self._x).velocity(self._tangent.vector(v))
        return _close(self._project(velocity), v, self._loose)

    def _random_ambient(self) -> Array:
        return self._rng.standard_normal(self._ambient.size)

    def _random_tangent(self) -> Array:
        v = self._basis @ self._rng.standard_normal(self._dim)
        return v / math.sqrt(self._inner(v, v))

    def _draw(self, space: TangentSpace, rng: np.random.Generator) -> Array:
        return self._tangent.flat(space.random_vector(rng))

    def _project(self, a: Array) -> Array:
        return self._tangent.flat(self._space.projection(self._ambient.vector(a)))

    def _gradient(self, a: Array) -> Array:
        return self._tangent.flat(self._space.gradient(self._ambient.vector(a)))

    def _embed(self, v: Array) -> Array:
        return self._ambient.flat(self._space.embedding(self._tangent.vector(v)))

    def _inner(self, u: Array, v: Array) -> float:
        return float(self._space.inner_product(self._tangent.vector(u), self._tangent.vector(v)))

    def _retract(self, x: Point, v: Array) -> Vector:
        y = as_tuples(self._manifold.retraction(x, self._tangent.vector(v)))
        return self._ambient.vector(self._ambient.flat(y))

    def _same(
        self, got: Array, wanted: Array, fault: str, scale: Array = 0.0, tolerance: float = 0.0
    ) -> None:
        if not _close(got, wanted, tolerance or self._tight, scale):
            raise Fault(f"{fault} (relative error {_error(got, wanted, scale):.1e}).")


def _error(got: Array, wanted: Array, scale: Array = 0.0) -> float:
    size = max(np.linalg.norm(part) for part in (got, wanted, scale))
    return float(np.linalg.norm(np.subtract(got, wanted)) / (size or 1.0))


def _close(got: Array, wanted: Array, tolerance: float, scale: Array = 0.0) -> bool:
    return _error(got, wanted, scale) <= tolerance
