"""
A fit through an ODE solver
===========================

A population grows until it fills its habitat. Its model is an Equinox module, whose floating
fields are the unknowns. diffrax integrates it with adaptive steps, which JAX can differentiate
only in forward mode.
"""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize

import riemannian_rtr as rtr


class Growth(eqx.Module):
    rate: float
    capacity: float

    def __call__(self, t, population, args):
        return self.rate * population * (1 - population / self.capacity)


def logistic(t, rate, capacity):
    return capacity / (1 + (capacity - 1) * np.exp(-rate * t))


times = np.linspace(0, 10, 20)
counts = logistic(times, 0.8, 50) + np.random.default_rng(0).normal(size=20)


def misfit(model):
    path = diffrax.diffeqsolve(
        diffrax.ODETerm(model),
        diffrax.Tsit5(),
        t0=0.0,
        t1=10.0,
        dt0=0.1,
        y0=1.0,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(rtol=1e-8, atol=1e-8),
        adjoint=diffrax.ForwardMode(),
        throw=False,
    ).ys
    return jnp.sum((path - counts) ** 2), path


with jax.enable_x64(True):
    fit = rtr.jax.minimize(misfit, None, Growth(1.0, 30.0), has_aux=True, autodiff="forward")
found = [float(fit.point.rate), float(fit.point.capacity)]
print(fit.success, found)

# %%
# The check: this equation has a solution in closed form, which SciPy fits.

assert fit.success
np.testing.assert_allclose(
    found, scipy.optimize.curve_fit(logistic, times, counts, [1, 30])[0], 1e-5
)

plt.plot(times, counts, "o", label="counted")
plt.plot(times, np.asarray(fit.aux), label="fitted")
plt.xlabel("time")
plt.ylabel("population")
plt.legend()
plt.show()
