"""Checkpoint files: their format, writing them whole, and reading them as data and never as code."""

import io
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeAlias

import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike, atomic, check_writable, open_for_reading
from ldta_lightning.model.io import archive, folders
from ldta_lightning.model.io.plain import Stored

FORMAT = 4
KEY = "ldta"
"""Our own part of a checkpoint is under this key. The rest is laid out as Lightning does."""
TOPIC_MODEL = "LDTAModule"
CLASSIFIER = "TopicClassifier"

Source: TypeAlias = PathLike | IO[bytes]
MapLocation: TypeAlias = torch.device | str | int | dict[str, str] | Callable[..., object] | None


def write(checkpoint: Stored, path: PathLike) -> None:
    check_writable(path)
    # torch would report a full disk as a RuntimeError, so it does not write the file itself.
    content = io.BytesIO()
    torch.save(checkpoint, content)
    with atomic(path) as partial:
        partial.write_bytes(content.getbuffer())


def is_folder(source: Source) -> bool:
    return isinstance(source, str | os.PathLike) and os.path.isdir(os.path.expanduser(source))


def read(source: Source, map_location: MapLocation = "cpu") -> object:
    """Return whatever builtins and tensors a file holds. A folder, here or on the hub, is read onto the CPU."""
    if folders.is_name_on_the_hub(source):
        source = folders.download(str(source))
    if is_folder(source):
        return folders.read(Path(source).expanduser(), KEY)  # type: ignore[arg-type]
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
        return archive.load(file, map_location)
    except archive.TooLarge as error:
        raise LDTAError(f"{name} is past the limits for a checkpoint: {error}. It is not loaded.") from error
    except Exception as error:
        if isinstance(error, pickle.UnpicklingError) and "GLOBAL" in str(error):
            raise LDTAError(
                f"{name} names Python classes or functions, so it is not an ldta-lightning checkpoint, which is only "
                "data. They are not loaded, whatever weights_only says. If they are your own, allow them with "
                "torch.serialization.add_safe_globals."
            ) from error
        raise LDTAError(f"{name} is cut short, damaged, or not an ldta-lightning checkpoint.") from error


def check_format(header: object, name: object) -> int:
    """Return the version in our own part of a checkpoint or a pickle, if this release reads it."""
    version = None
    if isinstance(header, dict):
        version = header.get("format")
    if not isinstance(version, int):
        raise LDTAError(f"{name} is not an ldta-lightning checkpoint.")
    if version > FORMAT:
        raise LDTAError(
            f"{name} has checkpoint format version {version}, newer than the {FORMAT} that this release reads. "
            "Upgrade ldta-lightning."
        )
    return version


def checked(checkpoint: object, kind: str, name: object = "the file") -> Stored:
    """Return a checkpoint, if it is of this kind and in a format that we read."""
    check_format(checkpoint.get(KEY) if isinstance(checkpoint, dict) else None, name)
    assert isinstance(checkpoint, dict)
    if checkpoint[KEY].get("kind") != kind:
        raise LDTAError(f"{name} is a checkpoint of {checkpoint[KEY].get('kind')}, not of {kind}.")
    if not isinstance(checkpoint.get("state_dict"), dict):
        raise LDTAError(f"{name} is damaged: it has no state_dict.")
    return checkpoint


def load(source: Source, kind: str, map_location: MapLocation = "cpu") -> Stored:
    return checked(read(source, map_location), kind, source if isinstance(source, str | os.PathLike) else "the file")
