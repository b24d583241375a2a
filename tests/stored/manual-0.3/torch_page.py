import torch

from riemannian_rtr.manifolds import Stiefel
from riemannian_rtr.torch import minimize

torch.manual_seed(0)
inputs = torch.randn(50, 2, dtype=torch.float64)
targets = inputs @ torch.eye(2, 6, dtype=torch.float64) + 1
layer = torch.nn.Linear(2, 6).double()


def loss():
    return ((layer(inputs) - targets) ** 2).mean()


result = minimize(layer, loss, {"weight": Stiefel(6, 2)}, seed=0)
print(result.success, f"{loss():.6f}")  # True 0.000000
