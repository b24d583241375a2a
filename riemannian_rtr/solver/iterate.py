"""A point of a run, with all that is known there."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ..arrays.coordinates import Coordinates
from ..arrays.trees import map_leaves
from ..arrays.types import Array, Operator, Point, Vector
from ..cached import cached
from ..margins import SIGNIFICANCE
from . import blockwise
from .blockwise import Blockwise
from .box import Box, Mask, count, without
from .model import LocalModel, Sample
from .probes import MISFIT, evaluate_or, noise_level
from .problem import Problem
from .scale import Scale

_LAST_BITS = 4.0
"""The number of units in the last place that count as rounding error."""
_NOISE_SPACING = 1e-3
"""The distance between the points at which noise is measured, as a share of a step."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point, its cost, and its quadratic model. What is cached for the point dies with this."""

    problem: Problem
    rng: np.random.Generator
    point: Point
    cost: float
    scale: Scale
    whole: LocalModel
    """The model of all variables, in the manifold's own norm."""
    unscaled: LocalModel
    """The same without the active entries. Users' tolerances and the result refer to it."""
    active: Mask = None
    """The entries that are fixed, or that the gradient presses against a bound; or None."""
    hessian_fault: str = ""
    """Why finite differences replace the Hessian for the rest of the run, if they do."""
    matrix: Array = None
    """The dense scaled Hessian, if measuring D has assembled it here."""
    sample: Sample | None = None
    """The product that measured h, kept for the next step's noise or for the tests."""
    is_measured: bool = False
    """Whether `scale` was checked against the Hessian at this very point."""

    @classmethod
    def at(
        cls,
        problem: Problem,
        rng: np.random.Generator,
        point: Point,
        cost: float,
        scale: Scale,
        hessian_fault: str = "",
    ) -> Self:
        """Evaluate the derivatives at a point whose cost is known."""
        if problem.derivatives.gradient_error and problem.derivatives.set_sizes:
            problem.derivatives.set_sizes(_difference_sizes(scale, cost))
        model = problem.model_at(point)
        model = problem.by_differences(model, hessian_fault) if hessian_fault else model
        here = cls(problem, rng, point, cost, scale, model, model, hessian_fault=hessian_fault)
        return here.with_active(active_bounds(problem, point, cost, model.gradient))

    def evaluated_again(self) -> Self:
        """The same point with a new cost and new derivatives, once the cost has changed."""
        cost, scale = self.problem.cost(self.point), self.scale._replace(model_error=None)
        return self.at(self.problem, self.rng, self.point, cost, scale, self.hessian_fault)

    def with_active(self, active: Mask) -> Self:
        """The same point, with these entries active and all others free."""
        active = active if active is not None and count(active) else None
        if active is None and self.unscaled is self.whole:
            return self
        model = self.whole if active is None else self.whole.with_active(active)
        return self.replaced(
            unscaled=model, active=active, matrix=None, sample=None, is_measured=False
        )

    def moved_to(self, point: Point, cost: float, scale: Scale) -> Self | None:
        """The next iterate; None if the gradient is not finite there."""
        self.unscaled.release()
        there = self.at(self.problem, self.rng, point, cost, scale, self.hessian_fault)
        return there if math.isfinite(there.unscaled.gradient_norm) else None

    def tentative_step(self, u: Vector) -> tuple[Point, float]:
        """The point after a scaled step, and its cost; +inf also if the cost raises there."""
        attempt = partial(self.problem.try_step, self.point, self.tangent(u))
        return evaluate_or(attempt, (None, math.inf))

    def nearby(self, direction: Vector, t: float) -> Self | None:
        """The iterate a scaled step away, for a check; None if the cost or gradient fails there."""
        point, cost = self.tentative_step(self.model.vectors.scaled(t, direction))
        there = self.moved_to(point, cost, self.scale) if cost < math.inf else None
        return there and there.with_active(self.active)

    def by_differences(self, why: str, *, permanently: bool = False) -> Self:
        """The same point with finite differences for its Hessian; `permanently`, later ones too."""
        model, fault = self.problem.by_differences(self.whole, why), why if permanently else ""
        same = self.problem, self.rng, self.point, self.cost, self.scale
        return type(self)(*same, model, model, hessian_fault=fault).with_active(self.active)

    def replaced(self, **changes: object) -> Self:
        """A copy with other values and nothing cached. `dataclasses.replace` takes far longer."""
        copy, own = object.__new__(type(self)), vars(self)
        vars(copy).update({name: own[name] for name in self.__match_args__}, **changes)
        return copy

    def without_sample(self) -> Self:
        """The same iterate, and all that is cached for it, without the memory of its `sample`."""
        if self.sample is None:
            return self
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), sample=None)
        return copy

    def with_scale(self, **changes: object) -> Self:
        """The same iterate with other values in its `Scale`, which must leave D as it is."""
        return self.replaced(scale=self.scale._replace(**changes))  # type: ignore[arg-type]

    @property
    def is_gauss_newton(self) -> bool:
        """Whether `model` has JᵀJ in place of the Hessian."""
        return self.scale.is_gauss_newton and self.whole.gauss_newton is not None

    def with_other_hessian(self) -> Self:
        """The same iterate of a sum of squares, with JᵀJ for the true Hessian or the reverse."""
        scale = self.scale._replace(is_gauss_newton=not self.scale.is_gauss_newton)
        return self.replaced(scale=scale, matrix=None, sample=None, is_measured=False)

    @cached
    def model(self) -> LocalModel:
        """The model in the scaled variables, on which the solver works."""
        model, factors = self.unscaled, self.scale.factors
        if self.scale.is_gauss_newton and (squares := self.whole.gauss_newton):
            model = self.whole._replace(hessian=squares.product, hessian_error=0.0)
            model = model if self.active is None else model.with_active(self.active)
        model = model if factors is None else model.in_variables(factors)
        if not model.hessian_error:
            return model
        if (matrix := self.matrix) is None:
            return model._replace(hessian=self._differences(model, self.point_norm))
        # Each of its columns had a step of its own, so it is more exact than a new difference.
        at, error = Coordinates(self.point), SIGNIFICANCE * self.problem.derivatives.gradient_error
        return model._replace(
            hessian=lambda u: at.vector(matrix @ at.flat(u)),
            hessian_error=error or model.hessian_error,
        )

    def hessian_for(self, point_norm: float) -> Operator:
        """The scaled Hessian, for vectors that move entries of this total size."""
        model = self.model
        return self._differences(model, point_norm) if model.hessian_error else model.hessian

    def _differences(self, model: LocalModel, point_norm: float) -> Operator:
        step = self.difference_step(point_norm)
        return self.problem.counted(partial(model.difference_quotient, step=step))

    @cached
    def scaled_point(self) -> Point:
        """D⁻¹x without the active entries, and with each factor at its size in the metric."""
        return self._scaled_point(for_rounding=True)

    def _scaled_point(self, *, for_rounding: bool) -> Point:
        metrics, weights = self.whole.metrics, self.scale.weights
        x = self.point if metrics is None else metrics.point(weights, for_rounding=for_rounding)
        x = x if self.active is None else without(self.active, x)
        return x if self.scale.factors is None else blockwise.divide(x, self.scale.factors)

    @property
    def step_bounds(self) -> Box | None:
        """The scaled steps that the bounds allow."""
        box = self.problem.box
        return box and box.around(self.point, self.scale.factors)

    @cached
    def point_norm(self) -> float:
        """The size of the point in the scaled variables. Its rounding error is eps times this."""
        return self.problem.size(self.scaled_point)

    @cached
    def extent(self) -> float:
        """The length of a step that is as large as the point, or as the whole manifold."""
        problem = self.problem
        if problem.metric_is_unbounded:
            return problem.size(self._scaled_point(for_rounding=False))
        longest = problem.typical_distance / self.scale.smallest if problem.compact else math.inf
        return min(self.point_norm, longest)

    @property
    def long_step(self) -> float:
        """The length of a long step: ℓ, or the size of the point if that is more."""
        return max(self.scale.length, self.extent)

    @property
    def ambient_slopes(self) -> Blockwise:
        """The sizes of the terms that cancel in the Riemannian gradient and Hessian."""
        return blockwise.magnitudes(self.problem.layout, self._ambient_terms())

    @cached
    def ambient_slope(self) -> float:
        """The size of them all."""
        if self.model.euclidean_gradient is None:
            return abs(self.cost) / self.long_step if self.problem.compact else 0.0
        return self.problem.size(self._ambient_terms())

    def _ambient_terms(self) -> Vector:
        euclidean, weights = self.model.euclidean_gradient, self.scale.weights
        if not self.problem.metric_is_unbounded:
            return blockwise.divide(euclidean, weights) if weights else euclidean
        # Such a metric gives each entry its own unit, which a random unit vector shows.
        unit = self.model.embedding(self.model.random_direction(self.rng))
        root = math.sqrt(self.model.dim)
        return map_leaves(lambda slope, move: root * slope * move, euclidean, unit)

    @property
    def check_distance(self) -> float:
        """How far from the point the derivatives are compared with the cost."""
        return float(self.problem.eps**0.2 * self.scale.length)

    def is_tiny(self, length: float) -> bool:
        """Whether a step is so short that no third derivative should show over it."""
        return bool(length <= self.problem.eps**0.25 * self.long_step)

    def tangent(self, u: Vector) -> Vector:
        """The tangent vector Du for which a scaled step stands."""
        return u if self.scale.factors is None else blockwise.multiply(self.scale.factors, u)

    def cost_change(self, direction: Vector, t: float) -> float:
        """The rise of the cost over a scaled step t·direction; +inf where the cost is undefined."""
        step = self.tangent(self.model.vectors.scaled(t, direction))
        return self.problem.probe(self.point, step) - self.cost

    def cost_noise(self, direction: Vector, spacing: float) -> float:
        """The measured rounding error of the cost; 0 if what was measured is too large for that."""
        noise = noise_level(partial(self.cost_change, direction), spacing)
        terms = abs(self.cost) + self.scale.curvature * self.long_step * self.long_step
        return noise if noise <= math.cbrt(self.problem.eps) * terms else 0.0

    def cost_noise_at(self, direction: Vector, t: float) -> float:
        """The same at the end of a step. Far out, it exceeds that at the point."""
        there = self.cost_change(direction, t)
        return noise_level(lambda s: self.cost_change(direction, t + s) - there, _NOISE_SPACING * t)

    def difference_step(self, point_norm: float) -> float:
        """The step for a difference of gradients that moves entries of this total size.

        Truncation error grows with t/ℓ, and rounding error with extent/t. This balances the two.
        """
        length, error = self.scale.length, self.unscaled.differences.error
        return min(error * math.sqrt(length * max(length, point_norm)), max(error, MISFIT) * length)

    def any_sample(self) -> Sample:
        """A random unit vector with its product, which the caller must leave as they are."""
        return self.sample or self.model.sample(self.rng)

    def magnitudes(self, v: Vector) -> Blockwise:
        """The modulus of each Euclidean entry, and the norm of each other factor."""
        metrics = self.whole.metrics
        return metrics.magnitudes(v) if metrics else blockwise.magnitudes(self.problem.layout, v)

    def beyond_rounding(self, u: Vector, per_length: float = 1.0) -> Vector:
        """u without the entries that the last bits of the same entries of the point explain.

        `per_length` is 1 for a step, and h for a gradient.
        """
        layout, unit = self.problem.layout, _LAST_BITS * self.problem.eps * per_length
        sizes, floors = self.magnitudes(u), blockwise.magnitudes(layout, self.scaled_point)
        kept = blockwise.apply(
            lambda _, size, floor: (size >= unit * floor) | (size == 0), sizes, floors
        )
        return blockwise.multiply(kept, u)

    @cached
    def gradient_rounding(self) -> float:
        """The norm of the scaled gradient's rounding error."""
        terms = self.scale.curvature * self.point_norm + self.ambient_slope
        return _LAST_BITS * self.problem.eps * terms

    def gradient_beyond_rounding(self) -> Vector:
        """The scaled gradient without its entries whose Newton step is in the last bits of x."""
        terms = self.scale.curvature + self.ambient_slope / max(self.long_step, self.point_norm)
        return self.beyond_rounding(self.model.gradient, terms)

    @property
    def resolved_gradient_norm(self) -> float:
        """The norm of the scaled gradient beyond rounding."""
        return self._slopes[0]

    @property
    def unscaled_resolved_norm(self) -> float:
        """The norm of the same entries of the unscaled gradient."""
        return self._slopes[1]

    @cached
    def _slopes(self) -> tuple[float, float]:
        model, factors = self.model, self.scale.factors
        if self.problem.eps**0.25 * model.gradient_norm > self.gradient_rounding:
            return model.gradient_norm, self.unscaled.gradient_norm
        gradient = self.gradient_beyond_rounding()
        norm = model.norm(gradient)
        return norm, norm if factors is None else model.norm(blockwise.divide(gradient, factors))


def active_bounds(problem: Problem, x: Point, cost: float, gradient: Vector) -> Mask:
    """The entries that the gradient presses against a bound, up to rounding; None without a box."""
    box, eps = problem.box, problem.eps
    return box and box.active(x, gradient, eps * problem.size(x), eps * abs(cost))


def _difference_sizes(scale: Scale, cost: float) -> Array:
    """For a gradient by differences, the length on which each variable acts.

    Where the cost is large beside its variation, longer steps keep its rounding error down.
    """
    variation = scale.curvature * scale.length * scale.length
    length = scale.length * math.cbrt(max(1.0, abs(cost) / variation) if variation else 1.0)
    return length if scale.factors is None else length * scale.factors
