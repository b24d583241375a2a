"""What was written or stored with a release still runs and opens."""

import dataclasses
import importlib
import pickle

import numpy as np
import pytest

import riemannian_rtr as rtr
from riemannian_rtr.arrays.trees import leaves, map_leaves
from tests.support.programs import PAGES, ROOT, assert_prints_its_comments, code_of


def released_examples():
    """Those that differ from each other and from today's pages, which have their own test."""
    seen = {without_layout(code_of(page)) for page in PAGES}
    for path in sorted(ROOT.glob("tests/stored/manual-*/*.py")):
        if (code := without_layout(path.read_text(encoding="utf-8"))) not in seen:
            seen.add(code)
            yield pytest.param(path, id=f"{path.parent.name}/{path.stem}")


def without_layout(code):
    return tuple(filter(None, code.splitlines()))


@pytest.mark.parametrize("path", list(released_examples()))
def test_a_released_manuals_examples_still_run(path, tmp_path):
    assert_prints_its_comments(path.read_text(encoding="utf-8"), tmp_path)


@pytest.mark.parametrize("name", ["max_cut", "rotation_averaging", "matrix_completion", "psd"])
def test_the_problems_keep_their_import_paths(name):
    assert importlib.import_module(f"problems.{name}").__name__.endswith(name)


# PyTorch 2.4 warns of its own way to open a pickled tensor.
pytestmark = pytest.mark.filterwarnings("ignore:You are using `torch.load`")
RELEASES = ["0.1", "0.2", "0.3"]
every_release = pytest.mark.parametrize("release", RELEASES)
since_the_second = pytest.mark.parametrize("release", RELEASES[1:])


def test_the_version_follows_every_stored_release():
    def numbers(version):
        return [int(part) for part in version.split(".")[:2]]

    folders = sorted(ROOT.glob("tests/stored/manual-*"))
    assert [folder.name.removeprefix("manual-") for folder in folders] == RELEASES
    assert numbers(rtr.__version__) > numbers(RELEASES[-1])


def stored(name, release):
    return pickle.loads((ROOT / "tests" / "stored" / f"{name}-{release}.pickle").read_bytes())


def assert_has_every_field(*records):
    for record in records:
        assert all(hasattr(record, field.name) for field in dataclasses.fields(record))


@every_release
@pytest.mark.parametrize("interface", ["minimize", "pymanopt", "scipy"])
def test_pickled_results_open_whole(interface, release):
    """Each minimized ‖x − (1, 2)‖² from the origin."""
    theirs = stored("results", release)[interface]
    result = getattr(theirs, "full_result", theirs)
    assert result.status is rtr.Status.CERTIFIED
    np.testing.assert_allclose(result.point, [1, 2], atol=1e-6)
    assert result.history[-1].cost == result.cost
    assert result.certificate.failure_probability == 1e-3
    assert_has_every_field(result, result.certificate, *result.history)
    assert (result.certificate.gradient_tolerance is None) == (release == "0.1")


@since_the_second
def test_pickled_results_with_constraints_or_keys_open_whole(release):
    """The same cost, with x₁ ≤ ½ as a bound and x₂ ≤ 1 as a constraint; and under the key "a"."""
    results = stored("results", release)
    constrained = results["constrained"]
    np.testing.assert_allclose(constrained.point, [0.5, 1], atol=1e-6)
    np.testing.assert_allclose(constrained.bound_multipliers, [1, 0], atol=1e-5)
    assert constrained.multipliers[0] == pytest.approx(2, abs=1e-5)
    assert results["infeasible"].status is rtr.Status.INFEASIBLE
    np.testing.assert_allclose(results["keyed"].point["a"], [1, 2], atol=1e-6)
    assert results["constraint"].fun(results["state"].point) == pytest.approx(3)
    assert_has_every_field(constrained, results["state"], results["constraint"])


def test_pickled_results_of_jax_and_pytorch_open_whole():
    results = stored("results", "0.3")
    solution, trained = results["jax"], results["torch"]
    np.testing.assert_allclose([solution.point, trained.point["a"]], [[1, 2]] * 2, atol=1e-6)
    assert rtr.jax.describe(solution.status)[0] is trained.status is rtr.Status.CERTIFIED
    assert_has_every_field(solution, trained)


def test_a_pickled_operator_opens_whole():
    A = stored("results", "0.3")["operator"]
    np.testing.assert_array_equal([A @ np.eye(2), (A.T @ np.eye(2)).T], [[[1, 2], [0, 3]]] * 2)


@since_the_second
def test_pickled_results_of_the_applications_open_whole(release):
    found = stored("applications", release)
    assert_has_every_field(*found.values())
    assert (found["cut"].cut, found["cut"].bound) == (4, pytest.approx(4.5225, abs=1e-4))
    assert found["graph"].weights.sum() == 6
    assert found["pose_graph"].rotations.shape == found["averaged"].rotations.shape == (3, 2, 2)
    assert found["pose_graph"].translations is found["pose_graph"].poses is None
    assert found["averaged"].result.success
    completed = found["completed"]
    np.testing.assert_allclose(
        completed.left @ completed.right.T, np.outer([1, 2, 3], [1, 2, 4]), atol=1e-5
    )


@every_release
def test_pickled_manifolds_open_whole(release):
    for entry in stored("manifolds", release):
        manifold, x, v = entry["manifold"], entry["x"], entry["v"]
        assert (repr(manifold), manifold.dim) == (entry["name"], entry["dim"])
        assert manifold.inner_product(x, v, v) == pytest.approx(entry["squared_length"])
        pairs = zip(leaves(manifold.retraction(x, v)), leaves(entry["retracted"]), strict=True)
        for found, expected in pairs:
            np.testing.assert_allclose(found, expected, atol=1e-12)
        constant = {"linearize": lambda x: (zero(x), zero)}
        assert rtr.minimize(lambda x: 0.0, manifold, x, seed=0, **constant).success


def zero(v):
    return map_leaves(np.zeros_like, v)


@every_release
def test_a_pickled_report_opens_whole(release):
    report = stored("report", release)
    assert all(check.name in str(report) for check in report.checks)
    assert report.plot().axes
