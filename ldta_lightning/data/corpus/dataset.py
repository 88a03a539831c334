"""An encoded corpus as a Hugging Face dataset, and such a dataset as a source."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers.base import Table
from ldta_lightning.data.sparse import as_counts
from ldta_lightning.data.text.counting import Bag

if TYPE_CHECKING:
    import datasets

WORDS = "words"
COUNTS = "counts"
SPLIT = "ldta_split"
DOCUMENT = "document"  # The id of a passage's text
PASSAGE = "passage"  # The id of the passage itself
QUESTION = "question"
COUNTS_FILE = "counts.arrow"
COLUMNS_FILE = "columns.arrow"
_HEADING = "Word counts by ldta-lightning. Their vocabulary and text settings: "
"""A dataset's description is the one place that outlasts ``filter``, ``map`` and ``save_to_disk``."""


class Description(NamedTuple):
    """What an encoded dataset says of its columns. Any other table has the defaults.

    Attributes:
        text_columns: where the text was that its counts were made from.
        levels: those of its stored categories, which a dataset holds as plain values.
    """

    has_counts: bool = False
    text_columns: tuple[str, ...] = ()
    levels: Mapping[str, Sequence[str]] = {}
    id_column: str | None = None
    document_column: str | None = None


def stored_name(column: str) -> str:
    """Return the name under which a source's column stands beside the counts."""
    if column in (WORDS, COUNTS):
        return f"source_{column}"
    return column


def open_dataset(
    entry: Path, vectorizer: Vectorizer, levels: Mapping[str, Sequence[str]], has_passages: bool
) -> "datasets.Dataset":
    import datasets

    parts = [datasets.Dataset.from_file(str(entry / name)) for name in (COLUMNS_FILE, COUNTS_FILE)]
    if parts[0].column_names:
        whole = datasets.concatenate_datasets(parts, axis=1)
    else:
        whole = parts[1]
    state = vectorizer.state() | {"text_columns": list(map(stored_name, vectorizer.text_columns))}
    state |= {
        "levels": {stored_name(name): list(column_levels) for name, column_levels in levels.items()},
        "has_passages": has_passages,
    }
    whole.info.description = _HEADING + json.dumps(state, default=torch.Tensor.tolist)
    return whole


def _has_counts(table: Table) -> bool:
    """Return whether it has lists of word numbers and of counts under our names."""
    if not {WORDS, COUNTS} <= set(table.columns):
        return False
    block = next(table.blocks([WORDS, COUNTS]), None)
    return block is None or all(arrow.is_list(kind) and arrow.is_number(kind.value_type) for kind in block.schema.types)


def _described(table: Table) -> Vectorizer | None:
    if _HEADING not in table.description:
        return None
    try:
        state = json.loads(table.description.partition(_HEADING)[2])
        return Vectorizer.from_state(state | {"codebook": state["codebook"] and torch.tensor(state["codebook"])})
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise LDTAError(
            f"the description of {table.name} no longer tells one vocabulary. If datasets of different vocabularies "
            "were joined, set text_column to read their text anew."
        ) from error


def description_of(table: Table) -> Description:
    plain = Description(_has_counts(table))
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        state = json.loads(table.description.partition(_HEADING)[2])
        levels = {name: list(map(str, column_levels)) for name, column_levels in state.get("levels", {}).items()}
        description = Description(plain.has_counts, tuple(state["text_columns"]), levels)
        if state.get("has_passages"):
            return description._replace(id_column=PASSAGE, document_column=DOCUMENT)
        return description
    return plain


def stored_vectorizer(table: Table, vocabulary: list[str] | None) -> Vectorizer | None:
    """Return what a table's lists of words stand for.

    A file made from a dataset has lost that, and needs ``vocabulary``.
    """
    if not _has_counts(table):
        return None
    return _described(table) or (Vectorizer(vocabulary) if vocabulary else None)


def stored_counts(block: pa.Table, width: int, name: str) -> Bag:
    """Return a block's lists, checked as any matrix is."""
    words, counts = (arrow.whole(block[column]) for column in (WORDS, COUNTS))
    lengths, others = (column.value_lengths().fill_null(0).to_numpy() for column in (words, counts))
    numbers, values = (column.flatten().to_numpy(zero_copy_only=False) for column in (words, counts))
    if not np.array_equal(lengths, others) or numbers.dtype.kind not in "iu":
        raise LDTAError(f"in {name}, each row must have as many {COUNTS} as {WORDS}, which are whole numbers.")
    offsets = np.concatenate([[0], lengths.cumsum()])
    return Bag(as_counts(csr_matrix((values, numbers, offsets), (len(block), width)), name), None)
