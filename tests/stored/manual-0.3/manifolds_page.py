import autograd.numpy as np

import riemannian_rtr as rtr
from riemannian_rtr.manifolds import Product, Sphere

A = np.array([[3.0, 0.0, 0.0], [0.0, 4.0, 0.0]])
result = rtr.minimize(lambda x: -x[0] @ A @ x[1], Product([Sphere(2), Sphere(3)]), seed=0)
print(f"largest singular value {-result.cost:.6f}")  # largest singular value 4.000000
manifold, rng = rtr.manifolds.Hyperboloid(2), np.random.default_rng(0)
points = np.array([manifold.random_point(rng) for _ in range(2)])
mean = rtr.minimize(lambda x: np.sum(manifold.distance(x, points) ** 2), manifold, points[0]).point
print(f"{manifold.distance(mean, points[0]) / manifold.distance(*points):.4f}")  # 0.5000
