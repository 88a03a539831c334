"""What devices can hold, and moving tensors onto them."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError

Conversion = Callable[[Tensor], Tensor]
"""What ``Module.to`` does to each tensor."""


def check_precision(dtype: torch.dtype) -> None:
    if dtype not in (torch.float32, torch.float64):
        raise LDTAError(
            f"half precision ({dtype}) cannot hold word counts or probabilities. Use float32 or float64; "
            "precision='bf16-mixed' is fine, as the topic model stays out of autocast."
        )


def has_float64(device: torch.device) -> bool:
    """Return False for Apple's MPS, and True for other devices."""
    if device.type in ("cpu", "cuda"):
        return True
    try:
        torch.zeros(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return False
    return True


def moved(tensor: Tensor, device: torch.device, non_blocking: bool = False) -> Tensor:
    """Return the tensor on a device: in float32, if it is in float64 and the device has none."""
    if tensor.device == device:
        return tensor
    if tensor.dtype == torch.float64 and not has_float64(device):
        tensor = tensor.float()
    return tensor.contiguous().to(device, non_blocking=non_blocking)


def destination(convert: Conversion, origin: torch.device) -> torch.device:
    """Return where a conversion would put a tensor."""
    return convert(torch.zeros(0, dtype=torch.int32, device=origin)).device


def within_reach(convert: Conversion) -> Conversion:
    """Return the same conversion, but that float64 goes as float32 to a device that has none."""

    def narrowing(tensor: Tensor) -> Tensor:
        if tensor.dtype == torch.float64 and not has_float64(destination(convert, tensor.device)):
            tensor = tensor.float()
        return convert(tensor)

    return narrowing


def without_autocast(device: torch.device) -> AbstractContextManager[object]:
    """Autocast would make the model's products in half precision."""
    if torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()
