import autograd.numpy as np

import riemannian_rtr as rtr

target = np.array([3.0, 4.0, -1.0])
result = rtr.minimize(
    lambda x: np.sum((x - target) ** 2),
    rtr.manifolds.Euclidean(3),
    bounds=(0, np.inf),
    constraints=[rtr.Constraint(lambda x: x @ x, upper=1)],
    seed=0,
)
print(result.point.round(6), f"{result.multipliers[0]:.4f}")  # [0.6 0.8 0. ] 4.0000
