"""
A mean of covariances
=====================

The Karcher mean has the least sum of squared geodesic distances to the data. Unlike the
arithmetic mean, it does not swell: its determinant is the geometric mean of theirs.
"""

import matplotlib.pyplot as plt
import numpy as np

import riemannian_rtr as rtr

rng = np.random.default_rng(0)
covariances = [B @ B.T for B in rng.normal(size=(8, 2, 3)) * [[1.5], [0.7]]]
manifold = rtr.manifolds.SymmetricPositiveDefinite(2)

result = rtr.minimize(
    lambda X: (manifold.distance(X, covariances) ** 2).sum(), manifold, covariances[0], seed=0
)
print(result)

# %%
# The check: the determinant.

assert result.success
assert np.isclose(
    np.linalg.slogdet(result.point)[1], np.linalg.slogdet(covariances)[1].mean(), atol=1e-6
)

angles = np.linspace(0, 2 * np.pi, 200)
circle = np.array([np.cos(angles), np.sin(angles)])
for C in covariances:
    plt.plot(*np.linalg.cholesky(C) @ circle, color="0.8")
for C, label in (np.mean(covariances, axis=0), "arithmetic mean"), (result.point, "Karcher mean"):
    plt.plot(*np.linalg.cholesky(C) @ circle, linewidth=2.5, label=label)
plt.axis("equal")
plt.legend()
plt.show()
