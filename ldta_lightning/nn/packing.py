"""A user's own network in a checkpoint, which must stay data.

The network is pickled, but is read back with inert stand-ins for its classes. Once the whole has been found to hold
only tensors, builtins and such stand-ins, each takes on the imported ``nn.Module`` class that it stood for. So nothing
is imported, and no constructor or other code of those classes runs until the network is used.
"""

import copy
import io
import pickle
import sys
from collections import OrderedDict
from typing import Any
from zipfile import BadZipFile

import torch
from torch import Tensor, nn

from ldta_lightning import _moved
from ldta_lightning.model.io import archive

_PLAIN = (str, bytes, int, float, complex, type(None), Tensor, torch.dtype, torch.device)
_CONTAINERS = (list, tuple, set, torch.Size)
_CONTAINERS_BY_NAME: dict[str, Any] = {kind.__name__: kind for kind in (*_CONTAINERS, dict, OrderedDict)}


class _StandIn:
    """A file may make an empty one and fill its attributes, but may not call its class."""

    kind: type[nn.Module]

    def __init__(self) -> None:
        raise pickle.UnpicklingError("a stored module may not be called")


def pack(module: nn.Module) -> Tensor | None:
    """Return a module as bytes, if ``unpack`` can bring it back."""
    buffer = io.BytesIO()
    try:
        torch.save(copy.deepcopy(module).cpu(), buffer)
    except (pickle.PicklingError, AttributeError, TypeError, RuntimeError):
        return None
    packed = torch.frombuffer(bytearray(buffer.getvalue()), dtype=torch.uint8)
    if unpack(packed) is None:
        return None
    return packed


def unpack(packed: Tensor | None) -> nn.Module | None:
    """Return the module, on the CPU; or None if it cannot be had without running something."""
    if packed is None:
        return None
    content = packed.cpu().numpy().tobytes()
    try:
        names = torch.serialization.get_unsafe_globals_in_checkpoint(io.BytesIO(content))
        stand_ins = [(type("StandIn", (_StandIn,), {"kind": _imported_class(name)}), name) for name in names]
        with torch.serialization.safe_globals(stand_ins):  # type: ignore[arg-type]
            root = archive.load(io.BytesIO(content))
        modules = _stand_ins_in(root)
    except (pickle.UnpicklingError, RuntimeError, TypeError, ValueError, EOFError, LookupError, BadZipFile):
        return None
    if not isinstance(root, _StandIn):
        return None
    return _bring_to_life(root, modules)


def as_plain(packed: Tensor | None) -> list | None:
    """Return a packed module as builtins and tensors, for a container that must hold no pickle.

    It is a table of its modules and tensors, each after those that it holds, so that tied ones stay tied.
    """
    root = unpack(packed)
    if root is None:
        return None
    table: list = []
    places: dict[int, int] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, nn.Module | Tensor):
            if id(value) not in places:
                entry = table_entry(value)
                places[id(value)] = len(table)
                table.append(entry)
            return ["entry", places[id(value)]]
        if isinstance(value, dict):
            return [type(value).__name__, [plain(pair) for pair in value.items()]]
        if isinstance(value, _CONTAINERS):
            return [type(value).__name__, list(map(plain, value))]
        if not isinstance(value, torch.device):
            return value
        return ["device", "cpu"]

    def table_entry(value: nn.Module | Tensor) -> list:
        if isinstance(value, nn.Module):
            return [f"{type(value).__module__}.{type(value).__qualname__}", plain(vars(value))]
        return [value.detach(), isinstance(value, nn.Parameter), value.requires_grad]

    plain(root)
    return table


def from_plain(table: list) -> nn.Module | None:
    """Return the module of ``as_plain``, under the same rules as ``unpack``."""
    entries: list[Any] = []

    def built(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        kind, content = value
        if kind == "entry":
            return entries[content]
        if kind == "device":
            return torch.device("cpu")
        if not isinstance(content, list):
            raise TypeError("a container has no list of its parts")
        return _CONTAINERS_BY_NAME[kind](list(map(built, content)))

    try:
        for first, *others in table:
            if isinstance(first, Tensor):
                is_parameter, requires_grad = others
                entries.append(nn.Parameter(first, requires_grad) if is_parameter else first)
            else:
                stand_in: Any = object.__new__(type("StandIn", (_StandIn,), {"kind": _imported_class(first)}))
                vars(stand_in).update(built(*others))
                entries.append(stand_in)
        modules = _stand_ins_in(entries[-1])
    except (pickle.UnpicklingError, RuntimeError, TypeError, ValueError, LookupError, AttributeError):
        return None
    if not isinstance(entries[-1], _StandIn):
        return None
    return _bring_to_life(entries[-1], modules)


def _imported_class(name: str) -> type[nn.Module]:
    home, _, attribute = name.rpartition(".")
    home = _moved.new_home(home, attribute)
    kind = None
    if home in sys.modules:
        kind = vars(sys.modules[home]).get(attribute)
    if not isinstance(kind, type) or not issubclass(kind, nn.Module):
        raise pickle.UnpicklingError(f"{name} is not an imported module class")
    if hasattr(kind, "__del__") or not kind.__setstate__.__module__.startswith("torch.nn."):
        raise pickle.UnpicklingError(f"{name} would run code of its own on the file's values")
    return kind


def _stand_ins_in(root: object) -> list[_StandIn]:
    """Return them all, each after those that it holds. This raises if anything else is there that could be called."""
    stand_ins: list[_StandIn] = []
    seen: set[int] = set()
    waiting = [root]
    while waiting:
        value = waiting.pop()
        if id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, _StandIn):
            _check_attributes(value)
            stand_ins.append(value)
        elif type(value) in (dict, OrderedDict):
            waiting += [*value, *value.values()]  # type: ignore[attr-defined, misc]
        elif type(value) in _CONTAINERS:
            waiting += value  # type: ignore[arg-type]
        elif not isinstance(value, _PLAIN):
            raise pickle.UnpicklingError(f"a stored module holds a {type(value).__name__}")
        waiting += getattr(value, "__dict__", {}).values()
    return stand_ins[::-1]


def _check_attributes(module: _StandIn) -> None:
    """Hooks, or an attribute in the place of a method, would let the file choose what is called."""
    for name, value in vars(module).items():
        is_hook = name.endswith("_hooks") and bool(value)
        if is_hook or callable(getattr(type(module).kind, name, None)):
            raise pickle.UnpicklingError(f"a stored module sets {name}")


def _bring_to_life(root: _StandIn, modules: list[_StandIn]) -> nn.Module | None:
    try:
        for module in modules:
            module.__class__ = type(module).kind  # type: ignore[assignment]
        for module in modules:
            module.__setstate__(dict(vars(module)))  # type: ignore[attr-defined]
    except (TypeError, AttributeError, KeyError):
        return None
    if isinstance(root, nn.Module):
        return root
    return None
