"""Reading back a sample that people have coded, and finding its rows among the documents."""

import os
from collections.abc import Sequence
from contextlib import suppress
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.analysis.coding.sample import CODE, ID, ROW, SHEET, SHEET_TO_CODE, TEXT
from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns import matching
from ldta_lightning.data.corpus import opening
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.data.readers import objects, sources
from ldta_lightning.data.readers.base import Options, Table, find_columns

_WORKBOOKS = (".xlsx", ".xls", ".ods")
FILE_ENDINGS = (*_WORKBOOKS, ".csv", ".tsv", ".parquet")
_COMPARED_LETTERS = 30
# A spreadsheet may change a few texts. If more than this share differ, the rows are not those that were drawn.
_MOST_CHANGED_TEXTS = 0.1


class CodedSample(NamedTuple):
    """The rows of a sample, without those that are wholly empty.

    Attributes:
        key: The heading of the ``keys``, which are ids or else the documents' numbers.
        texts: They are there if the file has them.
    """

    key: str
    has_ids: bool
    keys: pa.ChunkedArray
    texts: list[object] | None
    codes: pa.ChunkedArray

    @classmethod
    def read(cls, given: object, id_column: str | None, cache: Cache) -> "CodedSample":
        """``given`` is a file or a data frame. ``id_column`` is the documents' own, which may head the ids too."""
        source = _open(given, cache)
        own_id = id_column or ID
        if source is None:
            headings = {}
        else:
            headings = find_columns(source, [ID, own_id, ROW, TEXT, CODE])
        key = headings.get(ID) or headings.get(own_id) or headings.get(ROW)
        if source is None or key is None or CODE not in headings:
            if source:
                has = f" It has: {first_few(source.columns)}."
            else:
                has = ""
            raise LDTAError(
                f"a coded sample needs the columns {CODE!r}, and {ID!r} or {ROW!r}, as ldta sample writes.{has}"
            )
        table = source.read(list(dict.fromkeys(headings.values())))
        is_used = [any(cell not in (None, "") for cell in row.values()) for row in table.to_pylist()]
        table = table.filter(pa.array(is_used, pa.bool_()))
        texts = None
        if TEXT in headings:
            texts = table[headings[TEXT]].to_pylist()
        return cls(key, key != headings.get(ROW), table[key], texts, table[headings[CODE]])

    def places_among(self, ids: pa.Array | pa.ChunkedArray | None, numbers: np.ndarray) -> np.ndarray:
        """Return each row's place among some documents, of which exactly one must have its key."""
        key = self.key
        if self.has_ids and ids is None:
            raise LDTAError(f"the sample has the ids {key!r}, but the documents have none. Set id_column.")
        own_keys = ids if self.has_ids else pa.array(numbers)
        match = matching.match(key, self.keys, key, own_keys)
        if (match.rows < 0).any():
            # In a CSV file, an id that looks like a formula was written behind an apostrophe.
            unquoted = pa.array([str(value).removeprefix("'") for value in self.keys.to_pylist()])
            match = max(match, matching.match(key, unquoted, key, own_keys), key=attrgetter("coverage"))

        names = np.array(self.keys.to_pylist(), object)
        if (match.rows < 0).any():
            raise LDTAError(f"the sample's {key} {first_few(names[match.rows < 0], 5)} is not among the documents.")
        if len(match.repeats):
            raise LDTAError(f"several documents have an {key} of the sample. Set id_column to one that is unique.")
        is_repeated = np.bincount(match.rows)[match.rows] > 1
        if is_repeated.any():
            raise LDTAError(
                f"the sample has the {key} {first_few(dict.fromkeys(names[is_repeated]), 5)} twice. Keep one row."
            )
        return match.rows

    def check_texts(self, document_texts: Sequence[object]) -> None:
        """``document_texts`` are those of the documents that the rows were matched with. None stands for any text."""
        if self.texts is None:
            return
        pairs = [
            (text, document_text)
            for text, document_text in zip(self.texts, document_texts, strict=True)
            if document_text is not None
        ]
        changed = sum(_first_letters(text) != _first_letters(document_text) for text, document_text in pairs)
        if changed > _MOST_CHANGED_TEXTS * len(pairs):
            raise LDTAError(
                f"{changed:,} of the sample's {len(self.texts):,} texts are not those of the documents with the same "
                f"{self.key}. Give the documents that it was drawn from, in the same order."
            )


def _open(given: object, cache: Cache) -> Table | None:
    fetched = opening.fetch_metadata(objects.settled(given), cache)

    def open_sheet(sheet: str | None) -> Table | None:
        opened = sources.open_source(fetched, Options(named_columns=(CODE,), sheet=sheet))
        if not isinstance(opened, dict):
            return None
        return next(iter(opened.values()))

    if isinstance(given, str | os.PathLike) and os.fspath(given).lower().endswith(_WORKBOOKS):
        for sheet in (SHEET, SHEET_TO_CODE):
            with suppress(LDTAError):  # The sheet may have been renamed.
                return open_sheet(sheet)
    return open_sheet(None)


def _first_letters(text: object) -> str:
    return "".join(filter(str.isalpha, as_text(text)[:1000]))[:_COMPARED_LETTERS]
