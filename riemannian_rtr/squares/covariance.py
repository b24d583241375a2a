"""The covariance s²(JᵀJ)⁺ of a fit, and the entries of the point that the data leave open."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, issparse

from ..arrays.sparse import LARGEST_DENSE, factors_if_definite
from ..arrays.types import Array
from ..margins import FEW_ROUNDINGS, MANY_ROUNDINGS, NEGLIGIBLE
from ..solver.factoring.prices import MOST_ENTRIES
from ..warning import warn

LARGEST_COVARIANCE = 5000
"""The most entries of a point whose covariance is formed. It then takes 200 MB."""
LARGEST_ERRORS = 30_000
"""The largest dimension for standard errors. With a sparse J, each takes a solve."""
_EPS = float(np.finfo(float).eps)
_POWERS = 3
"""The steps of inverse iteration that leave only the null space of a random vector."""


class Sensitivity(NamedTuple):
    """All that the covariance depends on. It is part of a result's pickle."""

    jacobian: Any
    """J in orthonormal coordinates of the tangent space, dense or sparse."""
    basis: Any
    """The flat ambient vector of each coordinate, as the columns of a sparse matrix."""
    squares: float
    """The weighted sum of the squared residuals."""
    error: float
    """The relative error of J's columns."""


class Spread(NamedTuple):
    """The variances, or the whole covariance, for s = 1."""

    values: Array
    is_open: Array
    """A mask of the entries that a change of no residual can move."""
    rank: int | None
    """That of J; None if it is deficient, by an unknown number."""


def standard_errors(fit: Sensitivity) -> Array:
    """Those of the flat point; inf where an entry is not determined."""
    variances, is_open = _scaled(fit, _spread(fit, is_whole=False), "Their errors are inf.")
    return np.where(is_open, np.inf, np.sqrt(abs(variances)))


def covariance(fit: Sensitivity) -> Array:
    """That of the flat point."""
    consequence = "The covariance leaves those directions out, and understates the errors."
    return _scaled(fit, _spread(fit, is_whole=True), consequence)[0]


def _scaled(fit: Sensitivity, spread: Spread, consequence: str) -> tuple[Array, Array]:
    """The values times s², with a warning of all that the data do not tell."""
    (count, dim), (values, is_open, rank) = fit.jacobian.shape, spread
    if is_open.any():
        ways = "some directions" if rank is None else f"{dim - rank} of {dim} directions"
        warn(
            f"{is_open.sum()} of {is_open.size} entries of the point are not determined: the "
            f"residuals do not change in {ways}, as with a free gauge or a redundant parameter. "
            f"{consequence} Fix such parameters, or add residuals that do."
        )
    if (spare := count - (dim if rank is None else rank)) > 0:
        return values * (fit.squares / spare), is_open
    warn(f"The noise is not determined, since the fit can match all {count} residuals exactly.")
    return np.full_like(values, np.inf), is_open


def _spread(fit: Sensitivity, *, is_whole: bool) -> Spread:
    (count, dim), J = fit.jacobian.shape, fit.jacobian
    sizes = np.asarray(abs(J).max(axis=0).toarray() if issparse(J) else abs(J).max(axis=0)).ravel()
    # With columns of one size, the rank does not depend on the variables' units.
    units = diags_array(1 / np.where(sizes > 0, sizes, 1.0))
    if issparse(J) and (dim > LARGEST_DENSE or count * dim > MOST_ENTRIES):
        return _by_a_factor(J @ units, fit.basis @ units, is_whole)
    J = J @ units
    J = J.toarray() if issparse(J) else J
    _, values, axes = np.linalg.svd(np.linalg.qr(J, mode="r"))
    least = max(fit.error, MANY_ROUNDINGS * _EPS) * values.max(initial=0)
    rank = int((values > least).sum())
    root, null = units @ (axes[:rank].T / values[:rank]), units @ axes[rank:].T
    # The null space is known only to about the error of J, and an entry must move by its root.
    is_open = _squares(fit.basis @ null) > least * _squares(fit.basis @ units)
    if is_whole and rank < dim:  # the pseudo-inverse has no part along the null space
        null = np.linalg.qr(null)[0]
        root = root - null @ (null.T @ root)
    root = fit.basis @ root
    return Spread(root @ root.T if is_whole else _squares(root), is_open, rank)


def _by_a_factor(J: Any, basis: Any, is_whole: bool) -> Spread:
    """From a sparse factor of JᵀJ + δI, where δ is at the level of rounding."""
    normal, dim = (J.T @ J).tocsc(), J.shape[1]
    shift = FEW_ROUNDINGS * _EPS * float(normal.diagonal().max() or 1.0)
    while (factors := factors_if_definite(normal, shift)) is None:
        shift *= FEW_ROUNDINGS
    solve = factors.solve
    null = np.random.default_rng(0).standard_normal((dim, 4))
    for _ in range(_POWERS):
        null = shift * solve(null)
    is_open = _squares(basis @ null) > MANY_ROUNDINGS * math.sqrt(_EPS) * _squares(basis) / dim
    if is_whole and is_open.any():
        raise ValueError(
            f"{is_open.sum()} of {is_open.size} entries of the point are not determined, as with "
            "a free gauge, and the pseudo-inverse would be too large to form. Fix such parameters."
        )
    rank, basis = None if is_open.any() else dim, csr_array(basis)
    if is_whole:
        return Spread(basis @ solve(basis.T.toarray()), is_open, rank)
    variances, width = np.zeros(basis.shape[0]), max(1, int(NEGLIGIBLE * MOST_ENTRIES / dim))
    for first in range(0, dim if not is_open.all() else 0, width):
        block = eye_array(dim, min(width, dim - first), k=-first)
        variances += ((basis @ block) * (basis @ solve(block.toarray()))).sum(axis=1)
    return Spread(variances, is_open, rank)


def _squares(matrix: Any) -> Array:
    """The squared norm of each row."""
    return (matrix * matrix).sum(axis=1)
