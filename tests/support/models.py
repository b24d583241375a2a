"""Dense quadratic models and small costs with known answers."""

import numpy as np
from hypothesis import strategies as st

import riemannian_rtr as rtr
from riemannian_rtr.arrays.vectors import vectors_like
from riemannian_rtr.manifolds import Euclidean
from riemannian_rtr.solver.model import LocalModel
from riemannian_rtr.solver.subproblem.start import start_at_noise

PAPER_METHOD = {"certify": False, "recycle": False, "residual_floor": False}
seeds = st.integers(0, 2**32 - 1)


def with_spectrum(eigenvalues, rng):
    basis = np.linalg.qr(rng.standard_normal((len(eigenvalues),) * 2))[0]
    return (basis * eigenvalues) @ basis.T


def symmetric(n, seed=0):
    a = np.random.default_rng(seed).standard_normal((n, n))
    return (a + a.T) / 2


def dense_model(H, g, preconditioner=None):
    return LocalModel(
        gradient=g,
        gradient_norm=np.linalg.norm(g),
        hessian=Counted(lambda v: H @ v),
        inner=lambda u, v: float(u @ v),
        reproject=lambda v: v,
        random_vector=lambda rng: rng.standard_normal(g.size),
        vectors=vectors_like(g),
        dim=g.size,
        differences=None,
        preconditioner=preconditioner,
    )


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, *args):
        self.calls += 1
        return self.function(*args)


def solve_diagonal(diagonal, x0, **options):
    """Minimize ½ Σ dᵢxᵢ²."""
    return rtr.minimize(
        lambda x: 0.5 * x @ (diagonal * x),
        Euclidean(diagonal.size),
        x0,
        linearize=lambda x: (diagonal * x, lambda v: diagonal * v),
        **{"seed": 0, **options},
    )


def noisy_start(model, shift, noise, rng):
    b = model.random_direction(rng)
    return start_at_noise(
        model, shift, noise, b, None if model.preconditioner else model.hessian(b)
    )


def certified(*problem, **options):
    """The result of `minimize`, which must be certified."""
    result = rtr.minimize(*problem, **{"seed": 0, **options})
    assert result.status is rtr.Status.CERTIFIED, result.message
    return result


NEVER_BY_CHANCE = {"failure_probability": 1e-9}
"""For a test of many saddles. At the default, the certificate may pass one in a thousand."""
