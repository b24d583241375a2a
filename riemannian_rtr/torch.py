"""The interface for a `torch.nn.Module`."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from .arrays.structure import Structure
from .arrays.types import Array, Point, PointOperator
from .derivatives import Derivatives
from .derivatives.given import require_function
from .derivatives.torch import differentiate
from .entry.solve import solve
from .manifolds import ComplexEuclidean, Euclidean, Manifold, Product
from .solver.options import OPTION_NAMES, OptionKeywords
from .solver.result import Result, State
from .solver.validation import refuse_unknown
from .warning import warn

__all__ = ["minimize"]

_PRECISIONS = (torch.float32, torch.float64, torch.complex64, torch.complex128)


def minimize(
    module: torch.nn.Module,
    loss: Callable[[], Any],
    manifolds: Mapping[str, Manifold] | None = None,
    *,
    preconditioner: PointOperator | None = None,
    seed: int | np.random.Generator | None = None,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Train `module` in place, to a certified local minimizer of `loss`.

    Parameters
    ----------
    module : torch.nn.Module
        It ends at the last good point, after an exception too. Frozen parameters, buffers
        and ``.grad`` fields stay as they are.
    loss : function without arguments
        Reads the module, as a closure for `torch.optim` does. It must be deterministic.
    manifolds : dict, optional
        From names in ``module.named_parameters()`` to manifolds. A parameter is first moved
        onto its manifold. Those that are not named are Euclidean.
    preconditioner, seed, **options
        As for `riemannian_rtr.minimize`. Points are dicts by the parameters' names.
    """
    refuse_unknown(options, ("manifolds", "preconditioner", "seed", *OPTION_NAMES))
    if not isinstance(module, torch.nn.Module):
        raise TypeError(f"module must be a torch.nn.Module, not a {type(module).__name__}.")
    require_function("loss", loss)
    trained = _Parameters(module)
    manifold = Product(trained.manifolds({} if manifolds is None else manifolds))
    _warn_of_dropout(module)
    callback = options.get("callback")
    if callback is not None:
        require_function("callback", callback)

    def source(like: Point, _: Structure) -> Derivatives:
        derivatives = differentiate(_WithoutBackward(loss), like, trained.load)
        return replace(derivatives, cost_name="loss")

    def observe(state: State) -> object:
        trained.load(list(state.point.values()))
        return callback is not None and callback(state)

    result = None
    try:
        result = solve(
            source,
            manifold,
            trained.values,
            preconditioner=preconditioner,
            seed=seed,
            keywords={**options, "callback": observe},
            x0_name="module",
            on_moving=lambda _: None,  # a layer's own initial values are on no manifold
        )
        return result
    except BaseException as error:
        result = getattr(error, "partial_result", None)
        raise
    finally:
        reached = result is not None and math.isfinite(result.cost)
        trained.finish(result.point if result is not None and reached else None)


class _Parameters:
    """Those that are trained. During the run they borrow the solver's arrays."""

    def __init__(self, module: torch.nn.Module) -> None:
        self._module = module
        self._trained = {name: p for name, p in module.named_parameters() if p.requires_grad}
        if not self._trained:
            raise ValueError("module has no parameter that requires a gradient.")
        for name, parameter in self._trained.items():
            if parameter.dtype not in _PRECISIONS:
                raise TypeError(f"module has {name!r} in {parameter.dtype}. Call module.float().")
        self.values = {name: p.data for name, p in self._trained.items()}
        self._buffers = [(buffer, buffer.clone()) for buffer in module.buffers()]
        self._gradients = [(p, p.grad) for p in module.parameters()]

    def manifolds(self, named: Mapping[str, Manifold]) -> dict[str, Manifold]:
        if not isinstance(named, Mapping):
            raise TypeError(f"manifolds must be a dict from parameters' names, not {named!r}.")
        everything = dict(self._module.named_parameters(remove_duplicate=False))
        for name in named:
            if name not in everything:
                nearest = difflib.get_close_matches(str(name), everything, n=3, cutoff=0)
                raise ValueError(f"manifolds names {name!r}, which module lacks. It has {nearest}.")
            if not everything[name].requires_grad:
                raise ValueError(f"manifolds names {name!r}, which is frozen.")
        chosen = {id(everything[name]): manifold for name, manifold in named.items()}
        return {name: chosen.get(id(p)) or _flat(p) for name, p in self._trained.items()}

    def load(self, values: list[Array]) -> list[Array]:
        # Rebinding, unlike writing in place, leaves the graph at the current point valid.
        for (name, parameter), value in zip(self._trained.items(), values, strict=True):
            parameter.data = value.view(self.values[name].shape)
        return list(self._trained.values())

    def finish(self, point: Mapping[str, Array] | None) -> None:
        """Give each its own storage back, with the values of `point` if there is one."""
        with torch.no_grad():
            for name, parameter in self._trained.items():
                parameter.data = self.values[name]
                if point is not None:
                    parameter.copy_(point[name].view(parameter.shape))
            # Running statistics have also seen the trial points, some of them far away.
            for buffer, saved in self._buffers:
                buffer.copy_(saved)
        for parameter, gradient in self._gradients:
            parameter.grad = gradient


def _flat(parameter: torch.Tensor) -> Manifold:
    return (ComplexEuclidean if parameter.is_complex() else Euclidean)(*parameter.shape or (1,))


class _WithoutBackward(TorchFunctionMode):
    """The loss as a cost. A closure for `torch.optim` calls `backward`, which would free the graph.

    Only a loss that is seen to call it runs under this mode after the first time.
    """

    def __init__(self, loss: Callable[[], Any]) -> None:
        super().__init__()
        self._loss, self._calls_backward = loss, True

    def __call__(self, _: Point) -> Any:
        if not self._calls_backward:
            return self._loss()
        self._calls_backward = False
        with self:
            return self._loss()

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (torch.Tensor.backward, torch.autograd.backward):
            self._calls_backward = True
            return None
        return function(*args, **(kwargs or {}))


def _warn_of_dropout(module: torch.nn.Module) -> None:
    for name, layer in module.named_modules():
        if "Dropout" in type(layer).__name__ and layer.training and getattr(layer, "p", 0):
            warn(f"module has active dropout in {name!r}, so loss is random. Call module.eval().")
            return
