"""
A pose graph with wrong loop closures
=====================================

A robot drives three laps. Its odometry drifts, but it recognizes places from earlier laps. Five of
those matches are wrong. Plain least squares bends the map to fit them, and a robust loss does not.
"""

import autograd.numpy as np
import matplotlib.pyplot as plt

import riemannian_rtr as rtr


def rotations(angles):
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)


rng = np.random.default_rng(0)
n, lap = 300, 100
phase = 2 * np.pi * np.arange(n) / lap
radius = 10 + 2 * np.cos(3 * phase) + np.arange(n) / lap
truth = radius[:, None] * np.column_stack([np.cos(phase), np.sin(phase)])
closures = np.arange(0, n - lap, 4)
i, j = np.append(np.arange(n - 1), closures), np.append(np.arange(1, n), closures + lap)
turns = phase[j] - phase[i] + 0.01 * rng.normal(size=i.size)
moves = np.einsum("mba,mb->ma", rotations(phase[i]), truth[j] - truth[i])
moves += 0.02 * rng.normal(size=moves.shape)
wrong = n - 1 + rng.choice(closures.size, 5, replace=False)
j[wrong] = (j[wrong] + rng.integers(20, 80, 5)) % n

R = rotations(np.append(0, np.cumsum(turns[: n - 1])))
steps = np.einsum("mab,mb->ma", R[:-1], moves[: n - 1])
odometry = R, np.cumsum(np.vstack([truth[0], steps]), axis=0)

# %%
# Each edge is one row, in units of its noise. So the loss accepts or rejects it as a whole.


def residuals(poses):
    R, t = poses
    turned = (R[j] - R[i] @ rotations(turns))[:, :, 0] / 0.01
    moved = (t[j] - t[i] - np.einsum("mab,mb->ma", R[i], moves)) / 0.02
    return np.concatenate([turned, moved], axis=1), (t[:1] - truth[0]) / 0.02, R[:1, 1, 0] / 0.01


poses = rtr.manifolds.SpecialEuclideanGroup(2, k=n)
plain = rtr.least_squares(residuals, poses, odometry, seed=0)
robust = rtr.least_squares(residuals, poses, odometry, loss="cauchy", f_scale=5, seed=0)
print(robust)

# %%
# The check: the rejected edges are the wrong ones, and the map is near the truth.

rejected = np.linalg.norm(robust.residuals[0], axis=1) > 20
assert robust.success
assert set(np.flatnonzero(rejected)) == set(wrong)
assert np.abs(robust.point[1] - truth).mean() < 0.5 < np.abs(plain.point[1] - truth).mean()

maps = {"Odometry": odometry, "Plain squares": plain.point, "Cauchy's loss": robust.point}
_, panels = plt.subplots(1, 3, figsize=(10, 3.6), layout="constrained")
for axes, (title, (_, t)) in zip(panels, maps.items(), strict=True):
    axes.plot(*t.T, linewidth=1)
    for edge in range(n - 1, i.size):
        axes.plot(*t[[i[edge], j[edge]]].T, color="red" if rejected[edge] else "grey", linewidth=1)
    axes.set(title=title, aspect="equal")
plt.show()
