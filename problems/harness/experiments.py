"""Runs every variant on the cases of one of the paper's problems, and reports."""

from dataclasses import astuple, fields
from pathlib import Path
from types import ModuleType

import riemannian_rtr as rtr

from .case import Case, relative_gap
from .figures import draw
from .report import print_table, progress, write_csv
from .variants import VARIANTS, Variant

TOLERANCE = 1e-6
"""Products are compared at this gradient norm, where our default stops."""
DEEP_TOLERANCE = 1e-12
"""The paper's variants run on to here, since the shift only shows at small gradients."""
MAX_ITERATIONS = 100

Results = dict[str, dict[str, rtr.Result]]


def solve(case: Case, variant: Variant, seed: int) -> rtr.Result:
    if not variant.from_paper:
        return case.solve(seed=seed, factorize=False)  # the paper compares matrix-free methods
    return case.solve(
        **variant.options,
        initial_radius=case.manopt_radius / 8,
        max_radius=case.manopt_radius,
        max_inner_iterations=case.manifold.dim,
        gradient_tolerance=DEEP_TOLERANCE,
        max_iterations=MAX_ITERATIONS,
        seed=seed,
    )


def run(problem: ModuleType, seed: int, quick: bool, output: Path) -> None:
    name = problem.__name__.rpartition(".")[2]
    cases: list[Case] = problem.cases(seed, quick)
    optima = {case.name: case.optimum() for case in cases}
    results: Results = {case.name: {} for case in cases}
    for case, variant in progress([(c, v) for c in cases for v in VARIANTS], name):
        results[case.name][variant.label] = solve(case, variant, seed)
    _print(problem.TITLE, results, optima)
    _write_histories(results, optima, output / f"{name}.csv")
    draw(problem.TITLE, results, optima, output / name)


def _print(title: str, results: Results, optima: dict[str, float]) -> None:
    rows = []
    for case, by_variant in results.items():
        for label, result in by_variant.items():
            # A small gradient at a saddle does not count.
            reached = (
                row.hessian_products
                for row in result.history
                if row.gradient_norm <= TOLERANCE and relative_gap(row.cost, optima[case]) < 1e-9
            )
            rows.append(
                [
                    case,
                    label,
                    next(reached, "never"),
                    result.hessian_products,
                    result.iterations,
                    sum(not row.accepted for row in result.history),
                    f"{result.gradient_norm:.0e}",
                    f"{relative_gap(result.cost, optima[case]):.0e}",
                    result.status.value,
                ]
            )
    header = ["case", "variant", "products to 1e-6", "in all", "iterations", "rejected"]
    print_table(title, [*header, "gradient", "gap", "status"], rows)


def _write_histories(results: Results, optima: dict[str, float], path: Path) -> None:
    columns = ["case", "variant", *(field.name for field in fields(rtr.Iteration)), "gap"]
    rows = (
        [case, label, *astuple(row), row.cost - optima[case]]
        for case, by_variant in results.items()
        for label, result in by_variant.items()
        for row in result.history
    )
    write_csv(path, columns, rows)
