"""Reading a ``torch.save`` archive from anyone, within limits that follow from the file's own size.

``weights_only`` keeps a file from running code, but not from describing far more than it holds: by compression, by
referring to one value again and again, or by expanding a tensor from one number. The pickle is therefore examined
before torch runs it, and the result afterwards.
"""

import pickle
import pickletools
import zipfile
from typing import IO, Any, NamedTuple

import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.limits import MAX_DEPTH, MAX_EXTRA_VALUES

_MAX_TENSOR_BYTES_PER_FILE_BYTE = 64
"""Tied weights are stored once, so all tensors together may be this many times as large as the file."""
_REBUILDS = {
    f"torch._utils._rebuild_{kind}" for kind in ("tensor_v2", "tensor_v3", "parameter", "parameter_with_state")
}
_PLAIN_CALLS = {"collections.OrderedDict", "collections.Counter", "torch.Size", "torch.device", "_codecs.encode"} | {
    f"{module}.{name}" for module in ("builtins", "__builtin__") for name in ("set", "complex")
}
"""These build a value from plain arguments. They would iterate over a tensor, or re-encode bytes, without bound."""


class TooLarge(LDTAError):
    """A file describes more than it can honestly hold."""


class _StackEntry(NamedTuple):
    """What is known of a value on the pickle's stack. ``size`` and ``depth`` are what hashing it would cost."""

    size: int = 1
    depth: int = 0
    name: str = ""
    is_call: bool = False
    holds_call: bool = False


def load(file: IO[bytes], map_location: Any = "cpu") -> object:
    """Return the builtins and tensors in an archive, and any objects that the user has allowed."""
    start = file.tell()
    length = file.seek(0, 2)
    with zipfile.ZipFile(file) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > 4 * length:
            raise TooLarge("it is compressed, and would grow to many times its size")
        programs = [archive.read(entry) for entry in archive.infolist() if entry.filename.lower().endswith("data.pkl")]
    file.seek(start)
    if len(programs) != 1 or file.read(4) != b"PK\x03\x04":
        raise pickle.UnpicklingError("this is not an archive of torch.save")
    max_values = MAX_EXTRA_VALUES + 4 * len(programs[0])
    _check_program(programs[0], max_values)
    file.seek(start)
    content = torch.load(file, map_location, weights_only=True)
    check_content(content, max_values, length)
    return content


def _check_program(program: bytes, max_values: int) -> None:
    stack: list[_StackEntry] = []
    marks: list[int] = []
    memo: dict[object, _StackEntry] = {}
    for opcode, argument, _ in pickletools.genops(program):
        name = opcode.name
        if name == "MARK":
            marks.append(len(stack))
        elif name.endswith("PUT"):
            memo[argument] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[argument])
        elif name == "GLOBAL":
            stack.append(_StackEntry(name=str(argument).replace(" ", ".")))
        elif not opcode.stack_before:
            stack += [_StackEntry()] * len(opcode.stack_after)
        else:
            before = opcode.stack_before
            if pickletools.markobject in before:
                first = marks.pop() - before.index(pickletools.markobject)
            else:
                first = len(stack) - len(before)
            taken = stack[first:]
            stack[first:] = []
            stack += [_result(name, taken, max_values)] * len(opcode.stack_after)


def _result(operation: str, taken: list[_StackEntry], max_values: int) -> _StackEntry:
    if operation in ("REDUCE", "NEWOBJ"):
        _check_call(*taken)
    elif operation == "BUILD" and (taken[1].is_call or taken[1].holds_call) and taken[0].name in _PLAIN_CALLS:
        # The metadata of a state dict is the one state that a plain container has, and that is a dict.
        _check_call(taken[0], taken[1])
    if not operation.startswith("TUPLE") and operation not in ("REDUCE", "NEWOBJ"):
        return taken[0]
    size = 1 + sum(part.size for part in taken)
    depth = 1 + max((part.depth for part in taken), default=0)
    if size > max_values or depth > MAX_DEPTH:
        raise TooLarge("its values are nested too deeply, or repeat each other too often")
    if operation.startswith("TUPLE"):
        return _StackEntry(size, depth, holds_call=any(part.is_call for part in taken))
    return _StackEntry(size, depth, taken[0].name, is_call=True)


def _check_call(function: _StackEntry, arguments: _StackEntry) -> None:
    if function.name in _PLAIN_CALLS and not arguments.is_call and not arguments.holds_call:
        return
    allowed = {
        entry[1] if isinstance(entry, tuple) else f"{entry.__module__}.{entry.__qualname__}"
        for entry in torch.serialization.get_safe_globals()
    }
    if arguments.is_call or function.name not in _REBUILDS | allowed:
        raise pickle.UnpicklingError(f"the GLOBAL {function.name} may not be called")


def check_content(content: object, max_values: int, length: int) -> None:
    """A value that is referred to twice counts twice, as it would for whatever copies or prints it."""
    values = 0
    tensor_bytes = 0
    waiting = [(content, 0)]
    while waiting:
        value, depth = waiting.pop()
        parts: list[object] = []
        if isinstance(value, torch.Tensor):
            tensor_bytes += value.nbytes
            if max(value.nbytes, *value.shape, 0) > length or tensor_bytes > _MAX_TENSOR_BYTES_PER_FILE_BYTE * length:
                raise TooLarge(f"it has a tensor of shape {tuple(value.shape)[:8]}, which is larger than the file")
        elif isinstance(value, dict):
            parts = [*value, *value.values()]
        elif isinstance(value, list | tuple | set):
            parts = list(value)
        if not isinstance(value, type):
            parts += getattr(value, "__dict__", {}).values()
        values += len(parts) + (len(value) // 16 if isinstance(value, str | bytes) else 0)
        if values > max_values or depth > MAX_DEPTH:
            raise TooLarge("its values contain themselves, are nested too deeply, or repeat each other too often")
        waiting += [(part, depth + 1) for part in parts if not isinstance(part, int | float | None)]
