"""The sets of problems, and a table for each."""

import csv
import logging
import re
from importlib import import_module, resources
from typing import Any, NamedTuple

import numpy as np

from ...harness.report import markdown_table, progress
from .conditions import FEASIBLE
from .solvers import Attempt, attempt

S2MPJ = "optiprofiler.problem_libs.s2mpj"
AS_GOOD = 1e-4
"""A cost this near the best of all solvers, relative to that or 1, counts as solved."""


class Collection(NamedTuple):
    names: list[str]
    solvers: tuple[str, ...]
    """Times and evaluations are given relative to the first."""
    patience: float
    """Seconds for each solve."""


def hock_schittkowski() -> Collection:
    """Those with at most ten variables and ten constraints."""
    names = [row["problem_name"] for row in _catalogue(10) if _is_hock_schittkowski(row)]
    return Collection(names, ("SLSQP", "trust-constr", "Ipopt", "ours"), 10.0)


def bounded(half: int = 1) -> Collection:
    """Every second one of the others with bounds alone. Our constants were chosen on half 0."""
    return Collection(_others("b")[half::2], ("L-BFGS-B", "Ipopt", "ours"), 3.0)


def constrained(half: int = 1) -> Collection:
    """Every second one of the others with linear or nonlinear constraints."""
    return Collection(_others("ln")[half::2], ("SLSQP", "Ipopt", "ours"), 3.0)


def _others(kinds: str) -> list[str]:
    rows = (row for row in _catalogue(30) if row["ptype"] in kinds and row["isfeasibility"] == "0")
    return sorted(row["problem_name"] for row in rows if not _is_hock_schittkowski(row))


def _catalogue(largest: int) -> list[dict[str, str]]:
    table = resources.files(S2MPJ).joinpath("probinfo_python.csv").read_text().splitlines()
    rows = csv.DictReader(table)
    return [row for row in rows if max(int(row["dim"]), int(row["mcon"])) <= largest]


def _is_hock_schittkowski(row: dict[str, str]) -> bool:
    return bool(re.fullmatch(r"HS\d+", row["problem_name"]))


def load(name: str) -> Any:
    logging.disable(logging.WARNING)  # it logs every evaluation outside a domain
    return import_module(S2MPJ).s2mpj_load(name)


def solved(results: dict[str, Attempt], solver: str) -> bool:
    costs = [a.cost for a in results.values() if a.violation <= FEASIBLE and np.isfinite(a.cost)]
    mine, best = results[solver], min(costs, default=np.inf)
    return mine.violation <= FEASIBLE and mine.cost <= best + AS_GOOD * max(1.0, abs(best))


def table(collection: Collection, quick: bool) -> str:
    names, solvers, patience = collection
    results = {}
    for name in progress(names[:3] if quick else names, "CUTEst"):
        problem = load(name)
        results[name] = {solver: attempt(problem, solver, patience) for solver in solvers}
    return summary(results, solvers)


def summary(results: dict[str, dict[str, Attempt]], solvers: tuple[str, ...]) -> str:
    """Ratios are geometric means over the problems that both solvers solve."""
    peer = solvers[0]
    solvable = {name: r for name, r in results.items() if any(solved(r, s) for s in solvers)}
    rows = []
    for solver in solvers:
        mine = [r[solver] for r in results.values()]
        both = [r for r in results.values() if solved(r, solver) and solved(r, peer)]
        seconds = _geometric_mean([r[solver].seconds / r[peer].seconds for r in both])
        work = _geometric_mean([r[solver].evaluations / r[peer].evaluations for r in both])
        count = sum(solved(r, solver) for r in solvable.values())
        claims = sum(a.success for a in mine), sum(a.success and not a.is_optimal for a in mine)
        rows.append(
            [solver, f"{count} of {len(solvable)}", *claims, f"{seconds:.1f}", f"{work:.1f}"]
        )
    header = ["Solver", "Solved", "Reports success", "Of those, fail the check"]
    header += [f"Time over {peer}'s", "Evaluations, likewise"]
    missed = [name for name, r in solvable.items() if not solved(r, "ours")]
    doubted = [name for name, r in results.items() if r["ours"].success > r["ours"].is_optimal]
    return (
        f"{markdown_table(header, rows)}\n\n"
        f"Left out, since no solver solves them: {len(results) - len(solvable)}. "
        f"We miss: {', '.join(missed) or 'none'}. "
        f"Our success fails the check on: {', '.join(doubted) or 'none'}."
    )


def _geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios)))) if ratios else np.nan
