"""Where caches live, and reading and writing files, local or at an fsspec URL. No file is left half written."""

import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

from ldta_lightning.common.errors import LDTAError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

PathLike = str | os.PathLike[str]


def cache_home() -> Path:
    """Return ``LDTA_CACHE``, or else a folder in the user's cache."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "ldta-lightning"
    return Path(os.path.expanduser(os.environ.get("LDTA_CACHE") or default))


def is_url(path: PathLike) -> bool:
    return "://" in os.fspath(path)


def file_system(url: PathLike) -> tuple["AbstractFileSystem", str]:
    """Return the file system of a URL, and the path on it."""
    import fsspec

    try:
        system, path = fsspec.url_to_fs(os.fspath(url))
    except (ImportError, ValueError) as error:
        protocol = os.fspath(url).partition("://")[0]
        raise LDTAError(
            f"cannot reach {url}: fsspec has no driver for {protocol}:// ({error}). Install one, or use a local file."
        ) from error
    return system, path


def open_for_reading(path: PathLike) -> IO[bytes]:
    if not is_url(path):
        return open(os.path.expanduser(path), "rb")
    system, place = file_system(path)
    return cast(IO[bytes], system.open(place, "rb"))


def check_folder(folder: PathLike) -> None:
    """Make a local folder, and prove that files can be written in it."""
    try:
        os.makedirs(os.path.expanduser(folder), exist_ok=True)
        tempfile.TemporaryFile(dir=os.path.expanduser(folder)).close()
    except OSError as error:
        raise LDTAError(f"cannot write in {folder}: {error.strerror}. Choose another place.") from error


def check_writable(path: PathLike) -> None:
    """Find out, before the work is done, if its result cannot be written. Of a URL only the driver is checked."""
    if is_url(path):
        file_system(path)
    elif os.path.isdir(os.path.expanduser(path)):
        raise LDTAError(f"cannot write {path}: it is a folder. Give a file name.")
    else:
        check_folder(Path(path).parent)


def check_regular_file(path: PathLike, most_bytes: float = math.inf) -> int:
    """Return the size of a local file from anyone. Refuse one that is too large, or is a pipe or a device."""
    if not os.path.isfile(path):
        raise LDTAError(f"{path}: no such file.")
    size = os.path.getsize(path)
    if size > most_bytes:
        raise LDTAError(f"{path} is too large: it has {size:,} bytes, and the limit is {most_bytes:,}.")
    return size


def _hidden_name(name: str) -> str:
    return f".{name[:100]}.{uuid.uuid4().hex[:8]}.part"


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a local name for a file or folder, which becomes ``path`` if the block succeeds."""
    if is_url(path):
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder) / "file"
            _upload(Path(folder) / "file", path)
        return
    path = os.path.expanduser(path)
    partial = Path(path).with_name(_hidden_name(Path(path).name))
    try:
        yield partial
        os.replace(partial, path)
    finally:
        if partial.is_dir():
            shutil.rmtree(partial)
        else:
            partial.unlink(missing_ok=True)


def _upload(file: Path, url: PathLike) -> None:
    system, path = file_system(url)
    folder, _, name = path.rpartition("/")
    partial = f"{folder}/{_hidden_name(name)}"
    try:
        system.makedirs(folder or "/", exist_ok=True)
        system.put_file(str(file), partial)
        system.mv(partial, path)
    except (OSError, NotImplementedError) as error:
        with suppress(OSError, NotImplementedError):
            system.rm_file(partial)
        raise LDTAError(f"cannot write {url}: {error!r}. Choose another place.") from error
