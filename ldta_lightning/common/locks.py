"""A lock on a folder, which leaves no file in it and ends with the process that holds it."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock


class _Held(threading.local):
    def __init__(self) -> None:
        self.folders: set[Path] = set()


_held = _Held()


@contextmanager
def locked_folder(folder: Path) -> Iterator[None]:
    """Wait until no other process or thread holds the folder. A thread that holds it may take it again."""
    folder = folder.resolve()
    if folder in _held.folders:
        yield
        return
    with ExitStack() as stack:
        if not _lock_itself(folder, stack):
            with suppress(OSError):  # Nobody replaces the files of a folder that is read-only.
                stack.enter_context(FileLock(folder / ".ldta.lock"))
        _held.folders.add(folder)
        stack.callback(_held.folders.remove, folder)
        yield


def _lock_itself(folder: Path, stack: ExitStack) -> bool:
    """Return False where a folder cannot be locked as a file can: on Windows, and on some network disks."""
    if sys.platform == "win32":
        return False
    import fcntl

    while True:
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        except OSError:
            return False
        # The last holder may have removed the folder, after failing to fill it.
        folder.mkdir(exist_ok=True)
        if os.path.samestat(os.fstat(descriptor), folder.stat()):
            return True
