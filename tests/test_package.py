"""The package's shape: what an import loads, what is private, and what may be missing."""

import ast
import inspect
import typing

import pytest

import riemannian_rtr as rtr
from riemannian_rtr.solver.options import OPTION_NAMES
from tests.support.programs import ROOT, assert_prints_its_comments


def test_a_numpy_solve_loads_no_optional_library(tmp_path):
    program = """
import riemannian_rtr as rtr, riemannian_rtr.diagnostics, riemannian_rtr.scipy
rtr.minimize(lambda x: x[0], rtr.manifolds.Sphere(3))
print([name for name in ("pymanopt", "jax", "torch", "matplotlib") if name in sys.modules])  # []
"""
    assert_prints_its_comments(program, tmp_path)


def test_every_interface_works_without_other_libraries_private_modules(tmp_path):
    program = """
import builtins

PRIVATE = ("autograd.core", "autograd.tracer", "autograd.util", "pymanopt.autod")
plain_import, refused = builtins.__import__, set()

def guarded(name, scope=None, locals=None, names=(), level=0):
    if (scope or {}).get("__name__", "").startswith("riemannian_rtr") and name.startswith(PRIVATE):
        refused.add(name.partition(".")[0])
        raise ImportError(name)
    return plain_import(name, scope, locals, names, level)

builtins.__import__ = guarded
import numpy as np, pymanopt, torch
import riemannian_rtr as rtr
from riemannian_rtr.pymanopt import RandomizedTrustRegions

cost = lambda x: x[0] ** 2 + 2 * x[1] ** 2
costs = [rtr.minimize(cost, rtr.manifolds.Sphere(2), x).cost for x in ([0, 1], torch.eye(2)[1])]
manifold = pymanopt.manifolds.Sphere(2)
problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))
costs.append(RandomizedTrustRegions(verbosity=0).run(problem).cost)
print(np.round(costs, 5), sorted(refused))  # [1. 1. 1.] ['autograd', 'pymanopt']
"""
    assert_prints_its_comments(program, tmp_path)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


@pytest.mark.parametrize("folder", ["riemannian_rtr", "problems"])
def test_no_file_is_private_and_none_imports_anothers_private_name(folder):
    for path in (ROOT / folder).rglob("*.py"):
        assert not is_private(path.name)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not any(is_private(alias.name) for alias in node.names), path


def test_the_signature_of_minimize_shows_every_option_to_an_editor():
    (keywords,) = typing.get_args(inspect.signature(rtr.minimize).parameters["options"].annotation)
    assert keywords.__optional_keys__ == set(OPTION_NAMES)


def test_no_two_folders_of_the_solver_import_each_other():
    solver, imports = ROOT / "riemannian_rtr" / "solver", {}
    for path in solver.rglob("*.py"):
        folder = path.parent.relative_to(solver).parts
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.level == len(folder) + 1 and node.module:
                name = node.module.partition(".")[0]
                target = (name,) if (solver / name).is_dir() else ()
                imports.setdefault(folder, set()).update({target} - {folder})
    order = [
        (),
        *zip(["record", "checks", "subproblem", "factoring", "scaling", "stopping", "outer"]),
    ]
    for folder, targets in imports.items():
        assert targets <= set(order[: order.index(folder)])
