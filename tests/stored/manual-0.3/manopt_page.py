import numpy as np

import riemannian_rtr as rtr

n = 50
A = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
N = np.diag([3.0, 2.0, 1.0])

result = rtr.minimize(
    lambda X: np.trace(X.T @ A @ X @ N),
    rtr.manifolds.Stiefel(n, 3),
    euclidean_gradient=lambda X: 2 * A @ X @ N,
    euclidean_hessian=lambda X, V: 2 * A @ V @ N,
    gradient_tolerance=1e-8,
    seed=0,
)
X, cost, info = result.point, result.cost, result.history
print(np.isclose(cost, np.linalg.eigvalsh(A)[:3] @ [3, 2, 1]))  # True
