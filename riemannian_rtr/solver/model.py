"""The quadratic model of the cost at one point."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..arrays.types import Operator, Point, Vector
from ..arrays.vectors import Vectors
from ..derivatives.source import GaussNewton
from .blockwise import Blockwise, divide, multiply
from .box import Mask, count, union, without
from .status import Halt, Status


class Sample(NamedTuple):
    """A uniform unit tangent vector u, with Hu."""

    direction: Vector
    product: Vector


class Differences(NamedTuple):
    """Hessian products by finite differences of the gradient."""

    product: Callable[[Vector, float], Vector]
    """(v, t) ↦ the difference quotient over the step tv."""
    error: float
    """Its relative error, with the best t."""
    transports: Callable[[], bool]
    """Whether it compares gradients across tangent spaces, which adds an error of O(‖g‖)."""


class Metrics(Protocol):
    """The metrics of the factors at one point, where some are not that of the plain arrays."""

    def magnitudes(self, v: Vector) -> Blockwise:
        """The modulus of each Euclidean entry, and the norm of each other factor."""

    def weights(self, u: Vector) -> Blockwise:
        """For each factor of a random vector, its norm over its Frobenius norm."""

    def point(self, weights: Blockwise, *, for_rounding: bool) -> Point:
        """The point with each factor scaled, so that its Frobenius norm is its size as a length.

        `for_rounding`, that is the size which eps turns into its rounding error. Near a boundary
        where the metric is unbounded, it far exceeds any step.
        """

    def unbounded_size(self) -> float:
        """The largest such size among the factors whose metric is unbounded; 0 if there is none."""


class LocalModel(NamedTuple):
    """m(v) = ⟨g, v⟩ + ½⟨v, Hv⟩ on a tangent space, built once for each accepted point."""

    gradient: Vector
    gradient_norm: float
    hessian: Operator
    """v ↦ Hv, without the shift. The result may be a buffer that the next call overwrites."""
    inner: Callable[[Vector, Vector], float]
    reproject: Operator
    """Removes the rounding error by which a vector has left the tangent space."""
    random_vector: Callable[[np.random.Generator], Vector]
    vectors: Vectors
    dim: int
    differences: Differences
    preconditioner: Operator | None = None
    """v ↦ P⁻¹v, on the tangent space."""
    hessian_error: float = 0.0
    """The relative error of a product by finite differences; 0 if products are exact."""
    look_ahead: Callable[..., Any] | None = None
    """Off the host: a whole CG update in one call, as `device_cg.look_ahead` defines it."""
    euclidean_gradient: Vector | None = None
    embedding: Operator = lambda v: v
    """Gives a tangent vector the form of that gradient."""
    to_gradient: Operator = lambda v: v
    """Its adjoint, which converts a Euclidean gradient."""
    metrics: Metrics | None = None
    """None if the metric is that of the plain arrays."""
    matrix: Any = None
    """H as a dense or sparse matrix, if the user gave one. Tangent vectors then have one axis."""
    gauss_newton: GaussNewton | None = None
    """For a sum of squares. Its `product` is that of all entries, in the user's variables."""
    active: Mask = None
    """The entries that stay as they are, on a face of the box."""
    caveat: str = ""
    """Why the products come from finite differences."""
    release: Callable[[], None] = lambda: None
    """Frees the tape behind `hessian`. A later product records it again."""

    def norm(self, v: Vector) -> float:
        return safe_norm(self.inner, self.vectors, v)

    def in_variables(self, factors: Blockwise) -> Self:
        """The model as a function of u, where the step is Du. D commutes with the metric."""
        hessian, preconditioner, differences = self.hessian, self.preconditioner, self.differences
        times = partial(multiply, factors)
        gradient, euclidean = times(self.gradient), self.euclidean_gradient
        return self._replace(
            gradient=gradient,
            gradient_norm=self.norm(gradient),
            hessian=lambda u: times(hessian(times(u))),
            differences=differences._replace(
                product=lambda u, t: times(differences.product(times(u), t))
            ),
            preconditioner=preconditioner
            and (lambda r: divide(preconditioner(divide(r, factors)), factors)),
            euclidean_gradient=None if euclidean is None else times(euclidean),
            matrix=None,
        )

    def with_active(self, active: Mask) -> Self:
        """The model on a face of the box, where the active entries stay as they are."""
        hessian, preconditioner, differences = self.hessian, self.preconditioner, self.differences
        reproject, draw, free = self.reproject, self.random_vector, partial(without, active)
        gradient, euclidean = free(self.gradient), self.euclidean_gradient

        def product(v: Vector) -> Vector:
            with np.errstate(all="ignore"):  # the row of an active entry need not be finite
                return free(hessian(v))

        return self._replace(
            gradient=gradient,
            gradient_norm=self.norm(gradient),
            hessian=product,
            reproject=lambda v: free(reproject(v)),
            random_vector=lambda rng: free(draw(rng)),
            dim=self.dim - count(active),
            differences=differences._replace(product=lambda v, t: free(differences.product(v, t))),
            preconditioner=preconditioner and (lambda r: free(preconditioner(r))),
            euclidean_gradient=None if euclidean is None else free(euclidean),
            matrix=None,
            active=active if self.active is None else union(self.active, active),
        )

    def difference_quotient(self, v: Vector, step: float) -> Vector:
        """Hv by a difference of gradients, over a step of this signed length."""
        norm = self.norm(v)
        if not 0 < norm < math.inf:
            return self.vectors.scaled(0.0, v)
        return self.differences.product(v, step / norm)

    def sample(self, rng: np.random.Generator, direction: Vector = None) -> Sample:
        """Spend a product on a unit vector, which is random unless it is given."""
        direction = self.random_direction(rng) if direction is None else direction
        product = self.vectors.copy(self.hessian(direction))
        if not math.isfinite(self.norm(product)):
            raise Halt(Status.NONFINITE_HESSIAN)
        return Sample(direction, product)

    def distance(self, u: Vector, v: Vector) -> float:
        """‖u − v‖."""
        return self.norm(self.vectors.axpy(-1.0, v, self.vectors.copy(u)))

    def random_direction(self, rng: np.random.Generator) -> Vector:
        """A uniform unit vector, which the caller owns."""
        v = self.random_vector(rng)
        length = self.norm(v)
        if not 0 < length < math.inf:
            raise ValueError(
                f"manifold.random_tangent_vector returned a vector of length {length}, "
                f"although dim is {self.dim}."
            )
        return self.vectors.scaled(1 / length, v)


def safe_norm(inner: Callable[[Vector, Vector], float], vectors: Vectors, v: Vector) -> float:
    """√⟨v, v⟩, even where the square is out of range, as it soon is in single precision."""
    squared = abs(inner(v, v))
    if math.isnan(squared) or 1 / (vectors.eps * vectors.largest) < squared < math.inf:
        return math.sqrt(squared)
    factor = math.pow(vectors.largest, -0.5 if squared == math.inf else 0.5)
    w = vectors.scaled(factor, v)
    return math.sqrt(abs(inner(w, w))) / factor
