"""Random costs that mix reductions, indexing, broadcasting and contractions of any shapes.

`python -m tests.derivatives.random_programs 20000` compares that many with plain autograd.
"""

import math
import sys
from unittest import mock

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.builtins import tuple as traced_tuple

from riemannian_rtr.derivatives import automatic
from riemannian_rtr.derivatives.autograd import selection

LARGEST = 400


def choose(rng, options):
    return options[rng.integers(len(options))]


def some_axes(rng, ndim):
    axes = [int(i) - ndim * int(rng.integers(2)) for i in rng.permutation(ndim)]
    return choose(rng, [None, axes[0], tuple(axes[: rng.integers(1, ndim + 1)])]) if ndim else None


def reduction(rng, a, b):
    function = choose(rng, [anp.sum, anp.sum, anp.mean, anp.var])
    axis, keepdims = some_axes(rng, a.ndim), bool(rng.integers(2))
    return lambda a, b: function(a, axis=axis, keepdims=keepdims)


def indexing(rng, a, b):
    if not a.ndim:
        raise IndexError("autograd cannot index a number")
    count = choose(rng, [(3,), (5,), (2, 2)])

    def part(n):
        mask = np.arange(n) >= rng.integers(n)
        picks = rng.integers(-n, n, count)
        slices = [
            slice(None),
            slice(None),
            slice(int(rng.integers(n)), None),
            slice(None, None, -1),
        ]
        return choose(rng, [int(rng.integers(-n, n)), *slices, picks, picks, picks.tolist(), mask])

    parts = [part(n) for n in a.shape]
    start, stop = sorted(rng.integers(a.ndim + 1, size=2))
    parts = choose(rng, [parts, parts[:stop], [*parts[:start], ..., *parts[stop:]]])
    if rng.random() < 0.2:
        parts.insert(rng.integers(len(parts) + 1), None)
    if rng.random() < 0.1:
        parts = [np.arange(math.prod(a.shape[:2])).reshape(a.shape[:2]) % 3 == 0]
    # autograd reads a bare list of lists as one array, and NumPy did not always.
    index = parts[0] if len(parts) == 1 and not isinstance(parts[0], list) else tuple(parts)
    return lambda a, b: a[index]


def arithmetic(rng, a, b):
    is_alike = a.dtype == b.dtype  # some of autograd's rules warn of a real and a complex operand
    return choose(
        rng,
        [
            lambda a, b: a + b,
            lambda a, b: 2 * a - b,
            lambda a, b: a * b,
            lambda a, b: a / (2 + anp.real(b) ** 2),
            lambda a, b: a @ b / 3,
            lambda a, b: anp.dot(a, b) / 3 if is_alike else a,
            lambda a, b: anp.inner(a, b) / 3 if is_alike else a,
            lambda a, b: anp.outer(anp.ravel(a), anp.ravel(b)) if is_alike else a,
            lambda a, b: anp.concatenate([a, b]) if is_alike else a,
            lambda a, b: anp.stack([a, b], axis=-1) if is_alike else a,
        ],
    )


def with_data(rng, a, b):
    shape = [choose(rng, [n, 1]) if n > 1 else choose(rng, [1, 3]) for n in a.shape]
    shape = choose(rng, [shape, shape[1:], [2, *shape]])
    c = rng.uniform(-1, 1, shape).astype(np.finfo(a.dtype).dtype)
    c = choose(rng, [c, c, 0 * c, 0 * c + 1, c > 0])
    return choose(rng, [lambda a, b: a * c, lambda a, b: c - a, lambda a, b: c * a + a])


def elementwise(rng, a, b):
    function = choose(rng, [anp.sin, anp.negative, anp.conj, lambda a: a**2, lambda a: a / 3 + 1])
    return lambda a, b: function(a)


def rearrangement(rng, a, b):
    order, axis = [int(i) for i in rng.permutation(a.ndim)], int(rng.integers(a.ndim + 1))
    shape = [a.shape[i] for i in order]
    return choose(
        rng,
        [
            lambda a, b: anp.transpose(a, order),
            lambda a, b: a.T,
            lambda a, b: anp.swapaxes(a, -1, -2),
            lambda a, b: anp.reshape(a, shape),
            lambda a, b: anp.ravel(a),
            lambda a, b: anp.squeeze(a),
            lambda a, b: anp.expand_dims(a, axis),
            lambda a, b: anp.repeat(a, 2, axis) if a.ndim else a,
            lambda a, b: anp.roll(a, 1, axis),
            lambda a, b: anp.cumsum(a, axis) / 3 if a.ndim else a,
        ],
    )


def einsum(rng, a, b):
    sizes, terms = {}, []
    count = rng.integers(1, 5)
    for operand in [a, b, a, b][:count]:
        term = ""
        for n in operand.shape:
            fitting = [c for c in sizes if sizes[c] == n and c not in term]
            letter = (
                choose(rng, fitting) if fitting and rng.random() < 0.7 else chr(97 + len(sizes))
            )
            sizes[letter], term = n, term + letter
        terms.append(term)
    output = "".join(rng.permutation(list(sizes))[: rng.integers(4)])
    subscripts = ",".join(terms) + choose(rng, ["->" + output] * 3 + [""])
    scale, optimize = math.prod(sizes.values()), bool(rng.integers(2))
    if scale > 100 * LARGEST:
        raise ValueError
    return lambda a, b: (
        anp.einsum(subscripts, *[a, b, a, b][:count], optimize=optimize) / scale**0.5
    )


def tensordot(rng, a, b):
    count = rng.integers(min(a.ndim, b.ndim) + 1)
    axes = [[int(i) for i in rng.permutation(c.ndim)[:count]] for c in (a, b)]
    axes = choose(rng, [axes, axes, int(count)])
    return lambda a, b: anp.tensordot(a, b, axes) / 3


KINDS = [reduction, indexing, arithmetic] * 2 + [
    *(with_data, elementwise, rearrangement, einsum, tensordot)
]


def random_cost(rng, x):
    """A cost of points like x. Each step reads mostly the latest results."""
    values, steps = list(x), []
    for _ in range(rng.integers(2, 9)):
        for _ in range(20):
            i, j = (max(0, len(values) - rng.geometric(share)) for share in (0.6, 0.3))
            try:
                step = choose(rng, KINDS)(rng, values[i], values[j])
                value = step(values[i], values[j])
            except (TypeError, ValueError, IndexError):  # the shapes do not fit
                continue
            if value.size <= LARGEST and value.ndim <= 4 and abs(value).max() < 10:
                values.append(value)
                steps.append((step, i, j))
                break
    ends = [-1, *rng.integers(len(values), size=2)]
    # A weight may be one number, since then the backward pass starts from a broadcast.
    real = np.finfo(x[0].dtype).dtype
    weights = [choose(rng, [1, rng.uniform(1, 2, values[k].shape).astype(real)]) for k in ends]
    powers = rng.integers(1, 4, len(ends)).tolist()

    def cost(x):
        values = [x[0], x[1]]
        for step, i, j in steps:
            values.append(step(values[i], values[j]))
        terms = zip(ends, weights, powers, strict=True)
        total = sum(anp.sum(anp.real(w * values[k] ** p)) for k, w, p in terms)
        return total + anp.sum(anp.real(anp.sin(x[0]))) + anp.sum(anp.real(anp.sin(x[1])))

    return cost


def assert_program_has_autograds_derivatives(seed):
    """They must come from generated code, so that its own check hides no fault."""
    rng = np.random.default_rng(seed)
    dtype = choose(rng, ["f8", "f8", "f4", "c16"])
    shapes = [rng.choice([1, 2, 3, 3, 4], rng.integers(1, 4)) for _ in range(2)]

    def draw():
        units = [1, 0.5j] if dtype == "c16" else [1, 0]
        return tuple((rng.uniform(-1, 1, (*shape, 2)) @ units).astype(dtype) for shape in shapes)

    cost = random_cost(rng, x := draw())
    gradient = autograd.grad(lambda parts: cost(traced_tuple([parts[0], parts[1]])))
    derivatives = automatic("autograd", cost, x)
    with (
        mock.patch("riemannian_rtr.derivatives.autograd.direct", None),
        mock.patch.object(selection, "_FEWEST_ENTRIES", choose(rng, [1, 1, LARGEST])),
    ):
        for point in choose(rng, [x, tuple(0 * part for part in x)]), draw():
            v, (pull_back, expected) = draw(), autograd.make_vjp(gradient)(point)
            derivatives.cost(point)
            found, product = derivatives.linearize(point)
            for ours, theirs in (found, expected), (product(v), pull_back(v)):
                size = max(1, *(abs(part).max() for part in theirs))
                for a, b in zip(ours, theirs, strict=True):
                    atol = size * (1e-3 if dtype == "f4" else 1e-10)
                    np.testing.assert_allclose(a, np.conj(b), rtol=0, atol=atol, err_msg=f"{seed=}")


if __name__ == "__main__":
    for seed in range(int(sys.argv[1])):
        assert_program_has_autograds_derivatives(seed)
