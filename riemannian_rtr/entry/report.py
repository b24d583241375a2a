"""The result of a run, from how it stopped and where."""

from dataclasses import replace

from ..solver.options import Options
from ..solver.problem import Problem
from ..solver.record.budget import Position, Stop
from ..solver.result import Iteration, Result
from ..solver.status import MESSAGES, SUCCESSES, Status


def result_of(
    stop: Stop, problem: Problem, options: Options, history: list[Iteration], position: Position
) -> Result:
    """The result at a position. It evaluates nothing, so it also serves an interrupted run."""
    certificate = stop.certificate
    if certificate is not None:
        earlier = history[-1].hessian_products if history else 0
        products = problem.hessian_products - earlier
        certificate = replace(certificate, hessian_products=products, approximate=bool(stop.caveat))
    figures = {"options": options, "certificate": certificate, **position._asdict()}
    sentences = [stop.message or MESSAGES[stop.status].format(**figures)]
    if certificate is not None and stop.caveat:
        sentences.append(f"The certificate is approximate: {stop.caveat}.")
    if stop.status is Status.MAX_ITERATIONS and position.radius == options.max_radius:
        sentences.append("The radius is at max_radius; a larger one allows longer steps.")
    return Result(
        point=problem.unflatten(position.point),
        cost=position.cost,
        gradient_norm=position.gradient_norm,
        radius=position.radius,
        iterations=len(history),
        success=stop.status in SUCCESSES,
        status=stop.status,
        message=" ".join([*sentences, *stop.warnings]),
        certificate=certificate,
        history=tuple(history),
        cost_evaluations=problem.cost_evaluations,
        gradient_evaluations=problem.gradient_evaluations,
        hessian_products=problem.hessian_products,
        time=problem.clock.elapsed(),
    )
