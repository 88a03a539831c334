"""Doing a costly thing once, across runs and across the processes of one run."""

import hashlib
import pickle
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import atomic, check_folder

Value = TypeVar("Value")
VERSION = 1
"""Part of every key. Raise it when the same source and settings would be encoded differently."""


def cached(home: Path, key: Any, write: Callable[[Path], object], read: Callable[[Path], Value]) -> Value:
    """Read the folder for a key, writing it first if it is absent or damaged.

    Whoever takes the lock writes while the others wait. That needs no collective, so it cannot time out, and it
    serves nodes that share a disk and nodes that do not.
    """
    folder = home / hashlib.sha256(repr((VERSION, key)).encode()).hexdigest()[:32]
    damaged = suppress(OSError, ValueError, KeyError, EOFError, RuntimeError, pickle.UnpicklingError)
    with damaged:
        return read(folder)
    try:
        check_folder(home)
    except LDTAError as error:
        raise LDTAError(f"{error} Set cache_dir or LDTA_CACHE.") from error
    with FileLock(f"{folder}.lock"):
        with damaged:
            return read(folder)
        for remains in (folder, *home.glob(f".{folder.name}.*")):
            shutil.rmtree(remains, ignore_errors=True)
        with atomic(folder) as partial:
            partial.mkdir()
            write(partial)
    return read(folder)
