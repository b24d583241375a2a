"""The estimate of the Hessian's row norms."""

import numpy as np
import pytest

from riemannian_rtr.manifolds import Euclidean
from riemannian_rtr.solver.scaling import rows
from tests.support.iterates import iterate


def last_norm(curvature, slope):
    """The estimate for the last of 30 independent variables, which all stand at 4."""
    diagonal, gradient = np.append(np.ones(29), curvature), np.full(30, slope)
    here = iterate(
        Euclidean(30), np.full(30, 4.0), linearize=lambda x: (gradient, lambda v: diagonal * v)
    )
    return rows.estimate(here.with_scale(curvature=1.0))[-1]


def test_a_zero_row_takes_its_slope_over_its_size():
    assert last_norm(curvature=0.0, slope=1e-3) == pytest.approx(1e-3 / 4)


def test_a_row_whose_squares_underflow_does_not_take_its_slope():
    assert last_norm(curvature=1e-200, slope=1e-3) < 1e-190
