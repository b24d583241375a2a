import autograd.numpy as np
import scipy.sparse

import riemannian_rtr as rtr

n, beta = 1000, 50.0
s, h = np.linspace(-10, 10, n, retstep=True)
kinetic = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) / (2 * h**2)
A = (kinetic + scipy.sparse.diags_array(s**2 / 2)).tocsr()
sphere = rtr.manifolds.Sphere(n)
operator = rtr.as_operator(A)


def energy(x):
    return x @ (operator @ x) + beta / (2 * h) * np.sum(x**4)


odd = s * np.exp(-(s**2) / 2)
odd = odd / np.linalg.norm(odd)
result = rtr.minimize(energy, sphere, odd, seed=0)
print(result.success, f"{result.cost:.4f}")  # True 5.3914
print(result.status)  # Status.CERTIFIED
print(result.certificate.gradient_tolerance, result.certificate.curvature_tolerance)  # 1e-06 0.001
from riemannian_rtr.diagnostics import extreme_eigenvalues

stuck = rtr.minimize(energy, sphere, odd, subproblem="tcg", certify=False, seed=0)
least, _ = extreme_eigenvalues(energy, sphere, stuck.point, seed=0)
print(f"{stuck.cost:.4f}, least curvature {least:.1f}")  # 6.1396, least curvature -0.2
x = result.point
repulsion, trap = beta / (2 * h) * np.sum(x**4), np.sum(s**2 * x**2) / 2
print(f"{(2 * x @ (kinetic @ x) + repulsion) / (2 * trap):.4f}")  # 1.0000
print(np.all(x * np.sign(x.sum()) > -1e-8))  # True
from riemannian_rtr.diagnostics import check_hessian


def gradient(x):
    return 2 * (A @ x) + 2 * beta / h * x**3


def hessian(x, v):
    return 2 * (A @ v) + 2 * beta / h * x**2 * v


report = check_hessian(
    energy, sphere, x, euclidean_gradient=gradient, euclidean_hessian=hessian, seed=0
)
print(report.passed)  # False


def linearize(x):
    diagonal = 6 * beta / h * x**2
    return gradient(x), lambda v: 2 * (A @ v) + diagonal * v


print(check_hessian(energy, sphere, x, linearize=linearize, seed=0).passed)  # True
from scipy.sparse.linalg import splu

factors = splu((2 * A + 10 * scipy.sparse.eye_array(n)).tocsc())
fast = rtr.minimize(
    energy, sphere, odd, linearize=linearize, preconditioner=lambda x, v: factors.solve(v), seed=0
)
print(f"{fast.cost:.4f}", fast.hessian_products < result.hessian_products / 10)  # 5.3914 True
