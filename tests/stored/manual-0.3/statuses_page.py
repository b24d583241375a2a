import autograd.numpy as np

import riemannian_rtr as rtr

result = rtr.minimize(lambda x: np.sum(x), rtr.manifolds.Euclidean(3), seed=0)
print(result.success, result.status)  # False Status.UNBOUNDED
