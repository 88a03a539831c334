"""Columns that the user adds to a source, and how their rows are matched with its documents."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import ids
from ldta_lightning.data.columns.matching import Match, match
from ldta_lightning.data.readers.base import Opened, Table, find_column, find_columns, is_row_numbers, plain

_NAME_OF_A_FILE = re.compile(r"(file|doc(ument)?)?(name|path)|file|fname|stem")
_NAME_OF_A_KEY = re.compile(rf"#?(.*[-.]?id|key|barcodes?|cell|sample|doc(ument)?|index|{_NAME_OF_A_FILE.pattern})")
# A column that is not named like a key is taken for one if it has enough of the ids. Numbers agree by chance.
_MIN_COVERAGE_OF_NUMBERS = 0.8
_MIN_COVERAGE_OF_NAMES = 0.3


class Identity(NamedTuple):
    """What is known of the documents that metadata could be matched by.

    Attributes:
        columns: the id columns, and those that the metadata has too.
        content: those of ``columns`` that hold the documents themselves, and so are no keys.
        labels: their pandas index.
    """

    name: str
    size: int
    columns: pa.Table
    ids: list[str]
    content: Sequence[str] = ()
    labels: pd.Index | None = None
    are_files: bool = False


class Joined(NamedTuple):
    """The metadata's own columns, with a row for each document in order. ``summary`` says how they were matched."""

    table: pa.Table
    source: Table
    summary: str


class Metadata:
    """A table in memory. ``key`` is the name of its column of ids, if the user has given it."""

    def __init__(self, opened: Opened, key: str | None = None) -> None:
        if not isinstance(opened, dict) or len(opened) != 1:
            raise LDTAError("metadata must be one table with named columns: a data frame, a dict of lists or a file.")
        (self.source,) = opened.values()
        self.columns = [column for column in self.source.columns if column not in self.source.media]
        if key is None:
            self.key = None
        else:
            self.key = find_column(self.source, key, "metadata_key")
        if self.columns:
            self._table = self.source.read(self.columns)
        else:
            self._table = pa.table({})
        numbered = [
            name for name in self.columns if ids.is_unnamed(name) and ids.as_index(self._table[name]) is not None
        ]
        self.id_columns = [name for name in ids.candidates(self.source) if name not in numbered]
        self.added = [name for name in self.columns if name not in numbered]
        """The documents get these columns. An index of numbers only serves to match the rows."""

    def renamed(self, names: dict[str, str]) -> "Metadata":
        return Metadata({"train": self.source.renamed(names)}, self.key and names.get(self.key, self.key))

    def shared_with(self, columns: Sequence[str]) -> list[str]:
        """Return those of the documents' columns that the metadata has too, in any case and spacing."""
        names = set(map(plain, self.columns))
        return [column for column in columns if plain(column) in names]

    def join(self, documents: Identity) -> Joined:
        """Match the rows by a key where there is one, else by a pandas index, and only last by their order."""
        key_match = self._by_given_key(documents, self.key) if self.key is not None else self._by_key(documents)
        if key_match is not None:
            rows = self._checked(key_match, documents)
            skipped = {key_match.theirs, *(["id"] if documents.are_files else [])}
            if ids.is_unnamed(key_match.theirs):
                how = "its index"
            else:
                how = f"its column {key_match.theirs!r}"
        elif (aligned := self._by_labels(documents)) is not None:
            rows = aligned
            skipped = set()
            how = "its index"
        elif (key_match := self._by_numbers(documents)) is not None:
            rows = self._checked(key_match, documents)
            skipped = {key_match.theirs}
            how = f"its column {key_match.theirs!r}"
        else:
            rows = self._by_position(documents)
            skipped = set()
            how = "position"
        table = arrow.take(self._table, rows)
        shared = set(self.columns) & set(documents.columns.column_names)
        for name in sorted(shared - skipped):
            if not ids.is_unnamed(name):
                _check_agreement(name, table[name], documents, rows, how)
        spare = len(self._table) - len(np.unique(rows))
        summary = f"Metadata is matched by {how}."
        if spare:
            summary = f"Metadata is matched by {how}, and {spare:,} of its rows are left out."
        return Joined(table.select([name for name in self.added if name not in shared]), self.source, summary)

    def _match(self, documents: Identity, ours: str, theirs: str) -> Match:
        are_paths = documents.are_files and ours == "id"
        return match(ours, documents.columns[ours], theirs, self._table[theirs], are_paths)

    def _by_given_key(self, documents: Identity, key: str) -> Match:
        same = find_columns(Table(documents.name, documents.columns.column_names, []), [key]).values()
        id_columns = list(dict.fromkeys([*same, *documents.ids]))
        if not id_columns:
            raise LDTAError(
                f"metadata_key={key!r} cannot be applied: {documents.name} has neither ids nor such a column. "
                "Set id_column, or leave it out to match the rows by position."
            )
        return max((self._match(documents, ours, key) for ours in id_columns), key=lambda candidate: candidate.coverage)

    def _matches(self, documents: Identity, id_columns: Sequence[str]) -> list[Match]:
        """Try the documents' ids on every column that could hold them. A count of the rows cannot."""

        def could_hold_ids(name: str) -> bool:
            if _has_name_of_key(name):
                return True
            values = ids.keys(self._table[name])
            return 2 * pc.count_distinct(values).as_py() > len(values) and not (
                ids.is_unnamed(name) and _counts_rows(values)
            )

        if id_columns:
            candidates = list(filter(could_hold_ids, self.columns))
        else:
            candidates = []
        return [self._match(documents, ours, theirs) for ours in id_columns for theirs in candidates]

    def _by_key(self, documents: Identity) -> Match | None:
        """Return a match that cannot be chance: by the names of its columns, or because its keys are not numbers."""
        id_columns = [
            name
            for name in documents.ids
            if not (ids.is_unnamed(name) and ids.as_index(documents.columns[name]) is not None)
        ]
        matches = [
            candidate for candidate in self._matches(documents, id_columns) if _is_credible(candidate, documents)
        ]
        complete = [candidate for candidate in matches if candidate.coverage == 1]
        if complete or not matches:
            matches = [
                candidate for candidate in complete if plain(candidate.ours) == plain(candidate.theirs)
            ] or complete
            if matches:
                return _only(matches, documents)
            return self._by_shared_column(documents)
        return self._by_shared_column(documents) or max(matches, key=lambda candidate: candidate.coverage)

    def _by_shared_column(self, documents: Identity) -> Match | None:
        """Several documents may have one row, as the speeches of one speaker do."""
        pairs = [
            (ours, theirs)
            for ours in documents.columns.column_names
            for theirs in self.columns
            if plain(ours) == plain(theirs) and ours not in documents.content and not ids.is_unnamed(ours)
        ]
        matches = (self._match(documents, ours, theirs) for ours, theirs in pairs if _is_unique(self._table[theirs]))
        return next((candidate for candidate in matches if candidate.coverage == 1), None)

    def _by_labels(self, documents: Identity) -> np.ndarray | None:
        """Align two pandas indices, or saved ones. One that only counts the rows may have been reset."""
        ours = documents.labels
        theirs = self.source.labels
        if ours is None:
            ours = _saved_labels(documents.columns)
        if theirs is None:
            theirs = _saved_labels(self._table)
        if ours is None or theirs is None or ours.equals(theirs):
            return None
        if theirs.is_unique and theirs.nlevels == ours.nlevels:
            rows = theirs.get_indexer(ours)
        else:
            rows = np.full(len(ours), -1)
        if len(ours) == len(theirs) and not ours.is_unique and is_row_numbers(theirs):
            return None  # Frames were concatenated.
        if (rows >= 0).all():
            if is_row_numbers(ours) and len(ours) != len(theirs):
                return None
            return np.asarray(rows)
        if not is_row_numbers(ours) and not is_row_numbers(theirs) and ours.dtype.kind == theirs.dtype.kind:
            if not theirs.is_unique:
                raise LDTAError("the index of metadata repeats a label, and is not the documents'. Set metadata_key.")
            raise _unmatched(ours[rows < 0].tolist(), documents, "its index")
        are_sorted = all(labels.is_monotonic_increasing for labels in (ours, theirs) if labels.dtype.kind in "iu")
        if len(ours) == len(theirs) and not are_sorted:
            warn(
                f"{documents.name} and metadata have different indices, and one of them has been shuffled. Their rows "
                "are matched by position. If that is right, reset both indices; if not, give both a column of ids."
            )
        return None

    def _by_numbers(self, documents: Identity) -> Match | None:
        """Return a column of numbers that holds the documents' ids, although its name does not say so."""
        id_columns = [
            name for name in documents.ids if not (ids.is_unnamed(name) and _counts_rows(documents.columns[name]))
        ]
        matches = [
            candidate
            for candidate in self._matches(documents, id_columns)
            if not len(candidate.repeats)
            and (
                candidate.coverage == 1
                if ids.is_unnamed(candidate.ours)
                else candidate.coverage >= _MIN_COVERAGE_OF_NUMBERS
            )
            and (_has_name_of_key(candidate.theirs) or not ids.is_unnamed(candidate.ours))
        ]
        if not matches:
            return None
        best = _only([candidate for candidate in matches if candidate.coverage == 1] or matches[:1], documents)
        if best.are_numbers:
            may_be_ranks = _counts_rows(pa.array(np.sort(ids.keys(self._table[best.theirs]).cast(pa.float64()))))
        else:
            may_be_ranks = False
        if may_be_ranks and best.coverage == 1 and not np.array_equal(best.rows, np.arange(len(self._table))):
            warn(
                f"metadata is matched by its column {best.theirs!r}, whose numbers are those of the documents. If that "
                "is right, say so by metadata_key; if not, give it a column with the documents' ids."
            )
        return best

    def _by_position(self, documents: Identity) -> np.ndarray:
        if len(self._table) != documents.size:
            raise LDTAError(
                f"metadata has {len(self._table):,} rows, but {documents.name} has {documents.size:,} documents. "
                "Give it a column with their ids, or one row for each in their order."
            )
        named = [name for name in documents.ids if not ids.is_unnamed(name)]
        if documents.are_files:
            warn(
                f"metadata has no column with the names of the files in {documents.name}, so its rows are matched with "
                f"them in this order: {first_few(documents.columns['id'][:4].to_pylist())}, ... Give it such a column."
            )
        elif named and (rivals := [name for name in self.columns if _looks_like_ids(name, self._table[name])]):
            warn(
                f"the values of {rivals[0]!r} in metadata are not those of {named[0]!r} in {documents.name}, so the "
                "rows are matched by position. If the two columns are meant to agree, write them alike."
            )
        return np.arange(documents.size)

    def _checked(self, key_match: Match, documents: Identity) -> np.ndarray:
        absent = np.flatnonzero(key_match.rows < 0)
        if len(absent):
            names = documents.columns[key_match.ours].take(absent).to_pylist()
            names = [f"row {row}" if name in (None, "") else name for row, name in zip(absent, names, strict=True)]
            examples = first_few(list(map(repr, self._table[key_match.theirs][:2].to_pylist())))
            raise _unmatched(names, documents, f"its column {key_match.theirs!r}, which has {examples}, ...")
        values = self._table.select([name for name in self.columns if not ids.is_unnamed(name)])
        for later, first in key_match.repeats.tolist():
            if values.slice(later, 1).to_pylist() != values.slice(first, 1).to_pylist():
                raise LDTAError(
                    f"metadata has different rows for {self._table[key_match.theirs][first].as_py()!r} in its column "
                    f"{key_match.theirs!r}: rows {first} and {later}. Keep one."
                )
        return key_match.rows


def _has_name_of_key(name: str) -> bool:
    return bool(_NAME_OF_A_KEY.fullmatch(plain(name)))


def _is_credible(candidate: Match, documents: Identity) -> bool:
    name = plain(candidate.theirs)
    if name == plain(candidate.ours) or (
        documents.are_files and name.startswith(("file", "path")) and _NAME_OF_A_FILE.fullmatch(name)
    ):
        return True
    if candidate.are_numbers:
        return _has_name_of_key(name) and candidate.coverage >= _MIN_COVERAGE_OF_NUMBERS and not len(candidate.repeats)
    return candidate.coverage >= _MIN_COVERAGE_OF_NAMES or (candidate.coverage > 0 and _has_name_of_key(name))


def _only(matches: list[Match], documents: Identity) -> Match:
    matches = [candidate for candidate in matches if not candidate.are_numbers] or matches
    rivals = [candidate for candidate in matches if not np.array_equal(candidate.rows, matches[0].rows)]
    if rivals:
        raise LDTAError(
            f"both {matches[0].theirs!r} and {rivals[0].theirs!r} of metadata hold the ids of {documents.name}, in "
            "different orders. Set metadata_key to the right one."
        )
    return matches[0]


def _unmatched(names: list[object], documents: Identity, key: str) -> LDTAError:
    return LDTAError(
        f"metadata has no row for {len(names):,} of the {documents.size:,} documents of {documents.name}: "
        f"{first_few(list(map(repr, names)), 10)}. It is matched by {key.removesuffix('.')}. Add their rows, with "
        "empty cells where nothing is known, or set metadata_key."
    )


def _is_unique(column: arrow.Column) -> bool:
    return bool(pc.count_distinct(ids.keys(column)).as_py() == len(column))


def _looks_like_ids(name: str, column: arrow.Column) -> bool:
    is_named = _has_name_of_key(name) or ids.is_unnamed(name)
    return is_named and ids.as_index(column) is None and _is_unique(column)


def _saved_labels(table: pa.Table) -> pd.Index | None:
    return next((ids.as_index(table[name]) for name in table.column_names if ids.is_unnamed(name)), None)


def _counts_rows(column: arrow.Column) -> bool:
    labels = ids.as_index(column)
    return labels is not None and is_row_numbers(labels)


def _check_agreement(name: str, column: arrow.Column, documents: Identity, rows: np.ndarray, how: str) -> None:
    """A column that both have must agree, which shows that the rows have been matched rightly."""
    our_column = documents.columns[name]
    are_equal = pc.equal(*(ids.keys(values).fill_null("") for values in (column, our_column)))
    for row in np.flatnonzero(~np.asarray(are_equal)).tolist():
        theirs = column[row].as_py()
        ours = our_column[row].as_py()
        with suppress(ValueError, TypeError):
            if float(theirs) == float(ours):
                continue
        if ours != theirs and str(ours) != str(theirs):
            raise LDTAError(
                f"column {name!r} is {theirs!r} in row {rows[row]} of metadata, but {ours!r} in {documents.name}, "
                f"when their rows are matched by {how}. Mend the rows, or rename the column."
            )
