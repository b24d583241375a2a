"""Scaled variables, in which the Hessian's rows have sizes near 1 and a squared length is a cost.

A step u in them is the tangent vector Du. D has a value for each block: each Euclidean entry, and
each other factor of a product.
"""

import math
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Array, Point, Vector
from ..manifolds.shared.geometry import Geometry
from ..margins import SIGNIFICANCE
from ..solver.blockwise import Blockwise, divide, multiply
from ..solver.probes import MISFIT
from ..solver.scaling.factors import MILD_IMBALANCE, SWEEPS
from .model import Model
from .vectors import conform, dot, largest, nonzero, precision, safe_norm, select, times, while_loop

_SAMPLES = 5
"""Products in a sweep. Each tenfold of the dimension adds one, and a single block takes three."""


class Scale(NamedTuple):
    """The variables in which the solver works."""

    factors: Blockwise
    """D."""
    lengths: Blockwise
    """The length in the metric of a typical tangent vector whose largest entry is 1."""
    preconditioner_size: Array
    """The scaled P⁻¹ is divided by this, so that lengths in its norm are like those without."""

    def scaled(self, v: Vector) -> Vector:
        """Dv."""
        return conform(v, multiply(self.factors, v))

    def applied_to(self, model: Model) -> Model:
        """The model in the scaled variables: its gradient is Dg, and its Hessian DHD."""

        def preconditioner(r: Vector) -> Vector:
            z = divide(model.precondition(conform(r, divide(r, self.factors))), self.factors)
            return times(1 / self.preconditioner_size, conform(r, z))

        return model._replace(
            gradient=self.scaled(model.gradient),
            hessian=lambda u: self.scaled(model.hessian(self.scaled(u))),
            preconditioner=model.preconditioner and preconditioner,
        )


class Blocks:
    """The blocks of the tangent space at x."""

    def __init__(self, geometry: Geometry, x: Point) -> None:
        self._x, self._dtype, self._geometries = x, precision(x).dtype, _factors_of(geometry)
        self._spaces = map_leaves(Geometry.at, self._geometries, x)
        self._layout = geometry.euclidean_parts()
        self.samples = _SAMPLES + round(math.log10(geometry.dim or 1)) if self._layout else 3

    def full(self, values: Blockwise) -> Blockwise:
        """These values, with a whole array for each Euclidean factor."""

        def expanded(is_euclidean: bool, part: Point, value: Any) -> Array:
            return conform(abs(part) if is_euclidean else jnp.zeros((), self._dtype), value)

        return map_leaves(expanded, self._layout, self._x, values)

    def norms(self, v: Vector) -> Blockwise:
        """The length of each block of a tangent vector."""

        def norm(is_euclidean: bool, space: Any, part: Vector) -> Array:
            return abs(part) if is_euclidean else safe_norm(space.inner_product, part)

        return self.full(map_leaves(norm, self._layout, self._spaces, v))

    def entries(self, v: Vector) -> Blockwise:
        """The largest entry of each block."""
        each = map_leaves(lambda is_flat, a: abs(a) if is_flat else largest(a), self._layout, v)
        return self.full(each)

    def are_commensurate(self) -> Array:
        """Whether the blocks of x are of about one size, by their geometric mean."""
        entries = leaves(self.entries(self._x))
        mean = sum(jnp.sum(jnp.log(a)) for a in entries) / (sum(a.size for a in entries) or 1)
        return largest(tuple(entries)) < MILD_IMBALANCE * jnp.exp(mean)

    def point_norm(self, x: Point, scale: Scale) -> Array:
        """The size of a point, as a length in the scaled variables."""

        def of_block(geometry: Geometry, entry: Array, length: Array, factor: Array) -> Any:
            return (geometry.typical_distance if geometry.compact else entry * length) / factor

        each = map_leaves(of_block, self._geometries, self.entries(x), scale.lengths, scale.factors)
        return safe_norm(dot, each).astype(self._dtype)


def equilibrate(
    blocks: Blocks,
    model: Model,
    scale: Scale,
    cost_size: Array,
    resolution: float,
    imbalance: Array,
    products: Array,
    is_due: Array,
) -> tuple[Scale, Array]:
    """If it is due, Ruiz's iteration from `scale`. Returns the new scale and count of products.

    While the rows differ by less than `imbalance`, D changes by a common factor alone. The
    rounding error of a scaled product stays clearly below `resolution`.
    """

    def row(response: Array, error: Array, length: Array, slope: Array) -> Array:
        by_curvature = jnp.maximum(response, SIGNIFICANCE * error / resolution) / nonzero(length)
        # A block without curvature is weighed by the step over which its slope gains `cost_size`.
        return jnp.maximum(by_curvature, slope * (slope / nonzero(cost_size, jnp.inf)))

    def sweep(state: tuple[Scale, Array, Array]) -> tuple[Scale, Array, Array]:
        scale, count, _ = state
        scaled = scale.applied_to(model)
        sums = _sampled(blocks, scaled, count)
        errors, slopes = blocks.norms(sums.products), blocks.norms(scaled.gradient)
        rows = map_leaves(row, sums.responses, errors, sums.lengths, slopes)
        level = nonzero(largest(rows))

        def unless_noise(row: Array, response: Array, error: Array) -> Array:
            # A row of zeros, or of rounding errors, says nothing of the block's unit.
            return jnp.where((row == 0) | (error > MISFIT * response), level, row)

        rows = map_leaves(unless_noise, rows, sums.responses, errors)
        differ = largest(map_leaves(lambda row: level / row, rows)) > imbalance
        rows = map_leaves(lambda row: jnp.where(differ | (count > products), row, level), rows)
        scale = scale._replace(
            factors=blocks.full(divide(scale.factors, map_leaves(jnp.sqrt, rows))),
            lengths=divide(sums.lengths, map_leaves(nonzero, sums.entries)),
        )
        count += blocks.samples
        return scale, count, differ & (count < products + SWEEPS * blocks.samples)

    return while_loop(lambda state: state[2], sweep, (scale, products, is_due))[:2]


class _Sums(NamedTuple):
    """Sums over random vectors u: of u and Hu, and for each block, of their sizes."""

    stream: Array
    """The number of the random stream for the next u."""
    vectors: Vector
    products: Vector
    responses: Blockwise
    """‖Hu‖."""
    lengths: Blockwise
    """‖u‖."""
    entries: Blockwise
    """The largest entry of u."""


def _sampled(blocks: Blocks, model: Model, first_stream: Array) -> _Sums:
    """Apply the Hessian to random vectors, and add up the results.

    The last vector cancels the others, so that the products add up to their rounding error.
    """
    last = first_stream + blocks.samples - 1

    def add_one(sums: _Sums) -> _Sums:
        u = select(sums.stream < last, model.random_vector(sums.stream), times(-1, sums.vectors))
        Hu = model.hessian(u)
        terms = 1, u, Hu, blocks.norms(Hu), blocks.norms(u), blocks.entries(u)
        return _Sums(*map_leaves(operator.add, tuple(sums), terms))

    vector, sizes = jax.tree.map(jnp.zeros_like, (model.gradient, blocks.entries(model.gradient)))
    first = _Sums(first_stream, vector, vector, sizes, sizes, sizes)
    return while_loop(lambda sums: sums.stream <= last, add_one, first)


def _factors_of(geometry: Geometry) -> Any:
    """The geometry of each factor, in the nesting of the point."""
    if not isinstance(geometry.euclidean_parts(), tuple):
        return geometry
    return tuple(_factors_of(Geometry(factor)) for factor in geometry.manifold.manifolds)
