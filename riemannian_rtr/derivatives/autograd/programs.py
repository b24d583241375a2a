"""Differentiates a trace twice, and keeps the generated code for later traces of the same form."""

from itertools import compress
from typing import Any, NamedTuple

from autograd.tracer import getval

from ..cache import ProgramCache
from . import direct, verification
from .algebra import ONE, Sum
from .code import Code, generate
from .graph import Node, Stage
from .hook import are_autograds_functions, is_autograds_rule, label_of, rule_of, watching
from .matrices import is_symmetric
from .rules import Translator
from .trace import Call, Trace


class _Program(NamedTuple):
    code: Code
    constant_bytes: int
    rules: dict[Any, Any]
    """The rule of differentiation that each of its operations had."""


_CACHED_BYTES = 1_000_000
"""The most bytes of constants in code that is kept beyond its run."""
_CACHE: ProgramCache[_Program] = ProgramCache()


def cached(trace: Trace) -> Code | None:
    """The code of an earlier trace of this form, if it is still kept and its rules still hold."""
    program = _CACHE.get(trace.key)
    if program is None or any(rule_of(p) is not rule for p, rule in program.rules.items()):
        return None
    return program.code


def compiled(trace: Trace, x: direct.Parts) -> Code:
    """New code for the derivatives. It raises `NotImplementedError` if none can be trusted."""
    primitives = {primitive for primitive, _, _ in trace.operations}
    if not (trace.is_complete and are_autograds_functions(primitives)):
        raise NotImplementedError("A user's function may read anything, so autograd must call it.")
    _require_autograds_rules(primitives)
    v = verification.direction_at(x)
    program, watched = _generated(trace, x, v)
    if verification.check_at_a_generic_point(program.code, trace, x, v):
        if program.constant_bytes <= _CACHED_BYTES:
            _CACHE.put(trace.key, program)
    # A term that vanishes at x may not in another run, so code that passes only here is not kept.
    elif not verification.check(program.code, x, trace.data, v, watched):
        raise NotImplementedError("The derivatives are not finite, so the code cannot be checked.")
    return program.code


def _generated(
    trace: Trace, x: direct.Parts, v: direct.Parts
) -> tuple[_Program, verification.Expected]:
    """Watch autograd form Hv. Returns the code, and what autograd itself has computed."""
    translator, inputs, costs = Translator(), list[Node](), list[Any]()
    with watching(translator) as watched:

        def entered(value: Any, stage: Stage = Stage.POINT) -> Any:
            node, label = translator.input(value, stage)
            inputs.append(node)
            return watched(value, label)

        def function(parts: direct.Parts) -> Any:
            costs.append(label_of(cost := trace.replay(parts, data, Call.rewritten)))
            translator.simplifies = True
            # A watched factor of 1 makes the whole backward pass watched, from its first step.
            return cost * watched(cost.dtype.type(1), Sum({ONE: 1}, (), cost.dtype))

        point, data = list(map(entered, x)), list(map(entered, trace.data))
        translator.algebra.symmetric.update(
            compress(inputs[len(x) :], map(is_symmetric, trace.data))
        )
        gradient, product = direct.linearize(function, point)
        result = product(*[entered(part, Stage.VECTOR) for part in v])
    _require_autograds_rules(translator.primitives)  # the backward pass has brought in more
    nodes = [translator.node(label_of(a)) for a in (*costs, *gradient, *result)]
    guards, split = translator.algebra.guards, -len(v)
    code, constant_bytes = generate(
        inputs[:split], inputs[split:], guards, nodes[:split], nodes[split:]
    )
    rules = {primitive: rule_of(primitive) for primitive in translator.primitives}
    values = ([getval(part) for part in parts] for parts in (gradient, result))
    return _Program(code, constant_bytes, rules), verification.Expected(trace.value, *values)


def _require_autograds_rules(primitives: set[Any]) -> None:
    if not all(is_autograds_rule(rule_of(primitive)) for primitive in primitives):
        raise NotImplementedError("A user's rule may read anything, so it must run at each point.")
