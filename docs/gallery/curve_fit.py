"""
A curve fit with error bands
============================

A spectral line on a background, in raw units: hertz and watts. The covariance of the parameters
gives a band in which the true curve should lie.
"""

import autograd.numpy as np
import matplotlib.pyplot as plt
import scipy.optimize
from autograd import jacobian

import riemannian_rtr as rtr


def line(b, frequency):
    height, centre, width, background = b
    return height / (1 + ((frequency - centre) / width) ** 2) + background


truth = np.array([4e-12, 1.4204e9, 6e4, 1e-12])
frequency = np.linspace(1.4200e9, 1.4208e9, 40)
power = line(truth, frequency) + 3e-13 * np.random.default_rng(0).normal(size=40)

start = [1e-12, 1.4203e9, 1e5, 0.0]
fit = rtr.least_squares(
    lambda b: line(b, frequency) - power,
    rtr.manifolds.Euclidean(4),
    start,
    bounds=(0, None),
    seed=0,
)
errors = fit.standard_errors()
for name, value, error in zip(
    ("height", "centre", "width", "background"), fit.point, errors, strict=True
):
    print(f"{name:>10}  {value:.7g} ± {error:.2g}")

# %%
# The check: SciPy finds the same errors, once the problem is centred and scaled for it.

units, offset = np.array([1e-12, 1e5, 1e5, 1e-12]), np.array([0, 1.4204e9, 0, 0])
scaled = (frequency - offset[1]) / 1e5, power / 1e-12
_, covariance = scipy.optimize.curve_fit(
    lambda f, *b: line(b, f), *scaled, (truth - offset) / units
)
assert fit.success
assert np.allclose(errors / units, np.sqrt(covariance.diagonal()), rtol=1e-3)

fine = np.linspace(frequency[0], frequency[-1], 300)
curve, slopes = line(fit.point, fine), jacobian(line)(fit.point, fine)
band = 2 * np.sqrt(np.sum(slopes @ fit.covariance() * slopes, axis=1))
plt.fill_between(fine, curve - band, curve + band, alpha=0.3, label="two standard errors")
plt.plot(fine, curve, label="fit")
plt.plot(fine, line(truth, fine), "--", color="grey", label="truth")
plt.plot(frequency, power, "k.")
plt.gca().set(xlabel="frequency (Hz)", ylabel="power (W)")
plt.legend()
plt.show()
