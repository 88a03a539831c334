"""Converting records to and from plain values: builtins and tensors, which a checkpoint can hold as data."""

import copy
import types
import typing
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypeAlias, TypeVar

from ldta_lightning.common.errors import LDTAError, first_few

Stored: TypeAlias = dict[str, Any]
"""Builtins and tensors, nested. Values from a file are checked where they are used."""
Record = TypeVar("Record")


def stored_as(key: str) -> dict[str, str]:
    """Return the metadata of a dataclass field whose key in a checkpoint differs from its name."""
    return {"key": key}


def _keys(kind: Any) -> dict[str, str]:
    return {field.name: field.metadata.get("key", field.name) for field in fields(kind)}


def to_plain(record: Any) -> Stored:
    """Return a dataclass's values under their stored keys. Lists are copied."""
    return {key: _copied(getattr(record, name)) for name, key in _keys(record).items()}


def from_plain(kind: type[Record], values: object) -> Record:
    """Make a dataclass from stored values, each of which must have its declared type."""
    declared = typing.get_type_hints(kind)
    names = {key: name for name, key in _keys(kind).items()}
    if not isinstance(values, Mapping) or not all(
        key in names and _has_type(value, declared[names[key]]) for key, value in values.items()
    ):
        raise LDTAError(f"the checkpoint is damaged: its {kind.__name__.lower()} has unknown or wrong values.")
    with reporting_damage():
        return kind(**{names[key]: _copied(value) for key, value in values.items()})


def _copied(value: object) -> object:
    if not isinstance(value, list):
        return value
    return copy.copy(value)


def _has_type(value: object, declared: object) -> bool:
    if isinstance(declared, types.UnionType):
        return any(_has_type(value, option) for option in typing.get_args(declared))
    if typing.get_origin(declared) is list:
        return isinstance(value, list) and all(_has_type(item, typing.get_args(declared)[0]) for item in value)
    if typing.get_origin(declared) is dict:
        of_keys, of_values = typing.get_args(declared)
        return isinstance(value, dict) and all(
            _has_type(key, of_keys) and _has_type(item, of_values) for key, item in value.items()
        )
    return isinstance(declared, type) and isinstance(value, int | float if declared is float else declared)


@contextmanager
def reporting_damage() -> Iterator[None]:
    """While stored values are taken up, one that is missing or of the wrong kind is the file's fault."""
    try:
        yield
    except LDTAError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError, ArithmeticError, RuntimeError) as error:
        raise LDTAError(f"the checkpoint is damaged: {error!r}.") from error


def admit(settings: object, known: Collection[str]) -> dict[str, object]:
    """A file's settings, if they have only known names and plain values.

    Lightning and jsonargparse build whatever a ``class_path`` names, and ``_instantiator`` would hand it to them.
    """
    if not isinstance(settings, dict):
        raise LDTAError("the checkpoint is damaged: its settings are not a mapping.")
    # LightningCLI adds these notes to the settings of a subclass that calls save_hyperparameters. We never use them.
    settings = {name: value for name, value in settings.items() if name not in ("_instantiator", "_class_path")}
    unknown = [name for name in settings if name not in known]
    if unknown:
        raise LDTAError(f"the checkpoint has settings that are not known: {first_few(unknown)}. It is not loaded.")
    for name, value in settings.items():
        if not _is_plain(value):
            raise LDTAError(
                f"the checkpoint's setting {name} is not a plain value: it holds an object, or names one by "
                "class_path. A checkpoint is only data, so it is not loaded."
            )
    return settings


def _is_plain(value: object) -> bool:
    if isinstance(value, dict):
        return not isinstance(value.get("class_path"), str) and all(map(_is_plain, [*value, *value.values()]))
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | int | float | None)
