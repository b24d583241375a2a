"""The same Euclidean problem through each of the three interfaces."""

import numpy as np
import pymanopt
import pytest
import scipy.optimize

import riemannian_rtr as rtr
from riemannian_rtr.pymanopt import RandomizedTrustRegions
from riemannian_rtr.scipy import trust_rtr


def through_minimize(f, g, h, x0, **options):
    manifold = rtr.manifolds.Euclidean(np.size(x0))
    return rtr.minimize(
        f, manifold, x0, euclidean_gradient=g, euclidean_hessian=h, seed=0, **options
    )


def through_pymanopt(f, g, h, x0, **options):
    manifold = pymanopt.manifolds.Euclidean(np.size(x0))
    decorate = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        decorate(lambda x: f(x)),
        euclidean_gradient=decorate(lambda x: g(x)),
        euclidean_hessian=h and decorate(lambda x, v: h(x, v)),
    )
    result = RandomizedTrustRegions(verbosity=0, seed=0, **options).run(problem, initial_point=x0)
    assert result.stopping_criterion.endswith(result.full_result.message)
    assert ("min grad norm" in result.stopping_criterion) == result.success
    return result.full_result


def through_scipy(f, g, h, x0, **options):
    options = {"seed": 0, **options}
    result = scipy.optimize.minimize(f, x0, jac=g, hessp=h, method=trust_rtr, options=options)
    assert result.success == result.full_result.success == (result.status == 0)
    return result.full_result


every_interface = pytest.mark.parametrize(
    "solve", [through_minimize, through_pymanopt, through_scipy]
)
