"""Every way to give derivatives leads to the same Hessian, and the same minimizer."""

import autograd.numpy as anp
import numpy as np
import pytest

import riemannian_rtr as rtr
from riemannian_rtr.diagnostics import extreme_eigenvalues
from riemannian_rtr.manifolds import Euclidean, Product, Sphere
from tests.support.catalogue import REGULAR, name
from tests.support.models import Counted, symmetric

A = symmetric(15)
VALUES, VECTORS = np.linalg.eigh(A)


def riemannian_gradient(x):
    return 2 * (A @ x - (x @ A @ x) * x)


def riemannian_hessian(x, v):
    return 2 * (A @ v - (x @ A @ v) * x - (x @ A @ x) * v)


SOURCES = {
    "autograd": {},
    "euclidean": {
        "euclidean_gradient": lambda x: 2 * A @ x,
        "euclidean_hessian": lambda x, v: 2 * A @ v,
    },
    "riemannian": {
        "riemannian_gradient": riemannian_gradient,
        "riemannian_hessian": riemannian_hessian,
    },
    "mixed": {"euclidean_gradient": lambda x: 2 * A @ x, "riemannian_hessian": riemannian_hessian},
    "linearize": {"linearize": lambda x: (2 * A @ x, lambda v: 2 * A @ v)},
    "euclidean differences": {"euclidean_gradient": lambda x: 2 * A @ x},
    "riemannian differences": {"riemannian_gradient": riemannian_gradient},
}


@pytest.mark.parametrize("source", SOURCES)
def test_the_least_eigenvector_is_found_from_another_one(source):
    result = rtr.minimize(lambda x: x @ A @ x, Sphere(15), VECTORS[:, 4], seed=0, **SOURCES[source])
    assert result.cost == pytest.approx(VALUES[0], abs=1e-11)
    assert (
        result.certificate.approximate == ("differences" in source) == ("approx" in result.message)
    )


@pytest.mark.parametrize("source", SOURCES)
def test_the_hessian_has_the_known_spectrum(source):
    ends = extreme_eigenvalues(lambda x: x @ A @ x, Sphere(15), VECTORS[:, 4], **SOURCES[source])
    assert ends == pytest.approx(2 * (VALUES[[0, -1]] - VALUES[4]), abs=1e-6)


@pytest.mark.parametrize("entry", REGULAR, ids=name)
@pytest.mark.parametrize("form", ["euclidean_gradient", "riemannian_gradient"])
def test_a_gradient_alone_suffices_on_every_manifold(entry, form):
    cost, x0 = entry.cost(1), entry.start_near_minimizer(1)
    euclidean = rtr.derivatives.automatic("autograd", cost, x0).euclidean_gradient
    riemannian = lambda x: entry.manifold.riemannian_gradient(x, euclidean(x))  # noqa: E731
    gradient = Counted(euclidean if form == "euclidean_gradient" else riemannian)
    result = rtr.minimize(cost, entry.manifold, x0, seed=0, **{form: gradient})
    assert result.success, result.message
    assert result.cost < 1e-11
    assert result.gradient_evaluations == gradient.calls


def test_linearize_is_called_once_per_accepted_point():
    linearize = Counted(SOURCES["linearize"]["linearize"])
    result = rtr.minimize(lambda x: x @ A @ x, Sphere(15), linearize=linearize, seed=0)
    at_the_start = for_the_audit = 1
    accepted = sum(row.accepted for row in result.history)
    assert linearize.calls == at_the_start + accepted + for_the_audit


def test_autograd_traces_at_the_start_and_for_two_final_checks():
    cost = Counted(lambda x: x @ A @ x)
    result = rtr.minimize(cost, Sphere(15), seed=0)
    assert cost.calls == result.cost_evaluations + 3


def test_a_traced_cost_gets_real_nested_tuples_and_may_ignore_a_part():
    def cost(x):
        assert isinstance(x, tuple)
        a, (b, _) = x
        return anp.sum((a - 1) ** 2) + b[0]

    result = rtr.minimize(cost, Product([Euclidean(2), Product([Sphere(2), Sphere(3)])]), seed=0)
    assert result.cost == pytest.approx(-1)
