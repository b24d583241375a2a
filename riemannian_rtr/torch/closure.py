"""A closure for `torch.optim` as a cost."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch.overrides import TorchFunctionMode

from ..arrays.types import Point


class Untrained(Exception):
    """The closure leaves these parameters out of the `inputs` of every call of `backward`."""

    def __init__(self, parameters: list[torch.Tensor]) -> None:
        self.parameters = parameters


class _Term(NamedTuple):
    """The number whose gradient one call of `backward` adds, and the parameters that get none."""

    value: torch.Tensor
    left_out: list[torch.Tensor]


class Closure(TorchFunctionMode):
    """The loss as a cost: the sum of the tensors on which it calls `backward`, or else its value.

    That sum is what PyTorch's optimizers minimize. The calls are skipped, since they would free the
    graph. Intercepting them is slow, so it stops after an evaluation that makes none.
    """

    def __init__(self, loss: Callable[[], Any], parameters: Sequence[torch.Tensor]) -> None:
        super().__init__()
        self._loss, self._parameters, self._calls_backward = loss, parameters, True
        self._terms: list[_Term] = []

    def __call__(self, _: Point) -> Any:
        if not self._calls_backward:
            return self._loss()
        with self:
            self._terms = []
            value = self._loss()
        terms, self._terms = self._terms, []
        self._calls_backward = bool(terms)
        return _total(terms) if terms else value

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function not in (torch.Tensor.backward, torch.autograd.backward):
            return function(*args, **kwargs)
        outputs, weights = _listed(args[0]), kwargs.get("gradient", kwargs.get("grad_tensors"))
        weights = [None] * len(outputs) if weights is None else _listed(weights)
        inputs = kwargs.get("inputs")
        named = set(map(id, (inputs is not None and _listed(inputs)) or self._parameters))
        left_out = [p for p in self._parameters if id(p) not in named]
        for output, weight in zip(outputs, weights, strict=True):
            if weight is None and output.numel() != 1:
                raise ValueError(f"loss calls backward() on a tensor of shape {[*output.shape]}.")
            weighted = output if weight is None else (weight.detach().conj() * output).real
            self._terms.append(_Term(weighted.sum(), left_out))
        return None


def _total(terms: list[_Term]) -> Any:
    """The sum of the terms, if the calls of `backward` add up to its gradient."""
    left_out = [set(map(id, term.left_out)) for term in terms]
    if untrained := [p for p in terms[0].left_out if all(id(p) in ids for ids in left_out)]:
        raise Untrained(untrained)
    for value, others in terms:
        if others and value.requires_grad:
            slopes = torch.autograd.grad(value, others, retain_graph=True, allow_unused=True)
            if any(slope is not None for slope in slopes):
                raise ValueError(
                    "loss calls backward(inputs=…) without a parameter that this tensor depends on "
                    "and that another call trains, so it has no single cost. Give the calls the "
                    "same inputs."
                )
    return sum(term.value for term in terms)


def _listed(tensors: Any) -> list[Any]:
    if isinstance(tensors, Mapping):
        return list(tensors.values())
    return [tensors] if isinstance(tensors, torch.Tensor) else list(tensors)
