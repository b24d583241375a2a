"""An iterate outside a run, for tests of the solver's parts."""

import numpy as np

from riemannian_rtr.arrays.trees import map_leaves
from riemannian_rtr.derivatives import source_of
from riemannian_rtr.derivatives.given import given as derivatives_given
from riemannian_rtr.manifolds.shared.geometry import Geometry
from riemannian_rtr.modeling.containers import flattened_start
from riemannian_rtr.modeling.manifold_problem import ManifoldProblem
from riemannian_rtr.solver.iterate import Iterate
from riemannian_rtr.solver.scale import Scale


def iterate(manifold, x, cost=lambda x: 0.0, linearize=None):
    linearize = linearize or (lambda x: (map_leaves(lambda a: 0 * a, x), lambda v: v))
    names = ["euclidean_gradient", "euclidean_hessian", "riemannian_gradient", "riemannian_hessian"]
    derivatives = derivatives_given(cost, linearize=linearize, **dict.fromkeys(names))
    start = flattened_start(Geometry(manifold), x)
    problem = ManifoldProblem(start, source_of(cost, derivatives, jit=True))
    return Iterate.at(problem, np.random.default_rng(0), start.point, 0.0, Scale())
