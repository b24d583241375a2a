"""The interface to an array library."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .types import Array, Operator, Scalar


class TracedError(TypeError):
    """The solver itself was called inside a transformation."""


class ArrayLibrary(ABC):
    """A namespace `xp` of the array API standard, and the operations it lacks."""

    name: str
    xp: Any
    cannot_be_traced = ""
    """Tells a user why the solver does not run inside the library's transformations."""
    numerical_errors: tuple[type[Exception], ...] = (ArithmeticError, ValueError)
    """What a computation raises when it breaks down; NumPy's LinAlgError is a ValueError."""

    def dot(self, u: Array, v: Array) -> Scalar:
        """The real Frobenius inner product, left on the device."""
        return self.xp.sum(self.real_product(u, v))

    def dots(self, u: Array, v: Array, axis: int) -> Array:
        """Real inner products along one axis, which is kept with length 1."""
        return self.xp.sum(self.real_product(u, v), axis=axis, keepdims=True)

    def real_product(self, u: Array, v: Array) -> Array:
        """Re(ū v), entry by entry."""
        return (u.conj() * v).real if self.is_complex(u) else u * v

    def adjoint(self, a: Array) -> Array:
        """The conjugate transpose of each matrix in a stack."""
        return a.mT.conj() if self.is_complex(a) else a.mT

    def matmul(self, a: Array, b: Array) -> Array:
        """AB for each pair of matrices in two stacks."""
        return a @ b

    def gram(self, a: Array, b: Array) -> Array:
        """AᴴB for each pair of matrices in two stacks."""
        return self.adjoint(a) @ b

    def eye(self, like: Array) -> Array:
        """The identity with the size, dtype and device of a square matrix."""
        return self.xp.eye(like.shape[-1], dtype=like.dtype)

    def constant(self, values: Array, like: Array) -> Array:
        """A small NumPy array in the type and dtype of `like`, ready to be combined with it."""
        return self.converter(like)(values)

    @abstractmethod
    def expm(self, a: Array) -> Array:
        """The exponential of each matrix in a stack."""

    @abstractmethod
    def is_complex(self, array: Array) -> bool: ...

    @abstractmethod
    def floating_copy(self, value: Any, *, complex: bool = False) -> Array:
        """A fresh array of at least single precision, tied to no graph."""

    @abstractmethod
    def converter(self, like: Array) -> Callable[[Any], Array]:
        """A function that gives its argument the type, dtype and device of `like`."""

    @abstractmethod
    def copy(self, array: Array) -> Array:
        """An array that later changes to `array` do not reach."""

    @abstractmethod
    def normal(self, rng: np.random.Generator, like: Array) -> Array:
        """An isotropic Gaussian array, drawn where `like` lives."""

    def is_traced(self, tree: Any) -> bool:
        """Whether an array in `tree` belongs to a transformation, and so has no value yet."""
        return False

    def is_compiling(self) -> bool:
        """Whether a transformation is under way, which may reach operations on values too."""
        return False

    def usual_promotion(self) -> AbstractContextManager[None]:
        """A context in which dtypes and ranks mix as in NumPy, whatever the user has set."""
        return nullcontext()

    def is_differentiated(self, array: Array) -> bool:
        """Whether the library may be recording derivatives of what is computed from `array`."""
        return False

    def detached(self, array: Array) -> Array:
        """The same values, as a constant for differentiation."""
        return array

    def to_second_order(self, array: Array, where: Array = True) -> Array:
        """The same values, for a formula that has only two right derivatives `where` this holds.

        A library through which we offer a third derivative makes that NaN.
        """
        return array

    def is_better_on_host(self, array: Array) -> bool:
        """Whether the solver's own arithmetic on such arrays is faster in NumPy."""
        return False

    def to_host(self, array: Array) -> Array:
        """The same values as a NumPy array."""
        return np.asarray(array)

    def while_loop(self, goes_on: Callable[[Any], Any], step: Operator, state: Any) -> Any:
        """Apply `step` to the state while `goes_on` holds, in a form that can be traced."""
        while goes_on(state):
            state = step(state)
        return state

    def fetch(self, scalars: Sequence[Scalar]) -> list[float]:
        """Bring several scalars to the host in one transfer."""
        return [float(scalar) for scalar in scalars]

    def is_sharded(self, array: Array) -> bool:
        """Whether `array` lies on several devices."""
        return False

    def spans_processes(self, array: Array) -> bool:
        """Whether other processes hold parts of `array`, and so run the same solve."""
        return False

    def gather(self, values: Array) -> Array:
        """A small host array from every process, stacked along a new first axis."""
        return np.asarray(values)[None]
