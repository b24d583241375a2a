"""One cost written in two ways for autograd: as people write it, and with matrix products."""

import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import scipy.sparse

import riemannian_rtr as rtr
from riemannian_rtr.arrays.types import Array, Cost, Point
from riemannian_rtr.derivatives import automatic

from ..harness.report import markdown_table


class Spellings(NamedTuple):
    """Two functions with the same values, and a point for them."""

    name: str
    ordinary: Cost
    by_matrices: Cost
    point: Point


def tensor_fits(n: int, rng: np.random.Generator) -> Iterator[Spellings]:
    """The CP and Tucker fits of a tensor of n³ entries, at rank 5."""
    rank = 5
    T, core = rng.standard_normal((n, n, n)), rng.standard_normal((rank, rank, rank))
    factors = tuple(rng.standard_normal((3, n, rank)))

    def misfit(model: Callable[..., Array]) -> Cost:
        return lambda x: anp.sum((anp.reshape(model(*x), T.shape) - T) ** 2)

    def by_einsum(subscripts: str, optimize: bool) -> Cost:
        return misfit(lambda *parts: anp.einsum(subscripts, *parts, optimize=optimize))

    def cp(A: Array, B: Array, C: Array) -> Array:
        return anp.reshape(A[:, None] * B, (-1, rank)) @ C.T

    def tucker(G: Array, A: Array, B: Array, C: Array) -> Array:
        first = anp.reshape(A @ anp.reshape(G, (rank, -1)), (n, rank, rank))
        return anp.reshape(B @ first, (-1, rank)) @ C.T

    def by_tensordot(G: Array, *others: Array) -> Array:
        for factor in others:
            G = anp.tensordot(G, factor, (0, 1))
        return G

    point = core, *factors
    for optimize in False, True:
        how = f"{n}³, `einsum`" + ", `optimize`" * optimize
        yield Spellings(
            f"CP fit of {how}", by_einsum("ir,jr,kr->ijk", optimize), misfit(cp), factors
        )
        ordinary = by_einsum("abc,ia,jb,kc->ijk", optimize)
        yield Spellings(f"Tucker fit of {how}", ordinary, misfit(tucker), point)
    yield Spellings(f"Tucker fit of {n}³, `tensordot`", misfit(by_tensordot), misfit(tucker), point)


def springs(n: int, width: int, rng: np.random.Generator) -> Spellings:
    """Springs of unit length on 4n random edges, between n points of this dimension."""
    i, j = rng.integers(n, size=(2, 4 * n))
    rows = scipy.sparse.eye_array(n, format="csr")
    D = rtr.as_operator(rows[i] - rows[j])

    def energy(differences: Array) -> Any:
        return anp.sum((anp.sum(differences**2, axis=1) - 1) ** 2)

    name = f"Springs between {n} points in {width}-D, `x[i] - x[j]`"
    x = rng.standard_normal((n, width))
    return Spellings(name, lambda x: energy(x[i] - x[j]), lambda x: energy(D @ x), x)


def mesh(n: int, rng: np.random.Generator) -> Spellings:
    """The inner products of two edges of each of 2n random triangles, on n vertices in space."""
    triangles, rows = rng.integers(n, size=(2 * n, 3)), scipy.sparse.eye_array(n, format="csr")
    A, B = (rtr.as_operator(rows[triangles[:, k]] - rows[triangles[:, 0]]) for k in (1, 2))

    def energy(one: Array, other: Array) -> Any:
        return anp.sum(anp.sum(one * other, axis=1) ** 2)

    def by_corners(x: Array) -> Any:
        corners = x[triangles]
        return energy(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])

    name, x = f"A mesh of {n} vertices, `x[triangles]`", rng.standard_normal((n, 3))
    return Spellings(name, by_corners, lambda x: energy(A @ x, B @ x), x)


def rotations(n: int, rng: np.random.Generator) -> Spellings:
    """The misfit of n matrices to relative rotations on 4n random edges."""
    ends = rng.integers(n, size=(2, 4 * n))
    measured, rows = rng.standard_normal((4 * n, 3, 3)), scipy.sparse.eye_array(n, format="csr")
    operators = [rtr.as_operator(rows[end]) for end in ends]

    def misfit(first: Array, second: Array) -> Any:
        return anp.sum((second - first @ measured) ** 2)

    def by_operators(R: Array) -> Any:
        return misfit(*(anp.reshape(S @ anp.reshape(R, (n, 9)), (-1, 3, 3)) for S in operators))

    name, R = f"{n} rotations, `R[j] - R[i] @ M`", rng.standard_normal((n, 3, 3))
    return Spellings(name, lambda R: misfit(R[ends[0]], R[ends[1]]), by_operators, R)


def cases(quick: bool) -> list[Spellings]:
    rng = np.random.default_rng(0)
    sides, counts = ((6,), (60,)) if quick else ((12, 60), (200, 10_000))
    return [
        *(case for n in sides for case in tensor_fits(n, rng)),
        *(springs(n, width, rng) for n in counts for width in (1, 3)),
        *(mesh(n, rng) for n in counts),
        *(rotations(n, rng) for n in counts),
    ]


def _product_at(x: Point, cost: Cost) -> Any:
    linearize = automatic("autograd", cost, x).linearize
    assert linearize is not None
    return linearize(x)[1]


def table(quick: bool) -> str:
    """The least time of a Hessian product, over rounds in which the two take turns."""
    rows = []
    for name, *costs, x in cases(quick):
        products = [_product_at(x, cost) for cost in costs]
        rounds = [
            [timeit.timeit(partial(product, x), number=10) / 10 for product in products]
            for _ in range(2 if quick else 30)
        ]
        ordinary, by_matrices = np.min(rounds, axis=0)
        rows.append([name, f"{1e6 * ordinary:.0f} µs", f"{ordinary / by_matrices:.2f}"])
    return markdown_table(["Cost", "One product", "Over that with `@` or `as_operator`"], rows)
