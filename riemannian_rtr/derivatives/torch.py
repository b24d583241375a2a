"""Derivatives by PyTorch. The gradient's graph is built once per point, then reused."""

from collections.abc import Callable, Sequence
from typing import Any

import torch

from ..arrays.trees import leaves, rebuild
from ..arrays.types import Array, Cost, Operator, Point, Vector
from .fallback import derived
from .source import Derivatives


class Binding:
    """Chooses the tensors that stand for a point in the graph. As it is, it makes fresh ones."""

    def bind(self, values: Sequence[Array]) -> list[Array]:
        """Tensors that hold these values, followed by any that share entries with them."""
        return [value.requires_grad_() for value in values]

    def collect(self, derivatives: list[Array]) -> list[Array]:
        """The derivative for each value, from that for each tensor."""
        return derivatives


_FRESH = Binding()


def differentiate(cost: Cost, like: Point, binding: Binding = _FRESH) -> Derivatives:
    """The derivatives of a cost at points shaped as `like`."""
    connected, needs_graph = False, binding is not _FRESH
    shapes = [part.shape for part in leaves(like)]

    def bound(x: Point) -> list[Array]:
        return binding.bind([_ordinary(part).detach() for part in leaves(x)])

    def shaped(tensors: Sequence[Array]) -> list[Array]:
        """A parameter without axes is a point of one entry."""
        return [a if a.shape == s else a.reshape(s) for a, s in zip(tensors, shapes, strict=False)]

    def collected(derivatives: Sequence[Array | None], inputs: list[Array]) -> list[Array]:
        pairs = zip(inputs, derivatives, strict=True)
        dense = [torch.zeros_like(x) if d is None else d.to_dense() for x, d in pairs]
        return shaped(binding.collect(dense))

    def evaluate(x: Point) -> tuple[list[Array], Any]:
        inputs = bound(x)
        return inputs, cost(rebuild(like, shaped(inputs)))

    def plain_cost(x: Point) -> Any:
        nonlocal needs_graph
        if needs_graph:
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
            return inputs, collected(gradients, inputs)

    def gradient(x: Point) -> Vector:
        return rebuild(like, record(x, keep_graph=False)[1])

    def linearize(x: Point) -> tuple[Vector, Operator]:
        inputs, gradients = record(x, keep_graph=True)
        pull_back = _pull_back(gradients, inputs)

        def product(v: Vector) -> Vector:
            if binding is not _FRESH:
                bound(x)  # the graph reads those tensors, and a trial may have moved them
            return rebuild(like, collected(pull_back(leaves(v)), inputs))

        return rebuild(like, [part.detach() for part in gradients]), product

    return derived("torch", plain_cost, gradient, linearize, lambda: not connected)


def _ordinary(tensor: Array) -> Array:
    """A tensor made in inference mode cannot enter a graph, but its copy can."""
    return tensor.clone() if tensor.is_inference() else tensor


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
