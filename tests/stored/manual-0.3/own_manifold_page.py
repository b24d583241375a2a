import numpy as np


class Ellipsoid:
    def __init__(self, B):
        self.B = B
        self.dim = len(B) - 1

    def inner_product(self, x, u, v):
        return float(u @ v)

    def projection(self, x, v):
        normal = self.B @ x
        return v - normal * (normal @ v) / (normal @ normal)

    def retraction(self, x, v):
        y = x + v
        return y / np.sqrt(y @ self.B @ y)

    def random_tangent_vector(self, x, rng):
        return self.projection(x, rng.standard_normal(x.shape))

    def riemannian_hessian(self, x, euclidean_gradient, euclidean_hessian_v, v):
        normal = self.B @ x
        multiplier = (normal @ euclidean_gradient) / (normal @ normal)
        return self.projection(x, euclidean_hessian_v - multiplier * (self.B @ v))


from riemannian_rtr.diagnostics import check_manifold

B = np.diag([1.0, 2.0, 3.0, 4.0])
x0 = np.array([1.0, 0.0, 0.0, 0.0])
print(check_manifold(Ellipsoid(B), x0, seed=0).passed)  # True


class Flawed(Ellipsoid):
    def riemannian_hessian(self, x, euclidean_gradient, euclidean_hessian_v, v):
        return self.projection(x, euclidean_hessian_v)


report = check_manifold(Flawed(B), x0, seed=0)
print(report.failures[0].name)  # riemannian_hessian
import scipy.linalg

import riemannian_rtr as rtr

A = scipy.linalg.hankel([1.0, 2.0, 3.0, 4.0])
result = rtr.minimize(lambda x: x @ A @ x, Ellipsoid(B), x0, seed=0)
print(result.success, np.isclose(result.cost, scipy.linalg.eigvalsh(A, B)[0]))  # True True


class EllipsoidSpace(rtr.manifolds.TangentSpace):
    def __init__(self, x, B):
        super().__init__(x)
        self.B, self.normal = B, B @ x
        self.dual = self.normal / (self.normal @ self.normal)

    def projection(self, v):
        return v - self.normal * (self.dual @ v)

    def hessian(self, euclidean_gradient):
        multiplier = self.dual @ euclidean_gradient
        return lambda hessian_v, v: self.projection(hessian_v - multiplier * (self.B @ v))


class PreparedEllipsoid(Ellipsoid):
    def tangent_space(self, x):
        return EllipsoidSpace(x, self.B)


print(check_manifold(PreparedEllipsoid(B), x0, seed=0).passed)  # True
