"""Generated code has autograd's derivatives, and is refused where it would not."""

from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import autograd
import autograd.numpy as anp
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import torch
from autograd.core import primitive_vjps
from autograd.extend import defvjp
from autograd.tracer import getval

import riemannian_rtr as rtr
from riemannian_rtr.derivatives import automatic
from riemannian_rtr.derivatives.autograd import algebra, programs, rules
from riemannian_rtr.manifolds import Euclidean
from tests.derivatives.random_programs import assert_program_has_autograds_derivatives


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch):
    monkeypatch.setattr(programs, "_CACHE", type(programs._CACHE)())


def without_falling_back():
    return mock.patch("riemannian_rtr.derivatives.autograd.direct", None)


def assert_has_autograds_derivatives(cost, *points, tolerance=1e-10):
    derivatives = automatic("autograd", cost, points[0])
    for x in points:
        v = np.cos(np.arange(x.size)).reshape(x.shape).astype(x.dtype)
        pull_back, expected = autograd.make_vjp(autograd.grad(cost))(x)
        derivatives.cost(x)
        gradient, product = derivatives.linearize(x)
        for ours, theirs in (gradient, expected), (product(v), pull_back(v)):
            np.testing.assert_allclose(ours, theirs, atol=tolerance * abs(theirs).max(), rtol=0)


def points(*shape, dtype=float):
    return np.random.default_rng(0).uniform(-1, 1, (3, *shape)).astype(dtype)


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_random_programs_get_autograds_derivatives(first):
    for seed in range(first, first + 50):
        assert_program_has_autograds_derivatives(seed)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_an_indexed_sum_that_keeps_its_axes_has_its_minimizer(dtype):
    B, w = np.arange(12.0).reshape(4, 3) / 5, np.arange(1.0, 5)

    def cost(X):
        return anp.sum((X - B) ** 2) + 0.01 * (anp.sum(X, axis=1, keepdims=True)[:, 0] @ w)

    with without_falling_back():
        result = rtr.minimize(cost, Euclidean(4, 3), np.ones((4, 3), dtype), seed=0)
    np.testing.assert_allclose(result.point, B - 0.005 * w[:, None], atol=1e-4)


WEIGHTS = {
    "floats": lambda on: np.full(4, float(on)),
    "integers": lambda on: np.full(4, int(on)),
    "mask": lambda on: np.full(4, on),
    "operator": lambda on: rtr.as_operator(on * scipy.sparse.eye_array(4)),
}


@pytest.mark.parametrize("power", [1, 4])
@pytest.mark.parametrize("kind", WEIGHTS)
def test_wrong_code_is_refused_although_its_term_vanishes_at_first(kind, power, monkeypatch):
    """With a fault in the derivative of indexing. At power 1 it is in the gradient alone."""
    scattered = algebra.Algebra.scattered
    monkeypatch.setattr(algebra.Algebra, "scattered", lambda *args: scattered(*args).scaled(2))

    def cost_with(w):
        def cost(x):
            term = x[1:] ** power
            return anp.sum(x**2) + anp.sum(w @ term if kind == "operator" else w * term)

        return cost

    assert_has_autograds_derivatives(cost_with(WEIGHTS[kind](False)), np.zeros(5))
    assert_has_autograds_derivatives(cost_with(WEIGHTS[kind](True)), np.zeros(5), *points(5))
    assert len(programs._CACHE) == 0


def test_code_that_can_be_checked_only_at_the_point_itself_is_used_but_not_kept():
    exponents = np.array([2.0, 3, 4])  # any others would need a positive base
    with without_falling_back():
        assert_has_autograds_derivatives(lambda x: anp.sum(x**exponents), *-abs(points(3)))
    assert len(programs._CACHE) == 0


@pytest.mark.parametrize("function", [anp.sin, anp.cos], ids=["in the cost", "in the gradient"])
def test_a_users_rule_for_a_function_of_autograd_runs_at_each_point(function):
    cost = lambda x: anp.sum(anp.sin(x) + x**4)  # noqa: E731
    assert_has_autograds_derivatives(cost, *points(3))  # whose code is now kept
    with mock.patch.dict(primitive_vjps):
        defvjp(function, lambda _, x: lambda g: g * np.exp(getval(x)))
        assert_has_autograds_derivatives(cost, *points(3))


@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray, torch.tensor])
def test_a_cost_may_wait_for_a_solve_in_another_thread(convert):
    def solve(cost):
        return rtr.minimize(cost, Euclidean(2), convert(np.zeros(2)), seed=0).point

    def cost(x):
        inner = pool.submit(solve, lambda y: ((y - 1) ** 2).sum()).result(timeout=60)
        return ((x - 2 * round(inner.tolist()[0])) ** 2).sum()

    pool = ThreadPoolExecutor(1)
    np.testing.assert_allclose(solve(cost), 2, atol=1e-5)


def test_nested_derivatives_stay_right_while_another_threads_trace_ends():
    """With autograd's own numbers, the inner trace would get that of the outer one."""
    with ThreadPoolExecutor(1) as pool:
        other = autograd.tracer.trace_stack.new_trace()
        pool.submit(other.__enter__).result()

        def slope(x):
            pool.submit(other.__exit__, None, None, None).result()
            return x * autograd.grad(lambda y: x * y)(1.0)

        assert autograd.grad(slope)(3.0) == 6


T, MASK = points(4, 4, 4)[0], points(4, 4)[0] > 0
CONTRACTIONS = {
    "CP": lambda x: anp.einsum("ir,jr,kr->ijk", x, x, x) - T,
    "Tucker": lambda x: anp.einsum("ijk,ia,jb,kc->abc", T, x, x, x, optimize=True),
    "a given path": lambda x: anp.einsum("ij,jk,kl", x, x, x, optimize=["einsum_path", (0, 1, 2)]),
    "an ellipsis": lambda x: anp.einsum("...ij,jk,...k->...i", T, x, x[:1]),
    "lists of axes": lambda x: anp.einsum(x, [0, 1], T, [1, 2, 3], x, [3, 4], [4, 0]),
    "two masks": lambda x: anp.einsum("ij,jk,k->i", MASK, MASK, x[0], optimize=False),
    "a number": lambda x: anp.einsum(",ij,kj,kl->il", 2.0, x, x, x),
    "a ring": lambda x: anp.einsum("ab,bc,cd,de,ef,fg,ga", *[x] * 7),
    "a diagonal of data": lambda x: anp.einsum("ii,ij->j", T[0], x),
    "tensordot": lambda x: anp.tensordot(T, x, (range(1, 3), (-1, 0))),
    "dot": lambda x: anp.dot(x, T) + anp.inner(T, x),
}


@pytest.mark.parametrize("contraction", CONTRACTIONS.values(), ids=CONTRACTIONS)
def test_contractions_get_autograds_derivatives(contraction):
    with without_falling_back():
        assert_has_autograds_derivatives(lambda x: anp.sum(contraction(x) ** 2), *points(4, 4))


def calls_in_a_product(cost, x):
    """The generated functions that one Hessian product calls."""
    with mock.patch.object(programs, "generate", wraps=programs.generate) as generate:
        automatic("autograd", cost, x).linearize(x)
    found, pending = set(), list(generate.call_args.args[-1])
    while pending:
        node = pending.pop()
        if node.stage is rules.Stage.VECTOR and node not in found:
            found.add(node)
            pending += node.args
    return found


@pytest.mark.parametrize("name", ["CP", "Tucker", "a ring", "tensordot"])
def test_a_product_contracts_two_operands_at_a_time(name):
    calls = calls_in_a_product(lambda x: anp.sum(CONTRACTIONS[name](x) ** 2), points(4, 4)[0])
    assert all(len(node.args) <= 3 for node in calls if node.function is np.einsum)
    assert np.matmul in {node.function for node in calls}
    assert not any("tensordot" in getattr(node.function, "__name__", "") for node in calls)


def test_an_exact_fit_keeps_its_code_although_that_rounds_otherwise():
    x = points(4, 4)[0]
    exact = anp.einsum("ir,jr,kr->ijk", x, x, x)
    cost = lambda x: anp.sum((anp.einsum("ir,jr,kr->ijk", x, x, x) - exact) ** 2)  # noqa: E731
    with without_falling_back():
        assert_has_autograds_derivatives(cost, x + 1e-8, x + 1e-9, x - 1e-9, tolerance=1e-5)


ROWS = np.random.default_rng(0).integers(-50, 50, 400)
INDICES = {
    "rows": ROWS,
    "a list": ROWS.tolist(),
    "triangles": ROWS.reshape(100, 4).astype("i4"),
    "a slice after": (ROWS, slice(1, None)),
    "columns": (slice(None), ROWS % 3),
    "entries": (ROWS, ROWS % 3, ROWS % 2),
    "an ellipsis": (..., ROWS % 2, slice(None)),
    "a mask": ROWS[:150].reshape(50, 3) < 30,
}


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("index", INDICES.values(), ids=INDICES)
def test_index_arrays_get_autograds_derivatives_without_scattering_entries(index, dtype):
    cost, xs = lambda x: anp.sum(anp.sin(x[index]) ** 2), points(50, 3, 2, dtype=dtype)
    assert algebra.add_at not in {node.function for node in calls_in_a_product(cost, xs[0])}
    with without_falling_back():
        assert_has_autograds_derivatives(cost, *xs, tolerance=1e-4 if dtype == "f4" else 1e-10)


def test_the_corners_of_triangles_are_taken_straight_from_the_vertices():
    def cost(x):
        corners = x[ROWS[:300].reshape(100, 3)]
        return anp.sum(anp.sin(corners[:, 1] - corners[:, 0]) * corners[:, 2, ::-1])

    assert all(node.shape != (100, 3, 3) for node in calls_in_a_product(cost, points(50, 3)[0]))
    with without_falling_back():
        assert_has_autograds_derivatives(cost, *points(50, 3))


def test_weights_that_broadcast_over_an_index_of_two_axes_reach_every_entry():
    triangles, w = ROWS[:12].reshape(4, 3) % 5, np.array([1.0, 10, 100])
    with without_falling_back():
        assert_has_autograds_derivatives(lambda x: anp.sum(w * x[triangles]) + x @ x, *points(5))


def test_one_part_at_one_index_is_scattered_into_arrays_of_two_shapes():
    def cost(x):
        return anp.sum(anp.concatenate([x, anp.concatenate([x, x])]), keepdims=True)[0] ** 3

    with without_falling_back():
        assert_has_autograds_derivatives(cost, *points(2))


def test_an_index_that_is_edited_in_place_reaches_the_next_derivatives():
    index, (x, y, v) = ROWS.copy(), points(50)
    derivatives = automatic("autograd", lambda x: anp.sum(x[index] ** 2), x)
    derivatives.linearize(x)
    index[:] = 7
    derivatives.cost(y)
    assert derivatives.linearize(y)[1](v) == pytest.approx(800 * v * (np.arange(50) == 7))
