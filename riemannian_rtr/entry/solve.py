"""The one path from any interface to a result."""

import contextlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..arrays import blas
from ..arrays.types import PointOperator
from ..constraints.constraint import Limits
from ..constraints.reformulation import Reformulation
from ..derivatives import Source
from ..derivatives.given import require_function
from ..modeling.containers import StartingPoint, geometry_for
from ..modeling.cost_faults import with_faults_of_the_cost
from ..modeling.initial_point import generator, snapped, starting_point
from ..modeling.manifold_problem import ManifoldProblem
from ..modeling.run import Run
from ..modeling.x_scale import blockwise_sizes
from ..solver.options import Options, checked
from ..solver.record import display
from ..solver.record.budget import Budget, Stop
from ..solver.result import Result
from ..solver.status import Halt, Status
from .report import result_of


def solve(
    source: Source,
    manifold: Any,
    x0: Any,
    *,
    preconditioner: PointOperator | None,
    seed: Any,
    keywords: Mapping[str, Any],
    x0_name: str = "x0",
    on_moving: Callable[[str], None] | None = None,
    on_rescaling: Callable[[str], None] | None = None,
    limits: Limits | None = None,
) -> Result:
    """Check the input, run the solver, and return its result.

    A start off the manifold, and a gradient that lacks a constant factor, are faults. Given
    `on_moving` or `on_rescaling`, the fault is corrected, and that function is told.
    """
    geometry = geometry_for(manifold, x0)
    preconditioner = _preconditioner(preconditioner, keywords.get("factorize"))
    rng = generator(seed)
    start = starting_point(geometry, x0, rng, x0_name, on_moving)
    # JAX's threads and those of BLAS would stall each other.
    with blas.threads_allowed(False) if start.structure.library else contextlib.nullcontext():
        reformulation = None
        if limits is not None:
            reformulation = Reformulation(limits, start, source)
            start, source = reformulation.start, reformulation.source
            on_rescaling = None if reformulation.lagrangian else on_rescaling
        problem = ManifoldProblem(
            start, source, preconditioner, reformulation.box if reformulation else None
        )
        geometry, options = problem.geometry, _options(keywords, problem, start)
        problem.clock.limit_to(options.max_time)
        budget = Budget(
            problem, options, start.point, reformulation.observe if reformulation else None
        )
        rng = problem.processes.shared_generator(rng)
        run = Run(problem, budget, rng, on_rescaling, options)
        del start  # or it would stay in memory for the whole run

        def result_for(stop: Stop) -> Result:
            result_at = partial(result_of, stop, problem, options, budget.history)
            if reformulation is None:
                return result_at(budget.position)
            return reformulation.result(stop.status, problem, budget.position, result_at)

        try:
            budget.note(point=snapped(geometry, budget.position.point, problem.cost, on_moving))
            try:
                solver = partial(reformulation.solve, run) if reformulation else run.solve
                stop, last, gain = solver(options)
                assert stop is not None  # only the method of multipliers abandons a solve
                result = result_for(with_faults_of_the_cost(problem, last, gain, stop))
            except Halt as halt:
                result = result_for(Stop(halt.status))
        except BaseException as error:
            attach(error, result_for(Stop(Status.INTERRUPTED)))
            raise
    if options.verbose:
        display.print_end(result)
    return result


def _preconditioner(given: PointOperator | None, factorize: Any) -> PointOperator | None:
    """The user's, unless a factor is to take its place."""
    if given is not None:
        require_function("preconditioner", given)
    return None if factorize is not None and checked("factorize", factorize) else given


def _options(
    keywords: Mapping[str, Any], problem: ManifoldProblem, start: StartingPoint
) -> Options:
    options = Options.from_keywords(
        keywords,
        dim=problem.dim,
        typical_distance=problem.typical_distance,
        # A preconditioner measures the radius in its own units, which are not the manifold's.
        capped=problem.compact and not problem.is_preconditioned,
    )
    if options.x_scale is None:
        return options
    sizes = start.structure.flatten(options.x_scale, "x_scale")
    return options.replaced(x_scale=blockwise_sizes(sizes, problem.layout, start.point))


def attach(error: BaseException, result: Result) -> None:
    """Let an exception carry the run so far."""
    # An exception class may forbid new attributes; it must propagate all the same.
    with contextlib.suppress(AttributeError, TypeError):
        vars(error)["partial_result"] = result
        error.add_note(
            f"riemannian_rtr: the run so far ({result.iterations} iterations) is in this "
            "exception's partial_result attribute."
        )
