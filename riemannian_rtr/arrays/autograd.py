"""The boxes in which autograd holds NumPy arrays while it differentiates."""

import math
from types import SimpleNamespace
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import JVPNode, VJPNode, primitive, register_notrace

from .library import ArrayLibrary
from .numpy import NumpyLibrary
from .types import Array

_TAYLOR_DEGREE = 12
"""Of the exponential. Its remainder is below rounding for a matrix of norm up to 1/4."""

# Unlike `getval`, a primitive shows a trace that the cost has read a value.
_value_of = primitive(np.asarray)
for _node in (VJPNode, JVPNode):
    register_notrace(_node, _value_of)


class AutogradLibrary(NumpyLibrary):
    """NumPy without its shortcuts, since a box has few of an array's methods."""

    _standard_names = ("atan2", anp.arctan2), ("asinh", anp.arcsinh), ("concat", anp.concatenate)
    xp: Any = SimpleNamespace(**vars(anp) | dict(_standard_names))
    dot, dots, gram = ArrayLibrary.dot, ArrayLibrary.dots, ArrayLibrary.gram

    def real_product(self, u: Array, v: Array) -> Array:
        return anp.real(anp.conj(u) * v) if self.is_complex(u) else u * v

    def adjoint(self, a: Array) -> Array:
        transposed = anp.swapaxes(a, -1, -2)
        return anp.conj(transposed) if self.is_complex(a) else transposed

    def is_differentiated(self, array: Array) -> bool:
        return True

    def detached(self, array: Array) -> Array:
        return _value_of(array)

    def expm(self, a: Array) -> Array:
        # autograd has no rule for SciPy's, so this one scales, sums a series, and squares.
        squarings = max(0, math.frexp(abs(_value_of(a)).sum(axis=-1).max())[1] + 2)
        a, result = a / 2.0**squarings, self.eye(a)
        for k in range(_TAYLOR_DEGREE, 0, -1):
            result = self.eye(a) + a @ result / k
        for _ in range(squarings):
            result = result @ result
        return result
