"""From what the user gave as a source to its tables, and what identifies its content for the cache."""

import hashlib
import os
import pickle
import re
import shutil
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ldta_lightning.common.errors import LDTAError, first_few, silencing_warnings, warn
from ldta_lightning.common.files import file_system, is_url
from ldta_lightning.common.urls import without_secrets
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.readers import files, folders, hub, objects
from ldta_lightning.data.readers.base import Counts, Opened, Options, Table
from ldta_lightning.data.readers.bibliographies import as_export
from ldta_lightning.data.readers.splits import OTHER, split_code
from ldta_lightning.data.sparse import is_matrix

_CONTENT = "content"
"""The folder in a cache entry that has a copy of a source."""
Opener = Callable[[Any, Options], Opened]


def fetch(source: Any, options: Options, cache: Cache) -> Any:
    """Turn a name into a local path that exists, or into the dataset of that id on the hub."""
    is_name = isinstance(source, str | os.PathLike)
    path = None
    if is_name:
        if is_url(source):
            path = _download(os.fspath(source), cache)
        else:
            path = Path(source).expanduser()
    if path is not None and not (path.exists() and source != ""):
        is_id = isinstance(source, str) and re.fullmatch(r"\w[\w.-]*(/[\w.-]+)?", source) and not files.format_of(path)
        if not is_id or Path(path.parts[0]).exists() or path.suffix == ".zip":
            raise LDTAError(f"{source}: no such file or folder.")
        return hub.load(str(source), options)
    if options.revision is not None:
        raise LDTAError("revision is for a dataset on the hub, and this source is not one. Leave it out.")
    if path is not None and path.suffix.lower() == ".zip" and path.is_file():
        path = _unpack(path, cache)
    if options.subset is not None and (path is None or not files.is_repository(path)):
        warn("subset is not used: the source is not a dataset repository.")
    return path or source


def _download(url: str, cache: Cache) -> Path:
    system, place = file_system(url)
    name = without_secrets(place).partition("?")[0].rstrip("/").rpartition("/")[2] or "source"
    try:
        is_folder = not url.startswith("http") and system.isdir(place)
        remote = system.find(place) if is_folder else [place]
        version = [(file, system.ukey(file), system.size(file)) for file in remote]

        def write(entry: Path) -> None:
            for file in remote:
                local = Path(entry, _CONTENT, name, *file[len(place) :].split("/"))
                if ".." in local.parts[len(entry.parts) :]:
                    raise LDTAError(f"{url} lists a file outside itself: {file}.")
                local.parent.mkdir(parents=True, exist_ok=True)
                system.get_file(file, str(local))

        return _only_item(cache.get(("download", url, version), write, _content))
    except LDTAError:
        raise
    except Exception as error:
        if isinstance(error, FileNotFoundError):
            reason = "no such file or folder"
        else:
            reason = f"cannot be read ({error!r})"
        raise LDTAError(f"{url}: {reason}.") from error


def _unpack(path: Path, cache: Cache) -> Path:
    def write(entry: Path) -> None:
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
                if size > shutil.disk_usage(entry).free / 2:
                    raise LDTAError(f"{path} unpacks to {size / 2**30:,.1f} GiB, more than half of the free disk.")
                (entry / _CONTENT).mkdir()
                archive.extractall(entry / _CONTENT / path.stem)
        except (zipfile.BadZipFile, RuntimeError, EOFError, OSError) as error:
            raise LDTAError(f"{path} is not a readable zip file: {error}.") from error

    return _only_item(cache.get(("zip", fingerprint(path)), write, _content))


def _content(entry: Path) -> Path:
    os.stat(entry / _CONTENT)
    return entry / _CONTENT


def _only_item(folder: Path) -> Path:
    """Descend past any folders that only wrap another folder, or one file."""
    while folder.is_dir():
        inside = {file.relative_to(folder).parts[0] for file in folders.list_files(folder)}
        if len(inside) != 1 or files.is_repository(folder):
            break
        folder = folder / inside.pop()
    return folder


def open_source(source: Any, options: Options) -> Opened:
    """Open what ``fetch`` gave."""
    if isinstance(source, Path):
        opened = files.open_path(source, options)
    else:
        opened = objects.open_object(source, options)
    splits: Mapping[str, Table | Counts] = opened if isinstance(opened, dict) else {"train": opened}
    # A source that has no splits of its own can be said to be the held-out one.
    if options.split is not None and (isinstance(opened, dict) or split_code(options.split) == OTHER):
        code = split_code(options.split)
        matches = [name for name in splits if name == options.split]
        matches = matches or [name for name in splits if code != OTHER and split_code(name) == code]
        if not matches:
            raise LDTAError(
                f"the source has no split {options.split!r}; it has: {first_few(splits)}. Set split to one."
            )
        opened = splits[matches[0]]
    tables = {"train": opened} if isinstance(opened, Table) else opened
    if isinstance(tables, Counts):
        return tables
    return {name: as_export(table) for name, table in tables.items()}


class KeptSource:
    """Stands in for ``open_source`` where one source is opened under several settings. It reads the file only once."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Opened, list[str]]] = {}

    def __call__(self, source: Any, options: Options) -> Opened:
        if options.streaming or is_stream(source):
            return open_source(source, options)
        # Columns that are named later were found under the first reading, so they cannot change it.
        key = repr(options._replace(named_columns=()))
        if key not in self._kept:
            with silencing_warnings() as warnings:
                opened = open_source(source, options)
                if isinstance(opened, dict):
                    opened = {split: table.in_memory() for split, table in opened.items()}
            self._kept[key] = opened, list(dict.fromkeys(warnings))
        opened, warnings = self._kept[key]
        for message in warnings:
            warn(message)
        return opened


def is_stream(source: Any) -> bool:
    return hub.is_stream(source) or (isinstance(source, Mapping) and any(map(hub.is_stream, source.values())))


def fingerprint(source: Any) -> str | None:
    """Return a value that changes with the result of ``fetch``, or None for what is not cached, such as a matrix."""
    content: Any = source
    if isinstance(source, Path):
        if source.is_dir():
            members = [*folders.list_files(source), *source.glob("README.md")]
        else:
            members = [source]
        stats = [(file.resolve(), file.stat()) for file in members if file.exists()]
        content = [(str(file), stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for file, stat in stats]
    elif is_matrix(source) or hasattr(source, "var_names") or is_stream(source):
        return None
    elif hub.is_dataset(source):
        content = source._fingerprint, source.info.description
    elif isinstance(source, Mapping) and all(map(hub.is_dataset, source.values())):
        content = [(str(split), fingerprint(dataset)) for split, dataset in source.items()]
    elif not isinstance(source, Mapping) and not hasattr(source, "columns") and not hasattr(source, "to_frame"):
        content = list(source)
    try:
        return hashlib.sha256(pickle.dumps(content)).hexdigest()
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
