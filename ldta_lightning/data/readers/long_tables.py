"""A long table, with a row for each use of a word in a document: baskets of items, or tidy text."""

import unicodedata
from dataclasses import replace

import numpy as np
import pyarrow as pa
import scipy.sparse

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.data.readers.base import Counts, Table
from ldta_lightning.data.readers.columnar import of_arrow
from ldta_lightning.data.sparse import as_counts


def from_long_table(table: Table, id_column: str, word_column: str, count_column: str | None) -> Counts:
    """The documents are in the order of their first rows, and keep the columns that have one value in each of them."""
    rows = table.read([column for column in table.columns if column not in table.media])
    ids, documents = categories.labels(rows[id_column])
    if (documents < 0).any():
        where = table.locate(int(documents.argmin()))
        raise LDTAError(f"{table.name}, {where}: {id_column!r} is empty, so the row belongs to no document. Mend it.")
    if pa.types.is_nested(rows[word_column].type):
        raise LDTAError(f"column {word_column!r} of {table.name} holds lists. Give it as text_column.")
    words, columns = _words(rows[word_column])
    if not words:
        raise LDTAError(f"column {word_column!r} of {table.name} is empty. Set word_column to the one with the words.")
    categories.warn_of_case(word_column, words)
    if count_column is None:
        counts = np.ones(len(rows))
    else:
        counts = Numbers().read(rows[count_column], count_column)
    is_wrong = (columns >= 0) & ~(counts >= 0)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise LDTAError(
            f"{table.name}, {table.locate(row)}: {count_column!r} is {rows[str(count_column)][row].as_py()!r}, which "
            "is not a count. Leave out returns and rows without a count."
        )
    used = columns >= 0
    matrix = scipy.sparse.coo_matrix((counts[used], (documents[used], columns[used])), (len(ids), len(words)))

    firsts = np.unique(documents, return_index=True)[1]
    others = [name for name in rows.column_names if name not in (word_column, count_column, table.index)]
    kept = dict.fromkeys([id_column, *(name for name in others if _is_of_documents(rows[name], firsts[documents]))])
    metadata = of_arrow(table.name, arrow.take(rows.select(list(kept)), firsts))
    metadata = replace(metadata, untyped=table.untyped, levels=table.levels, ids=(id_column,), index=None)
    return Counts(table.name, as_counts(matrix, table.name), words, metadata)


def _words(column: arrow.Column) -> tuple[list[str], np.ndarray]:
    """Return the words in alphabetical order, and each row's place among them, which is -1 for an empty cell."""
    distinct = arrow.whole(column).cast(pa.large_string()).fill_null("").dictionary_encode()
    names = [unicodedata.normalize("NFC", name.strip()) for name in distinct.dictionary.to_pylist()]
    places = {word: place for place, word in enumerate(sorted(set(names) - {""}))}
    return list(places), np.array([places.get(name, -1) for name in names], int)[distinct.indices.to_numpy()]


def _is_of_documents(column: arrow.Column, firsts: np.ndarray) -> bool:
    places = categories.labels(column)[1]
    return bool((places == places[firsts]).all())
