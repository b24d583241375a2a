"""Whenever `success` is true, dense linear algebra confirms every part of the claim."""

import autograd
import autograd.numpy as anp
import numpy as np
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr.arrays.coordinates import Coordinates
from riemannian_rtr.arrays.trees import leaves, map_leaves
from tests.support.catalogue import EDGE_SIZES, REGULAR
from tests.support.models import seeds

IN_FISHERS_METRIC = rtr.manifolds.Simplex, rtr.manifolds.DoublyStochastic


def rugged_cost(entry, rng, scale):
    """Many saddles and minimizers, and a quadratic bowl to keep them within reach."""
    like = entry.invariant(np, entry.manifold.random_point(rng))
    waves = [rng.standard_normal((4, *part.shape)) for part in like]
    bowl = entry.cost(rng.integers(2**32))

    def cost(x):
        parts = zip(waves, entry.invariant(anp, x), strict=True)
        phases = sum(anp.tensordot(w, anp.real(part), axes=w.ndim - 1) for w, part in parts)
        return scale * (anp.sum(anp.cos(phases)) + 0.5 * bowl(x))

    return cost


def dense_derivatives(cost, manifold, x, rng):
    """The gradient norm, and the least eigenvalue of the Hessian in a random basis."""
    conjugated = lambda tree: map_leaves(np.conj, tree)  # noqa: E731
    replay, gradient = autograd.make_vjp(autograd.grad(cost))(x)
    gradient = conjugated(gradient)
    coordinates = Coordinates(x)
    draws = [coordinates.flat(manifold.random_tangent_vector(x, rng)) for _ in range(manifold.dim)]
    inner = lambda us, vs: np.array([[manifold.inner_product(x, u, v) for v in vs] for u in us])  # noqa: E731
    basis = [coordinates.vector(draw) for draw in draws]
    products = [manifold.riemannian_hessian(x, gradient, conjugated(replay(v)), v) for v in basis]
    g = manifold.riemannian_gradient(x, gradient)
    least = scipy.linalg.eigvalsh(inner(basis, products), inner(basis, basis))[0]
    return manifold.inner_product(x, g, g) ** 0.5, least


@settings(max_examples=120)
@given(
    st.sampled_from([entry for entry in REGULAR + EDGE_SIZES if entry.manifold.dim]),
    seeds,
    st.sampled_from([1e-2, 1.0, 1e2]),
    st.sampled_from(["tcg-bg", "tcg"]),
    st.sampled_from([1e-8, 1e-2, 1e3]),
)
def test_success_implies_a_second_order_point_on_the_manifold(
    entry, seed, scale, subproblem, tolerance
):
    # The loosest tolerance makes every point stationary, which leaves all to the certificate.
    rng, manifold = np.random.default_rng(seed), entry.manifold
    cost = rugged_cost(entry, rng, scale)
    options = {
        "gradient_tolerance": tolerance,
        "curvature_tolerance": 1e-3,
        "subproblem": subproblem,
    }
    result = rtr.minimize(cost, manifold, failure_probability=1e-6, seed=rng, **options)
    assert all(np.isfinite(part).all() for part in leaves(result.point))
    if result.status is rtr.Status.PRECISION_LIMIT and isinstance(manifold, IN_FISHERS_METRIC):
        # At their boundary the gradient is the root of an entry that the sums round away.
        assert result.point.min() < 1e-14
        assert tolerance < result.gradient_norm < 1e-6 * scale
        return
    if not result.success:
        # Some manifolds are open sets, and this cost may be least on their boundary.
        assert not manifold.compact or result.status is rtr.Status.RANK_DEFICIENT, result.message
        assert result.status is not rtr.Status.WRONG_GRADIENT
        return
    manifold.check_point(result.point)
    if "in the Euclidean metric of the factors" in result.message:
        manifold = rtr.manifolds.Product([rtr.manifolds.Euclidean(*a.shape) for a in result.point])
    gradient_norm, least = dense_derivatives(cost, manifold, result.point, rng)
    assert gradient_norm <= tolerance * (1 + 1e-4)
    assert least > -result.certificate.curvature_tolerance
