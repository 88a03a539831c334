"""A source's rows in order, each with its number and its split."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError, some
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import mapping
from ldta_lightning.data.columns.mapping import Roles
from ldta_lightning.data.columns.metadata import Metadata
from ldta_lightning.data.corpus import dataset
from ldta_lightning.data.corpus.parallel import ALONE, Team, in_threads
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers.base import Counts, Opened, Options, Shard, Table, find_columns
from ldta_lightning.data.readers.folders import concatenate
from ldta_lightning.data.readers.splits import SPLITS, TRAIN, VAL, codes_of_splits, split_code
from ldta_lightning.data.readers.word_columns import from_word_columns
from ldta_lightning.data.text.counting import Bag
from ldta_lightning.data.text.token_lists import are_sentences

_PLACE = "place"
_SAMPLED_DOCUMENTS = 1000
_SAMPLED_LENGTH = 5000
_SAMPLED_SHARDS = 16
_SAMPLED_BLOCKS = 8


@dataclass(frozen=True)
class Rows:
    """Some rows of a source, and their counts if those have been asked for."""

    table: pa.Table
    numbers: np.ndarray
    splits: np.ndarray
    bag: Bag | None = None

    def take(self, places: np.ndarray) -> "Rows":
        if len(places) == len(self.numbers):
            return self
        table = self.table.take(places) if self.table.num_columns else self.table
        return Rows(table, self.numbers[places], self.splits[places], self.bag and self.bag.take(places))

    def __reduce__(self) -> tuple[Callable[..., "Rows"], tuple[object, ...]]:
        return _restore_rows, (arrow.to_bytes(self.table), self.numbers, self.splits, self.bag)


def _restore_rows(table: pa.Buffer, numbers: np.ndarray, splits: np.ndarray, bag: Bag | None) -> Rows:
    return Rows(pa.ipc.open_stream(table).read_all(), numbers, splits, bag)


@dataclass(frozen=True)
class Counter:
    """Counts the words of a block.

    Attributes:
        columns: those that it reads.
        is_thread_safe: false where it calls the user's code.
    """

    count: Callable[[pa.Table], Bag]
    columns: list[str]
    is_thread_safe: bool = True


@dataclass(frozen=True)
class Layout:
    """What the user has said of a source's rows and columns.

    Attributes:
        model: the vectorizer of the fitted model that is to read the source.
        has_text_settings: whether the user has said how to cut text.
    """

    roles: Roles = Roles()
    val_fraction: float = 0.0
    seed: int = 0
    model: Vectorizer | None = None
    is_stream: bool = False
    has_text_settings: bool = False


def _held_out(numbers: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """One row at random from each run of 1/fraction: the share is exact, and no row needs to know of any other."""
    run = np.floor(numbers * fraction + 1e-9)
    start, stop = (np.ceil((edge - 1e-9) / fraction).astype(np.int64) for edge in (run, run + 1))
    return numbers == start + (scramble(run.astype(np.int64), seed) >> np.uint64(1)).astype(np.int64) % (stop - start)


def join(parts: tuple[Any, ...]) -> Any:
    """One document from several columns."""
    present = [part for part in parts if not arrow.is_missing(part)]
    if present and all(isinstance(part, list) for part in present):
        return list(chain.from_iterable(present))
    return "\n".join(" ".join(map(str, part)) if isinstance(part, list) else str(part) for part in present)


class Documents:
    """An opened source whose columns have their roles.

    Attributes:
        counts: the matrix, where the source is one.
        encoded: how its words were counted, where the source is the ``dataset`` of a data module.
    """

    def __init__(self, opened: Opened, layout: Layout, options: Options, metadata: Metadata | None = None) -> None:
        self._layout, self._metadata = layout, metadata
        self.counts = opened if isinstance(opened, Counts) else None
        if isinstance(opened, Counts):
            if not opened.matrix.shape[0]:
                raise LDTAError(f"{opened.name} has no documents.")
            self._parts = [(TRAIN, opened.beside or _bare(opened))]
        else:
            codes = codes_of_splits(opened)
            self._parts = sorted(((codes[name], table) for name, table in opened.items()), key=lambda part: part[0])
        table = self._parts[0][1]
        self.name = table.name
        self.untyped = [*(table.columns if table.untyped else ()), *(metadata.untyped if metadata else ())]
        self.encoded = None if self.counts is not None else _encoded_by(table, layout, options)
        self.roles = self._choose_roles(table, layout.roles)
        if self.roles.words:
            self._take_out_counts(options)
        elif options.transpose and self.counts is None:
            raise LDTAError(f"transpose is for counts, and {self.name} holds none. Leave it out.")
        self._lists = self._find_lists(table)
        if metadata and self.size is not None:
            metadata.check_size(self.size, self.name)

    def _choose_roles(self, table: Table, wanted: Roles) -> Roles:
        added = [column for column in (self._metadata.columns if self._metadata else ()) if column not in table.columns]
        if self.counts is not None:
            wanted = wanted._replace(text=(), image=None)
        found = mapping.find_named(replace(table, columns=table.columns + added), wanted)
        if found.id is None and self._metadata:
            found = found._replace(id=self._metadata.index)
        if found.split is None and dataset.SPLIT in table.columns:
            found = found._replace(split=dataset.SPLIT)
        if self.encoded is not None:
            return found._replace(text=tuple(column for column in self.encoded.text_columns if column in table.columns))
        if self.counts is not None:
            return found
        model = self._layout.model
        usual_text = (model.text_columns if model else ()) or dataset.text_columns(table)
        return mapping.choose(table, found, wanted.id is not None, usual_text)

    def _take_out_counts(self, options: Options) -> None:
        """Make a matrix of a table with a column for each word."""
        whole = concatenate(self.name, [table for _, table in self._parts])
        self.counts = from_word_columns(whole, list(self.roles.words), self.roles.id, options)
        if self.counts.beside is not None:
            self._parts, self.untyped = [(TRAIN, self.counts.beside)], []
            self.roles = self._choose_roles(self.counts.beside, self._layout.roles._replace(id=None))
            return
        words = set(self.roles.words)
        self._parts = [
            (code, replace(table, columns=[column for column in table.columns if column not in words]))
            for code, table in self._parts
        ]
        if len(self._parts) == 1 and not self._parts[0][1].columns:
            self._parts = [(TRAIN, _bare(self.counts))]

    @property
    def size(self) -> int | None:
        if self.counts is not None:
            return int(self.counts.matrix.shape[0])
        sizes = [table.size for _, table in self._parts if table.size is not None]
        return sum(sizes) if len(sizes) == len(self._parts) else None

    @property
    def columns(self) -> list[str]:
        """All that are kept beside the counts: neither images and sounds, nor counts that the source came with."""
        tables = [table for _, table in self._parts]
        left_out = {self.roles.image, *(column for table in tables for column in table.media)}
        if self.roles.split == dataset.SPLIT:
            left_out.add(dataset.SPLIT)
        if dataset.has_counts(tables[0]):
            left_out |= {dataset.WORDS, dataset.COUNTS}
        own = [column for table in tables for column in table.columns if column not in left_out]
        added = self._metadata.columns if self._metadata else []
        return list(dict.fromkeys([*own, *added, *self.roles._replace(split=None).beside_content()]))

    def find(self, names: Iterable[str]) -> dict[str, str]:
        """For those of some names that are among ``columns``, how they are spelled there."""
        return find_columns(replace(self._parts[0][1], columns=self.columns), names)

    def has(self, split: int) -> bool:
        is_held_out = split == VAL and self._layout.val_fraction > 0
        if self.roles.split is not None and not is_held_out:
            return any(len(rows.numbers) for rows in self.read([], split))
        return is_held_out or any(code == split for code, _ in self._parts)

    def is_shared_by(self, team: Team) -> bool:
        """Whether there is a shard for each rank to read."""
        return team.size > 1 and len(self._parts[0][1].shards) >= team.size

    def contents(self, table: pa.Table) -> pa.Array:
        """The documents of a block."""
        columns = [arrow.whole(table[name]) for name in self.roles.content()]
        for place, name in enumerate(self.roles.text):
            if self._lists.get(name):
                columns[place] = arrow.to_arrow([join((value, "")) for value in columns[place].to_pylist()])
        if len(columns) > 1:
            return arrow.to_arrow(list(map(join, zip(*(column.to_pylist() for column in columns), strict=True))))
        is_plain_value = arrow.is_number(columns[0].type) or pa.types.is_null(columns[0].type)
        return columns[0].cast(pa.string()) if is_plain_value else columns[0]

    def _find_lists(self, table: Table) -> dict[str, bool]:
        """For each text column that holds lists, whether those are of sentences, and so are read as text."""
        block = next(table.blocks(list(dict.fromkeys(self.roles.text))), None) if self.roles.text else None
        if block is None:
            return {}
        known = self._layout.model.index if self._layout.model else ()
        lists = [field.name for field in block.schema if pa.types.is_nested(field.type)]
        return {name: are_sentences(block[name][:_SAMPLED_DOCUMENTS].to_pylist(), known) for name in lists}

    @property
    def has_uncut_text(self) -> bool:
        return any(self._lists.get(name, True) for name in self.roles.text)

    @cached_property
    def sample(self) -> list[Any]:
        """Documents from all over the first table. Of many shards, or a stream's, only some beginnings are read."""
        table = self._parts[0][1]
        shards = table.shards[:: -(-len(table.shards) // _SAMPLED_SHARDS) or 1]
        most_blocks = (
            1 if len(table.shards) >= _SAMPLED_SHARDS // 2 else _SAMPLED_BLOCKS if self._layout.is_stream else None
        )
        # Each row draws a lot, and those with the lowest are kept.
        kept: list[tuple[int, Any]] = []
        start = 0
        for block in (block for shard in shards for block in islice(shard(self.roles.content()), most_blocks)):
            lots = scramble(np.arange(start, start + len(block)))
            places = np.argsort(lots)[:_SAMPLED_DOCUMENTS]
            places = places[lots[places] < kept[-1][0]] if len(kept) == _SAMPLED_DOCUMENTS else places
            drawn = zip(lots[places].tolist(), self.contents(block.take(places)).to_pylist(), strict=True)
            kept = sorted([*kept, *drawn], key=itemgetter(0))[:_SAMPLED_DOCUMENTS]
            kept = [(lot, item[:_SAMPLED_LENGTH] if isinstance(item, str | list) else item) for lot, item in kept]
            start += len(block)
        return [document for _, document in kept]

    def read(
        self, columns: list[str], split: int | None = None, counter: Counter | None = None, team: Team = ALONE
    ) -> Iterator[Rows]:
        """Some columns of one split, or of all. A table that cannot hold any of its rows is not read, nor numbered."""
        kept = [*columns, *([] if self.roles.split is None else [self.roles.split])]
        if self._metadata:
            kept += self._metadata.columns
        start = 0
        may_skip = split is not None and self.roles.split is None and self._metadata is None
        for code, table in self._parts:
            if may_skip and split != code and (code, split) != (TRAIN, VAL):
                continue
            if missing := [column for column in self.roles.content() if column not in table.columns]:
                raise LDTAError(f"the {SPLITS[code]} split of {self.name} has no column {some(missing)}.")
            own = set(table.columns)
            for block in self._blocks(table, [c for c in dict.fromkeys(kept) if c in own], counter, team):
                rows = self._placed(block, columns, start, code)
                start += len(rows.numbers)
                yield rows if split is None else rows.take(np.flatnonzero(rows.splits == split))
        if self._metadata:
            self._metadata.check_size(start, self.name)

    def _blocks(self, table: Table, kept: list[str], counter: Counter | None, team: Team) -> Iterator[Rows]:
        """Rows that do not know their numbers and splits yet."""
        # With no column to keep, any one tells how many rows there are.
        wanted = list(dict.fromkeys(kept + (counter.columns if counter else [])))
        wanted = wanted or table.columns[:1] or list(self.roles.words[:1]) or [_PLACE]

        def counted(block: pa.Table) -> Rows:
            places = np.arange(len(block))
            bag = counter.count(block) if counter else None
            return Rows(block.select(kept), places, np.zeros(len(block), np.uint8), bag)

        def work(shards: list[Shard]) -> Iterator[Rows]:
            blocks = (block for shard in shards for block in shard(wanted))
            return in_threads(counted, blocks) if counter and counter.is_thread_safe else map(counted, blocks)

        if counter and self.is_shared_by(team):
            return team.in_turns([partial(work, [shard]) for shard in table.shards])
        return work(list(table.shards))

    def _placed(self, block: Rows, columns: list[str], start: int, code: int) -> Rows:
        numbers, table = block.numbers + start, block.table
        present = dict(zip(table.column_names, table.columns, strict=True))
        if self._metadata:
            present = self._metadata.add_to(present, start, len(numbers), self.name)
        splits = np.full(len(numbers), code, np.uint8)
        if self.roles.split in present:
            names = arrow.whole(present[self.roles.split]).cast(pa.string()).fill_null("")
            distinct = pc.dictionary_encode(names)
            splits = np.array(list(map(split_code, distinct.dictionary.to_pylist())), np.uint8)[distinct.indices]
        if self._layout.val_fraction:
            splits[(splits == TRAIN) & _held_out(numbers, self._layout.val_fraction, self._layout.seed)] = VAL
        table = pa.table({name: present.get(name, pa.nulls(len(numbers))) for name in columns})
        return Rows(table, numbers, splits, block.bag)


def _encoded_by(table: Table, layout: Layout, options: Options) -> Vectorizer | None:
    """A dataset's own counts serve, unless its text is to be cut in another way."""
    stored = None if layout.roles.content() else dataset.stored_vectorizer(table, options.vocabulary)
    if stored is None or not stored.text_columns or not set(stored.text_columns) <= set(table.columns):
        return stored
    has_other_words = layout.model is not None and layout.model.digest not in (None, stored.digest)
    return None if layout.has_text_settings or has_other_words else stored


def _bare(counts: Counts) -> Table:
    """The table of a matrix that has no other columns."""
    size = counts.matrix.shape[0]
    return Table(counts.name, [], [lambda wanted: iter([pa.table({_PLACE: pa.nulls(size)})])], size)
