"""Folders: of documents or images, with subfolders as labels, or of tables."""

import os
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data import arrow
from ldta_lightning.data.readers import pages
from ldta_lightning.data.readers.base import Options, Shard, Table, in_blocks
from ldta_lightning.data.readers.splits import SPLIT_NAMES, SPLITS

IMAGES = {".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".gif", ".webp", ".pgm", ".ppm"}
_FILES_IN_A_SHARD = 64


def list_files(folder: Path) -> list[Path]:
    """Return the files below a folder in code point order, except hidden ones and those that describe it."""
    paths = []
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        about = ("readme", "license", "licence") if Path(parent) == folder else ()
        paths += [
            Path(parent, name)
            for name in files
            if not name.startswith((".", "~$"))
            and name.lower() not in ("thumbs.db", "desktop.ini")
            and Path(name).stem.lower() not in about
        ]
    # A Path ignores case on Windows, and macOS may take accents apart.
    return sorted(paths, key=lambda path: [unicodedata.normalize("NFC", part) for part in path.parts])


def read_files(folder: Path, files: list[Path], column: str, options: Options) -> dict[str, Table]:
    """Read each file as a document, into ``column`` "text" or "image".

    Its id is its path, and its label its subfolder.
    """
    paths = [file.relative_to(folder) for file in files]
    tops = {path.parts[0] for path in paths}
    has_splits = len(tops) > 1 and all(top.lower() in SPLIT_NAMES for top in tops)
    splits: dict[str, list[Path]] = {}
    for path in paths:
        splits.setdefault(SPLITS[SPLIT_NAMES[path.parts[0].lower()]] if has_splits else "train", []).append(path)
    return {split: _table(folder, members, has_splits, column, options) for split, members in splits.items()}


def _table(folder: Path, paths: list[Path], has_splits: bool, column: str, options: Options) -> Table:
    cells = {
        "id": Path.as_posix,
        column: lambda path: pages.text_of(folder / path, options) if column == "text" else folder / path,
        "label": lambda path: "/".join(path.parts[has_splits:-1]) or None,
    }
    if not any(map(cells["label"], paths)):
        del cells["label"]

    def shard(start: int) -> Shard:
        def read(wanted: list[str]) -> Iterator[pa.Table]:
            rows = ([cells[name](path) for name in wanted] for path in paths[start : start + _FILES_IN_A_SHARD])
            for block in in_blocks(rows):
                yield pa.table(list(map(arrow.to_arrow, zip(*block, strict=True))), names=wanted)

        return read

    shards = list(map(shard, range(0, len(paths), _FILES_IN_A_SHARD)))
    return Table(str(folder), list(cells), shards, len(paths), are_files=True)


def concatenate(name: str, tables: list[Table]) -> Table:
    first = tables[0]
    if len(tables) == 1:
        return first
    for table in tables:
        if set(table.columns) != set(first.columns):
            raise LDTAError(
                f"{table.name} has the columns {first_few(table.columns)}, but {first.name} has "
                f"{first_few(first.columns)}. The files of a folder must agree; or give one file."
            )
    sizes = [table.size for table in tables if table.size is not None]
    shards = [shard for table in tables for shard in table.shards]
    size = sum(sizes) if len(sizes) == len(tables) else None
    return replace(first, name=name, shards=shards, size=size, locate="row {}".format, labels=None)
