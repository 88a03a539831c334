"""Where caches live, and writing files whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ldta_lightning.common.errors import LDTAError

PathLike = str | os.PathLike[str]


def cache_home() -> Path:
    """``LDTA_CACHE``, or else a folder in the user's cache."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "ldta-lightning"
    return Path(os.environ.get("LDTA_CACHE") or default).expanduser()


def check_folder(folder: PathLike) -> None:
    """Make a folder, and prove that files can be written in it."""
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise LDTAError(f"cannot write in {folder}: {error.strerror}. Choose another place.") from error


def check_writable(path: PathLike) -> None:
    if os.path.isdir(path):
        raise LDTAError(f"cannot write {path}: it is a folder. Give a file name.")
    check_folder(Path(path).parent)


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a hidden name beside ``path`` for a file or folder, which becomes ``path`` if the block succeeds."""
    path = Path(path)
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield partial
        os.replace(partial, path)
    finally:
        if partial.is_dir():
            shutil.rmtree(partial)
        else:
            partial.unlink(missing_ok=True)
