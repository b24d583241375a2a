import numpy as np

import riemannian_rtr as rtr

A = np.diag([1.0, 2.0, 3.0])
result = rtr.minimize(
    lambda x: x @ A @ x,
    rtr.manifolds.Sphere(3),
    curvature_tolerance=1e-5,  # ε
    failure_probability=1e-9,  # δ
    seed=0,
)
print(result.certificate.curvature_tolerance, result.certificate.approximate)  # 1e-05 False
