"""A traced function as a flat list of steps, apart from the data that it closes over.

Two closures of one function have equal keys, so they can share what was compiled.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from ...arrays.jax import zero_up_to_order
from ...arrays.types import Array

_MOST_SCALARS = 100
"""The most scalars that become arguments, since each slows every call. Others are part of the
key."""
_CUSTOM_RULES = ("custom_jvp_call", "custom_vjp_call")


class _Step(NamedTuple):
    primitive: Any
    parameters: dict[str, Any]
    context: Any
    reads: tuple[int, ...]
    writes: tuple[int, ...]
    has_effects: bool


class _Opaque(Exception):
    """A parameter holds data or Python code, which no key can stand for."""


class Program:
    """Values live in numbered slots. `data` goes beside the program, and is not part of it."""

    def __init__(self, traced: ClosedJaxpr, separates_data: bool) -> None:
        self.data: list[Array] = []
        self.data_slots: list[int] = []
        self.has_rules = False
        """Whether a custom derivative was left out, so that the steps cannot be differentiated."""
        self._separates, self._steps = separates_data, list[_Step]()
        self._fixed: dict[int, Any] = {}
        self._types: list[Any] = []
        self._key: list[Hashable] | None = []
        self.inputs = [self._slot(variable.aval) for variable in traced.jaxpr.invars]
        self.outputs = self._add(traced, self.inputs)

    @classmethod
    def of(cls, function: Callable[..., Any], *examples: Any, separates_data: bool = True) -> Self:
        return cls(jax.make_jaxpr(function)(*examples), separates_data)

    @property
    def key(self) -> Hashable | None:
        """Equal for equal programs. None if that cannot be told."""
        if self._key is None:
            return None
        return tuple(self._key), tuple(self._types), tuple(self.data_slots), tuple(self.outputs)

    def reached_from(self, slots: Iterable[int]) -> set[int]:
        reached = set(slots)
        for step in self._steps:
            if not reached.isdisjoint(step.reads):
                reached.update(step.writes)
        return reached

    def shared_with(self, varying: set[int], outputs: Iterable[int]) -> list[int]:
        """The computed slots outside `varying` that the steps within it, or `outputs`, read."""
        read = {slot for step in self._steps if varying & set(step.writes) for slot in step.reads}
        return sorted(read.union(outputs) - varying - set(self.data_slots) - self._fixed.keys())

    def function(
        self, inputs: Sequence[int], outputs: Sequence[int], with_effects: bool = False
    ) -> Callable[..., list[Array]]:
        """From the values of `inputs` to those of `outputs`. It refers to no data."""
        fixed, given, needed, steps = self._fixed, set(inputs), set(outputs), list[_Step]()
        absent = self.reached_from(set(self.inputs) - given) if with_effects else set()
        for step in reversed(self._steps):
            acts = with_effects and step.has_effects and absent.isdisjoint(step.reads)
            if acts or not needed.isdisjoint(set(step.writes) - given):
                steps.append(step)
                needed.update(step.reads)

        def evaluate(*arguments: Array) -> list[Array]:
            values = fixed | dict(zip(inputs, arguments, strict=True))
            for primitive, parameters, context, reads, writes, _ in reversed(steps):
                with context.manager:
                    value = primitive.bind(*(values[slot] for slot in reads), **parameters)
                results = value if primitive.multiple_results else [value]
                values.update(zip(writes, results, strict=True))
            return [values[slot] for slot in outputs]

        return evaluate

    def _add(self, traced: ClosedJaxpr, arguments: Sequence[int]) -> list[int]:
        program = traced.jaxpr
        slots = dict(zip(program.invars, arguments, strict=True))
        for variable, value in zip(program.constvars, traced.consts, strict=True):
            slots[variable] = self._constant(value, variable.aval, True)

        def read(atom: Any, may_vary: bool = True) -> int:
            if not isinstance(atom, Literal):
                return int(slots[atom])
            may_vary &= np.asarray(atom.val).dtype.kind in "fc" and len(self.data) < _MOST_SCALARS
            return self._constant(atom.val, atom.aval, may_vary or np.size(atom.val) > 1)

        for equation in program.eqns:
            name, parameters = equation.primitive.name, equation.params
            # XLA turns a known exponent into multiplications.
            reads = [read(atom, name != "pow") for atom in equation.invars]
            key = _key_or_none(parameters)
            inner = parameters.get("call_jaxpr", parameters.get("jaxpr") if name == "jit" else None)
            if isinstance(inner, ClosedJaxpr) and (key is None or name != "jit"):
                self.has_rules |= name in _CUSTOM_RULES and not _is_of_third_order(inner)
                writes = self._add(inner, reads)
            else:
                writes = [self._slot(variable.aval) for variable in equation.outvars]
                step = equation.primitive, parameters, equation.ctx, tuple(reads), tuple(writes)
                self._steps.append(_Step(*step, bool(equation.effects)))
                self._describe(key and (equation.primitive, key, equation.ctx, *reads))
            slots.update(zip(equation.outvars, writes, strict=True))
        return [read(atom) for atom in program.outvars]

    def _slot(self, kind: Any) -> int:
        self._types.append(kind)
        return len(self._types) - 1

    def _constant(self, value: Any, kind: Any, may_vary: bool) -> int:
        slot = self._slot(kind)
        # As constants, data would be copied into each executable and would fix it to one problem.
        if may_vary and self._separates:
            self.data.append(value)
            self.data_slots.append(slot)
        else:
            self._fixed[slot] = value
            self._describe((slot, np.asarray(value).tobytes()))
        return slot

    def _describe(self, entry: Hashable | None) -> None:
        if entry is None or self._key is None:
            self._key = None
        else:
            self._key.append(entry)


def _is_of_third_order(rule: ClosedJaxpr) -> bool:
    """Whether it is our own rule, which changes neither a gradient nor a Hessian."""
    return bool(rule.jaxpr.debug_info.func_name == zero_up_to_order.fun.__name__)


def key_of_values(program: Jaxpr) -> Hashable | None:
    """Equal for programs that compute the same, whatever their derivatives. None if unknown."""
    return _key_or_none({"program": program}, ignores_rules=True)


def _key_or_none(parameters: dict[str, Any], ignores_rules: bool = False) -> Hashable | None:
    try:
        return _key(tuple(parameters.items()), ignores_rules)
    except _Opaque:
        return None


def _key(value: Any, ignores_rules: bool) -> Hashable:
    if isinstance(value, tuple | list):
        return type(value), *(_key(part, ignores_rules) for part in value)
    if isinstance(value, ClosedJaxpr):
        if value.consts:
            raise _Opaque
        value = value.jaxpr
    if isinstance(value, Jaxpr):
        return _key_of_program(value, ignores_rules)
    is_code = callable(value) and not isinstance(value, jax.sharding.Mesh)
    if is_code or type(value).__name__ == "WrappedFun" or isinstance(value, np.ndarray | jax.Array):
        raise _Opaque
    # Other objects are compared by identity, which says nothing of what they hold.
    if not isinstance(value, Hashable) or not _is_jaxs_or_plain(type(value)):
        raise _Opaque
    return type(value), value


def _is_jaxs_or_plain(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("builtins", "numpy", "jax", "jaxlib")


def _key_of_program(program: Jaxpr, ignores_rules: bool) -> Hashable:
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return atom.aval, np.asarray(atom.val).tobytes()
        return atom.aval, numbers.setdefault(atom, len(numbers))

    def parameters(equation: Any) -> Hashable:
        if ignores_rules and equation.primitive.name in _CUSTOM_RULES:
            return _key(equation.params["call_jaxpr"], ignores_rules)
        return _key(tuple(equation.params.items()), ignores_rules)

    arguments = tuple(map(name, (*program.constvars, *program.invars)))
    equations = tuple(
        (e.primitive, parameters(e), e.ctx, *map(name, (*e.invars, *e.outvars)))
        for e in program.eqns
    )
    return arguments, equations, tuple(map(name, program.outvars))
