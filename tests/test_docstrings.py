"""What help() shows: each public name describes its arguments, and its examples run."""

import ast
import doctest
import importlib
import inspect

import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import riemannian_rtr as rtr
from riemannian_rtr.solver.options import ADAPTS, DEFAULTS

MODULES = ["manifolds", "applications", "diagnostics", "pymanopt", "scipy", "jax", "torch"]


def public_names():
    for module in rtr, *(importlib.import_module(f"riemannian_rtr.{name}") for name in MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}".removeprefix("riemannian_rtr."), value


def members_of(kind):
    """The methods and properties without an underscore that this package defines."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = getattr(member, "fget", member)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("riemannian_rtr")
        if is_ours and not name.startswith("_"):
            yield name, getattr(kind, name)


NAMES = dict(public_names())
CLASSES = {name: value for name, value in NAMES.items() if inspect.isclass(value)}
FUNCTIONS = {name: value for name, value in NAMES.items() if name not in CLASSES}
MANIFOLDS = {name for name in CLASSES if hasattr(CLASSES[name], "random_point")}


def each(names):
    return pytest.mark.parametrize("name", sorted(names))


def described(value, *sections):
    """The entries of these sections by name. Each must say something."""
    parsed, entries = NumpyDocString(inspect.getdoc(value)), {}
    assert len(parsed["Summary"]) == 1
    for entry in (entry for section in sections for entry in parsed[section]):
        assert entry.desc, entry.name
        entries |= {name.lstrip("*"): entry for name in entry.name.split(", ")}
    return entries


def arguments(value):
    return {name for name in inspect.signature(value).parameters if name[0] != "_"} - {"self"}


def assert_is_described(function):
    assert described(function, "Parameters").keys() == arguments(function), function
    returns = inspect.signature(function).return_annotation is not None
    assert bool(described(function, "Returns")) == returns, function


@each(FUNCTIONS)
def test_a_function_describes_its_arguments_and_its_result(name):
    assert_is_described(FUNCTIONS[name])


@each(CLASSES)
def test_a_class_describes_its_arguments_and_its_methods(name):
    kind = CLASSES[name]
    found = described(kind, "Parameters", "Attributes").keys()
    if kind is rtr.Status:
        assert list(found) == [status.name for status in kind]
    elif kind is rtr.State:
        assert found == arguments(kind) - arguments(rtr.Iteration)
    elif kind is rtr.LeastSquaresResult:
        assert found == arguments(kind) - arguments(rtr.Result) - {"_sensitivity"}
    elif kind is not rtr.Manifold and not issubclass(kind, Exception):
        assert found - {"keys"} == arguments(kind)
    for member_name, member in members_of(kind):
        if isinstance(member, property):
            assert inspect.getdoc(member), member_name
        else:
            assert_is_described(member)


@each(MANIFOLDS)
def test_a_manifold_gives_its_geometry_and_its_source(name):
    parsed = NumpyDocString(inspect.getdoc(CLASSES[name]))
    fields = {line.split(":")[1] for line in parsed["Notes"] if line.startswith(":")}
    assert fields >= {"Set", "Metric", "Retraction", "Dimension"}
    assert parsed["References"]
    assert parsed["Examples"]


def test_minimize_describes_every_option_with_its_default():
    options = described(rtr.minimize, "Other Parameters")
    assert options.keys() == DEFAULTS.keys()
    for name, entry in options.items():
        stated = entry.type.partition(", default ")[2]
        expected = ADAPTS if name == "max_time" else DEFAULTS[name]  # which is infinite
        assert (ast.literal_eval(stated) if stated else ADAPTS) == expected, name


@each(name for name, value in NAMES.items() if ">>>" in value.__doc__)
def test_an_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner().run(example, out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
