"""The interface for a `torch.nn.Module`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import torch

from ..arrays.library import TracedError
from ..arrays.structure import Structure
from ..arrays.torch import TorchLibrary
from ..arrays.types import Point, PointOperator
from ..constraints.constraint import Constraint, Limits, limits_of
from ..derivatives import Derivatives
from ..derivatives.given import require_function
from ..derivatives.torch import differentiate
from ..entry.solve import solve
from ..manifolds import Manifold, Product
from ..solver.options import OPTION_NAMES, OptionKeywords
from ..solver.result import Result, State
from ..validation import refuse_unknown
from ..warning import warn
from .closure import Closure, Untrained
from .geometry import default_manifold, named_manifolds
from .parameters import Parameters, frozen

__all__ = ["minimize"]

_KEYWORDS = ("manifolds", "bounds", "constraints", "constraint_tolerance", "preconditioner", "seed")


def minimize(
    module: torch.nn.Module,
    loss: Callable[[], Any],
    manifolds: Mapping[str, Manifold] | None = None,
    *,
    bounds: tuple[Any, Any] | None = None,
    constraints: Constraint | Sequence[Constraint] = (),
    constraint_tolerance: float | None = None,
    preconditioner: PointOperator | None = None,
    seed: int | np.random.Generator | None = None,
    **options: Unpack[OptionKeywords],
) -> Result:
    """Train `module` in place, to a certified local minimizer of `loss`.

    Parameters
    ----------
    module : torch.nn.Module
        It ends at the last accepted point, after an exception too. Frozen parameters, buffers and
        ``.grad`` fields stay as they are.
    loss : callable
        ``loss()`` reads the module and returns a tensor. It must be deterministic. It may also
        be a closure for `torch.optim`: the cost is then the sum of the tensors on which it
        calls `backward`, and only parameters among those calls' `inputs` are trained.
    manifolds : dict, optional
        From names in ``module.named_parameters()`` to manifolds. Each such parameter is first
        moved onto its manifold. The others are Euclidean.
    bounds : (lower, upper), optional
        Each is a number, None, or a dict by the names of some parameters, as in ``({"weight":
        0}, None)``.
    constraints : Constraint or list of Constraint, optional
        A constraint's function takes the point, and may read the module instead.
    constraint_tolerance, preconditioner, seed : optional
        As for `riemannian_rtr.minimize`.
    **options
        Any option of `riemannian_rtr.minimize`.

    Returns
    -------
    Result
        Its point is a dict by the parameters' names, and carries no graph.

    Examples
    --------
    A layer with orthonormal columns that learns to pad its input with zeros:

    >>> import torch
    >>> import riemannian_rtr as rtr
    >>> layer, inputs = torch.nn.Linear(2, 4, bias=False).double(), torch.eye(2).double()
    >>> def loss():
    ...     return ((layer(inputs) - torch.eye(2, 4)) ** 2).sum()
    >>> result = rtr.torch.minimize(layer, loss, {"weight": rtr.manifolds.Stiefel(4, 2)}, seed=0)
    >>> result.success, f"{loss():.6f}"
    (True, '0.000000')
    """
    refuse_unknown(options, (*_KEYWORDS, *OPTION_NAMES))
    if not isinstance(module, torch.nn.Module):
        raise TypeError(f"module must be a torch.nn.Module, not a {type(module).__name__}.")
    if TorchLibrary().is_compiling():
        raise TracedError(TorchLibrary.cannot_be_traced)
    require_function("loss", loss)
    if (callback := options.get("callback")) is not None:
        require_function("callback", callback)
    limits = limits_of(bounds, constraints, constraint_tolerance)
    _warn_of_dropout(module)
    train = partial(_train, module, loss, manifolds, limits, preconditioner, seed, options)
    try:
        return train()
    except Untrained as found:  # which the first evaluation shows
        untrained = found.parameters
    with frozen(untrained):
        return train()


def _train(
    module: torch.nn.Module,
    loss: Callable[[], Any],
    manifolds: Mapping[str, Manifold] | None,
    limits: Limits | None,
    preconditioner: PointOperator | None,
    seed: int | np.random.Generator | None,
    options: OptionKeywords,
) -> Result:
    """Solve for the parameters that require a gradient."""
    chosen = named_manifolds(module, {} if manifolds is None else manifolds)
    parameters = Parameters(module, preferred=chosen)
    variables = parameters.variables
    if chosen.keys() - map(id, variables.values()):
        raise ValueError("manifolds names two parameters that share memory. Name one of them.")
    layers = dict(module.named_modules())
    factors = {
        name: chosen.get(id(p)) or default_manifold(p, layers[name.rpartition(".")[0]])
        for name, p in variables.items()
    }
    callback = options.get("callback")

    def source(like: Point, _: Structure) -> Derivatives:
        cost = parameters.with_scratch_buffers()(Closure(loss, parameters.trained))
        return replace(differentiate(cost, like, parameters), cost_name="loss")

    def observe(state: State) -> object:
        parameters.bind(list(state.point.values()))
        return callback is not None and callback(state)

    result = None
    try:
        with parameters.borrowed():
            result = solve(
                source,
                Product(factors),
                {name: parameter.data for name, parameter in variables.items()},
                preconditioner=preconditioner,
                seed=seed,
                keywords={**options, "callback": observe},
                x0_name="module",
                on_moving=lambda _: None,  # a layer's own initial values are on no manifold
                limits=limits and _on_the_module(limits, parameters),
            )
        return result
    except BaseException as error:
        result = getattr(error, "partial_result", None)
        raise
    finally:
        if result is not None and math.isfinite(result.cost):
            parameters.write(result.point)


def _on_the_module(limits: Limits, parameters: Parameters) -> Limits:
    """The limits with a bound for every parameter, and with functions that may read the module."""

    def completed(limit: Any) -> Any:
        if not isinstance(limit, Mapping):
            return limit
        if unknown := limit.keys() - parameters.variables.keys():
            raise ValueError(
                f"bounds names {[*unknown]}, and {[*parameters.variables]} are trained."
            )
        return {name: limit.get(name) for name in parameters.variables}

    def reading(function: Any) -> Any:
        def at(point: dict[str, Any], *more: Any) -> Any:
            parameters.bind(list(point.values()))
            with parameters.with_scratch_buffers():
                return function(point, *more)

        return None if function is None else at

    constraints = tuple(
        replace(c, fun=reading(c.fun), jacobian=reading(c.jacobian), hessian=reading(c.hessian))
        for c in limits.constraints
    )
    return limits._replace(
        bounds=limits.bounds and tuple(map(completed, limits.bounds)),
        constraints=constraints,
        differentiate=partial(differentiate, binding=parameters),
    )


def _warn_of_dropout(module: torch.nn.Module) -> None:
    for name, layer in module.named_modules():
        if "Dropout" in type(layer).__name__ and layer.training and getattr(layer, "p", 0):
            warn(f"module has active dropout in {name!r}, so loss is random. Call module.eval().")
            return
