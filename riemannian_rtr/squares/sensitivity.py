"""The whole Jacobian at the end of a fit, for its covariance."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..arrays.sparse import LARGEST_DENSE
from ..margins import FEW_ROUNDINGS
from ..modeling.manifold_problem import ManifoldProblem
from ..solver.factoring.frame import Unusable, frame_at
from ..solver.factoring.jacobian import Columns, Jacobian
from ..solver.factoring.nodes import Nodes
from ..solver.factoring.prices import MOST_ENTRIES, frame_size
from ..solver.iterate import Iterate
from ..solver.scale import Scale
from .cost import Values
from .covariance import LARGEST_ERRORS, Sensitivity


def sensitivity_at(problem: ManifoldProblem, values: Values) -> Sensitivity | str:
    """That at a point; or else the reason why there is none."""
    nodes, dim, r = Nodes(problem, values.point), problem.dim, values.residuals
    if dim > LARGEST_ERRORS or frame_size(nodes) > MOST_ENTRIES:
        return f"with {dim} variables it would be too large to form"
    here = Iterate.at(problem, np.random.default_rng(0), values.point, values.cost, Scale())
    if here.whole.gauss_newton is None:
        return "the Jacobian is not finite at the point, or the library cannot form its products"
    try:
        jacobian = Jacobian(here, frame_at(here, nodes))
        J = _whole_matrix(jacobian)
    except Unusable:
        return "no basis of the tangent space was found at the point"
    if J is None:
        return f"the Jacobian of {r.size} × {dim} is not sparse, and would be too large to form"
    if not np.isfinite(J.sum()):
        return "the Jacobian is not finite at the point"
    basis = csr_array(eye_array(dim) if jacobian.basis is None else jacobian.basis)
    if problem.box is not None:
        (free,) = nodes.free(problem.box.fixed()).nonzero()
        J, basis = J[:, free], basis[:, free]
    error = max(FEW_ROUNDINGS * problem.eps, problem.derivatives.gradient_error)
    return Sensitivity(J, basis, float(r @ values.weighted(r)), error)


def _whole_matrix(jacobian: Jacobian) -> Any:
    dim, nodes = jacobian.nodes.dim, jacobian.nodes
    if (given := jacobian.given()) is not None:
        return given
    if dim <= LARGEST_DENSE and dim * jacobian.size <= MOST_ENTRIES:
        return jacobian.dense()
    pattern = jacobian.pattern()  # which needs to hold at this point alone
    if pattern is None or pattern.hubs.any():
        return None
    return jacobian.sparse(Columns.of(pattern.completed(None), nodes, jacobian.group_sizes()))
