import jax
import jax.numpy as jnp

from riemannian_rtr.jax import describe, minimize
from riemannian_rtr.manifolds import Sphere


def solve(A):
    saddle = jnp.array([0.0, 1.0, 0.0])
    return minimize(lambda x, A: x @ A @ x, Sphere(3), saddle, args=(A,), key=jax.random.key(0))


A = jnp.diag(jnp.array([1.0, 2.0, 3.0]))
batch = jnp.stack([A, A * jnp.nan, -A])
solutions = jax.jit(jax.vmap(solve))(batch)
print(solutions.success, solutions.cost.round(4).tolist())  # [ True False  True] [1.0, nan, -3.0]
status, message = describe(solutions.status[1])
print(status)  # Status.NONFINITE_COST


def total(batch):
    solutions = jax.vmap(solve)(batch)
    return jnp.sum(jnp.where(solutions.success, solutions.cost, 0))


gradient = jax.jit(jax.grad(total))(batch)  # for each problem, the outer product of its eigenvector
print(gradient.trace(axis1=1, axis2=2).round(4))  # [1. 0. 1.]
