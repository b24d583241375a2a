import numpy as np

import riemannian_rtr as rtr

w = np.linspace(-0.01, 2, 100)


def cost(x):
    return np.sum(w * np.sin(x) ** 2)


def linearize(x):
    diagonal = 2 * w * np.cos(2 * x)
    return w * np.sin(2 * x), lambda v: diagonal * v


manifold = rtr.manifolds.Euclidean(100)
result = rtr.minimize(cost, manifold, np.zeros(100), linearize=linearize, seed=0)
print(f"{result.cost:.6f}")  # -0.010000
import scipy.sparse

A = rtr.as_operator(scipy.sparse.diags_array(np.r_[-1, np.ones(9999)]))
result = rtr.minimize(lambda x: x @ A @ x, rtr.manifolds.Sphere(10_000), seed=0)
print(f"{result.cost:.6f}")  # -1.000000
from riemannian_rtr.manifolds import Euclidean, Product, Sphere

target = np.array([3.0, 4.0])
polar = Product({"direction": Sphere(2), "length": Euclidean(1)})
result = rtr.minimize(lambda p: sum((p["length"] * p["direction"] - target) ** 2), polar, seed=0)
print(f"{abs(result.point['length'][0]):.4f}")  # 5.0000


def impatient(state):
    if state.iteration == 2:
        raise KeyboardInterrupt


try:
    rtr.minimize(cost, manifold, linearize=linearize, callback=impatient, seed=0)
except KeyboardInterrupt as error:
    so_far = error.partial_result

result = rtr.minimize(
    cost, manifold, so_far.point, linearize=linearize, initial_radius=so_far.radius, seed=0
)
print(so_far.iterations, result.success)  # 2 True
matrices = np.random.default_rng(0).standard_normal((100, 5, 5))
matrices = matrices + matrices.mT
least = [rtr.minimize(lambda x, A=A: x @ A @ x, Sphere(5), seed=0).cost for A in matrices]
print(np.allclose(least, np.linalg.eigvalsh(matrices)[:, 0]))  # True
