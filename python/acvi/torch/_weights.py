"""A list of tensors on any devices, as the one flat array that a set takes."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._errors import InputError
from .._sets import Floats


def check_precision(tensors: Sequence[Tensor]) -> None:
    dtypes = {tensor.dtype for tensor in tensors}
    if dtypes not in ({torch.float32}, {torch.float64}):
        found = " and ".join(sorted(map(str, dtypes)))
        advice = "keep them in float32, and use `torch.autocast` for speed"
        raise InputError(f"constrained parameters must be all float32 or all float64, not {found}; {advice}")


def flatten(tensors: Sequence[Tensor]) -> Floats:
    check_precision(tensors)
    device = tensors[0].device
    return torch.cat([tensor.detach().reshape(-1).to(device) for tensor in tensors]).cpu().numpy()


def unflatten(values: Floats, like: Sequence[Tensor]) -> list[Tensor]:
    pieces = torch.split(torch.from_numpy(values).to(like[0].device), [tensor.numel() for tensor in like])
    return [piece.view(tensor.shape).to(tensor.device) for piece, tensor in zip(pieces, like, strict=True)]


def copies(tensors: Sequence[Tensor]) -> list[Tensor]:
    return [tensor.detach().clone() for tensor in tensors]


@torch.no_grad()
def assign(parameters: Sequence[Tensor], values: Sequence[Tensor]) -> None:
    for parameter, value in zip(parameters, values, strict=True):
        parameter.copy_(value)
