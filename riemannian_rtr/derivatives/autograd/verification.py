"""Compares generated code with plain autograd, before the code is used or kept."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import eye_array

from ...arrays import NUMPY
from ...arrays.types import Array
from ..operator import ConstantOperator
from ..source import TRACING_ERRORS
from . import direct
from .code import Code
from .direct import Parts
from .matrices import is_symmetric
from .trace import Call, Trace

_DISTANCES = (0.2, 1e-3)
"""How far a generic point is from the true one, relative to each entry. The second is for a cost
with a narrow domain, or for a rule that branches."""
_MOST_COPIED = 100_000
"""The most entries of data that are moved. Larger data stay as they are, unless all are zero."""
_ROUNDINGS = 1e3
"""The rounding errors of its terms that a derivative may have, where those cancel."""
_MULTIPLE = 0.6
"""The code gets this times autograd's vector, which shows a term that was frozen as a constant."""


class Expected(NamedTuple):
    """What plain autograd gives at one point, for one vector."""

    cost: Any
    gradient: Parts
    product: Parts

    def is_finite(self) -> bool:
        return all(np.isfinite(a).all() for a in (self.cost, *self.gradient, *self.product))


def direction_at(x: Parts) -> Parts:
    """A random vector, on which no term of the product vanishes."""
    rng = np.random.default_rng(0)
    return [NUMPY.normal(rng, part) for part in x]


def check_at_a_generic_point(code: Code, trace: Trace, x: Parts, v: Parts) -> bool:
    """`check` near x and the data, where no term vanishes. False if there is no such point.

    At a start of zeros, or with weights of zero, wrong code would pass.
    """
    for point, data in _generic_points(trace, x):
        expected = _by_autograd(trace, point, data, v)
        if expected is not None and check(code, point, data, v, expected):
            return True
    return False


@np.errstate(all="ignore")
def check(code: Code, x: Parts, data: list[Any], v: Parts, expected: Expected) -> bool:
    """Raise `NotImplementedError` if the code is wrong. False if this point cannot tell."""
    results = code(*x, *data)
    first = next(results, None) if expected.is_finite() else None
    if first is None:
        return False
    cost, *gradient = first
    product = [part / _MULTIPLE for part in next(results)(*(_MULTIPLE * part for part in v))]
    eps = max(float(np.finfo(a.dtype).eps) for a in (cost, *x))
    # The sizes of the terms that may cancel in each.
    length, curvature = _norm(*x), _norm(*expected.product) / (_norm(*v) or 1.0)
    slope = _norm(*expected.gradient) + curvature * length
    for name, ours, theirs, terms in (
        ("cost", [cost], [expected.cost], slope * length),
        ("gradient", gradient, expected.gradient, slope),
        ("product", product, expected.product, (curvature + slope / (length or 1.0)) * _norm(*v)),
    ):
        for a, b in zip(ours, theirs, strict=True):
            allowed = eps**0.5 * _norm(b) + _ROUNDINGS * eps * terms
            if np.shape(a) != np.shape(b) or not _norm(a - b) <= allowed:
                raise NotImplementedError(f"The generated {name} is not autograd's.")
    return True


def _by_autograd(trace: Trace, x: Parts, data: list[Any], v: Parts) -> Expected | None:
    """None outside the domain of the cost."""
    function = partial(trace.replay, data=data, apply=Call.rewritten)
    try:
        with np.errstate(all="ignore"):
            cost = trace.replay(x, data, Call.as_written)  # before the tape takes its memory
            gradient, product = direct.linearize(function, x)
            return Expected(cost, gradient, product(*v))
    except TRACING_ERRORS:
        return None


def _generic_points(trace: Trace, x: Parts) -> Iterator[tuple[Parts, list[Any]]]:
    rng, structural = np.random.default_rng(1), trace.structural_data()
    moves = [_should_move(a, i in structural) for i, a in enumerate(trace.data)]
    for distance in _DISTANCES:
        pairs = zip(trace.data, moves, strict=True)
        data = [_moved(a, distance, rng) if move else a for a, move in pairs]
        yield [_moved(part, distance, rng) for part in x], data


def _should_move(a: Any, is_structural: bool) -> bool:
    """Whether one of the data should get other entries, and would keep its role with them."""
    if isinstance(a, ConstantOperator):
        return not (a @ np.cos(np.arange(a.shape[1]))).any()
    if not isinstance(a, np.ndarray) or (a.size > _MOST_COPIED and a.any()):
        return False
    return a.dtype.kind in "fc" or not is_structural


def _moved(a: Any, distance: float, rng: np.random.Generator) -> Any:
    """Like a in type, signs and symmetry, but without zeros or equal entries where that can be."""
    if isinstance(a, ConstantOperator):
        return ConstantOperator(eye_array(*a.shape, dtype=a.dtype))
    shares = rng.uniform(0.25, 1, np.shape(a))
    if a.dtype.kind not in "fc":  # a mask gets entries of both kinds, and other integers no zeros
        return np.asarray(shares > 0.5 if a.dtype == bool else np.where(a, a, 1), a.dtype)
    if is_symmetric(a):
        shares = (shares + shares.T) / 2
    if a.dtype.kind == "c":
        shares = shares * np.exp(1j * rng.uniform(0, 1, a.shape))
    sizes = abs(a[np.isfinite(a) & (a != 0)])
    zero = distance * shares * (np.exp(np.log(sizes).mean()) if sizes.size else 1.0)
    # Towards zero, so that a point stays within a ball or a simplex.
    return np.asarray(np.where(a == 0, zero, a * (1 - distance * shares)), a.dtype)


def _norm(*parts: Array) -> float:
    """The largest modulus of an entry, which unlike a sum of squares cannot overflow."""
    return max(float(np.max(abs(part), initial=0)) for part in parts)
