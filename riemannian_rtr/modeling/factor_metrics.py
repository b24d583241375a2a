"""Sizes of points and vectors in the metric, for each factor of a product."""

import math
from typing import Any, NamedTuple

from ..arrays.trees import leaves, map_leaves
from ..arrays.types import Point, Vector
from ..arrays.vectors import Vectors
from ..manifolds.product import factor_spaces, has_frobenius_metric
from ..manifolds.shared.tangent_space import TangentSpace, UnboundedMetricSpace
from ..solver import blockwise
from ..solver.blockwise import Blockwise, Layout


class FactorMetrics(NamedTuple):
    """The metrics at one point. `solver.model.Metrics` describes the members."""

    space: TangentSpace
    layout: Layout
    vectors: Vectors

    def magnitudes(self, v: Vector) -> Blockwise:
        def of_part(is_euclidean: bool, space: TangentSpace, part: Vector) -> Any:
            if is_euclidean or has_frobenius_metric(space):
                return blockwise.magnitudes(is_euclidean, part)
            return abs(float(space.inner_product(part, part))) ** 0.5

        return map_leaves(of_part, self.layout, factor_spaces(self.space, self.layout), v)

    def weights(self, u: Vector) -> Blockwise:
        def ratio(is_euclidean: bool, in_metric: Any, plain: Any) -> float:
            return 1.0 if is_euclidean or not (in_metric and plain) else float(in_metric / plain)

        plain = blockwise.magnitudes(self.layout, u)
        return map_leaves(ratio, self.layout, self.magnitudes(u), plain)

    def point(self, weights: Blockwise, *, for_rounding: bool) -> Point:
        def of_part(space: TangentSpace, weight: float) -> Point:
            if isinstance(space, UnboundedMetricSpace):
                # With entries up to 1, so that no square is out of range.
                unit = space.x / abs(space.x).max().clip(min=1 / self.vectors.largest)
                size = space.point_size()
                size = size if for_rounding else min(size, math.sqrt(math.prod(unit.shape)))
                return size / (blockwise.magnitudes(False, unit) or 1.0) * unit
            return space.x if weight == 1 else blockwise.multiply(weight, space.x)

        spaces = factor_spaces(self.space, self.layout)
        return map_leaves(of_part, spaces, weights or map_leaves(lambda _: 1.0, spaces))

    def unbounded_size(self) -> float:
        spaces = leaves(factor_spaces(self.space, self.layout))
        return max(
            (s.point_size() for s in spaces if isinstance(s, UnboundedMetricSpace)), default=0.0
        )
