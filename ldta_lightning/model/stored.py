"""Checkpoint files: their format, writing them whole, and reading them as data and never as code."""

import copy
import os
import pickle
import types
import typing
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any, TypeAlias, TypeVar

import torch

from ldta_lightning.common.errors import LDTAError, some
from ldta_lightning.common.files import PathLike, atomic, check_writable, open_for_reading

FORMAT = 3
KEY = "ldta"
"""Of our own part of a checkpoint. The rest is laid out as Lightning does."""
TOPIC_MODEL = "LDTAModule"
CLASSIFIER = "TopicClassifier"

Stored: TypeAlias = dict[str, Any]
"""Builtins and tensors, nested. What comes from a file is checked where it is taken up."""
Source: TypeAlias = PathLike | IO[bytes]
MapLocation: TypeAlias = torch.device | str | int | dict[str, str] | Callable[..., object] | None
Record = TypeVar("Record")

_MOST_VALUES = 1_000_000
"""In the settings of a checkpoint. A list that holds itself would have no end."""


def write(checkpoint: Stored, path: PathLike) -> None:
    check_writable(path)
    with atomic(path) as partial, open(partial, "wb") as file:
        torch.save(checkpoint, file)


def read(source: Source, map_location: MapLocation = "cpu") -> object:
    """Whatever builtins and tensors a file holds."""
    if isinstance(source, str | os.PathLike):
        try:
            file = open_for_reading(source)
        except OSError as error:
            reason = error.strerror or ("No such file" if isinstance(error, FileNotFoundError) else error)
            raise LDTAError(f"cannot read the checkpoint {source}: {reason}.") from error
        with file:
            return _read(file, source, map_location)
    return _read(source, "the file", map_location)


def _read(file: IO[bytes], name: object, map_location: MapLocation) -> object:
    if isinstance(map_location, int):
        map_location = torch.device(map_location)
    try:
        return torch.load(file, map_location, weights_only=True)  # type: ignore[arg-type]
    except Exception as error:
        if isinstance(error, pickle.UnpicklingError) and "GLOBAL" in str(error):
            raise LDTAError(
                f"{name} names Python classes or functions, so it is not an ldta-lightning checkpoint, which is only "
                "data. They are not loaded, whatever weights_only says. If they are your own, allow them with "
                "torch.serialization.add_safe_globals."
            ) from error
        raise LDTAError(f"{name} is cut short, damaged, or not an ldta-lightning checkpoint.") from error


def check_format(header: object, name: object) -> int:
    """The version in our own part of a checkpoint or a pickle, if this release reads it."""
    version = header.get("format") if isinstance(header, dict) else None
    if not isinstance(version, int):
        raise LDTAError(f"{name} is not an ldta-lightning checkpoint.")
    if version > FORMAT:
        raise LDTAError(
            f"{name} has checkpoint format version {version}, newer than the {FORMAT} that this release reads. "
            "Upgrade ldta-lightning."
        )
    return version


def checked(checkpoint: object, kind: str, name: object = "the file") -> Stored:
    """A checkpoint, if it is of this kind and in a format that we read."""
    check_format(checkpoint.get(KEY) if isinstance(checkpoint, dict) else None, name)
    assert isinstance(checkpoint, dict)
    if checkpoint[KEY].get("kind") != kind:
        raise LDTAError(f"{name} is a checkpoint of {checkpoint[KEY].get('kind')}, not of {kind}.")
    if not isinstance(checkpoint.get("state_dict"), dict):
        raise LDTAError(f"{name} is damaged: it has no state_dict.")
    return checkpoint


def load(source: Source, kind: str, map_location: MapLocation = "cpu") -> Stored:
    return checked(read(source, map_location), kind, source if isinstance(source, str | os.PathLike) else "the file")


def admit(settings: object, known: Collection[str]) -> dict[str, object]:
    """A file's settings, if they have only known names and plain values.

    Lightning and jsonargparse build whatever a ``class_path`` names, and ``_instantiator`` would hand it to them.
    """
    if not isinstance(settings, dict):
        raise LDTAError("the checkpoint is damaged: its settings are not a mapping.")
    # LightningCLI adds these notes to the settings of a subclass that calls save_hyperparameters. We never use them.
    settings = {name: value for name, value in settings.items() if name not in ("_instantiator", "_class_path")}
    if unknown := [name for name in settings if name not in known]:
        raise LDTAError(f"the checkpoint has settings that are not known: {some(unknown)}. It is not loaded.")
    for name, value in settings.items():
        if not _is_plain(value):
            raise LDTAError(
                f"the checkpoint's setting {name} is not a plain value: it holds an object, or names one by "
                "class_path. A checkpoint is only data, so it is not loaded."
            )
    return settings


def _is_plain(value: object) -> bool:
    waiting = [value]
    for _ in range(_MOST_VALUES):
        if not waiting:
            return True
        value = waiting.pop()
        if isinstance(value, dict):
            if isinstance(value.get("class_path"), str):
                return False
            waiting += [*value, *value.values()]
        elif isinstance(value, list | tuple):
            waiting += value
        elif not isinstance(value, str | int | float | None):
            return False
    return False


def from_plain(kind: type[Record], values: object) -> Record:
    """A dataclass from stored values, each of which must have its declared type."""
    declared = typing.get_type_hints(kind)
    if not isinstance(values, Mapping) or not all(_has_type(v, declared.get(name)) for name, v in values.items()):
        raise LDTAError(f"the checkpoint is damaged: its {kind.__name__.lower()} has unknown or wrong values.")
    with reporting_damage():
        return kind(**{name: copy.copy(value) if isinstance(value, list) else value for name, value in values.items()})


def _has_type(value: object, declared: object) -> bool:
    if isinstance(declared, types.UnionType):
        return any(_has_type(value, option) for option in typing.get_args(declared))
    if typing.get_origin(declared) is list:
        return isinstance(value, list) and all(_has_type(item, typing.get_args(declared)[0]) for item in value)
    return isinstance(declared, type) and isinstance(value, int | float if declared is float else declared)


@contextmanager
def reporting_damage() -> Iterator[None]:
    """While stored values are taken up, one that is missing or of the wrong kind is the file's fault."""
    try:
        yield
    except LDTAError:
        raise
    except (KeyError, TypeError, AttributeError, IndexError, ValueError) as error:
        raise LDTAError(f"the checkpoint is damaged: {error!r}.") from error
