"""An opened source, whose rows come in order, each with its number, its split and its metadata."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, conditions, ids, mapping
from ldta_lightning.data.columns.labels import LabelReader, rows_to_keep, with_label_lists
from ldta_lightning.data.columns.mapping import ColumnMapping
from ldta_lightning.data.columns.metadata import Identity, Joined, Metadata
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.data.corpus import dataset
from ldta_lightning.data.corpus.block import Block
from ldta_lightning.data.corpus.keys import keys_of_counts, keys_of_table
from ldta_lightning.data.corpus.parallel import in_threads
from ldta_lightning.data.corpus.screening import COUNTED, Screen, Screening, screen
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers.base import Counts, Opened, Options, Shard, Table, find_columns
from ldta_lightning.data.readers.folders import concatenate
from ldta_lightning.data.readers.long_tables import from_long_table
from ldta_lightning.data.readers.splits import OTHER, SPLITS, TRAIN, VAL, codes_of_splits, held_out, split_code
from ldta_lightning.data.readers.word_columns import from_word_columns
from ldta_lightning.data.text.counting import Bag
from ldta_lightning.data.text.token_lists import are_sentences

_PLACE = "place"
_SAMPLED_ROWS = 1000
BLOCKS_OF_A_STREAM = 8
"""A stream may have no end, so it is judged by this many of its first blocks."""


@dataclass(frozen=True)
class WordCounter:
    """Counts the words of a block.

    Attributes:
        columns: those that it reads.
        is_thread_safe: false where it calls the user's code.
    """

    count: Callable[[pa.Table], Bag]
    columns: list[str]
    is_thread_safe: bool = True


@dataclass(frozen=True)
class RowSettings:
    """What the user has said of a source's rows and columns.

    Attributes:
        model: the vectorizer of the fitted model that is to read the source.
        has_text_settings: whether the user has said how to cut text.
        passages: the length in words of the passages to cut the texts into.
        has_questions: whether each text column is a question of its own.
        indicators: the columns that each stand for one label.
    """

    mapping: ColumnMapping = ColumnMapping()
    val_fraction: float = 0.0
    seed: int = 0
    model: Vectorizer | None = None
    is_stream: bool = False
    has_text_settings: bool = False
    passages: int | None = None
    metadata_key: str | None = None
    date_format: str | None = None
    has_questions: bool = False
    screen: Screen = Screen()
    ignore_order: bool = False
    indicators: tuple[str, ...] = ()

    @property
    def cuts_rows(self) -> bool:
        """Whether a row may be several documents."""
        return bool(self.passages or self.has_questions)


def join(parts: tuple[Any, ...]) -> Any:
    """Make one document of several columns' values."""
    present = [part for part in parts if not arrow.is_missing(part)]
    if present and all(isinstance(part, list) for part in present):
        return list(chain.from_iterable(present))
    return "\n".join(" ".join(map(str, part)) if isinstance(part, list) else str(part) for part in present)


class Source:
    """A source whose columns have been mapped to their roles, and whose metadata has been joined.

    Attributes:
        table: the first of its tables.
        counts: the matrix, where the source is one.
        encoded: how its words were counted, where the source is the ``dataset`` of a data module.
        id_columns: the columns that may be the id, the best first.
        document_column: where the rows are passages, the column with the id of each one's text.
        screening: what is left out of the rows, if the settings ask for that.
    """

    def __init__(
        self, opened: Opened, settings: RowSettings, options: Options, metadata: Metadata | None = None
    ) -> None:
        self.settings = settings
        self.options = options
        self._metadata = metadata
        self.counts: Counts | None = None
        self.joined: Joined | None = None
        self.screening: Screening | None = None
        self._kept_for_training: list[int] = []
        if isinstance(opened, Counts):
            self._use_counts(opened)
        else:
            codes = codes_of_splits(opened)
            self._parts = sorted(((codes[name], table) for name, table in opened.items()), key=lambda part: part[0])
        if settings.indicators:
            self._parts = [(code, with_label_lists(table, settings.indicators)) for code, table in self._parts]
        self.name = self.table.name
        self.encoded = None if self.counts is not None else _encoded_by(self.table, settings, options)
        self.description = dataset.description_of(self.table)
        self.mapping = self._map_columns(self._with_remembered(settings.mapping))
        self._take_out_counts()
        self._lists = self._find_lists()
        if settings.mapping.id is not None and not options.transpose:
            self._given_id = self.mapping.id
        else:
            self._given_id = None
        self.id_columns = self._find_id_columns()
        self.document_column: str | None = None
        if self.description.document_column in self.table.columns:
            self.document_column = self.description.document_column
        if metadata is not None:
            self.joined = metadata.join(self.identity(metadata, self._read_whole))
        if settings.screen != Screen():
            self._screen(settings.screen)
        if settings.val_fraction and self.mapping.label is not None and not settings.is_stream:
            self._keep_every_class_in_training(self.mapping.label)

    @property
    def table(self) -> Table:
        return self._parts[0][1]

    def _use_counts(self, counts: Counts) -> None:
        if not counts.matrix.shape[0] and self.settings.model is None:
            raise LDTAError(f"{counts.name} has no documents.")
        self.counts = counts
        self._parts = [(TRAIN, counts.metadata or _bare(counts))]

    def _with_remembered(self, wanted: ColumnMapping) -> ColumnMapping:
        """Fill in the columns that a model was fitted with, where the table has them all."""
        model = self.settings.model or self.encoded
        known = {} if model is None else model.reading.columns
        if self.counts is not None or wanted.content() or not set(known.values()) <= set(self.table.columns):
            known = {name: column for name, column in known.items() if name == "id" and column in self.table.columns}
        return wanted._replace(**{name: column for name, column in known.items() if getattr(wanted, name) is None})  # type: ignore[arg-type]

    def _map_columns(self, wanted: ColumnMapping) -> ColumnMapping:
        table = self.table
        model = self.settings.model
        added = [column for column in (self._metadata.columns if self._metadata else ()) if column not in table.columns]
        if self.counts is not None:
            wanted = wanted._replace(text=(), image=None)
        columns = mapping.find_named(replace(table, columns=table.columns + added), wanted)
        if wanted.id is None:
            columns = columns._replace(id=next(iter(ids.candidates(table)), None))
        if columns.split is None and dataset.SPLIT in table.columns:
            columns = columns._replace(split=dataset.SPLIT)
        if self.encoded is not None:
            return columns._replace(
                text=tuple(column for column in self.encoded.text_columns if column in table.columns)
            )
        if self.counts is not None or columns.word is not None:
            return columns
        usual_text = (model.text_columns if model else ()) or self.description.text_columns
        return mapping.choose(table, columns, wanted.id is not None, usual_text, self.options.transpose)

    def _take_out_counts(self) -> None:
        """Make a matrix of a long table, or of a table with a column for each word."""
        columns = self.mapping
        if columns.word is not None and self.counts is not None:
            raise LDTAError(f"word_column is for a long table, and {self.name} is a matrix. Leave it out.")
        if self.options.transpose and self.counts is None and not columns.words:
            raise LDTAError(f"transpose is for counts, and {self.name} holds none. Leave it out.")
        if columns.word is None and not columns.words:
            return
        if columns.word is not None:
            if columns.id is None or columns.id == self.table.index and ids.is_unnamed(columns.id):
                raise LDTAError(f"word_column needs id_column, to tell the documents of {self.name}. Set it.")
            if len(self._parts) > 1:
                raise LDTAError(
                    f"a long table cannot have the splits that {self.name} has. Set split, or split_column."
                )
            self._use_counts(from_long_table(self.table, columns.id, columns.word, columns.count_column))
            varying = [name for name in columns.metadata_columns() if name not in self.columns_of_source()]
            if varying:
                raise LDTAError(f"column {varying[0]!r} of {self.name} varies within a document. Give it one value.")
            return
        whole = concatenate(self.name, [table for _, table in self._parts])
        counts = from_word_columns(whole, list(columns.words), columns.id, self.options)
        words = set(columns.words)
        self.counts = counts
        self._parts = [
            (code, replace(table, columns=[column for column in table.columns if column not in words]))
            for code, table in self._parts
        ]
        if counts.metadata is not None:  # It was transposed, and the other columns were of its words.
            self._use_counts(counts)
            self.mapping = self._map_columns(self.settings.mapping._replace(id=None))
        elif len(self._parts) == 1 and not self.table.columns:
            self._parts = [(TRAIN, replace(_bare(counts), labels=self.table.labels))]

    @property
    def answers(self) -> list[tuple[str, ...]]:
        """For each question, the columns that together hold its answer. Usually there is one question."""
        if self.settings.has_questions:
            return [(name,) for name in self.mapping.text]
        return [self.mapping.text]

    def _screen(self, settings: Screen) -> None:
        are_texts = bool(self.mapping.text) and self.encoded is None
        if not (are_texts or settings.where):
            return
        if self.mapping.image or (self.settings.is_stream and self.counts is None):
            setting = next(name for name, value in settings._asdict().items() if value)
            raise LDTAError(f"{setting} cannot be applied to images or to a stream. Choose the rows beforehand.")

        if self.encoded is None:
            answers = self.answers
        else:
            answers = [(*self.mapping.text, dataset.WORDS, dataset.COUNTS)]
        names = [name for columns in answers for name in columns]
        if settings.skip_copies:
            names += [name for name in self.columns_of_source() if not ids.is_unnamed(name)]
        table = self._read_whole(list(dict.fromkeys(names)))
        is_wanted = np.ones(len(table) if self.counts is None else self.counts.matrix.shape[0], bool)
        for condition in settings.where:
            is_wanted &= self._rows_that_meet(condition)
        screening = screen(settings, table, answers, is_wanted, are_texts)

        if self.counts is not None:
            matrix = self.counts.matrix.copy()
            matrix.data[~is_wanted.repeat(np.diff(matrix.indptr))] = 0
            matrix.eliminate_zeros()
            self.counts = self.counts._replace(matrix=matrix)
        else:
            sizes = [sum(map(len, part.blocks(part.columns[:1]))) for _, part in self._parts[:-1]]
            self._parts = [
                (code, screening.applied_to(part, sum(sizes[:place]))) for place, (code, part) in enumerate(self._parts)
            ]
        self.screening = screening

    def _rows_that_meet(self, text: str) -> np.ndarray:
        table = replace(self.table, columns=self.columns_of_source())
        condition = conditions.parse(text, lambda name: find_columns(table, [name]).get(name), table.columns)
        column = self._read_whole([condition.column])[0]
        if self.settings.model:
            remembered = self.settings.model.reading.date_formats
        else:
            remembered = {}
        date_format = self.settings.date_format or remembered.get(condition.column)
        meets = conditions.rows_that_meet(condition, column, Hints(None, date_format))
        if not meets.any():
            values = first_few([f"{value!r:.40}" for value in categories.labels(column)[0]], 8)
            raise LDTAError(f"no row of {self.name} has {condition}. The values of {condition.column!r} are: {values}.")
        return meets

    @cached_property
    def keys(self) -> np.ndarray | None:
        """With ``ignore_order``, a sort key for each of the source's own rows."""
        if not self.settings.ignore_order:
            return None
        if self.counts is not None:
            return keys_of_counts(self.counts.matrix)
        if self.mapping.image or self.settings.is_stream:
            raise LDTAError("ignore_order cannot be applied to images or to a stream. Leave it out.")
        if self.encoded is None:
            content = self.mapping.text
        else:
            content = (dataset.WORDS, dataset.COUNTS)
        names = list(dict.fromkeys([*content, *self.columns_of_source()]))
        # These are the rows before any is cut into passages.
        table = arrow.concatenate([block.columns for block in Source.read(self, names)])
        return keys_of_table(table, content)

    def are_counted(self, numbers: np.ndarray) -> np.ndarray:
        """Return which of some rows have not been left out."""
        if self.screening is None:
            return np.ones(len(numbers), bool)
        return np.asarray(self.screening.reasons[numbers].min(1) == COUNTED)

    @cached_property
    def label_reader(self) -> LabelReader:
        name = str(self.mapping.label)
        cells: dict[str, Any] = {}
        for block in islice(Source.read(self, [name]), BLOCKS_OF_A_STREAM if self.settings.is_stream else None):
            column = block.columns[name]
            values = (column if pa.types.is_nested(column.type) else pc.unique(arrow.whole(column))).to_pylist()
            cells |= {repr(value): value for value in values}
        return LabelReader.of(name, list(cells.values()), self.table.class_names.get(name) or self.levels(name) or None)

    def _keep_every_class_in_training(self, name: str) -> None:
        """The random validation split gives back any row without which a class would not be trained."""
        blocks = list(Source.read(self, [name]))
        if not blocks:
            return
        splits = np.concatenate([block.splits for block in blocks])
        is_held_out = (splits == VAL) & held_out(np.arange(len(splits)), self.settings.val_fraction, self.settings.seed)
        with suppress(LDTAError):  # Labels that cannot be read are refused by whatever asks for them.
            read = self.label_reader.read
            labels = [read(cell) for block in blocks for cell in block.columns[name].to_pylist()]
            self._kept_for_training = rows_to_keep(labels, splits == TRAIN, is_held_out)

    def _find_id_columns(self) -> list[str]:
        if self._given_id is not None and self.mapping.id is not None:
            return [self.mapping.id]
        added = self._metadata.id_columns if self._metadata else []
        names = [self.description.id_column, self.mapping.id, *ids.candidates(self.table)]
        names = [name for name in names if name in self.table.columns and name not in self.mapping.content()]
        return list(dict.fromkeys([*names, *added]))  # type: ignore[list-item]

    def identity(self, metadata: Metadata, read: Callable[[list[str]], pa.Table]) -> Identity:
        """Collect what some metadata could be matched by. ``read`` returns whole columns."""
        names = self.columns_of_source(with_metadata=self.joined is not None)
        id_columns = [name for name in self.id_columns if name in names]
        wanted = list(dict.fromkeys([*id_columns, *metadata.shared_with(names)]))
        columns = read(wanted)
        size = len(columns) if wanted else self.size
        if size is None:
            size = sum(len(block.numbers) for block in self.read([]))
        return Identity(self.name, size, columns, id_columns, self.mapping.content(), self.labels, self.table.are_files)

    def _read_whole(self, columns: list[str]) -> pa.Table:
        if columns:
            blocks = [block.columns for block in self.read(columns)]
        else:
            blocks = []
        if blocks:
            return arrow.concatenate(blocks)
        return pa.table({name: pa.nulls(0) for name in columns})

    def choose_id(self, read: Callable[[str], arrow.Column] | None = None, must_be_unique: bool = False) -> str | None:
        """Return the first of ``id_columns`` whose values are unique. ``read`` is a quicker way to a whole column."""

        def read_column(name: str) -> arrow.Column:
            blocks = islice(self.read([name]), BLOCKS_OF_A_STREAM if self.settings.is_stream else None)
            return arrow.concatenate([pa.table({name: pa.nulls(0)}), *(block.columns for block in blocks)])[name]

        return ids.choose(
            self.id_columns, read or read_column, self.name, self._given_id is not None and not must_be_unique
        )

    @property
    def labels(self) -> Any:
        """The rows' pandas index, if they have one."""
        if len(self._parts) != 1:
            return None
        return self.table.labels

    @property
    def size(self) -> int | None:
        if self.counts is not None:
            return int(self.counts.matrix.shape[0])
        sizes = [table.size for _, table in self._parts if table.size is not None]
        if len(sizes) == len(self._parts):
            return sum(sizes)
        return None

    def columns_of_source(self, with_metadata: bool = True) -> list[str]:
        """Return the columns that are kept: neither images and sounds, nor counts that the source came with."""
        tables = [table for _, table in self._parts]
        left_out = {self.mapping.image, *(column for table in tables for column in table.media)}
        if self.mapping.split == dataset.SPLIT:
            left_out.add(dataset.SPLIT)
        if self.description.has_counts:
            left_out |= {dataset.WORDS, dataset.COUNTS}
        names = [column for table in tables for column in table.columns if column not in left_out]
        if self._metadata and with_metadata:
            added = self._metadata.added
        else:
            added = []
        return list(dict.fromkeys([*names, *added]))

    @property
    def columns(self) -> list[str]:
        return self.columns_of_source()

    @property
    def untyped(self) -> set[str]:
        """The columns of text files, which become numbers if all their values are. Ids, labels and text never do."""
        names = self.table.columns if self.table.untyped else []
        if self.joined and self.joined.source.untyped:
            added = self.joined.table.column_names
        else:
            added = []
        as_written = {*self.id_columns, self.mapping.label, self.mapping.split, *self.mapping.text}
        return {*names, *added} - as_written

    def levels(self, column: str) -> Sequence[str] | None:
        """Return the levels of a stored category, in their order."""
        if column in self.table.columns:
            return self.description.levels.get(column, self.table.levels(column))
        if self._metadata and column in self._metadata.columns:
            return self._metadata.source.levels(column)
        return None

    def find(self, names: Iterable[str], more: Sequence[str] = ()) -> dict[str, str]:
        """Return how those of some names that are among ``columns``, or among ``more``, are spelled there."""
        return find_columns(replace(self.table, columns=[*self.columns, *more]), names)

    def has(self, split: int) -> bool:
        is_held_out = split == VAL and self.settings.val_fraction > 0
        if self.mapping.split is not None and not is_held_out:
            return any(len(block.numbers) for block in self.read([], split))
        return is_held_out or any(code == split for code, _ in self._parts)

    def is_shared_by(self, group: ProcessGroup) -> bool:
        """Return whether there is a shard for each rank to read."""
        return group.size > 1 and group.broadcast is not None and len(self.table.shards) >= group.size

    def contents(self, table: pa.Table, names: Sequence[str] = ()) -> pa.Array:
        """Return the documents of a block, or their parts in some of the text columns."""
        names = names or self.mapping.content()
        columns = [arrow.whole(table[name]) for name in names]
        for place, name in enumerate(names):
            if self._lists.get(name):
                columns[place] = arrow.to_arrow([join((value, "")) for value in columns[place].to_pylist()])
        if len(columns) > 1:
            return arrow.to_arrow(list(map(join, zip(*(column.to_pylist() for column in columns), strict=True))))
        is_plain_value = arrow.is_number(columns[0].type) or pa.types.is_null(columns[0].type)
        if is_plain_value:
            return columns[0].cast(pa.string())
        return columns[0]

    def _find_lists(self) -> dict[str, bool]:
        """For each text column that holds lists, find whether those are of sentences, and so are read as text."""
        text = list(dict.fromkeys(self.mapping.text))
        block = None
        if text:
            block = next(self.table.blocks(text), None)
        if block is None:
            return {}
        known = self.settings.model.index if self.settings.model else ()
        lists = [field.name for field in block.schema if pa.types.is_nested(field.type)]
        return {name: are_sentences(block[name][:_SAMPLED_ROWS].to_pylist(), known) for name in lists}

    @property
    def has_uncut_text(self) -> bool:
        return any(self._lists.get(name, True) for name in self.mapping.text)

    def read(
        self,
        columns: list[str],
        split: int | None = None,
        counter: WordCounter | None = None,
        group: ProcessGroup = SINGLE_PROCESS,
    ) -> Iterator[Block[Any]]:
        """Read some columns of one split, or of all. A table that cannot hold any of its rows is not numbered."""
        kept = list(columns)
        if self.mapping.split is not None:
            kept.append(self.mapping.split)
        start = 0
        may_skip = split is not None and self.mapping.split is None and self._metadata is None and not self.screening
        for code, table in self._parts:
            if may_skip and split != code and (code, split) != (TRAIN, VAL):
                continue
            missing = [column for column in self.mapping.content() if column not in table.columns]
            if missing:
                raise LDTAError(f"the {SPLITS[code]} split of {self.name} has no column {first_few(missing)}.")
            present = set(table.columns)
            for unplaced in self._blocks(table, [c for c in dict.fromkeys(kept) if c in present], counter, group):
                block = self._placed(unplaced, columns, start, code)
                start += len(block.numbers)
                yield block if split is None else block.take(np.flatnonzero(block.splits == split))

    def _blocks(
        self, table: Table, kept: list[str], counter: WordCounter | None, group: ProcessGroup
    ) -> Iterator[Block[Any]]:
        """Read rows that do not know their numbers and splits yet."""
        # With no column to keep, any one tells how many rows there are.
        wanted = list(dict.fromkeys(kept + (counter.columns if counter else [])))
        wanted = wanted or table.columns[:1] or list(self.mapping.words[:1]) or [_PLACE]

        def counted(block: pa.Table) -> Block[Any]:
            bag = counter.count(block) if counter else None
            return Block(np.arange(len(block)), np.zeros(len(block), np.uint8), block.select(kept), bag)

        def work(shards: list[Shard]) -> Iterator[Block[Any]]:
            blocks = (block for shard in shards for block in shard(wanted))
            if counter and counter.is_thread_safe:
                return in_threads(counted, blocks)
            return map(counted, blocks)

        if counter and self.is_shared_by(group):
            return group.read_shards([partial(work, [shard]) for shard in table.shards])
        return work(list(table.shards))

    def _placed(self, block: Block[Any], columns: list[str], start: int, code: int) -> Block[Any]:
        numbers = block.numbers + start
        present = dict(zip(block.columns.column_names, block.columns.columns, strict=True))
        if self.joined is not None:
            added = self.joined.table.slice(start, len(numbers))
            present |= dict(zip(added.column_names, added.columns, strict=True))
        splits = np.full(len(numbers), code, np.uint8)
        if self.mapping.split in present:
            names = arrow.whole(present[self.mapping.split]).cast(pa.string()).fill_null("")
            distinct = pc.dictionary_encode(names)
            splits = np.array(list(map(split_code, distinct.dictionary.to_pylist())), np.uint8)[distinct.indices]
        if self.settings.val_fraction:
            is_held_out = held_out(numbers, self.settings.val_fraction, self.settings.seed)
            splits[(splits == TRAIN) & is_held_out & ~np.isin(numbers, self._kept_for_training)] = VAL
        if self.screening is not None:
            is_left_out = self.screening.reasons[numbers].min(1) != COUNTED
            splits[is_left_out | self.screening.is_copy[numbers]] = OTHER
        table = pa.table({name: present.get(name, pa.nulls(len(numbers))) for name in columns})
        return Block(numbers, splits, table, block.counts)


def _encoded_by(table: Table, settings: RowSettings, options: Options) -> Vectorizer | None:
    """A dataset's own counts are used, unless its text is to be cut in another way."""
    stored = None
    if not settings.mapping.content():
        stored = dataset.stored_vectorizer(table, options.vocabulary)
    if stored is None or not stored.text_columns or not set(stored.text_columns) <= set(table.columns):
        return stored
    has_other_words = settings.model is not None and settings.model.digest not in (None, stored.digest)
    if settings.has_text_settings or settings.cuts_rows or has_other_words:
        return None
    return stored


def _bare(counts: Counts) -> Table:
    """Return the table of a matrix that has no other columns."""
    size = counts.matrix.shape[0]
    return Table(counts.name, [], [lambda wanted: iter([pa.table({_PLACE: pa.nulls(size)})])], size)
