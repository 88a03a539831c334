"""A source's rows in order, each with its split, id and label, before any word is counted."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ldta_lightning.common.errors import LDTAError, some
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data import columns
from ldta_lightning.data.readers.base import Columns, Counts, Table
from ldta_lightning.data.readers.counts import from_word_columns
from ldta_lightning.data.readers.folders import SPLIT_NAMES, concatenate
from ldta_lightning.data.sources import Opened
from ldta_lightning.data.text import is_missing

SPLITS = ("train", "val", "test", "other")
TRAIN, VAL, TEST, OTHER = range(4)


class Rows(NamedTuple):
    """Some rows of a source."""

    numbers: np.ndarray
    splits: np.ndarray
    contents: list[Any]
    ids: list[Any] | None
    labels: list[Any] | None
    embeddings: list[Any] | None

    def take(self, places: np.ndarray) -> "Rows":
        lists: Any = (None if values is None else [values[place] for place in places] for values in self[2:])
        return Rows(self.numbers[places], self.splits[places], *lists)


def split_code(name: Any) -> int:
    return SPLITS.index(SPLIT_NAMES.get(str(name).strip().lower(), "other"))


def _held_out(numbers: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """One row at random from each run of 1/fraction: the share is exact, and no row needs to know of any other."""
    run = np.floor(numbers * fraction + 1e-9)
    start, stop = (np.ceil((edge - 1e-9) / fraction).astype(np.int64) for edge in (run, run + 1))
    return numbers == start + (scramble(run.astype(np.int64), seed) >> np.uint64(1)).astype(np.int64) % (stop - start)


def join(parts: tuple[Any, ...]) -> Any:
    """One document from several columns."""
    present = [part for part in parts if not is_missing(part)]
    if present and all(isinstance(part, list) for part in present):
        return list(chain.from_iterable(present))
    return "\n".join(" ".join(map(str, part)) if isinstance(part, list) else str(part) for part in present)


class Documents:
    """An opened source whose columns have their roles.

    Attributes:
        counts: the matrix, where the source is one. The rows then have no contents.
    """

    def __init__(
        self, opened: Opened, wanted: columns.Roles, usual_text: tuple[str, ...], val_fraction: float, seed: int
    ) -> None:
        self.val_fraction, self.seed = val_fraction, seed
        self.counts = opened if isinstance(opened, Counts) else None
        if isinstance(opened, Counts):
            self.roles = columns.find_others(opened.name, list(opened.columns), wanted._replace(text=(), image=None))
            if not opened.matrix.shape[0]:
                raise LDTAError(f"{opened.name} has no documents.")
            self.parts = [(TRAIN, _side_columns(opened))]
        else:
            codes = [split_code(name) if len(opened) > 1 else TRAIN for name in opened]
            if TRAIN not in codes:
                raise LDTAError(f"none of the splits {some(opened)} is named train. Give one of them, or rename it.")
            self.parts = sorted(zip(codes, opened.values(), strict=True), key=lambda part: part[0])
            self.roles = columns.choose(self.parts[0][1], wanted, usual_text)
        self.name = self.parts[0][1].name
        if self.roles.words:
            whole = concatenate(self.name, [table for _, table in self.parts])
            self.counts = from_word_columns(whole, list(self.roles.words), self.roles.beside_content())

    @property
    def size(self) -> int | None:
        sizes = [table.size for _, table in self.parts if table.size is not None]
        return sum(sizes) if len(sizes) == len(self.parts) else None

    def has(self, split: int) -> bool:
        if self.roles.split is not None and not (split == VAL and self.val_fraction):
            return any(len(rows.numbers) for rows in self.read(split))
        return any(code == split for code, _ in self.parts) or (split == VAL and self.val_fraction > 0)

    def read(self, split: int | None = None) -> Iterator[Rows]:
        """The rows of one split, or all. A table that cannot hold any of them is not read, nor numbered."""
        roles, start = self.roles, 0
        content = [roles.image] if roles.image else list(roles.text)
        for code, table in self.parts:
            if split not in (None, code) and roles.split is None and (code, split) != (TRAIN, VAL):
                continue
            if missing := [c for c in content if c not in table.columns]:
                raise LDTAError(f"the {SPLITS[code]} split of {self.name} has no column {some(missing)}.")
            wanted = [c for c in dict.fromkeys(content + roles.beside_content()) if c in table.columns]
            for chunk in table.chunks(wanted or table.columns[:1]):
                rows = self._rows(chunk, content, start, code)
                start += len(rows.numbers)
                yield rows if split is None else rows.take(np.flatnonzero(rows.splits == split))

    def _rows(self, chunk: Columns, content: list[str], start: int, code: int) -> Rows:
        size, roles = len(next(iter(chunk.values()))), self.roles
        numbers, splits = np.arange(start, start + size), np.full(size, code, np.uint8)
        if roles.split in chunk:
            splits[:] = [split_code(name) for name in chunk[roles.split or ""]]
        if self.val_fraction:
            splits[(splits == TRAIN) & _held_out(numbers, self.val_fraction, self.seed)] = VAL
        if len(content) == 1:
            contents = chunk[content[0]]
            if not roles.image:
                contents = [str(v) if isinstance(v, int | float) and not is_missing(v) else v for v in contents]
        else:
            contents = list(map(join, zip(*(chunk[c] for c in content), strict=True))) or [None] * size
        others = (None if c is None else chunk.get(c, [None] * size) for c in (roles.id, roles.label, roles.embedding))
        return Rows(numbers, splits, contents, *others)


def _side_columns(counts: Counts) -> Table:
    return Table.of_columns(counts.name, counts.columns or {"row": range(counts.matrix.shape[0])})
