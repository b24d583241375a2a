import autograd.numpy as np

import riemannian_rtr as rtr

A = np.diag(np.arange(1.0, 101.0))
saddle = np.eye(100)[50]  # an eigenvector, so the gradient is exactly zero here
result = rtr.minimize(lambda x: x @ A @ x, rtr.manifolds.Sphere(100), saddle, seed=0)
print(f"{result.cost:.6f}", result.status)  # 1.000000 Status.CERTIFIED
