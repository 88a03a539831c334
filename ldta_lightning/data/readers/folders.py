"""Folders: of text files or images, with subfolders as labels, or of tables, with names that give the splits."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ldta_lightning.common.errors import LDTAError, some, warn
from ldta_lightning.data.readers.base import Columns, Options, Table
from ldta_lightning.data.readers.decoding import read_lines

SPLIT_NAMES = {"train": "train", "training": "train", "test": "test", "testing": "test"} | dict.fromkeys(
    ("val", "valid", "validation", "dev"), "val"
)
IMAGES = {".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".gif", ".webp", ".pgm", ".ppm"}


def list_files(folder: Path) -> list[Path]:
    """The files below a folder in order, but for hidden ones and those that describe it."""
    found = []
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        about = ("readme", "license", "licence") if Path(parent) == folder else ()
        found += [
            Path(parent, name)
            for name in files
            if not name.startswith((".", "~$"))
            and name.lower() not in ("thumbs.db", "desktop.ini")
            and Path(name).stem.lower() not in about
        ]
    return sorted(found)


def warn_of_others(folder: Path, files: list[Path], used: list[Path]) -> None:
    if others := sorted(set(files) - set(used)):
        warn(f"{folder}: files of another kind are not read: {some([p.name for p in others], 5)}.")


def split_in_name(path: Path) -> str:
    return next((SPLIT_NAMES[word] for word in re.split("[^a-z]+", str(path).lower()) if word in SPLIT_NAMES), "train")


def read_files(folder: Path, files: list[Path], column: str, options: Options) -> dict[str, Table]:
    """A document a file, as ``column`` "text" or "image". Its id is its path, and its label its subfolder."""
    tops = {file.relative_to(folder).parts[0] for file in files}
    has_splits = len(tops) > 1 and all(top.lower() in SPLIT_NAMES for top in tops)

    def table(members: list[Path]) -> Table:
        paths = [file.relative_to(folder) for file in members]
        labels = ["/".join(path.parts[has_splits:-1]) or None for path in paths]
        columns: dict[str, Any] = {"id": [path.as_posix() for path in paths], column: members}
        listing = Table.of_columns(str(folder), columns | ({"label": labels} if any(labels) else {}))

        def chunks(wanted: list[str]) -> Iterator[Columns]:
            for chunk in listing.chunks(wanted):
                if "text" in chunk:
                    chunk["text"] = ["\n".join(read_lines(file, options.encoding)) for file in chunk["text"]]
                yield chunk

        return listing._replace(chunks=chunks)

    splits: dict[str, list[Path]] = {}
    for file in files:
        splits.setdefault(split_in_name(Path(file.relative_to(folder).parts[0])) if has_splits else "train", []).append(
            file
        )
    return {split: table(members) for split, members in splits.items()}


def concatenate(name: str, tables: list[Table]) -> Table:
    first = tables[0]
    if len(tables) == 1:
        return first
    for table in tables:
        if set(table.columns) != set(first.columns):
            raise LDTAError(
                f"{table.name} has the columns {some(table.columns)}, but {first.name} has {some(first.columns)}. "
                "The files of a folder must agree; or give one file."
            )
    sizes = [table.size for table in tables if table.size is not None]

    def chunks(wanted: list[str]) -> Iterator[Columns]:
        for table in tables:
            yield from table.chunks(wanted)

    return Table(name, first.columns, chunks, sum(sizes) if len(sizes) == len(tables) else None, first.untyped)
