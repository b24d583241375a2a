"""Parameters that share memory, as a decoder's weight that is the transpose of the encoder's."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from ..arrays.types import Array


class Tie(NamedTuple):
    """A parameter whose entries all belong to another."""

    owner: str
    places: torch.Tensor
    """Those of its entries in the flattened owner."""


def ties_among(
    trained: Mapping[str, torch.Tensor], fixed: Mapping[str, torch.Tensor]
) -> dict[str, Tie]:
    """Those of the trained tensors that lie within an earlier one. Other overlaps are refused."""
    ties, owners = dict[str, Tie](), dict[str, tuple[torch.Tensor, range]]()
    for name, tensor in {**trained, **fixed}.items():
        span = _span(tensor)
        for owner, (other, other_span) in owners.items():
            if span.start >= other_span.stop or other_span.start >= span.stop:
                continue
            ours, theirs = _addresses(tensor), _addresses(other).ravel()
            is_shared = np.isin(ours, theirs)
            if name in trained and is_shared.all() and tensor.dtype == other.dtype:
                order = np.argsort(theirs)
                places = order[np.searchsorted(theirs, ours, sorter=order)]
                ties[name] = Tie(owner, torch.as_tensor(places, device=tensor.device))
            elif is_shared.any():
                raise ValueError(
                    f"module has {name!r} and {owner!r} in the same memory, but the first is not a "
                    "trained part of the second. Give one of them its own, with clone()."
                )
        if name in trained and name not in ties:
            owners[name] = tensor, span
    return ties


def _span(tensor: torch.Tensor) -> range:
    """The addresses from its first entry to its last."""
    if tensor.layout is not torch.strided or not tensor.numel():
        return range(0)
    last = sum((n - 1) * stride for n, stride in zip(tensor.shape, tensor.stride(), strict=True))
    return range(tensor.data_ptr(), tensor.data_ptr() + (last + 1) * tensor.element_size())


def _addresses(tensor: torch.Tensor) -> Array:
    offsets = np.tensordot(np.array(tensor.stride(), int), np.indices(tensor.shape), 1)
    return tensor.data_ptr() + tensor.element_size() * offsets
