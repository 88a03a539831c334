"""Nested builtins and tensors as JSON, with the tensors apart. Decoding builds nothing but such values.

Whatever JSON lacks is an object with one key that begins with a dollar sign, such as ``{"$tuple": [1, 2]}``.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.limits import MAX_DEPTH

# JSON cannot refer to a value twice, so its commas and brackets bound the memory that it takes.
_MOST_VALUES = 5_000_000


def encode(value: object, tensors: dict[str, Tensor], name: str = "") -> Any:
    """Return a value that JSON can hold. Its tensors are put into ``tensors``, under their dotted paths."""

    def encode_part(part: object, key: object) -> Any:
        return encode(part, tensors, f"{name}.{key}".lstrip("."))

    if isinstance(value, Tensor):
        if not name.isascii() or name in tensors:
            name = f"tensor {len(tensors)}"
        tensors[name] = value.detach().to("cpu", copy=True, memory_format=torch.contiguous_format)
        return {"$tensor": name}
    if isinstance(value, torch.dtype):
        return {"$dtype": str(value).removeprefix("torch.")}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode_part(part, key) for key, part in value.items()}
        return {"$dict": [[encode(key, tensors), encode_part(part, key)] for key, part in value.items()]}
    if isinstance(value, list | tuple):
        parts = [encode_part(part, place) for place, part in enumerate(value)]
        if isinstance(value, list):
            return parts
        return {"$tuple": parts}
    if isinstance(value, str | int | float | None):
        return value
    raise LDTAError(f"{name} is a {type(value).__name__}, and only plain values and tensors can be stored.")


def decode(text: str | bytes, tensors: dict[str, Tensor]) -> Any:
    """Read JSON from anyone. Each tensor is taken out of ``tensors``, so none can be used twice.

    Raises:
        ValueError: Or a ``LookupError`` or ``TypeError``, if it is damaged.
    """
    if not isinstance(text, str):
        text = text.decode("utf-8-sig")
    if sum(map(text.count, ",[{")) > _MOST_VALUES:
        raise ValueError(f"it has more than {_MOST_VALUES:,} values")
    try:
        return _decoded(json.loads(text), tensors, 0)
    except RecursionError as error:
        raise ValueError("its values are nested too deeply") from error


def _decoded(value: Any, tensors: dict[str, Tensor], depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, list):
        return [_decoded(part, tensors, depth + 1) for part in value]
    if not isinstance(value, dict):
        return value
    parts = {key: _decoded(part, tensors, depth + 1) for key, part in value.items()}
    match list(parts.items()):
        case [("$tensor", str(name))]:
            return tensors.pop(name)
        case [("$dtype", str(name))] if isinstance(vars(torch).get(name), torch.dtype):
            return vars(torch)[name]
        case [("$float", str(number))]:
            return float(number)
        case [("$tuple", list(items))]:
            return tuple(items)
        case [("$dict", list(pairs))] if all(isinstance(pair[0], str | int | float | None) for pair in pairs):
            return dict(pairs)
    if any(key.startswith("$") for key in parts):
        raise ValueError("it has a value of an unknown kind")
    return parts


def as_tensor(value: object) -> Tensor:
    """Return nested values as one tensor of bytes, which any state dict can hold."""
    from safetensors.torch import save

    tensors: dict[str, Tensor] = {}
    text = json.dumps(encode(value, tensors, "part"))
    tensors["json"] = _as_bytes(text.encode())
    return _as_bytes(save(tensors))


def from_tensor(stored: Tensor) -> Any:
    from safetensors import SafetensorError
    from safetensors.torch import load

    try:
        tensors = load(stored.cpu().numpy().tobytes())
    except SafetensorError as error:
        raise ValueError(str(error)) from error
    return decode(tensors.pop("json").numpy().tobytes(), tensors)


def _as_bytes(content: bytes) -> Tensor:
    return torch.frombuffer(bytearray(content), dtype=torch.uint8)
