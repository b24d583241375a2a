"""The README and the docs: examples run, links lead somewhere, and tables are whole."""

import dataclasses
import re

import pytest

import riemannian_rtr as rtr
from docs.tables import rewritten
from riemannian_rtr.solver.options import OPTION_NAMES
from tests.support.programs import PAGES, ROOT, assert_prints_its_comments, code_of, read


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_examples_print_what_their_comments_say(page, tmp_path):
    assert_prints_its_comments(code_of(page), tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_tables_are_those_of_the_docstrings(page):
    assert read(page) == rewritten(read(page)), "Run `make tables`."


def field_names(*kinds):
    return [field.name for kind in kinds for field in dataclasses.fields(kind)]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api", [*OPTION_NAMES, *field_names(rtr.Result, rtr.State, rtr.Certificate)]),
        ("statuses", [status.name for status in rtr.Status]),
        ("manifolds", set(rtr.manifolds.__all__) - {"Manifold", "TangentSpace"}),
        ("applications", rtr.applications.__all__),
        ("diagnostics", rtr.diagnostics.__all__),
    ],
)
def test_every_public_name_is_on_its_page(page, names):
    assert set(names) <= set(re.findall(r"`(\w+)", read(ROOT / "docs" / f"{page}.md")))


def test_the_readme_lists_every_page():
    assert all(
        f"(docs/{page.name})" in read(PAGES[0]) for page in PAGES[1:] if page.stem != "index"
    )


def test_the_gallery_lists_every_program():
    page = read(ROOT / "docs" / "gallery.md")
    assert all(f"(gallery/{path.name})" in page for path in ROOT.glob("docs/gallery/*.py"))
