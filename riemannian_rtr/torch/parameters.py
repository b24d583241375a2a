"""Lends the solver's arrays to a module, and leaves all else in it as it was."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import torch

from ..arrays.types import Array
from ..derivatives.torch import Binding
from .ties import ties_among

_PRECISIONS = (torch.float32, torch.float64, torch.complex64, torch.complex128)


class Parameters(Binding):
    """The parameters that require a gradient, as the tensors that a cost reads.

    Of several that share their entries, one is a variable: one in `preferred`, or the largest.
    """

    def __init__(self, module: torch.nn.Module, preferred: Collection[int]) -> None:
        self._module = module
        trained = {name: p for name, p in module.named_parameters() if p.requires_grad}
        if not trained:
            raise ValueError("module has no parameter that requires a gradient.")
        for name, p in trained.items():
            if p.dtype not in _PRECISIONS:
                raise TypeError(f"module has {name!r} in {p.dtype}. Call module.float().")
            if p.layout is not torch.strided or (0 in p.stride() and not p.is_contiguous()):
                raise TypeError(f"module has {name!r} sparse or expanded. Make it a dense copy.")
        fixed = {name: p for name, p in module.named_parameters() if name not in trained}
        ranked = sorted(trained.items(), key=lambda a: (id(a[1]) not in preferred, -a[1].numel()))
        ties = ties_among(dict(ranked), fixed | dict(module.named_buffers()))
        self.variables = {name: p for name, p in trained.items() if name not in ties}
        position = {name: i for i, name in enumerate(self.variables)}
        self._tied = [
            (trained[name], position[owner], places) for name, (owner, places) in ties.items()
        ]
        self.trained = list(trained.values())
        self._with_buffers = [layer for layer in module.modules() if _buffers_of(layer)]

    def bind(self, values: Sequence[Array]) -> list[Array]:
        # In place, so that views follow. Through `data`, so that the graph at the current point
        # counts no edit: it is valid again once that point is bound.
        for parameter, value in zip(self.variables.values(), values, strict=False):
            parameter.data.copy_(value.detach().reshape(parameter.shape))
        others = super().bind(values[len(self.variables) :])  # the multipliers of constraints
        return [*self.variables.values(), *others, *(parameter for parameter, _, _ in self._tied)]

    def collect(self, derivatives: list[Array]) -> list[Array]:
        count = len(derivatives) - len(self._tied)
        for (_, owner, places), derivative in zip(self._tied, derivatives[count:], strict=True):
            derivatives[owner] = derivatives[owner].put(places, derivative, accumulate=True)
        return derivatives[:count]

    @contextmanager
    def with_scratch_buffers(self) -> Iterator[None]:
        """The module holds copies of its buffers, so that no forward pass leaves a trace."""
        saved = [(layer, dict(_buffers_of(layer).items())) for layer in self._with_buffers]
        copies = {id(b): b if b is None else b.clone() for _, own in saved for b in own.values()}
        try:
            for layer, own in saved:
                for name, buffer in own.items():
                    _buffers_of(layer)[name] = copies[id(buffer)]
            yield
        finally:
            for layer, own in saved:
                for name, buffer in own.items():
                    _buffers_of(layer)[name] = buffer

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Afterwards each parameter has its values and its `.grad` back."""
        values = [parameter.detach().clone() for parameter in self.variables.values()]
        gradients = [(p, p.grad) for p in self._module.parameters()]
        try:
            for parameter, gradient in gradients:  # a closure may zero it in place
                parameter.grad = None if gradient is None else gradient.clone()
            with self.with_scratch_buffers():
                yield
        finally:
            self.bind(values)
            for parameter, gradient in gradients:
                parameter.grad = gradient

    def write(self, point: Mapping[str, Array]) -> None:
        """Copy a point into the parameters, as an edit that graphs will notice."""
        with torch.no_grad():
            for name, parameter in self.variables.items():
                parameter.copy_(point[name].reshape(parameter.shape))


@contextmanager
def frozen(parameters: Collection[torch.Tensor]) -> Iterator[None]:
    """These trained parameters require no gradient for a while."""
    try:
        for parameter in parameters:
            parameter.requires_grad_(False)
        yield
    finally:
        for parameter in parameters:
            parameter.requires_grad_(True)


def _buffers_of(layer: torch.nn.Module) -> Any:
    """A layer's own buffers by name. No public method lists those that are still None."""
    return layer._buffers  # noqa: SLF001
