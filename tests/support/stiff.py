"""Ill-conditioned costs with known minimizers, and a look at whether a run has factored."""

import autograd.numpy as anp
import numpy as np
import scipy.sparse
import scipy.sparse.linalg


def factorizations(result):
    return result.history[-1].factorizations


def laplacian(n):
    """That of a string with fixed ends. Its condition number is about 0.4·n²."""
    return scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsc()


def string(n, xp=anp, convert=np.asarray):
    """The energy of a loaded string, in real or complex arrays, and its minimizer."""
    load = np.sin(7 * np.linspace(0, 1, n)) / n**2
    force = convert(load)

    def energy(x):
        stretch = xp.concatenate([x[:1], x[1:] - x[:-1], x[-1:]])
        return xp.real(xp.sum(stretch * xp.conj(stretch)) / 2 - xp.sum(force * x))

    return energy, scipy.sparse.linalg.spsolve(laplacian(n), load)
