"""All of Pymanopt's manifolds, through the adapter."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pymanopt.manifolds as pm
import pytest

import riemannian_rtr as rtr
from riemannian_rtr.arrays.trees import leaves, rebuild
from riemannian_rtr.diagnostics import check_hessian, check_manifold
from riemannian_rtr.manifolds.shared.geometry import as_tuples
from riemannian_rtr.pymanopt import RandomizedTrustRegions, from_pymanopt
from riemannian_rtr.pymanopt.conventions import Containers
from tests.support.catalogue import Entry, itself, outer

SPAN = np.random.default_rng(0).standard_normal((6, 3))


def from_svd(xp, x):
    return [(x[0] * x[1]) @ x[2]]


def group_and_low_rank(xp, x):
    return [x[0], *from_svd(xp, x[1])]


CASES = [
    (pm.ComplexCircle(4), itself),
    (pm.ComplexEuclidean(2, 3), itself),
    (pm.ComplexGrassmann(4, 2, k=2), outer),
    (pm.Elliptope(6, 3), outer),
    (pm.Euclidean(3, 2), itself),
    (pm.FixedRankEmbedded(5, 4, 2), from_svd),
    (pm.Grassmann(5, 2), outer),
    (pm.HermitianPositiveDefinite(3), itself),
    (pm.Oblique(3, 4), itself),
    (pm.PoincareBall(3, k=2), itself),
    (pm.Positive(2, 3), itself),
    (pm.Product([pm.SpecialOrthogonalGroup(3), pm.Sphere(7), pm.UnitaryGroup(2)]), itself),
    (pm.Product([pm.SpecialOrthogonalGroup(3), pm.FixedRankEmbedded(4, 3, 2)]), group_and_low_rank),
    (pm.PSDFixedRank(5, 2), outer),
    (pm.PSDFixedRankComplex(4, 2), outer),
    (pm.SkewSymmetric(3, k=2), itself),
    (pm.SpecialHermitianPositiveDefinite(3, k=2), itself),
    (pm.SpecialOrthogonalGroup(3, k=2, retraction="polar"), itself),
    (pm.Sphere(5), itself),
    (pm.SphereSubspaceComplementIntersection(SPAN), itself),
    (pm.SphereSubspaceIntersection(SPAN), itself),
    (pm.Stiefel(5, 2, k=2), itself),
    (pm.Symmetric(3), itself),
    (pm.SymmetricPositiveDefinite(3), itself),
    (pm.UnitaryGroup(3), itself),
]
every_manifold = pytest.mark.parametrize(
    ("manifold", "invariant"), CASES, ids=[type(case[0]).__name__ for case in CASES]
)


def problem_for(manifold, cost, like, kind=pymanopt.Problem):
    flat = pymanopt.function.autograd(manifold)(lambda *parts: cost(rebuild(like, parts)))
    return kind(manifold, flat)


def test_the_cases_cover_all_24_manifolds():
    assert {type(manifold).__name__ for manifold, _ in CASES} == set(pm.__all__)
    assert len(pm.__all__) == 24


@every_manifold
def test_the_adapter_conforms(manifold, invariant):
    adapter = from_pymanopt(manifold)
    report = check_manifold(adapter, seed=0)
    assert report.passed, report
    report = check_hessian(Entry(adapter, invariant).cost(1), adapter, seed=2)
    assert report.passed, report


@every_manifold
def test_the_adapter_keeps_pymanopts_metric_and_retraction(manifold, invariant):
    adapter, rng, containers = (
        from_pymanopt(manifold),
        np.random.default_rng(0),
        Containers(manifold),
    )
    x = adapter.random_point(rng)
    v = adapter.random_tangent_vector(x, rng)
    point, tangent = containers.point(x), containers.tangent(x, v)
    assert adapter.inner_product(x, v, v) == pytest.approx(manifold.norm(point, tangent).real ** 2)
    theirs = invariant(np, as_tuples(manifold.retraction(point, tangent)))
    for got, wanted in zip(invariant(np, adapter.retraction(x, v)), theirs, strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-12)


@pytest.mark.parametrize(
    "manifold", [pm.SpecialOrthogonalGroup(3, k=2), pm.Product([pm.Grassmann(4, 2), pm.Sphere(3)])]
)
def test_the_adapter_has_pymanopts_geodesics_and_autograd_differentiates_them(manifold):
    adapter, rng = from_pymanopt(manifold), np.random.default_rng(0)
    x, y = adapter.random_point(rng), adapter.random_point(rng)
    assert adapter.distance(x, y) == pytest.approx(manifold.dist(x, y))
    for ours, theirs in zip(adapter.log(x, y), manifold.log(x, y), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    assert rtr.minimize(lambda z: adapter.distance(z, y) ** 2, adapter, x, seed=0).cost < 1e-12


def test_the_adapter_forwards_a_subclasss_own_distance_and_no_missing_member():
    doubled = type("Doubled", (pm.Sphere,), {"dist": lambda self, x, y: 2 * np.arccos(x @ y)})
    assert from_pymanopt(doubled(2)).distance(*np.eye(2)) == pytest.approx(np.pi)
    with pytest.raises(ValueError, match="takes the shapes"):
        from_pymanopt(doubled(2)).distance(np.eye(2)[0], np.eye(2))
    assert not hasattr(from_pymanopt(pm.Stiefel(3, 2)), "log")
    assert not hasattr(from_pymanopt(Angles(2)), "exp")


@every_manifold
def test_it_is_solved_to_the_planted_optimum_with_fast_convergence(manifold, invariant):
    entry = Entry(from_pymanopt(manifold), invariant)
    problem = problem_for(manifold, entry.cost(3), entry.start_near_minimizer(3))
    before = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    optimizer = RandomizedTrustRegions(verbosity=0, min_gradient_norm=1e-9, seed=5)
    result, again = optimizer.run(problem), optimizer.run(problem)

    assert result.success, result.stopping_criterion
    assert result.cost < 1e-16
    norms = np.array([row.gradient_norm for row in result.full_result.history if row.accepted])
    assert np.sum((norms < 1e-3) & (norms > 1e-9)) <= 3
    by_differences = "rank 2" in str(manifold) and "Embedded" in str(manifold)
    assert result.certificate.approximate == by_differences
    for one, other in zip(*(leaves(r.full_result.point) for r in (result, again)), strict=True):
        np.testing.assert_array_equal(one, other)
    np.testing.assert_equal(np.random.get_state(legacy=False)["state"], before)  # noqa: NPY002


@every_manifold
def test_the_public_properties_suffice(manifold, invariant):
    class OwnCost(pymanopt.Problem):
        @property
        def cost(self):
            return super().cost

    entry = Entry(from_pymanopt(manifold), invariant)
    start = entry.start_near_minimizer(3)
    problem = problem_for(manifold, entry.cost(3), start, OwnCost)
    result = RandomizedTrustRegions(verbosity=0, seed=5).run(problem, initial_point=start)
    assert result.success, result.stopping_criterion
    assert result.cost < 1e-11


def test_low_rank_approximation_gives_the_truncated_svd():
    A = np.random.default_rng(0).standard_normal((8, 6))
    manifold = pm.FixedRankEmbedded(8, 6, 2)

    @pymanopt.function.autograd(manifold)
    def cost(u, s, vt):
        return anp.sum(((u * s) @ vt - A) ** 2)

    result = RandomizedTrustRegions(verbosity=0, seed=0).run(pymanopt.Problem(manifold, cost))
    np.testing.assert_allclose(result.point.s, np.linalg.svd(A)[1][:2], rtol=1e-6)


class Angles(pm.manifold.Manifold):
    """A user's manifold whose tangent vectors are objects, and which has no Hessian formula."""

    class Turn:
        def __init__(self, value):
            self.value = value

        def __add__(self, other):
            return type(self)(self.value + other.value)

        def __rmul__(self, factor):
            return type(self)(factor * self.value)

    def __init__(self, n):
        super().__init__("angles", n)

    def inner_product(self, point, a, b):
        return a.value @ b.value

    def norm(self, point, a):
        return np.linalg.norm(a.value)

    def projection(self, point, vector):
        return self.Turn(vector)

    euclidean_to_riemannian_gradient = projection

    def to_tangent_space(self, point, vector):
        return vector

    def retraction(self, point, a):
        return point + a.value

    def random_point(self):
        return np.random.normal(size=self.dim)  # noqa: NPY002

    def random_tangent_vector(self, point):
        return self.Turn(self.random_point())

    def zero_vector(self, point):
        return self.Turn(np.zeros(self.dim))


def test_a_users_manifold_is_solved_and_its_certificate_marked_approximate():
    manifold = Angles(3)
    problem = problem_for(manifold, lambda x: anp.sum(anp.cos(x)), np.zeros(3))
    before = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    optimizer = RandomizedTrustRegions(verbosity=0, seed=1)
    result, again = (optimizer.run(problem, initial_point=np.zeros(3)) for _ in range(2))
    assert result.cost == pytest.approx(-3)
    assert result.certificate.approximate
    np.testing.assert_array_equal(result.point, again.point)
    np.testing.assert_equal(np.random.get_state(legacy=False)["state"], before)  # noqa: NPY002


def test_a_subclass_keeps_its_own_retraction_and_an_exact_certificate():
    class Geodesic(pm.Sphere):
        calls = 0

        def retraction(self, point, tangent_vector):
            self.calls += 1
            return self.exp(point, tangent_vector)

    manifold = Geodesic(4)
    result = rtr.minimize(lambda x: x[0], from_pymanopt(manifold), seed=0)
    assert result.cost == pytest.approx(-1)
    assert manifold.calls >= result.iterations
    assert not result.certificate.approximate


def test_a_subclass_keeps_its_own_metric():
    class Stretched(pm.Euclidean):
        def inner_product(self, point, a, b):
            return 4 * a @ b

        def euclidean_to_riemannian_gradient(self, point, gradient):
            return gradient / 4

        def euclidean_to_riemannian_hessian(self, point, gradient, product, v):
            return product / 4

    adapter = from_pymanopt(Stretched(2))
    result = rtr.minimize(lambda x: x @ x, adapter, [3.0, 4.0], max_iterations=0)
    assert result.gradient_norm == pytest.approx(5)
    assert rtr.minimize(lambda x: x @ x, adapter, [3.0, 4.0], seed=0).cost < 1e-12


def test_an_unwrapped_manifold_is_pointed_to_the_adapter():
    with pytest.raises(TypeError, match="from_pymanopt"):
        rtr.minimize(lambda x: x[0], pm.Sphere(3))
    with pytest.raises(TypeError, match="manifold must be"):
        from_pymanopt(rtr.manifolds.Sphere(3))
