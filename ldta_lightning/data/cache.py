"""Doing a costly thing once, across runs and across the processes of one run."""

import atexit
import errno
import hashlib
import json
import os
import pickle
import re
import shutil
import tempfile
import time
import weakref
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from ldta_lightning.common.errors import LDTAError, recording_warnings, warn
from ldta_lightning.common.files import atomic, cache_home, check_folder

Value = TypeVar("Value")
VERSION = 4
"""Part of every key. Raise it when the same source and settings would be encoded differently."""
_DEFAULT_LIMIT_IN_GB = 20.0
_SIGNS_OF_AN_ENTRY = ("used", "corpus.json", "vectorizer.pt")
"""Whatever else is in the folder is not ours to delete. The last two are those of version 1."""
_WARNINGS = "warnings.json"
_CHECKSUMS = "checksums.json"
_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, pickle.UnpicklingError)

# Other processes write to the folder too, so its size is not taken on trust for long.
_SECONDS_BETWEEN_MEASUREMENTS = 60

_open_caches: "weakref.WeakSet[Cache]" = weakref.WeakSet()
# For each folder: its bytes, with what this process has written since, and the time of the measurement.
_last_measured: dict[Path, tuple[int, float]] = {}

_NO_ROOM = [getattr(errno, name) for name in ("ENOSPC", "EDQUOT", "EROFS") if hasattr(errno, name)]


class _Unwritable(OSError):
    """No file can be made in the cache's folder."""


@cache
def _temporary_folder() -> Path:
    """The folder is private to this user, and is deleted when the process that made it ends."""
    folder = tempfile.mkdtemp(prefix="ldta-")
    maker = os.getpid()
    atexit.register(lambda: shutil.rmtree(folder, ignore_errors=True) if os.getpid() == maker else None)
    return Path(folder)


class Cache:
    """A folder of entries. Those that a living ``Cache`` of this process has read are never evicted by it."""

    def __init__(self, home: Path, may_fall_back: bool = False) -> None:
        self.home = home
        self._may_fall_back = may_fall_back
        self.in_use: set[Path] = set()
        self._warned: set[str] = set()

    @classmethod
    def default(cls) -> "Cache":
        return cls(cache_home() / "corpora", may_fall_back=True)

    def get(self, key: object, write: Callable[[Path], object], read: Callable[[Path], Value]) -> Value:
        """Read the entry for a key, writing it first if it is absent or damaged.

        If the default folder is read-only or full, the entry goes to a temporary one.
        """
        try:
            return self._get(key, write, read)
        except OSError as error:
            # Arrow's errors of writing have the number only in their text.
            is_full = error.errno in _NO_ROOM or any(os.strerror(number) in str(error) for number in _NO_ROOM)
            if not is_full and not isinstance(error, _Unwritable):
                raise
            problem = f"cannot write in {self.home}: {error.strerror or error}. Set cache_dir or LDTA_CACHE"
            if not self._may_fall_back or self.home == _temporary_folder():
                raise LDTAError(f"{problem}.") from error
        warn(f"{problem}. For now the corpus is kept in a temporary folder, and the next run will read it again.")
        self.home = _temporary_folder()
        return self.get(key, write, read)

    def _get(self, key: object, write: Callable[[Path], object], read: Callable[[Path], Value]) -> Value:
        """Whoever takes the lock writes while the others wait.

        That needs no collective, so it cannot time out, and it serves nodes that share a disk and nodes that do not.
        """
        entry = self.home / hashlib.sha256(repr((VERSION, key)).encode()).hexdigest()[:32]
        self.in_use.add(entry)
        _open_caches.add(self)
        with suppress(*_DAMAGE):
            return self._read(entry, read)
        limit = _limit()
        try:
            check_folder(self.home)
        except LDTAError as error:
            raise _Unwritable(0, getattr(error.__cause__, "strerror", None)) from error
        with FileLock(f"{entry}.lock"):
            with suppress(*_DAMAGE):
                return self._read(entry, read)
            for remains in (entry, *self.home.glob(f".{entry.name}.*")):
                shutil.rmtree(remains, ignore_errors=True)
            with atomic(entry) as partial, recording_warnings() as messages:
                partial.mkdir()
                write(partial)
                (partial / _WARNINGS).write_text(json.dumps(list(dict.fromkeys(messages))), "utf-8")
                _write_checksums(partial)
            self._warned.update(messages)
            value = self._read(entry, read)
        self._keep_within(limit, entry)
        return value

    def _read(self, entry: Path, read: Callable[[Path], Value]) -> Value:
        """The warnings that writing it drew come again."""
        _verify_checksums(entry)
        value = read(entry)
        for message in json.loads((entry / _WARNINGS).read_text("utf-8")):
            if message not in self._warned:
                self._warned.add(message)
                warn(str(message))
        with suppress(OSError):  # A cache that is shared may be read-only.
            (entry / "used").touch()
        return value

    def _keep_within(self, limit: float, new_entry: Path) -> None:
        """Measuring the folder reads all its entries, so it is done only when the limit may have been passed."""
        if self.home in _last_measured:
            size, when = _last_measured[self.home]
            size += _size_of(new_entry)
            if size <= limit and time.monotonic() - when < _SECONDS_BETWEEN_MEASUREMENTS:
                _last_measured[self.home] = size, when
                return
        _last_measured[self.home] = self._evict(limit), time.monotonic()

    def _evict(self, limit: float) -> int:
        """Delete the least recently used entries, until the rest are within the limit. Return their size."""
        entries = []
        for entry in self.home.iterdir():
            with suppress(OSError):  # Another process may be deleting it.
                signs = [entry / name for name in _SIGNS_OF_AN_ENTRY if (entry / name).is_file()]
                if signs and re.fullmatch("[0-9a-f]{32}", entry.name):
                    entries.append((signs[0].stat().st_mtime_ns, _size_of(entry), entry))
        total = sum(size for _, size, _ in entries)
        spared = set().union(*(cache.in_use for cache in list(_open_caches)))
        for _, size, entry in sorted(entries):
            if total > limit and entry not in spared:
                with suppress(Timeout, OSError), FileLock(f"{entry}.lock", timeout=0):
                    # Under another name first, so that no reader finds half an entry.
                    shutil.rmtree(entry.rename(entry.with_name(f".{entry.name}.evicted")))
                    total -= size
        return total


def _size_of(entry: Path) -> int:
    """Another process may be deleting it."""
    with suppress(OSError):
        return sum(file.stat().st_size for file in entry.rglob("*") if file.is_file())
    return 0


def _checksum(path: Path) -> int:
    checksum = 0
    with open(path, "rb") as file:
        while piece := file.read(2**20):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def _write_checksums(entry: Path) -> None:
    files = (path for path in entry.rglob("*") if path.is_file())
    checksums = {path.relative_to(entry).as_posix(): _checksum(path) for path in files}
    (entry / _CHECKSUMS).write_text(json.dumps(checksums), "utf-8")


def _verify_checksums(entry: Path) -> None:
    """A block of zeros, as a crash leaves, would otherwise read as valid counts or vectors."""
    checksums = json.loads((entry / _CHECKSUMS).read_text("utf-8"))
    if not isinstance(checksums, dict) or _WARNINGS not in checksums:
        raise ValueError(f"{entry} has no checksums")
    for name, checksum in checksums.items():
        if _checksum(entry / name) != checksum:
            raise ValueError(f"{entry / name} is damaged")


def _limit() -> float:
    """Return the cache's limit in bytes."""
    setting = os.environ.get("LDTA_CACHE_GB") or _DEFAULT_LIMIT_IN_GB
    with suppress(ValueError):
        if float(setting) >= 0:
            return float(setting) * 1e9
    raise LDTAError(f"LDTA_CACHE_GB must be a number of gigabytes, not {setting!r}.")
