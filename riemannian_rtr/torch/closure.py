"""A closure for `torch.optim` as a cost."""

from collections.abc import Callable
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from ..arrays.types import Point


class Closure(TorchFunctionMode):
    """The loss as a cost: the sum of the tensors on which it calls `backward`, or else its value.

    That sum is what PyTorch's optimizers minimize. The calls are skipped, since they would free the
    graph. Intercepting them is slow, so it stops after an evaluation that makes none.
    """

    def __init__(self, loss: Callable[[], Any]) -> None:
        super().__init__()
        self._loss, self._calls_backward = loss, True
        self._terms: list[torch.Tensor] = []

    def __call__(self, _: Point) -> Any:
        if not self._calls_backward:
            return self._loss()
        with self:
            self._terms = []
            value = self._loss()
        terms, self._terms = self._terms, []
        self._calls_backward = bool(terms)
        return sum(terms) if terms else value

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if function not in (torch.Tensor.backward, torch.autograd.backward):
            return function(*args, **kwargs)
        outputs, weights = _listed(args[0]), kwargs.get("gradient", kwargs.get("grad_tensors"))
        weights = [None] * len(outputs) if weights is None else _listed(weights)
        for output, weight in zip(outputs, weights, strict=True):
            if weight is None and output.numel() != 1:
                raise ValueError(f"loss calls backward() on a tensor of shape {[*output.shape]}.")
            self._terms.append((output if weight is None else weight.detach() * output).sum())
        return None


def _listed(tensors: Any) -> list[Any]:
    return [tensors] if isinstance(tensors, torch.Tensor) else list(tensors)
