"""Runs a program as a reader would, and compares each `print` with the comment beside it."""

import re
import subprocess
import sys
from pathlib import Path

from tests.support import seeds

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def code_of(page):
    return "".join(re.findall(r"^```python\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE))


def assert_prints_its_comments(code, folder):
    # A process of its own: the examples change Pymanopt, and Pymanopt changes JAX.
    program = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{code}"
    if seeds.SHIFT:
        program = program.replace("\n", "\nimport tests.support.seeds as s; s.shift()\n", 1)
    command = [sys.executable, "-X", "utf8", "-W", "error", "-c", program]
    run = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines() == re.findall(r"^print\(.*  # (.*)$", program, re.MULTILINE)
