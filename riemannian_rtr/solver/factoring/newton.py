"""Newton's step for a small dense matrix that the user gave, without a product or a subspace."""

import math

import numpy as np

from ..iterate import Iterate
from ..model import LocalModel
from ..subproblem.steps import Step
from ..subproblem.tcg import InnerStop
from .cholesky import definite_solver

_LARGEST = 100
"""The dimension up to which a factorization costs less than a brief CG."""


def has_small_given_matrix(model: LocalModel) -> bool:
    """Whether the user gave the model's Hessian as a small dense matrix, and it is unscaled."""
    return isinstance(model.matrix, np.ndarray) and model.dim <= _LARGEST


def newton_step(here: Iterate, model: LocalModel, shift: float) -> Step | None:
    """The Newton step; None without such a matrix, or if the shift leaves it indefinite."""
    if not has_small_given_matrix(model):
        return None
    here.problem.count_a_factorization()
    if (solve := definite_solver(model.matrix, shift)) is None:
        return None
    v = model.vectors.conform(-solve(model.gradient), "hess")
    norm, decrease = model.norm(v), -model.inner(v, model.gradient) / 2
    step = Step(v, norm, decrease, 0.0, InnerStop.RESIDUAL, 1, 0 * v, norm, is_factored=True)
    return step if 0 < decrease < math.inf else None
