"""Derivatives by PyTorch. The gradient's graph is built once per point, then reused."""

from collections.abc import Callable, Sequence
from typing import Any

import torch

from ..arrays.trees import leaves, rebuild
from ..arrays.types import Array, Cost, Operator, Point, Vector
from .fallback import derived
from .source import Derivatives

Bind = Callable[[list[Array]], list[Array]]
"""Loads values into tensors that the cost reads, and returns those tensors."""


def differentiate(cost: Cost, like: Point, bind: Bind | None = None) -> Derivatives:
    """With `bind`, the derivatives are for the tensors that it loads, not for fresh ones."""
    connected = needs_graph = False

    def evaluate(x: Point) -> tuple[list[Array], Any]:
        inputs = [_ordinary(part).detach() for part in leaves(x)]
        inputs = [part.requires_grad_() for part in inputs] if bind is None else bind(inputs)
        return inputs, cost(rebuild(like, inputs))

    def plain_cost(x: Point) -> Any:
        nonlocal needs_graph
        if bind is not None or needs_graph:
            with torch.inference_mode(False), torch.enable_grad():
                value = evaluate(x)[1]
            return value.detach() if isinstance(value, torch.Tensor) else value
        try:
            with torch.no_grad():  # the cost may close over parameters
                return cost(x)
        except RuntimeError as error:
            needs_graph = "require grad" in str(error)  # it takes a derivative itself
            if not needs_graph:
                raise
        return plain_cost(x)

    def record(x: Point, keep_graph: bool) -> tuple[list[Array], list[Array]]:
        nonlocal connected
        # The caller may have turned gradients off, in either way.
        with torch.inference_mode(False), torch.enable_grad():
            inputs, value = evaluate(x)
            if not isinstance(value, torch.Tensor):
                raise TypeError(
                    f"cost returned a {type(value).__name__}, which PyTorch cannot differentiate. "
                    "Compute it with torch operations alone, without float() or .item()."
                )
            gradients = _gradients(value.real.reshape(()), inputs, keep_graph)
            connected |= any(part is not None for part in gradients)
            return inputs, _or_zeros(gradients, inputs)

    def gradient(x: Point) -> Vector:
        return rebuild(like, record(x, keep_graph=False)[1])

    def linearize(x: Point) -> tuple[Vector, Operator]:
        inputs, gradients = record(x, keep_graph=True)
        pull_back = _pull_back(gradients, inputs)

        def product(v: Vector) -> Vector:
            parts = leaves(v)
            if bind is not None:
                bind(leaves(x))  # the graph reads those tensors, and a trial may have moved them
                # A tensor without axes is a point of one entry.
                parts = [part.view(y.shape) for part, y in zip(parts, inputs, strict=True)]
            return rebuild(like, _or_zeros(pull_back(parts), inputs))

        return rebuild(like, [part.detach() for part in gradients]), product

    return derived("torch", plain_cost, gradient, linearize, lambda: not connected)


def _ordinary(tensor: Array) -> Array:
    """A tensor made in inference mode cannot enter a graph, but its copy can."""
    return tensor.clone() if tensor.is_inference() else tensor


def _or_zeros(derivatives: Sequence[Array | None], inputs: Sequence[Array]) -> list[Array]:
    pairs = zip(inputs, derivatives, strict=True)
    return [torch.zeros_like(x) if derivative is None else derivative for x, derivative in pairs]


def _gradients(value: Array, inputs: list[Array], create_graph: bool) -> Sequence[Array | None]:
    """Those of a number. Unlike `backward`, it writes to no `.grad` field."""
    if not getattr(value, "requires_grad", False):
        return [None] * len(inputs)
    return torch.autograd.grad(
        value, inputs, retain_graph=True, create_graph=create_graph, allow_unused=True
    )


def _pull_back(
    outputs: list[Array], inputs: list[Array]
) -> Callable[[list[Array]], Sequence[Array | None]]:
    """The vector–Jacobian product.

    Hooks put the vector into the backward pass of a sum. Passed as `grad_outputs`, it would make
    PyTorch import SymPy, which takes several times as long as a small solve.
    """
    vector: list[Array] = []
    total: Any = 0
    with torch.inference_mode(False), torch.enable_grad():
        for i, output in enumerate(outputs):
            if output.requires_grad:
                seed = output.view_as(output)
                seed.register_hook(lambda ones, i=i: vector[i].to(ones))
                total = total + seed.sum().real

    def product(parts: list[Array]) -> Sequence[Array | None]:
        vector[:] = parts
        return _gradients(total, inputs, create_graph=False)

    return product
