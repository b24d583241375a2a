import inspect
import subprocess
import sys

import autograd.numpy as anp
import jax.numpy as jnp
import numpy as np
import pymanopt
import pytest
import torch
from pymanopt.manifolds import ComplexCircle, Euclidean, Product, SpecialOrthogonalGroup, Sphere
from pymanopt.optimizers import SteepestDescent, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer, OptimizerResult

import riemannian_rtr as rtr
from riemannian_rtr.pymanopt import RandomizedTrustRegions, register
from tests.support.models import Counted, symmetric

A = symmetric(12)
VALUES, VECTORS = np.linalg.eigh(A)
SPHERE = Sphere(12)
BACKENDS = {
    "autograd": (anp, np.asarray),
    "jax": (jnp, np.asarray),
    "pytorch": (torch, torch.tensor),
}
BY_HAND = {
    "euclidean_gradient": lambda x: 2 * A @ x,
    "euclidean_hessian": lambda x, v: 2 * A @ v,
    "riemannian_gradient": lambda x: SPHERE.projection(x, 2 * A @ x),
    "riemannian_hessian": lambda x, v: SPHERE.projection(x, 2 * A @ v) - 2 * (x @ A @ x) * v,
}


def rayleigh(backend="autograd", **keywords):
    data = torch.tensor(A) if backend == "pytorch" else A
    cost = getattr(pymanopt.function, backend)(SPHERE)(lambda x: x @ (data @ x))
    return pymanopt.Problem(SPHERE, cost, **keywords)


def quiet(**keywords):
    return RandomizedTrustRegions(**{"verbosity": 0, "seed": 0, **keywords})


def test_it_leaves_a_saddle_where_trust_regions_stays():
    cost = pymanopt.function.autograd(SPHERE)(lambda x: anp.sum(VALUES * x**2))
    problem, saddle = pymanopt.Problem(SPHERE, cost), np.eye(12)[3]
    with np.errstate(all="ignore"):
        theirs = TrustRegions(verbosity=0).run(problem, initial_point=saddle)
    ours = quiet().run(problem, initial_point=saddle)
    assert isinstance(quiet(), Optimizer)
    assert isinstance(ours, OptimizerResult)
    assert ours.cost == pytest.approx(VALUES[0])
    assert theirs.cost == pytest.approx(VALUES[3])
    assert ours.success
    assert ours.certificate is ours.full_result.certificate


def test_it_takes_pymanopts_arguments_in_pymanopts_order():
    def names(function):
        parameters = inspect.signature(function).parameters.values()
        return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)][1:]

    theirs = names(TrustRegions.__init__) + names(Optimizer.__init__)
    assert names(RandomizedTrustRegions.__init__) == [*theirs, "seed", "jit"]
    assert names(RandomizedTrustRegions.run) == names(TrustRegions.run)


@pytest.mark.parametrize(
    ("constructor", "run"),
    [
        ({}, {"mininner": 2}),
        ({"kappa": 0.5, "theta": 0.5, "rho_prime": 0.2}, {"mininner": 2, "Delta_bar": 1.0}),
        ({"rho_regularization": 1e14}, {"mininner": 2, "maxinner": 3, "Delta0": 3.0}),
    ],
)
def test_with_our_additions_off_it_retraces_trust_regions(constructor, run):
    x0, limits = np.ones(12) / 12**0.5, {"max_iterations": 5, "verbosity": 0}
    # TrustRegions counts inner iterations from 0, so its mininner=1 means two.
    their_run = {**run, "mininner": run["mininner"] - 1}
    theirs = TrustRegions(**constructor, **limits).run(rayleigh(), initial_point=x0, **their_run)
    classical = {"subproblem": "tcg", "hessian_shift": 0, "certify": False, "residual_floor": False}
    ours = quiet(**constructor, **limits, **classical).run(rayleigh(), initial_point=x0, **run)
    np.testing.assert_allclose(ours.point, theirs.point, atol=1e-12)


@pytest.mark.parametrize("backend", ["numpy", *BACKENDS])
@pytest.mark.parametrize("gradient", [None, "euclidean_gradient", "riemannian_gradient"])
@pytest.mark.parametrize("hessian", [None, "euclidean_hessian", "riemannian_hessian"])
def test_every_mix_of_backend_and_given_derivatives_works(backend, gradient, hessian):
    given = {name: Counted(BY_HAND[name]) for name in (gradient, hessian) if name}
    decorate = pymanopt.function.numpy(SPHERE)
    problem = rayleigh(backend, **{k: decorate(variadic(f)) for k, f in given.items()})
    if backend == "numpy" and gradient is None:
        with pytest.raises(ValueError, match="problem has no gradient"):
            quiet().run(problem)
        return
    result = quiet().run(problem).full_result
    assert result.cost == pytest.approx(VALUES[0])
    unusable = hessian is None or (gradient, hessian) == (
        "riemannian_gradient",
        "euclidean_hessian",
    )
    assert result.certificate.approximate == (backend == "numpy" and unusable)
    if not result.certificate.approximate:
        accepted = sum(row.accepted for row in result.history)
        # The check of a Euclidean Hessian takes the Euclidean gradient, even a derived one.
        audited = gradient == "euclidean_gradient" or hessian == "riemannian_hessian"
        assert gradient is None or given[gradient].calls == accepted + 1 + audited
        assert hessian is None or given[hessian].calls == result.hessian_products


def variadic(function):
    return lambda *arguments: function(*arguments)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_cost_is_not_traced_for_each_product(backend):
    data = BACKENDS[backend][1](A)
    cost = Counted(lambda x: x @ (data @ x))
    problem = pymanopt.Problem(SPHERE, getattr(pymanopt.function, backend)(SPHERE)(variadic(cost)))
    if backend == "autograd":
        TrustRegions(verbosity=0).run(problem)  # fills the Problem's caches with slow functions
    cost.calls = 0
    result = quiet().run(problem).full_result
    once_per_point = result.cost_evaluations + result.gradient_evaluations
    expected = {"jax": 1, "autograd": result.cost_evaluations + 3}.get(backend, once_per_point)
    assert cost.calls == expected


@pytest.mark.parametrize("backend", BACKENDS)
def test_complex_points_and_tuples_work_in_every_backend(backend):
    xp, convert = BACKENDS[backend]
    manifold = Product([ComplexCircle(3), SpecialOrthogonalGroup(2)])
    phases, rotation = np.exp(1j * np.arange(1.0, 4)), np.array([[0.6, -0.8], [0.8, 0.6]])

    @getattr(pymanopt.function, backend)(manifold)
    def cost(z, X):
        return -xp.real(xp.sum(convert(phases.conj()) * z)) - xp.sum(convert(rotation) * X)

    result = quiet().run(pymanopt.Problem(manifold, cost))
    assert isinstance(result.point, list)
    np.testing.assert_allclose(result.point[0], phases, atol=1e-6)
    np.testing.assert_allclose(result.point[1], rotation, atol=1e-6)


def test_the_problem_is_left_as_it_was():
    for problem in (
        rayleigh(),
        rayleigh(
            "numpy",
            euclidean_gradient=pymanopt.function.numpy(SPHERE)(BY_HAND["euclidean_gradient"]),
        ),
    ):
        before = dict(vars(problem)), dict(vars(problem.manifold))
        quiet().run(problem)
        assert (vars(problem), vars(problem.manifold)) == before


def test_the_problems_preconditioner_is_used_and_gets_pymanopts_types():
    manifold, weights = Product([Euclidean(200), Euclidean(1)]), np.logspace(0, 5, 200)
    # In another basis, or the solver's own scaling would do the preconditioner's work.
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((200, 200)))[0]

    @pymanopt.function.autograd(manifold)
    def cost(x, y):
        return anp.sum(weights * (basis @ x) ** 2) + anp.sum(y**2)

    def preconditioner(point, v):
        halved = v / 2  # only Pymanopt's own type of tangent vector can do this
        return [basis.T @ (basis @ halved[0] / weights), halved[1]]

    plain = quiet(factorize=False).run(pymanopt.Problem(manifold, cost)).full_result
    fast = quiet().run(pymanopt.Problem(manifold, cost, preconditioner=preconditioner)).full_result
    assert fast.success
    assert fast.hessian_products < plain.hessian_products / 20


def test_the_log_has_pymanopts_layout():
    theirs = SteepestDescent(verbosity=0, log_verbosity=1, max_iterations=2).run(rayleigh()).log
    ours = quiet(log_verbosity=1).run(rayleigh())
    assert ours.log.keys() == theirs.keys()
    assert ours.log["stopping_criteria"].keys() == theirs["stopping_criteria"].keys()
    assert ours.log["iterations"].keys() >= theirs["iterations"].keys()
    assert {len(column) for column in ours.log["iterations"].values()} == {ours.iterations}
    np.testing.assert_array_equal(ours.log["iterations"]["point"][-1], ours.point)
    assert quiet().run(rayleigh()).log["iterations"] is None


def test_verbosity_gives_nothing_then_the_outcome_then_the_table(capsys):
    lines = []
    for verbosity in range(3):
        result = quiet(verbosity=verbosity).run(rayleigh())
        lines.append(len(capsys.readouterr().out.splitlines()))
    assert lines == [0, 2, result.iterations + 4]


@pytest.mark.parametrize(
    ("limit", "value"),
    [("max_iterations", 2), ("max_time", 0), ("max_cost_evaluations", 3), ("min_step_size", 1.0)],
)
def test_each_limit_of_the_base_class_stops_the_run(limit, value):
    result = quiet(**{limit: value}).run(rayleigh())
    assert limit in result.stopping_criterion
    assert not result.success
    assert result.cost_evaluations <= 3


def test_a_callback_and_options_for_one_run_are_taken():
    optimizer = quiet(callback=lambda state: state.iteration == 2)
    assert optimizer.run(rayleigh()).full_result.status is rtr.Status.CALLBACK
    assert optimizer.run(rayleigh(), max_iterations=1, seed=3).iterations == 1


def test_errors_use_pymanopts_names():
    with pytest.raises(ValueError, match="kappa must be"):
        RandomizedTrustRegions(kappa=2)
    with pytest.raises(ValueError, match="min_gradient_norm and gradient_tolerance"):
        RandomizedTrustRegions(min_gradient_norm=1e-3, gradient_tolerance=1e-4)
    with pytest.raises(ValueError, match="Delta0=2 must not exceed Delta_bar=1"):
        quiet().run(rayleigh(), Delta0=2, Delta_bar=1)
    with pytest.raises(ValueError, match="initial_point is not on"):
        quiet().run(rayleigh(), initial_point=np.ones(11))


def test_registering_twice_adds_one_entry(monkeypatch):
    names = list(pymanopt.optimizers.OPTIMIZERS)
    for attribute, value in [
        ("OPTIMIZERS", names),
        ("__all__", names),
        ("RandomizedTrustRegions", 0),
    ]:
        monkeypatch.setattr(pymanopt.optimizers, attribute, value, raising=False)
    register()
    register()
    assert names.count("RandomizedTrustRegions") == 1
    assert pymanopt.optimizers.RandomizedTrustRegions is RandomizedTrustRegions


def test_an_import_alone_changes_nothing():
    program = (
        "import pymanopt.optimizers as o; before = dict(vars(o)), list(o.OPTIMIZERS);"
        "import riemannian_rtr.pymanopt; assert (vars(o), o.OPTIMIZERS) == before"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_the_attributes_of_trust_regions_can_be_read_and_set():
    ours, theirs = RandomizedTrustRegions(verbosity=0), pymanopt.optimizers.TrustRegions()
    for name in ("miniter", "kappa", "theta", "rho_prime", "use_rand", "rho_regularization"):
        assert getattr(ours, name) == getattr(theirs, name)
    ours.kappa = 0.5
    assert ours.kappa == 0.5
    with pytest.raises(ValueError, match="kappa must be"):
        ours.kappa = 2
