"""The search of the true cost for a lower point, which the quadratic model may not know of."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp

from ..arrays.types import Array, Point, Vector
from ..margins import FEW_ROUNDINGS, MANY_ROUNDINGS, SIGNIFICANCE
from ..solver.stopping.search import GROWTH
from .iterate import Findings, Iterate
from .model import Problem
from .vectors import axpy, conform, dot, nonzero, select, times, while_loop

_LEAST_BEGINNING = GROWTH**-4 / 2
"""The share of a decrease that the step before must show. A quartic shows twice this."""


class Found(NamedTuple):
    """The lowest point so far, and the length of the step to it. That is 0 if there is none."""

    point: Point
    cost: Array
    length: Array


class _Position(NamedTuple):
    """Where the search stands: on which ray, how far out, and the least cost on the way there."""

    ray: Array
    length: Array
    lowest: Array
    has_ended: Array
    """Whether the ray has. It is stored, since XLA may round the cost anew for each field, and
    fields that disagreed on it could cycle forever."""
    found: Found


def way_down(
    problem: Problem,
    here: Iterate,
    findings: Findings,
    negligible: Array,
    tolerated: Callable[[Array], Array],
    is_due: Array,
) -> Found:
    """The lowest point whose decrease exceeds what is `tolerated` at the length of its step.

    On each ray the steps grow tenfold, until the cost rises.
    """
    newton, slope = here.model.norm(findings.newton), nonzero(here.scaled_gradient_norm)
    directions = findings.newton, findings.least, findings.sample, here.model.gradient
    rays = (0, 1 / nonzero(newton)), (1, 1), (1, -1), (2, 1), (2, -1), (3, -1 / slope)
    longest = here.point_norm if problem.geometry.compact else here.long_step / here.eps
    # Along a typical curvature, one step of this length shows the rise.
    typical = jnp.where(findings.has_passed, GROWTH * jnp.sqrt(negligible), 0)
    shortest = here.long_step * jnp.clip(
        typical / here.long_step, MANY_ROUNDINGS * here.eps, 1 / GROWTH
    )

    def tried(at: _Position) -> _Position:
        next_ray = at._replace(ray=at.ray + 1, length=shortest, lowest=here.cost)
        ray, t, lowest, _, found = select(at.has_ended, next_ray, at)
        direction, factor = _chosen(ray, rays)
        y = here.moved(problem.geometry, times(t * factor, _chosen(direction, directions)))
        cost = problem.cost(y)
        cost = jnp.where(jnp.isfinite(cost), cost, jnp.inf)
        # Far along a free direction the cost's terms grow, and their rounding errors with them.
        far = FEW_ROUNDINGS * here.eps * t * jnp.maximum(t - here.long_step, 0)
        is_lower = (cost < found.cost) & (here.cost - cost > tolerated(t) + far)
        # There it may also underflow, so a shorter step must have begun the decrease.
        begun = negligible + _LEAST_BEGINNING * (here.cost - cost)
        is_lower &= (t <= here.long_step) | (here.cost - lowest > begun)
        found = select(is_lower, Found(y, cost, t), found)
        goes_on = (cost - lowest <= negligible) & (GROWTH * t < longest) & (t > 0)
        return _Position(ray, GROWTH * t, jnp.minimum(lowest, cost), ~goes_on, found)

    nothing = Found(here.point, here.cost, jnp.zeros_like(here.cost))
    first = _Position(
        jnp.int32(0), _in_step_with(newton, shortest), here.cost, ~(newton > 0), nothing
    )
    return while_loop(lambda at: is_due & (at.ray + at.has_ended < len(rays)), tried, first).found


def _chosen(index: Array, vectors: Sequence[Vector]) -> Vector:
    first, *others = vectors
    return select(index == 0, first, _chosen(index - 1, others)) if others else first


def _in_step_with(length: Array, shortest: Array) -> Array:
    """A first length near `shortest`, from which tenfold growth meets `length`."""
    return length / GROWTH ** jnp.floor(jnp.log(length / shortest) / jnp.log(GROWTH))


def euclidean_escape(
    problem: Problem, here: Iterate, to_beat: Array, is_due: Array
) -> tuple[Point, Array, Array]:
    """A Euclidean gradient step: its end, the cost there, and whether it clearly beats a gain.

    Near a boundary at which the metric grows without bound, every Riemannian derivative is small,
    whatever the cost does. The Euclidean gradient still shows whether it falls towards the inside.
    """
    x, gradient = here.point, here.euclidean_gradient
    least = jnp.maximum(SIGNIFICANCE * to_beat, here.eps**0.75 * here.point_norm**2)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        share = state[0]
        y = conform(x, problem.geometry.euclidean_gradient_step(x, gradient, share))
        cost, promised = problem.cost(y), dot(gradient, axpy(-1, y, x))
        gains = (promised > least) & (here.cost - cost > jnp.maximum(least, promised / 4))
        goes_on = ~gains & ~(abs(promised) <= least) & (share > here.eps)
        return share / 4, goes_on, y, cost, gains

    first = jnp.ones_like(here.cost), is_due, x, here.cost, jnp.zeros_like(is_due)
    _, _, y, cost, gains = while_loop(lambda state: state[1], attempt, first)
    return y, cost, gains
