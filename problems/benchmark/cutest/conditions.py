"""A check of the optimality conditions that shares nothing with any solver."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

from ...harness.case import Array

FEASIBLE = 1e-6
ACTIVE = 1e-5
"""An inequality this near its limit may have a multiplier."""
STATIONARY = 1e-4
"""On the Lagrangian's gradient, over the cost's or 1."""
CONVEX = 1e-4
"""On the reduced Hessian's negative eigenvalues, over the Hessian's norm or 1."""


def are_met(p: Any, x: Array) -> bool:
    """Whether x is feasible and stationary, with no negative curvature on the active set."""
    gradient, (normals, curvatures) = p.grad(x), _active_constraints(p, x)
    if not (p.maxcv(x) <= FEASIBLE and np.isfinite(normals).all() and np.isfinite(gradient).all()):
        return False
    lengths = np.linalg.norm(normals, axis=1).clip(1e-300)
    directions = normals / lengths[:, None]
    y, residual = scipy.optimize.nnls(directions.T, -gradient, maxiter=10_000)
    tangents = scipy.linalg.null_space(directions)
    hessian = np.nan_to_num(p.hess(x) + np.tensordot(y / lengths, curvatures, 1))
    least = np.linalg.eigvalsh(tangents.T @ hessian @ tangents).min(initial=0)
    is_stationary = residual <= STATIONARY * max(1.0, float(np.linalg.norm(gradient)))
    return bool(is_stationary and least >= -CONVEX * max(1.0, float(np.linalg.norm(hessian, 2))))


def _active_constraints(p: Any, x: Array) -> tuple[Array, Array]:
    """The gradients and Hessians of those at their limits. An equality is two inequalities."""
    n, identity = x.size, np.eye(x.size)
    groups = [
        (x - p.xu, identity, None),
        (p.xl - x, -identity, None),
        (p.aub @ x - p.bub, p.aub, None),
        (p.cub(x), p.jcub(x), np.array(p.hcub(x))),
    ]
    for sign in (1, -1):
        groups.append((0 * p.beq, sign * p.aeq, None))
        groups.append((0 * p.ceq(x), sign * p.jceq(x), sign * np.array(p.hceq(x))))
    normals, curvatures = [np.zeros((1, n))], [np.zeros((1, n, n))]
    for slack, rows, hessians in groups:
        hessians = np.zeros((slack.size, n, n)) if hessians is None else hessians
        normals.append(rows.reshape(-1, n)[slack >= -ACTIVE])
        curvatures.append(hessians.reshape(-1, n, n)[slack >= -ACTIVE])
    return np.concatenate(normals), np.concatenate(curvatures)
