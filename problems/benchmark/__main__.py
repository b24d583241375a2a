"""python -m problems.benchmark: races the solver against its peers, and prints the tables."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from . import bounded, compiled, factoring, nist, races, spellings, tables
from .cutest import tables as cutest
from .squares import tables as squares

LIMITS = {
    "first-solve": tables.first_solves,
    "overhead": tables.overhead,
    "spellings": spellings.table,
    "factoring": factoring.tables,
    "compiled": compiled.tables,
    "scaling": tables.scaling,
    "bounds": bounded.table,
    "constraints": lambda quick: cutest.table(cutest.hock_schittkowski(), quick),
    "cutest-bounds": lambda quick: cutest.table(cutest.bounded(), quick),
    "cutest-constraints": lambda quick: cutest.table(cutest.constrained(), quick),
    "nist": nist.table,
    "sparse-squares": squares.against_scipy,
    "chains": squares.chains,
}
PARTS = [*races.RACES, *LIMITS, "gtsam"]
ON_REQUEST = (
    "operator",
    "scaling",
    "factoring",
    "constraints",
    "cutest-bounds",
    "cutest-constraints",
    "nist",
    "sparse-squares",
    "chains",
    "gtsam",
)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m problems.benchmark", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"{', '.join(PARTS)} (default: all but {', '.join(ON_REQUEST)})",
    )
    parser.add_argument("--seeds", type=int, default=3, help="instances of each case (default: 3)")
    parser.add_argument("--quick", action="store_true", help="small instances, as a smoke test")
    parser.add_argument(
        "--file",
        action="append",
        default=[],
        type=Path,
        help="a g2o file for gtsam; may be repeated",
    )
    arguments = parser.parse_intermixed_args(argv)
    for part in arguments.parts:
        if part not in PARTS:
            parser.error(f"unknown part {part!r}; choose from {', '.join(PARTS)}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")

    print(tables.machine())
    results = {}
    for part in arguments.parts or [part for part in PARTS if part not in ON_REQUEST]:
        if part == "gtsam":
            table = squares.against_gtsam(arguments.file, arguments.quick)
        elif part not in races.RACES:
            table = LIMITS[part](arguments.quick)
        else:
            results[part] = races.run(part, arguments.seeds, arguments.quick)
            table = tables.race(part, results[part])
        print(f"\n### {part}\n\n{table}", flush=True)
    if results:
        print(f"\n### summary\n\n{tables.summary(results)}")


if __name__ == "__main__":
    main()
