import numpy as np
import pymanopt

from riemannian_rtr.pymanopt import RandomizedTrustRegions

A = np.diag([1.0, 2.0, 3.0])
manifold = pymanopt.manifolds.Sphere(3)
problem = pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(lambda x: x @ A @ x))

# In place of pymanopt.optimizers.TrustRegions(verbosity=0):
optimizer = RandomizedTrustRegions(verbosity=0)
result = optimizer.run(problem, initial_point=np.array([0.0, 1.0, 0.0]))  # a saddle
print(f"{result.cost:.6f}", result.success)  # 1.000000 True
import riemannian_rtr.pymanopt

riemannian_rtr.pymanopt.register()
print(pymanopt.optimizers.RandomizedTrustRegions is RandomizedTrustRegions)  # True
import riemannian_rtr as rtr
from riemannian_rtr.pymanopt import from_pymanopt

result = rtr.minimize(lambda x: x @ A @ x, from_pymanopt(manifold), seed=0)
print(f"{result.cost:.6f}")  # 1.000000
