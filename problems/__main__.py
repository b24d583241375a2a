"""python -m problems: the paper's experiments and the applications."""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from riemannian_rtr.applications import FormatError

from . import psd, rectangular, sine_saddle, synchronization, worst_case
from .applications import matrix_completion, max_cut, pose_graph, rotation_averaging
from .harness import experiments

PROBLEMS: dict[str, Callable[..., None]] = {
    "sine_saddle": partial(experiments.run, sine_saddle),
    "synchronization": partial(experiments.run, synchronization),
    "rectangular": partial(experiments.run, rectangular),
    "psd": partial(experiments.run, psd),
    "worst_case": worst_case.run,
    "max_cut": max_cut.run,
    "rotation_averaging": rotation_averaging.run,
    "pose_graph": pose_graph.run,
    "matrix_completion": matrix_completion.run,
}
READ_FILES = ("max_cut", "rotation_averaging", "pose_graph")
APPLICATIONS = (*READ_FILES, "matrix_completion")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m problems", description="Run the paper's experiments and the applications."
    )
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(PROBLEMS)} (default: all)"
    )
    parser.add_argument("--seed", type=int, default=0, help="of instances and solver (default: 0)")
    parser.add_argument("--quick", action="store_true", help="small instances, done in seconds")
    parser.add_argument(
        "--output", type=Path, default=Path("results"), help="folder (default: results)"
    )
    parser.add_argument(
        "--file",
        type=Path,
        help="SDPA, Gset or Matrix Market for max_cut; g2o or TORO for the others",
    )
    parser.add_argument("--max-time", type=float, help="seconds for each application")
    arguments = parser.parse_intermixed_args(argv)
    arguments.names = [name.replace("-", "_") for name in arguments.names] or list(PROBLEMS)
    for name in arguments.names:
        if name not in PROBLEMS:
            parser.error(f"unknown problem {name!r}; choose from {', '.join(PROBLEMS)}")
    if arguments.file and (len(arguments.names) > 1 or arguments.names[0] not in READ_FILES):
        parser.error(f"--file goes with one name: {' or '.join(READ_FILES)}")
    if arguments.max_time is not None:
        if not set(arguments.names) <= set(APPLICATIONS):
            parser.error(f"--max-time goes with {', '.join(APPLICATIONS)}")
        if not arguments.max_time >= 0:
            parser.error("--max-time must not be negative")
    if arguments.seed < 0:
        parser.error("--seed must not be negative")
    try:
        arguments.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--output {arguments.output} cannot be made a folder: {error.strerror}")
    return arguments


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    given = {k: v for k in ("file", "max_time") if (v := getattr(arguments, k)) is not None}
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        try:
            for name in arguments.names:
                PROBLEMS[name](arguments.seed, arguments.quick, arguments.output, **given)
        except FormatError as error:
            sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
