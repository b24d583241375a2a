"""Rewrites the pages' tables from the docstrings, which are the one source of each description.

A table follows a comment that names its source:

    <!-- entries of minimize: seed jit -->       these parameters, attributes or fields; or all
    <!-- summaries of diagnostics -->            the first line of each public name in a module
    <!-- manifolds: Name, Set, Metric -->        Name, Call, Summary, or fields of the Notes
    <!-- substitutes -->                         those that errors offer for autograd's gaps

The table's header stays as it is written. `make tables` runs this file.
"""

import inspect
import pkgutil
import re
from pathlib import Path

from numpydoc.docscrape import NumpyDocString

from riemannian_rtr import manifolds
from riemannian_rtr.derivatives.autograd.substitutes import SUBSTITUTES

TABLE = re.compile(r"^(<!-- (\w+)(?: of ([\w.]+))?:? ?(.*?) -->\n\|.*\n\|.*\n)(?:\|.*\n)*", re.M)
MANIFOLDS = [name for name in manifolds.__all__ if name not in ("Manifold", "TangentSpace")]
COMPLEX_NAMES = "Complex|Hermitian|Unitary"  # their rows come after those of the real manifolds


def parsed(value):
    return NumpyDocString(inspect.getdoc(value))


def signature_of(name, value):
    """The name with its arguments, without their types and without those that need a keyword."""
    parameters = inspect.signature(value).parameters.values()
    shown = [p.replace(annotation=p.empty) for p in parameters if p.kind < p.KEYWORD_ONLY]
    return f"`{name}({', '.join(map(str, shown))})`"


def entries(owner, wanted):
    """A row for each parameter or attribute: its names, its type, and a cell for each paragraph."""
    docstring = parsed(owner)
    found = [*docstring["Parameters"], *docstring["Other Parameters"], *docstring["Attributes"]]
    by_name = {entry.name.split(", ")[0]: entry for entry in found}
    for entry in map(by_name.__getitem__, wanted.split() or by_name):
        names = re.split(r", (?![^(]*\))", entry.name)
        paragraphs = "\n".join(entry.desc).split("\n\n")
        yield [", ".join(f"`{name}`" for name in names), *filter(None, [entry.type]), *paragraphs]


def summaries(module, _):
    for name in module.__all__:
        if inspect.isfunction(value := getattr(module, name)):
            yield [signature_of(name, value), *parsed(value)["Summary"]]


def manifold_rows(_, wanted):
    for name in sorted(MANIFOLDS, key=lambda name: bool(re.search(COMPLEX_NAMES, name))):
        kind = getattr(manifolds, name)
        docstring = parsed(kind)
        notes = "\n".join(docstring["Notes"])
        fields = dict(re.findall(r"^:([\w ]+): (.*(?:\n .*)*)", notes, re.M))
        fields |= {
            "Name": f"`{name}`",
            "Call": signature_of(name, kind),
            "Summary": docstring["Summary"][0],
        }
        yield [fields[field] for field in wanted.split(", ")]


def substitutes(*_):
    return ([f"`{code}`" for code in pair] for pair in SUBSTITUTES.values())


KINDS = {
    "entries": entries,
    "summaries": summaries,
    "manifolds": manifold_rows,
    "substitutes": substitutes,
}


def in_markdown(text):
    plain = " ".join(text.split()).replace("``", "`").replace("$", "")
    return plain.replace("|", r"\|")


def rewritten(page):
    """The text of a page, with each marked table as the docstrings give it."""

    def table(match):
        head, kind, path, wanted = match.groups()
        owner = path and pkgutil.resolve_name(f"riemannian_rtr.{path}")
        width = head.splitlines()[-1].count("---")
        padded = (row + [""] * (width - len(row)) for row in KINDS[kind](owner, wanted))
        return head + "".join(f"| {' | '.join(map(in_markdown, row))} |\n" for row in padded)

    return TABLE.sub(table, page)


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(rewritten(path.read_text(encoding="utf-8")), encoding="utf-8")
