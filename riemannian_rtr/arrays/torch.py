"""PyTorch tensors."""

from collections.abc import Callable, Sequence
from typing import Any

import array_api_compat.torch
import numpy as np
import torch
from torch.autograd import forward_ad

from .library import ArrayLibrary
from .types import Array, Scalar


class TorchLibrary(ArrayLibrary):
    name = "torch"
    xp = array_api_compat.torch
    numerical_errors = (*ArrayLibrary.numerical_errors, torch.linalg.LinAlgError)  # type: ignore[attr-defined]
    cannot_be_traced = (
        "riemannian_rtr cannot run under torch.vmap or another transform of torch.func: it decides "
        "each step from concrete values. Call it in a loop, or use riemannian_rtr.jax.minimize."
    )

    def dot(self, u: Array, v: Array) -> Scalar:
        return torch.vdot(u.reshape(-1), v.reshape(-1)).real

    def eye(self, like: Array) -> Array:
        return torch.eye(like.shape[-1], dtype=like.dtype, device=like.device)

    def expm(self, a: Array) -> Array:
        return torch.linalg.matrix_exp(a.contiguous())

    def is_complex(self, array: Array) -> bool:
        return bool(array.is_complex())

    def floating_copy(self, value: Any, *, complex: bool = False) -> Array:
        exact = not (value.is_floating_point() or value.is_complex())
        dtype = torch.get_default_dtype() if exact else value.dtype
        dtype = torch.promote_types(dtype, torch.complex64 if complex else torch.float32)
        return value.detach().to(dtype, copy=True).resolve_conj().contiguous()

    def is_compiling(self) -> bool:
        return bool(getattr(torch._C, "_are_functorch_transforms_active", bool)())  # noqa: SLF001

    def is_differentiated(self, array: Array) -> bool:
        # Forward mode leaves `requires_grad` false, and a transform hides an outer one's tangent.
        if array.requires_grad or self.is_compiling():
            return True
        return forward_ad.unpack_dual(array).tangent is not None  # type: ignore[no-untyped-call]

    def detached(self, array: Array) -> Array:
        return array.detach() if self.is_differentiated(array) else array

    def converter(self, like: Array) -> Callable[[Any], Array]:
        dtype, device = like.dtype, like.device

        def convert(value: Any) -> Array:
            if isinstance(value, torch.Tensor):
                return value.detach().to(device, dtype)
            return torch.tensor(np.array(value), dtype=dtype, device=device)

        return convert

    def copy(self, array: Array) -> Array:
        return array.clone()

    def normal(self, rng: np.random.Generator, like: Array) -> Array:
        generator = torch.Generator(like.device).manual_seed(int(rng.integers(2**63)))
        return torch.randn(like.shape, generator=generator, dtype=like.dtype, device=like.device)

    def to_host(self, array: Array) -> Array:
        return array.numpy(force=True)

    def fetch(self, scalars: Sequence[Scalar]) -> list[float]:
        if not all(isinstance(scalar, torch.Tensor) for scalar in scalars):
            return super().fetch(scalars)
        return torch.stack(list(scalars)).tolist()
