"""python -m problems.benchmark: races the solver against its peers, and prints the tables."""

import argparse
from collections.abc import Sequence

from . import bounded, compiled, factoring, nist, races, spellings, tables
from .cutest import tables as cutest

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
}
PARTS = [*races.RACES, *LIMITS]
ON_REQUEST = (
    "operator",
    "scaling",
    "factoring",
    "constraints",
    "cutest-bounds",
    "cutest-constraints",
    "nist",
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
    arguments = parser.parse_intermixed_args(argv)
    for part in arguments.parts:
        if part not in PARTS:
            parser.error(f"unknown part {part!r}; choose from {', '.join(PARTS)}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")

    print(tables.machine())
    results = {}
    for part in arguments.parts or [part for part in PARTS if part not in ON_REQUEST]:
        if part not in races.RACES:
            table = LIMITS[part](arguments.quick)
        else:
            results[part] = races.run(part, arguments.seeds, arguments.quick)
            table = tables.race(part, results[part])
        print(f"\n### {part}\n\n{table}", flush=True)
    if results:
        print(f"\n### summary\n\n{tables.summary(results)}")


if __name__ == "__main__":
    main()
