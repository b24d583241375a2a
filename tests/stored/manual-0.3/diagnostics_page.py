import numpy as np

import riemannian_rtr as rtr
from riemannian_rtr.diagnostics import check_gradient, check_hessian

A = np.diag([1.0, 2.0, 3.0, 4.0])
problem = (lambda x: x @ A @ x, rtr.manifolds.Sphere(4))
derivatives = {
    "euclidean_gradient": lambda x: 2 * A @ x,
    "euclidean_hessian": lambda x, v: A @ v,  # a factor of 2 is missing
}
print(check_gradient(*problem, **derivatives, seed=0).passed)  # True
report = check_hessian(*problem, **derivatives, seed=0)
print(report.passed, round(report.slope))  # False 2
report.plot().savefig("taylor.png")
from riemannian_rtr.diagnostics import extreme_eigenvalues

result = rtr.minimize(*problem, seed=0)
least, largest = extreme_eigenvalues(*problem, result.point, seed=0)
print(f"{least:.4f} {largest:.4f}")  # 2.0000 6.0000
from riemannian_rtr.diagnostics import plot_convergence

runs = {name: rtr.minimize(*problem, subproblem=name, seed=0) for name in ("tcg", "tcg-bg")}
plot_convergence(runs, optimum=1.0, against="hessian_products").savefig("convergence.png")
