"""
Learning through a solve
========================

Six sensors with unknown noise each measure the same points, seen from a rotated frame. A weighted
fit estimates that rotation. ``jax.grad`` differentiates the fit, and so learns from solved
examples how far to trust each sensor.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import riemannian_rtr as rtr

rng = np.random.default_rng(0)
rotations = rtr.manifolds.SpecialOrthogonalGroup(3)
noise = np.geomspace(0.05, 0.25, 6)
truths = np.stack([rotations.random_point(rng) for _ in range(300)])
points = rng.normal(size=(5, 3))
readings = (points @ truths.mT)[:, None] + noise[:, None, None] * rng.normal(size=(300, 6, 5, 3))


def misfit(R, weights, reading):
    return jnp.sum(weights[:, None, None] * (points @ R.T - reading) ** 2)


def error(logits, reading, truth):
    fit = rtr.jax.minimize(misfit, rotations, jnp.eye(3), args=(jax.nn.softmax(logits), reading))
    return jnp.where(fit.success, jnp.sum((fit.point - truth) ** 2), 0)


@jax.jit
@jax.value_and_grad
def loss(logits):
    return jnp.log(jnp.mean(jax.vmap(error, in_axes=(None, 0, 0))(logits, readings, truths)))


logits = np.zeros(6)
for _ in range(60):
    logits -= np.asarray(loss(logits)[1])
weights = jax.nn.softmax(logits)
print(weights)

# %%
# The check: in theory, the best weights are in inverse proportion to the variances. On these
# examples, the learnt ones do as well.

best = noise**-2 / np.sum(noise**-2)
assert abs(loss(logits)[0] - loss(np.log(best))[0]) < 0.02
assert loss(logits)[0] < loss(np.zeros(6))[0] - np.log(2)

plt.loglog(noise, best, label="1 / variance")
plt.loglog(noise, weights, "o", label="learnt")
plt.xlabel("the sensor's noise")
plt.ylabel("its weight")
plt.legend()
plt.show()
