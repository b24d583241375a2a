"""The problem and its quadratic model, as functions that JAX can trace."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp

from ..arrays.types import Array, Cost, Operator, Point, PointOperator, Vector
from ..derivatives.jax.forms import Form
from ..manifolds.shared.geometry import Geometry
from ..solver.blockwise import Blockwise, multiply
from .random import KeyedGenerator
from .vectors import axpy, conform, precision


class Model(NamedTuple):
    """m(v) = ⟨g, v⟩ + ½⟨v, Hv⟩ on one tangent space."""

    gradient: Vector
    hessian: Operator
    preconditioner: Operator | None
    """v ↦ P⁻¹v. The trust region is a ball in the norm √⟨v, Pv⟩."""
    inner: Callable[[Vector, Vector], Array]
    reproject: Operator
    """Removes the rounding error by which a vector has left the tangent space."""
    random_vector: Callable[[Array], Vector]
    """From the number of a stream, a vector of any length whose direction is uniform."""

    def norm(self, v: Vector) -> Array:
        return jnp.sqrt(abs(self.inner(v, v)))

    def precondition(self, r: Vector) -> Vector:
        return r if self.preconditioner is None else self.preconditioner(r)

    def shifted(self, shift: Blockwise) -> Self:
        """The model with a diagonal added to its Hessian."""
        return self._replace(hessian=lambda v: axpy(1, multiply(shift, v), self.hessian(v)))


class Problem(NamedTuple):
    """A cost on a manifold, and the run's source of randomness. Points are plain tuples."""

    geometry: Geometry
    cost: Cost
    form: Form
    preconditioner: PointOperator | None
    key: Array

    def euclidean_gradient(self, x: Point) -> Vector:
        return self.form.gradient_of(self.cost)(x)

    def linearized(self, x: Point) -> tuple[Vector, Operator]:
        """The Euclidean gradient, and the product with the Euclidean Hessian."""
        assert self.form.linearize is not None
        return self.form.linearize(self.euclidean_gradient, x)

    def model_at(self, x: Point) -> tuple[Model, Vector]:
        """The model, and the Euclidean gradient."""
        space, dtype, given = self.geometry.at(x), precision(x).dtype, self.preconditioner
        euclidean_gradient, euclidean_hessian = self.linearized(x)
        convert, zero = space.hessian(euclidean_gradient), space.zero()
        if convert is None:
            raise TypeError(f"manifold ({self.geometry}) has no formula for the Hessian.")

        def tangent(v: Vector) -> Vector:
            # On a manifold of one point, a computed tangent vector is pure rounding error.
            return conform(zero, v) if self.geometry.dim else zero

        def hessian(v: Vector) -> Vector:
            return tangent(convert(euclidean_hessian(conform(x, space.embedding(v))), v))

        def inner(u: Vector, v: Vector) -> Array:
            return jnp.asarray(space.inner_product(u, v), dtype)

        def reproject(v: Vector) -> Vector:
            return tangent(space.reproject(v))

        def random_vector(stream: Array) -> Vector:
            generator: Any = KeyedGenerator(self.key, stream, x)
            return tangent(space.random_vector(generator))

        # A second projection: the first leaves a normal part of eps·‖∇f‖, not eps·‖g‖.
        gradient = reproject(space.gradient(euclidean_gradient))
        preconditioner = None if given is None else lambda v: reproject(given(x, v))
        model = Model(gradient, hessian, preconditioner, inner, reproject, random_vector)
        return model, euclidean_gradient
