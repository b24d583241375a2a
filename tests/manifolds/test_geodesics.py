"""`exp`, `log` and `distance`."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import torch
from scipy.spatial.transform import Rotation

from riemannian_rtr import manifolds as m
from riemannian_rtr.arrays import NUMPY, library_of
from riemannian_rtr.arrays.trees import leaves, map_leaves
from riemannian_rtr.derivatives import automatic
from riemannian_rtr.diagnostics import check_manifold
from tests.support.catalogue import REGULAR, UserSphere, name
from tests.support.compiled import jit
from tests.support.models import certified

WITH_EXP = [entry for entry in REGULAR if hasattr(entry.manifold, "exp")]
WITH_LOG = [entry for entry in REGULAR if hasattr(entry.manifold, "log")]
every_entry = pytest.mark.parametrize("entry", WITH_LOG, ids=name)


def two_points(manifold):
    rng = np.random.default_rng(0)
    return manifold.random_point(rng), manifold.random_point(rng)


def test_only_those_without_a_closed_form_lack_them():
    def lacking(method):
        return {type(e.manifold).__name__ for e in REGULAR if not hasattr(e.manifold, method)}

    frames = {"Stiefel", "ComplexStiefel", "GeneralizedStiefel", "Elliptope"}
    assert lacking("exp") == {"FixedRank", "DoublyStochastic"}
    assert lacking("log") == lacking("distance") == lacking("exp") | frames
    assert not hasattr(m.Product([m.Sphere(2), m.Stiefel(3, 2)]), "log")


@every_entry
def test_the_logarithm_of_a_distant_point_leads_to_it_and_is_as_long_as_the_distance(entry):
    manifold = entry.manifold
    x, y = two_points(manifold)
    v = manifold.log(x, y)
    ends = (entry.invariant(np, point) for point in (manifold.exp(x, v), y))
    for reached, wanted in zip(*ends, strict=True):
        np.testing.assert_allclose(reached, wanted, atol=1e-11)
    assert manifold.distance(y, x) == pytest.approx(manifold.inner_product(x, v, v) ** 0.5)
    assert manifold.distance(x, x) < 1e-13
    assert max(abs(part).max() for part in leaves(manifold.log(x, x))) < 1e-13


def there_and_back(manifold, x, y):
    return manifold.distance(x, manifold.exp(x, manifold.log(x, y)))


@pytest.mark.parametrize(
    ("convert", "compiled"), [(jnp.asarray, jit), (torch.from_numpy, partial)], ids=["jax", "torch"]
)
def test_other_libraries_give_the_same(convert, compiled):
    # Compiling is slow, so JAX gets one manifold for each of the harder formulas.
    hard = (m.UnitaryGroup, m.GeneralizedGrassmann, m.Hyperboloid)
    for entry in WITH_LOG:
        manifold = entry.manifold
        is_sparse = getattr(manifold, "_factors", None) is not None and "Affine" in name(entry)
        if is_sparse or (convert is jnp.asarray and not isinstance(manifold, hard)):
            continue
        x, y = two_points(manifold)
        with jax.enable_x64(True):
            a, b = (map_leaves(convert, point) for point in (x, y))
            found = compiled(partial(there_and_back, manifold))(a, b)
        assert float(found) == pytest.approx(manifold.distance(x, y)), name(entry)


def stacked(points):
    return map_leaves(lambda *parts: np.stack(parts), *points)


@every_entry
def test_the_karcher_mean_of_two_points_is_their_midpoint_also_from_one_of_them(entry):
    manifold = entry.manifold
    x, y = two_points(manifold)
    v = map_leaves(lambda part: part / 4, manifold.log(x, y))
    ends = stacked([x, manifold.exp(x, map_leaves(lambda part: 2 * part, v))])
    result = certified(lambda z: (manifold.distance(z, ends) ** 2).sum(), manifold, x)
    assert not result.certificate.approximate
    assert manifold.distance(result.point, manifold.exp(x, v)) < 1e-5


@pytest.mark.parametrize(
    "manifold", [m.Euclidean(3), m.PoincareBall(3), m.Positive(2, 2), m.SpecialEuclideanGroup(3)]
)
def test_a_median_leaves_the_kink_at_the_data_point_where_it_starts(manifold):
    rng = np.random.default_rng(0)
    points = [manifold.random_point(rng) for _ in range(9)]
    x = certified(lambda z: manifold.distance(z, stacked(points)).sum(), manifold, points[0]).point
    pulls = [[a / manifold.distance(x, y) for a in leaves(manifold.log(x, y))] for y in points]
    assert max(abs(sum(parts)).max() for parts in zip(*pulls, strict=True)) < 1e-5


@pytest.mark.parametrize("axis", [[1, 0, 0], [0.6, 0, 0.8]])
def test_a_mean_of_rotations_may_start_half_a_turn_from_one_of_them(axis):
    group, ends = m.SpecialOrthogonalGroup(3), [np.eye(3), 2 * np.outer(axis, axis) - np.eye(3)]
    result = certified(lambda x: (group.distance(x, ends) ** 2).sum(), group, ends[0])
    assert result.cost == pytest.approx(np.pi**2)


def test_a_maximum_at_the_data_point_itself_is_left():
    sphere, pole = m.Sphere(3), np.eye(3)[0]
    result = certified(lambda x: (d := sphere.distance(x, pole)) ** 4 - d**2, sphere, pole)
    assert result.cost == pytest.approx(-0.25)


@pytest.mark.parametrize("entry", WITH_EXP, ids=name)
def test_leading_axes_broadcast_and_other_shapes_are_refused(entry):
    manifold, rng = entry.manifold, np.random.default_rng(0)
    xs, ys = ([manifold.random_point(rng) for _ in range(count)] for count in (2, 3))
    column = map_leaves(lambda part: part[:, None], stacked(xs))
    for member in filter(None, (getattr(manifold, n, None) for n in ("exp", "log", "distance"))):
        others = ys
        if member == manifold.exp:
            others = [manifold.random_tangent_vector(xs[0], rng) for _ in ys]
            others = [map_leaves(lambda part: part / 10, v) for v in others]
        each = stacked([stacked([member(x, other) for other in others]) for x in xs])
        together = member(column, stacked(others))
        map_leaves(partial(np.testing.assert_allclose, atol=1e-12, strict=True), together, each)
        with pytest.raises(ValueError, match="do not broadcast"):
            member(stacked(xs), stacked(others))
        with pytest.raises(ValueError, match="does not end in the shape"):
            member(xs[0], map_leaves(lambda part: part[..., :1], others[0]))


def test_a_list_is_a_stack_but_a_products_points_must_be_stacked_by_parts():
    np.testing.assert_allclose(m.Sphere(2).distance([1, 0], list(np.eye(2))), [0, np.pi / 2])
    pair = m.Product([m.Sphere(2)] * 2)
    with pytest.raises(ValueError, match="y is a tuple of arrays"):
        pair.distance(two_points(pair)[0], list(two_points(pair)))
    with pytest.raises(ValueError, match="takes 2 parts"):
        pair.distance(two_points(pair)[0], np.array(two_points(pair)))


def test_the_distance_of_a_subclass_follows_its_metric():
    class Stretched(m.Euclidean):
        def tangent_space(self, x):
            return type("Space", (m.TangentSpace,), {"inner_product": lambda _, u, v: 4 * u @ v})(x)

    np.testing.assert_allclose(Stretched(2).distance([0, 0], [[3, 4], [0, 1]]), [10, 2])


def check_two_derivatives(library, convert, manifold, member, length):
    """Against differences, in both arguments, where eigenvalues repeat and points coincide."""
    rng = np.random.default_rng(0)
    x = manifold.random_point(rng)
    x = 0 * x + np.eye(x.shape[-1]) if isinstance(manifold, m.SymmetricPositiveDefinite) else x
    v = manifold.random_tangent_vector(x, rng)
    v = map_leaves(lambda part: length * part / manifold.inner_product(x, v, v) ** 0.5, v)
    pair = x, v if member == "exp" else manifold.exp(x, v)
    direction = map_leaves(lambda part: NUMPY.normal(rng, part) * abs(part).min(), (x, x))
    direction = map_leaves(lambda a, b: a if a.any() else NUMPY.normal(rng, b), direction, (x, x))
    weights = [NUMPY.normal(rng, part) for part in leaves(x)]

    def cost(pair, convert=convert):
        value = getattr(manifold, member)(*pair)
        if member == "distance":
            return value**2
        parts = zip(leaves(value), map(convert, weights), strict=True)
        return sum(library_of(part).dot(part, weight) for part, weight in parts)

    def line(t):
        return cost(map_leaves(lambda a, b: a + t * b, pair, direction), np.asarray)

    def along(vector):
        return sum(map(NUMPY.dot, map(np.asarray, leaves(vector)), leaves(direction)))

    h, point = 1e-3, map_leaves(convert, pair)
    values = np.array([line(k * h) for k in range(-2, 3)])
    gradient, hessian = automatic(library, cost, point).linearize(point)
    assert along(gradient) == pytest.approx(values @ [1, -8, 0, 8, -1] / (12 * h), 1e-7, 1e-9)
    second = values @ [-1, 16, -30, 16, -1] / (12 * h * h)
    assert along(hessian(map_leaves(convert, direction))) == pytest.approx(second, 1e-6, 1e-7)


@pytest.mark.parametrize("entry", WITH_EXP, ids=name)
def test_autograd_and_pytorch_differentiate_them_twice(entry):
    manifold = entry.manifold
    is_sparse = scipy.sparse.issparse(getattr(getattr(manifold, "_B", None), "matrix", None))
    for member, length in product(("exp", "log", "distance"), (0, 0.7)):
        if hasattr(manifold, member):
            check_two_derivatives("autograd", np.asarray, manifold, member, length)
            if not is_sparse:
                check_two_derivatives("torch", torch.from_numpy, manifold, member, length)


@pytest.mark.parametrize("manifold", [m.Sphere(3), m.SymmetricPositiveDefinite(2)])
def test_jax_differentiates_the_distance_from_a_point_to_itself_twice(manifold):
    with jax.enable_x64(True):
        check_two_derivatives("jax", jnp.asarray, manifold, "distance", 0)


def test_near_points_far_out_in_hyperbolic_space_keep_their_distance():
    x, y = (np.array([np.cosh(t), np.sinh(t), 0]) for t in (15, 15 + 1e-6))
    assert m.Hyperboloid(2).distance(x, y) == pytest.approx(1e-6, rel=1e-7)


def test_distances_equal_their_textbook_formulas():
    A, B = two_points(m.SymmetricPositiveDefinite(3))
    root = scipy.linalg.sqrtm(A)
    wasserstein = np.trace(A + B - 2 * scipy.linalg.sqrtm(root @ B @ root))
    U, V = two_points(m.Grassmann(6, 2))
    x, y = two_points(m.Hyperboloid(2))
    half_turn = Rotation.from_rotvec([0, 0, np.pi]).as_matrix()
    for manifold, ends, squared in [
        (m.SymmetricPositiveDefinite(3), (A, B), np.sum(np.log(scipy.linalg.eigvalsh(A, B)) ** 2)),
        (m.SymmetricPositiveDefinite(3, metric="bures-wasserstein"), (A, B), wasserstein),
        (m.Grassmann(6, 2), (U, V), np.sum(scipy.linalg.subspace_angles(U, V) ** 2)),
        (m.Hyperboloid(2), (x, y), np.arccosh(x[0] * y[0] - x[1:] @ y[1:]) ** 2),
        (m.SpecialOrthogonalGroup(3), (np.eye(3), half_turn), 2 * np.pi**2),
        (m.Sphere(2), (np.eye(2)[0], -np.eye(2)[0]), np.pi**2),
    ]:
        assert manifold.distance(*ends) ** 2 == pytest.approx(squared), manifold


@pytest.mark.parametrize(
    ("member", "flawed"),
    [
        ("exp", UserSphere.retraction),
        ("log", lambda self, x, y: 2 * self.projection(x, y)),
        ("distance", lambda self, x, y: np.arccos(min(1, x @ y))),
    ],
)
def test_check_manifold_finds_a_flawed_one(member, flawed):
    for seed in range(10):
        report = check_manifold(type("Flawed", (UserSphere,), {member: flawed})(4), seed=seed)
        assert [check.name for check in report.failures] == [member]
