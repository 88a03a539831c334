"""What readers take and give."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, some

CHUNK = 1024
Columns = dict[str, list[Any]]


class Options(NamedTuple):
    """The reading settings of ``LDTADataModule``."""

    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    layer: str | None = None
    genome: str | None = None
    subset: str | None = None
    streaming: bool = False
    named_columns: tuple[str, ...] = ()
    """Columns that the user has named, by which a header can be told."""
    vocabulary: list[str] | None = None


class Table(NamedTuple):
    """Rows that can be read again and again, a chunk of the wanted columns at a time."""

    name: str
    columns: list[str]
    chunks: Callable[[list[str]], Iterator[Columns]]
    size: int | None = None
    untyped: bool = False
    """Whether numbers come as strings."""
    locate: Callable[[int], str] = "row {}".format
    """Where a row stands in its file."""

    @classmethod
    def of_rows(
        cls, name: str, columns: list[str], rows: Callable[[], Iterable[Sequence[Any]]], **more: Any
    ) -> "Table":
        def chunks(wanted: list[str]) -> Iterator[Columns]:
            places = {column: place for place, column in enumerate(columns)}
            remaining = iter(rows())
            while chunk := list(islice(remaining, CHUNK)):
                yield {column: [row[places[column]] for row in chunk] for column in wanted}

        return cls(name, columns, chunks, **more)

    @classmethod
    def of_columns(cls, name: str, columns: Mapping[str, Sequence[Any]]) -> "Table":
        sizes = {len(values) for values in columns.values()}
        if len(sizes) > 1:
            raise LDTAError(f"the columns of {name} differ in length: {some(sorted(sizes))}.")
        size = max(sizes, default=0)

        def chunks(wanted: list[str]) -> Iterator[Columns]:
            for start in range(0, size, CHUNK):
                yield {column: list(columns[column][start : start + CHUNK]) for column in wanted}

        return cls(name, list(columns), chunks, size)


class Counts(NamedTuple):
    """A checked matrix of documents by words, with the documents' other columns."""

    name: str
    matrix: csr_matrix
    words: list[str] | None = None
    columns: Mapping[str, Sequence[Any]] = {}


def plain(column: Any) -> str:
    """A column's name without its case and spacing."""
    return re.sub(r"[\s_]+", "", str(column)).casefold()


def find_column(name: str, columns: Sequence[str], wanted: str, setting: str) -> str:
    found = [c for c in columns if c == wanted] or [c for c in columns if plain(c) == plain(wanted)]
    if len(found) > 1:
        raise LDTAError(f"{name} has {len(found)} columns named {wanted!r}. Rename all but one.")
    if not found:
        raise LDTAError(f"column {wanted!r} not found; {name} has: {some(columns, 40) or 'none'}. Set {setting}.")
    return found[0]
