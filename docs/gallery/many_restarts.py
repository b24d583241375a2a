"""
A hundred restarts at once
==========================

Thirteen atoms that attract and repel by the Lennard-Jones potential have about a thousand stable
arrangements, so one solve proves little. ``jax.vmap`` runs a hundred as one compiled program.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import riemannian_rtr as rtr

n = 13
i, j = np.triu_indices(n, 1)


def energy(X):
    attraction = jnp.sum((X[i] - X[j]) ** 2, axis=1) ** -3
    return 4 * jnp.sum(attraction**2 - attraction)


@jax.jit
@jax.vmap
def solve(key):
    X0 = jax.random.uniform(key, (n, 3), maxval=2)
    return rtr.jax.minimize(energy, rtr.manifolds.Euclidean(n, 3), X0, key=key)


with jax.enable_x64(True):
    solutions = solve(jax.random.split(jax.random.key(0), 100))
energies = np.sort(solutions.cost)
print(f"{len(np.unique(energies.round(6)))} different minima; the best is {energies[0]:.6f}")

# %%
# The check: every run has ended at a certified point, and the best has the least energy known,
# as the Cambridge Cluster Database lists it.

assert np.all(solutions.success)
assert abs(energies[0] + 44.326801) < 1e-6

plt.plot(energies, ".")
plt.xlabel("restarts, in the order of their results")
plt.ylabel("energy")
plt.show()
