import numpy as np

import riemannian_rtr as rtr

A = np.diag([1.0, 2.0, 3.0])
maximum = np.array([0.0, 0.0, 1.0])
result = rtr.minimize(lambda x: 1e-10 * (x @ A @ x), rtr.manifolds.Sphere(3), maximum, seed=0)
print(f"{result.cost:.3e}", result.certificate.curvature_tolerance < 1e-12)  # 1.000e-10 True
