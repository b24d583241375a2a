import autograd.numpy as np

import riemannian_rtr as rtr

t = np.linspace(0, 3e-6, 20)  # seconds
volts = 5e3 * np.exp(-2e6 * t)


def misfit(b):
    return np.sum((b[0] * np.exp(-b[1] * t) - volts) ** 2)


result = rtr.minimize(misfit, rtr.manifolds.Euclidean(2), [1.0, 1e5], seed=0)
print(result.success, "{:.4g} {:.4g}".format(*result.point))  # True 5000 2e+06
result = rtr.minimize(misfit, rtr.manifolds.Euclidean(2), [1.0, 1e5], x_scale=[1e3, 1e6], seed=0)
print(result.success, "{:.4g} {:.4g}".format(*result.point))  # True 5000 2e+06
