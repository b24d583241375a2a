"""The geometry at one point."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...arrays import library_of
from ...arrays.trees import leaves, map_leaves
from ...arrays.types import Point, Scalar, Vector

HessianConversion: TypeAlias = Callable[[Vector, Vector], Vector]


class TangentSpace:
    """The geometry at one point, prepared once and used for every Hessian product there.

    A manifold's optional `tangent_space(x)` returns one. As it stands, this class is the
    tangent space of a Euclidean space of arrays. A subclass overrides what differs, and
    computes in `__init__` whatever depends on x alone.

    Parameters
    ----------
    x : point
        The point, which is kept as the attribute `x`.
    """

    def __init__(self, x: Point) -> None:
        self.x = x
        self._arrays = library_of(leaves(x)[0])

    def inner_product(self, u: Vector, v: Vector) -> Scalar:
        """The metric; by default that of the ambient space.

        Parameters
        ----------
        u, v : tangent vectors
            Two vectors at x.

        Returns
        -------
        scalar
            Their real inner product.
        """
        return self._arrays.dot(u, v)

    def projection(self, v: Vector) -> Vector:
        """Project an ambient vector on the tangent space; by default it stays as it is.

        Parameters
        ----------
        v : ambient vector
            Any vector with the shape of a point.

        Returns
        -------
        tangent vector
            The projection.
        """
        return v

    def embedding(self, v: Vector) -> Vector:
        """The ambient form of a tangent vector; by default the vector itself.

        Parameters
        ----------
        v : tangent vector
            A vector at x.

        Returns
        -------
        ambient vector
            The same vector, in the shape of a point.
        """
        return v

    def random_vector(self, rng: np.random.Generator) -> Vector:
        """Draw a tangent vector; by default a projected Gaussian.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of randomness, so that a seed repeats a run.

        Returns
        -------
        tangent vector
            Of any length, with a direction that is uniform in the metric.
        """
        return self.projection(self._arrays.normal(rng, self.x))

    def gradient(self, euclidean_gradient: Vector) -> Vector:
        """Convert a Euclidean gradient; by default by projecting it.

        Parameters
        ----------
        euclidean_gradient : ambient vector
            The gradient of the cost in the ambient space, at x.

        Returns
        -------
        tangent vector
            The Riemannian gradient.
        """
        return self.projection(euclidean_gradient)

    def hessian(self, euclidean_gradient: Vector) -> HessianConversion | None:
        """Prepare the conversion of Euclidean Hessian products; by default it projects them.

        Parameters
        ----------
        euclidean_gradient : ambient vector
            The gradient of the cost in the ambient space, at x.

        Returns
        -------
        callable or None
            The function ``(euclidean_hessian_v, v) -> Hv``, or None if there is no formula. Its
            value must have passed through `projection`: off the tangent space a Hessian formula
            may be negative, and conjugate gradients amplify any error in that direction.
        """
        return lambda euclidean_hessian_v, v: self.projection(euclidean_hessian_v)

    def reproject(self, v: Vector) -> Vector:
        """Remove the rounding error by which a tangent vector has left the space.

        Parameters
        ----------
        v : tangent vector
            A vector that is tangent up to rounding.

        Returns
        -------
        tangent vector
            The projection of its embedding.
        """
        return self.projection(self.embedding(v))

    def zero(self) -> Vector:
        """The zero tangent vector.

        Returns
        -------
        tangent vector
            By default, zeros in the shape of the point.
        """
        return map_leaves(lambda part: 0 * part, self.x)


class UnboundedMetricSpace(TangentSpace):
    """A tangent space whose metric may weigh the entries of the point very differently."""

    def point_size(self) -> float:
        """The length of a change of each entry by its own size. Rounding moves eps times that."""
        raise NotImplementedError
