import numpy as np

import riemannian_rtr as rtr

h = np.geomspace(1, 1e6, 1000)
result = rtr.minimize(
    lambda x: 0.5 * x @ (h * x),
    rtr.manifolds.Euclidean(1000),
    preconditioner=lambda x, v: v / h,
    seed=0,
)
print(result.success, result.hessian_products < 60)  # True True
