"""Keeps a step within the bounds: a projected search on the model, then CG on what is still free.

This follows Lin and Moré, "Newton's method for large bound-constrained optimization problems".
"""

from typing import NamedTuple

from ...arrays.types import Vector
from ...margins import FEW_ROUNDINGS
from ..box import Box, Mask, count, union, without
from ..model import LocalModel
from ..scale import SHRINK
from .steps import Method, Solver, Step, Steps, Subproblem

_SUFFICIENT = 0.01
"""Armijo's constant: the share of the predicted decrease that a point of the search must gain."""
_MAX_SEARCHES = 50
_FRACTION_TO_BOUNDARY = 0.99
"""The share of a step that is taken if the cost is undefined on the bounds that it reaches."""


class _Path(NamedTuple):
    """The end s of the path so far."""

    vector: Vector
    gradient: Vector
    """∇m(s)."""
    decrease: float
    """m(0) − m(s)."""


class Projection(NamedTuple):
    """Projects the steps from one point onto its box."""

    model: LocalModel
    step_bounds: Box
    """The feasible steps."""
    method: Method | None = None
    """For CG on the entries that are still free after a search. Without it, one search is all."""
    solver: Solver = Subproblem

    def of(self, steps: Steps) -> Steps:
        """The same steps, projected where they would leave the box."""

        def feasible_step(radius: float) -> Step:
            step = steps(radius)
            return self.projected(step, radius) if self.reaches_a_bound(step) else step

        return feasible_step

    def reaches_a_bound(self, step: Step) -> bool:
        """Whether a step reaches a bound, or pushes against one."""
        return count(self.step_bounds.blocked(step.vector, step.vector)) > 0

    def projected(self, step: Step, radius: float) -> Step:
        """A feasible step that lowers the model, and sets out along `step`."""
        model, iterations, length = self.model, step.inner_iterations, 0.0
        path = _Path(model.vectors.scaled(0.0, step.vector), model.gradient, 0.0)
        is_factored = step.is_factored
        face, active = model, self.step_bounds.outside(path.vector)  # an empty mask
        for _ in range(_MAX_SEARCHES):
            path, blocked = self._advanced(face, path, step)
            length = model.norm(path.vector) * (step.path_length / step.norm or 1.0)
            active = union(active, blocked)
            if self.method is None or not count(blocked) or length > radius / 2:
                break
            face = model._replace(gradient=path.gradient).with_active(active)
            limits = self.method.limits
            # More accuracy is wasted while entries are still reaching their bounds.
            if face.gradient_norm <= max(limits.target, limits.loosest):
                break
            step = self.solver(face, self.method)(radius - length)
            iterations += step.inner_iterations
        s = path.vector
        residual = model.vectors.scaled(-1.0, without(active, path.gradient))
        step = Step(s, model.norm(s), path.decrease, 0.0, step.stop, iterations, residual, length)
        return step._replace(hits_bound=self.reaches_a_bound(step), is_factored=is_factored)

    def _advanced(self, face: LocalModel, path: _Path, step: Step) -> tuple[_Path, Mask]:
        """The path after a search along a step of CG on a face, and the entries that it stopped.

        Entries next to their bounds can spoil that direction. The gradient then takes them there.
        """
        end = self._searched(path, step.vector)
        blocked = self.step_bounds.blocked(end.vector, step.vector)
        if self.method is None or end.decrease - path.decrease >= _SUFFICIENT * step.predicted:
            return end, blocked
        rest = face._replace(gradient=face.reproject(end.gradient), preconditioner=None)
        cauchy = self.method._replace(limits=self.method.limits._replace(max_iterations=1))
        steepest = Subproblem(rest, cauchy)(step.norm).vector
        end = self._searched(end, steepest)
        return end, union(
            *(self.step_bounds.blocked(end.vector, v) for v in (step.vector, steepest))
        )

    def _searched(self, path: _Path, v: Vector) -> _Path:
        """The path, extended by the longest projected multiple of v that gains enough."""
        model, vectors = self.model, self.model.vectors
        remaining = self.step_bounds.around(path.vector)
        shortest = remaining.first_breakpoint(v) * (1 + FEW_ROUNDINGS * vectors.eps)
        t = 1.0
        while True:
            end = self.step_bounds.clip(vectors.axpy(t, v, vectors.copy(path.vector)))
            change = vectors.axpy(-1.0, path.vector, vectors.copy(end))
            product, slope = model.hessian(change), model.inner(path.gradient, change)
            gain = -slope - model.inner(change, product) / 2
            if gain >= _SUFFICIENT * abs(slope):
                gradient = vectors.axpy(1.0, product, vectors.copy(path.gradient))
                return _Path(end, gradient, path.decrease + gain)
            if t <= shortest:
                return path
            t = max(SHRINK * t, shortest) if t > _SUFFICIENT**2 else shortest


def short_of_the_bounds(model: LocalModel, steps: Steps) -> Steps:
    """The same steps, ending just before any bound."""

    def shortened(radius: float) -> Step:
        step = steps(radius)
        return step.shortened(model, _FRACTION_TO_BOUNDARY) if step.hits_bound else step

    return shortened
