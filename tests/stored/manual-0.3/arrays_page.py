import jax.numpy as jnp
import torch

import riemannian_rtr as rtr

sphere = rtr.manifolds.Sphere(3)

A = jnp.diag(jnp.array([1.0, 2.0, 3.0]))
result = rtr.minimize(lambda x: x @ A @ x, sphere, jnp.array([0.0, 1.0, 0.0]), seed=0)
print(f"{result.cost:.4f}", result.point.dtype)  # 1.0000 float32

B = torch.diag(torch.tensor([1.0, 2.0, 3.0]))
result = rtr.minimize(lambda x: x @ B @ x, sphere, torch.tensor([0.0, 1.0, 0.0]), seed=0)
print(f"{result.cost:.4f}", result.point.dtype)  # 1.0000 torch.float32
import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

rows = NamedSharding(Mesh(jax.devices(), "rows"), PartitionSpec("rows"))
n = 100 * jax.device_count()
diagonal = jax.device_put(jnp.linspace(1, 2, n), rows)
x0 = jax.device_put(jnp.ones(n) / n**0.5, rows)

result = rtr.minimize(lambda x: jnp.sum(diagonal * x**2), rtr.manifolds.Sphere(n), x0, seed=0)
print(result.success, result.point.sharding.is_equivalent_to(rows, 1))  # True True
