"""What readers take and give."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, auto
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar, get_args

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data import arrow

if TYPE_CHECKING:
    import pandas as pd

# A larger block repeats fewer distinct words, and a smaller one stays in a core's cache.
BLOCK_BYTES = 4 * 2**20
BLOCK_ROWS = 16_384
_LEAST_ROWS_OF_A_WIDE_TABLE = 256
"""Each column of a block has a cost of its own."""
SHOWN_OF_A_NAME = 60
FEATURE_HEADINGS = re.compile(r"#?((otu|asv|zotu)s?(-?id)?|feature-?id|taxon|taxa|cladename)")
"""The first heading of a microbiome table, after ``plain``. Such a table has a row for each word."""

Shard = Callable[[list[str]], Iterator[pa.Table]]
"""A shard reads some columns of a stretch of rows, a block at a time."""
Row = TypeVar("Row", bound=Iterable[Any])


class Remembered(IntEnum):
    """How far a fitted model remembers a reader's option. Each level includes those before it."""

    NEVER = auto()
    FOR_ITS_SOURCE = auto()  # To read the model's own source again
    IF_NEEDED = auto()  # For new data too, if that does not open without it
    ALWAYS = auto()  # For all new data, since without it a source may open and still be misread


class Options(NamedTuple):
    """The readers' options. A new one needs a line here, and an argument of the same name in ``DataSource``."""

    format: Annotated[str | None, Remembered.IF_NEEDED] = None
    encoding: Annotated[str | None, Remembered.ALWAYS] = None
    separator: Annotated[str | None, Remembered.IF_NEEDED] = None
    header_row: Annotated[int | None, Remembered.IF_NEEDED] = None
    skip_rows: Annotated[int | None, Remembered.FOR_ITS_SOURCE] = None
    records: Annotated[str | None, Remembered.IF_NEEDED] = None
    transpose: Annotated[bool | None, Remembered.IF_NEEDED] = None
    sheet: Annotated[str | None, Remembered.ALWAYS] = None
    layer: Annotated[str | None, Remembered.ALWAYS] = None
    genome: Annotated[str | None, Remembered.ALWAYS] = None
    subset: Annotated[str | None, Remembered.FOR_ITS_SOURCE] = None
    split: Annotated[str | None, Remembered.FOR_ITS_SOURCE] = None
    revision: Annotated[str | None, Remembered.NEVER] = None
    streaming: Annotated[bool, Remembered.FOR_ITS_SOURCE] = False
    named_columns: Annotated[tuple[str, ...], Remembered.NEVER] = ()
    """The columns that the user has named, by which a header can be recognised."""
    vocabulary: Annotated[list[str] | None, Remembered.NEVER] = None
    skipped_before: Annotated[int | None, Remembered.ALWAYS] = None
    """``Table.skipped`` of the source that a model was fitted on. The same rows are skipped again."""

    @property
    def known_names(self) -> set[str]:
        return {plain(name) for name in (*self.named_columns, "text")}

    def names_a_column(self, cells: Sequence[str]) -> bool:
        """Return whether a line has a name that marks it as the header."""
        names = list(map(plain, cells))
        return bool(self.known_names.intersection(names) or (names and names[0].startswith("#otu")))


USER_OPTIONS = [name for name in Options._fields if name not in ("named_columns", "vocabulary", "skipped_before")]
"""The options that are passed on as the user gave them. The others are worked out."""


def remembered_options(level: Remembered) -> dict[str, type]:
    """Return the options that are remembered at least so far, each with the type of its value."""
    options = {}
    for name, annotation in Options.__annotations__.items():
        declared_type, remembered = get_args(annotation)
        if remembered >= level:
            options[name] = (get_args(declared_type) or [declared_type])[0]
    return options


@dataclass(frozen=True)
class Table:
    """Rows that can be read again and again, as Arrow tables. A column's type may differ from block to block.

    Attributes:
        columns: their names, which are distinct. The parts of a nested column have dotted names.
        shards: the rows in order, in stretches that can be read apart.
        size: the number of rows, where it is known without reading them.
        untyped: whether numbers come as strings.
        locate: where a row stands in its file.
        index: the column with a saved index or the rows' names.
        ids: the columns in which the format keeps its ids, the best first.
        labels: the index of a pandas object, or an AnnData's ``obs_names``.
        levels: returns the levels of a column that is stored as a category, in their order, and else None.
        class_names: those of each column that is a Hugging Face ``ClassLabel``, in the order of their numbers.
        skipped: a checksum of the rows below the header that ``skip_rows`` left out.
        are_files: whether each row is a file, whose id is its path.
        text: the columns that the format keeps its text in.
        nested: the columns that are parts of another.
        media: the columns with images or sounds, as far as the source says so.
        repeated: the names that the source gives to more than one column.
        description: a Hugging Face dataset's.
    """

    name: str
    columns: list[str]
    shards: Sequence[Shard]
    size: int | None = None
    untyped: bool = False
    locate: Callable[[int], str] = "row {}".format
    index: str | None = None
    ids: tuple[str, ...] = ()
    labels: "pd.Index | None" = None
    levels: Callable[[str], Sequence[str] | None] = lambda column: None
    class_names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    skipped: int | None = None
    are_files: bool = False
    text: tuple[str, ...] = ()
    nested: frozenset[str] = frozenset()
    media: frozenset[str] = frozenset()
    repeated: Mapping[str, int] = field(default_factory=dict)
    description: str = ""

    def blocks(self, wanted: list[str]) -> Iterator[pa.Table]:
        for shard in self.shards:
            yield from shard(wanted)

    def read(self, wanted: list[str]) -> pa.Table:
        """Return some whole columns, each of one type."""
        blocks = list(self.blocks(wanted))
        if blocks:
            return arrow.concatenate(blocks)
        return pa.table({name: pa.nulls(0) for name in wanted})

    def in_memory(self) -> "Table":
        """Read all the rows now, and return the same table over those. Images and sounds stay where they are."""
        if not self.columns or self.media:
            return self

        def select(blocks: list[pa.Table], wanted: list[str]) -> Iterator[pa.Table]:
            return (block.select(wanted) for block in blocks)

        return replace(self, shards=[partial(select, list(shard(self.columns))) for shard in self.shards])

    def renamed(self, names: Mapping[str, str]) -> "Table":
        old = {new: name for name, new in names.items()}

        def read(shard: Shard, wanted: list[str]) -> Iterator[pa.Table]:
            blocks = shard([old.get(name, name) for name in wanted])
            return (block.rename_columns([names.get(name, name) for name in block.column_names]) for block in blocks)

        return replace(
            self,
            columns=[names.get(name, name) for name in self.columns],
            shards=[partial(read, shard) for shard in self.shards],
            index=self.index and names.get(self.index, self.index),
            levels=lambda name: self.levels(old.get(name, name)),
        )

    @classmethod
    def of_rows(
        cls, name: str, header: Sequence[object], rows: Callable[[], Iterable[Sequence[Any]]], **more: Any
    ) -> "Table":
        columns, repeated = distinct_names(header)

        def shard(wanted: list[str]) -> Iterator[pa.Table]:
            for block in in_blocks(rows()):
                cells = dict(zip(columns, zip(*block, strict=False), strict=False))
                yield pa.table({column: arrow.to_arrow(cells[column]) for column in wanted})

        return cls(name, columns, [shard], repeated=repeated, **more)

    @classmethod
    def of_columns(cls, name: str, columns: Mapping[Any, Sequence[Any]], **more: Any) -> "Table":
        sizes = {len(values) for values in columns.values()}
        if len(sizes) > 1:
            raise LDTAError(f"the columns of {name} differ in length: {first_few(sorted(sizes))}.")
        rows = partial(zip, *columns.values(), strict=True)
        return cls.of_rows(name, list(columns), rows, size=max(sizes, default=0), **more)


class Counts(NamedTuple):
    """A checked matrix of documents by words.

    Attributes:
        words: the columns' names.
        metadata: the documents' other columns.
        other_names: the columns' names of another kind, such as genes' ids beside their symbols.
        left_out: columns that a new model does not take as words, under a description of them.
        is_assay: whether the columns are what was measured, as genes are. A word that it lacks may then be present.
    """

    name: str
    matrix: csr_matrix
    words: list[str] | None = None
    metadata: Table | None = None
    other_names: list[str] | None = None
    left_out: tuple[str, np.ndarray] | None = None
    is_assay: bool = False


Opened = dict[str, Table] | Counts
"""An opened source is tables by the name of their split, or a matrix."""


def in_blocks(rows: Iterable[Row]) -> Iterator[list[Row]]:
    block: list[Row] = []
    size = 0
    for row in rows:
        block.append(row)
        size += _weight(row)
        if size >= BLOCK_BYTES or len(block) >= BLOCK_ROWS:
            yield block
            block = []
            size = 0
    if block:
        yield block


def _weight(row: Any) -> int:
    """Return about how many bytes a row takes."""
    if len(row) > BLOCK_BYTES // (16 * _LEAST_ROWS_OF_A_WIDE_TABLE):
        return BLOCK_BYTES // _LEAST_ROWS_OF_A_WIDE_TABLE
    cells = row.values() if isinstance(row, dict) else row
    size = 0
    for cell in cells:
        if isinstance(cell, str):
            size += len(cell)
        elif isinstance(cell, list):
            size += 16 * len(cell)
        else:
            size += 8
    return size


def rows_in_a_block(table_bytes: int, rows: int, columns: int) -> int:
    """Return a number of rows that makes a table's blocks about equal."""
    blocks = max(1, round(table_bytes / BLOCK_BYTES), math.ceil(rows / BLOCK_ROWS))
    return max(_LEAST_ROWS_OF_A_WIDE_TABLE if columns > 100 else 1, math.ceil(rows / blocks))


def make_unique(words: Iterable[Any]) -> list[str]:
    """Give a repeated name the suffix -1, -2, ..., as scanpy does."""
    names = [str(word) for word in words]
    taken = set(names)
    seen = Counter[str]()
    for place, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while (unique := f"{name}-{seen[name] - 1}") in taken:
                seen[name] += 1
            names[place] = unique
            taken.add(unique)
    return names


def distinct_names(header: Sequence[object]) -> tuple[list[str], dict[str, int]]:
    """Return the columns' names made distinct, and how often the header has each one that it repeats."""
    names = [whole_characters(str(name)) for name in header]
    return make_unique(names), {name: times for name, times in Counter(names).items() if times > 1}


def plain(column: object) -> str:
    """Return a column's name without its case and spacing."""
    return re.sub(r"[\s_]+", "", str(column)).casefold()


def is_row_numbers(labels: "pd.Index") -> bool:
    """Return whether an index only counts the rows from 0 or 1, as after ``reset_index``, and so identifies none."""
    if labels.name is not None or labels.dtype.kind not in "iu":
        return False
    return not len(labels) or (labels[0] in (0, 1) and bool((np.diff(labels) == 1).all()))


def find_columns(table: Table, wanted: Iterable[str]) -> dict[str, str]:
    """Return how the table spells those of some names that it has."""
    return {name: spelling for name in wanted if (spelling := _column_named(table, name)) is not None}


def _column_named(table: Table, wanted: str) -> str | None:
    """Find a column by its name, in any case and spacing.

    A nested one is also found by its last parts, and one with a long name by its beginning.
    """
    key = plain(wanted)
    matches = (
        [column for column in table.columns if column == wanted]
        or [column for column in table.columns if plain(column) == key]
        or [column for column in table.columns if column in table.nested and plain(column).endswith(f".{key}")]
        or [column for column in table.columns if len(column) > SHOWN_OF_A_NAME and plain(column).startswith(key)]
    )
    if len(matches) > 1:
        raise LDTAError(
            f"{table.name} has {len(matches)} columns named {wanted!r} ({first_few(matches)}). Rename all but one."
        )
    if matches:
        return matches[0]
    return None


def find_column(table: Table, wanted: str, setting: str) -> str:
    name = _column_named(table, wanted)
    if name is not None:
        if name in table.repeated:
            warn(
                f"{table.name} has {table.repeated[name]} columns named {name!r}. {setting} is the first of them, "
                f"and the next is called {name + '-1'!r}."
            )
        return name
    parts = [column for column in table.columns if column in table.nested and column.startswith(f"{wanted}.")]
    if parts:
        raise LDTAError(
            f"column {wanted!r} of {table.name} holds objects. Set {setting} to one of: {first_few(parts, 40)}."
        )
    raise LDTAError(
        f"column {wanted!r} not found; {table.name} has: {first_few(table.columns, 40) or 'none'}. Set {setting}."
    )
