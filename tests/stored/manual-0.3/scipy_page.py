import numpy as np
from scipy.optimize import minimize

from riemannian_rtr.scipy import trust_rtr

w = np.r_[-0.01, np.linspace(1, 2, 999)]
problem = {
    "fun": lambda x: 0.01 + w @ np.sin(x) ** 2,
    "x0": np.full(1000, 1e-5),
    "jac": lambda x: w * np.sin(2 * x),
    "hessp": lambda x, v: 2 * w * np.cos(2 * x) * v,
}
at_saddle = minimize(**problem, method="trust-ncg")
print(at_saddle.success, f"{abs(at_saddle.fun):.6f}")  # True 0.010000
result = minimize(**problem, method=trust_rtr)
print(result.success, f"{abs(result.fun):.6f}")  # True 0.000000
