"""A source's columns from its first row to its last, with any metadata that a question adds to them."""

import copy
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, ids
from ldta_lightning.data.columns.metadata import Joined, Metadata
from ldta_lightning.data.columns.types import Hints, has_unsure_dates, settled_date_format
from ldta_lightning.data.corpus.dataset import stored_name
from ldta_lightning.data.corpus.reading import Reading
from ldta_lightning.data.corpus.source import Source
from ldta_lightning.data.corpus.storage import Corpus
from ldta_lightning.data.corpus.vectorizer import Vectorizer

BLOCKS_OF_AN_ENDLESS_STREAM = 64
"""A stream of unknown length may have no end, so this many of its first blocks decide the types, levels and ranges."""
_VALUES_SEARCHED_FOR_DATES = 500


class WholeColumns:
    """``corpus`` is the encoded corpus, if there is one yet. One in the cache is quicker to read than the source."""

    def __init__(self, source: Source, model: Vectorizer | None, corpus: Corpus | None) -> None:
        self._source = source
        self._cached = corpus.columns if corpus and corpus.entry else None
        self._reading = next((vectorizer.reading for vectorizer in (model, source.encoded) if vectorizer), Reading())
        self.added: Joined | None = None

    @property
    def names(self) -> list[str]:
        return [*self._source.columns, *self._added_names]

    @property
    def _added_names(self) -> list[str]:
        if not self.added:
            return []
        return self.added.table.column_names

    def find(self, names: Iterable[str]) -> dict[str, str]:
        """Return how those of some names that are among the columns are spelled there."""
        return self._source.find(names, self._added_names)

    def joined(self, metadata: Metadata) -> "WholeColumns":
        """Return these columns with those of further metadata. Passages are matched by their texts."""
        source = self._source
        other = copy.copy(self)
        identity = source.identity(metadata, self.read)
        owners = None
        if source.document_column is not None and source.description.id_column not in metadata.columns:
            texts = self.read([source.document_column])
            owners = categories.labels(texts[0])[1]
            firsts = np.unique(owners, return_index=True)[1]
            kept = [
                name for name in identity.columns.column_names if name not in (*identity.content, *texts.column_names)
            ]
            columns = arrow.take(
                pa.table({name: identity.columns[name] for name in kept} | {source.document_column: texts[0]}), firsts
            )
            id_columns = [name for name in identity.ids if name in kept and name != source.description.id_column]
            identity = identity._replace(
                size=len(firsts), columns=columns, ids=id_columns or texts.column_names, labels=source.table.labels
            )
        table, read_from, summary = metadata.join(identity)
        table = table.select(
            [name for name in table.column_names if name not in source.columns and not ids.is_unnamed(name)]
        )
        table = arrow.concatenate([table], table.column_names if read_from.untyped else ())
        if owners is not None and table.num_columns:
            table = arrow.take(table, owners)
        other.added = Joined(table, read_from, summary)
        return other

    def own(self, names: list[str]) -> list[str]:
        """Return those of some columns that the source itself has."""
        return [name for name in names if name not in self._added_names]

    def with_added(self, table: pa.Table, names: list[str], rows: np.ndarray | None) -> pa.Table:
        """Complete the source's own columns of some rows, or of all, with the added ones."""
        wanted = [name for name in names if name in self._added_names]
        if self.added is None or not wanted:
            return table
        added = self.added.table.select(wanted)
        if rows is not None:
            added = arrow.take(added, rows)
        return pa.table({name: (added if name in wanted else table)[name] for name in names})

    def read(self, names: list[str]) -> pa.Table:
        """Return some whole columns, each of one type."""
        names = list(dict.fromkeys(names))
        source_columns = self.own(names)
        if self._cached is not None:
            table = pa.table({name: self._cached[stored_name(name)] for name in source_columns})
        else:
            if source_columns:
                blocks = [block.columns for block in self._source.read(source_columns)]
            else:
                blocks = []
            table = arrow.concatenate(
                blocks or [pa.table({name: pa.nulls(0) for name in source_columns})], self._source.untyped
            )
        return self.with_added(table, names, None)

    def read_with_hints(self, names: list[str]) -> pa.Table:
        """Return some whole columns, with what is known of each in its field."""
        table = self.read(names)
        fields = [self.hints(field.name).field(field.name, field.type) for field in table.schema]
        return pa.table(table.columns, pa.schema(fields))

    def read_as_written(self) -> pa.Table:
        """Return all the source's own columns. Numbers that came as text stay text."""
        names = self._source.columns
        if names:
            blocks = [block.columns for block in self._source.read(names)]
        else:
            blocks = []
        if blocks:
            return arrow.concatenate(blocks)
        return pa.table({})

    def types(self, names: list[str], most_blocks: int | None = None) -> arrow.Types:
        """Make one pass over a stream's own columns, to find the Arrow types that hold all their values."""
        types = arrow.Types(self._source.untyped)
        for block in islice(self._source.read(names), most_blocks) if names else ():
            types.add(block.columns)
        return types

    def hints(self, name: str) -> Hints:
        """A ``date_format`` that was given goes first, then what the values show, then what the model remembers."""
        if self.added and name in self._added_names:
            levels = self.added.source.levels(name)
        else:
            levels = self._source.levels(name)
        remembered = self._reading.date_formats.get(name, self._reading.date_format)
        return Hints(levels, self._source.settings.date_format or self._date_format(name) or remembered)

    def date_formats(self) -> dict[str, str]:
        """Return the order of day and month in each column that shows it."""
        mapping = self._source.mapping
        names = [name for name in self.names if name not in (*mapping.content(), mapping.embedding)]
        if names:
            first = next(self._blocks(names), pa.table({}))
        else:
            first = pa.table({})
        suspects = [name for name in first.column_names if _may_have_dates(first[name])]
        return {name: date_format for name in suspects if (date_format := self._date_format(name))}

    def _date_format(self, name: str) -> str | None:
        texts: set[str] = set()
        for block in self._blocks([name]):
            if arrow.is_string(block[name].type) and (texts or _may_have_dates(block[name])):
                days = pc.replace_substring_regex(
                    block[name].filter(has_unsure_dates(block[name])), r"[ T,]+\d\d?:\d\d.*", ""
                )
                texts.update(categories.labels(days)[0])
            elif block[name].null_count < len(block):
                break
        if not texts:
            return None
        return settled_date_format(sorted(texts))

    def _blocks(self, names: list[str]) -> Iterator[pa.Table]:
        if self.own(names) != names or self._cached is not None:
            return iter([self.read(names)])
        most = None
        if self._source.settings.is_stream and self._source.counts is None:
            most = BLOCKS_OF_AN_ENDLESS_STREAM
        return (block.columns for block in islice(self._source.read(names), most))


def _may_have_dates(column: arrow.Column) -> bool:
    return arrow.is_string(column.type) and bool(pc.any(has_unsure_dates(column[:_VALUES_SEARCHED_FOR_DATES])).as_py())
