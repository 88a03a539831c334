"""The one place where rows become a ``Batch``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from torch import Tensor

from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.few import as_tensor, bare_batch
from ldta_lightning.data.columns import labels
from ldta_lightning.data.columns.labels import Classes
from ldta_lightning.data.columns.mapping import ColumnMapping
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.data.columns.vectors import vectors
from ldta_lightning.data.corpus.block import Block
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.data.sparse import Sparse


@dataclass(frozen=True)
class BatchBuilder:
    """What a batch has: counts under a vectorizer, and the columns that have a role in it.

    Attributes:
        metadata: for each column of ``Batch.metadata``, the source's name for it and its hints.
        measured: see ``Batch``.
        label_reader: how a cell of the labels' column is read.
        read_texts: gives the documents of a block, if the batches are to have their texts.
    """

    vectorizer: Vectorizer
    mapping: ColumnMapping = ColumnMapping()
    classes: Classes | None = None
    metadata: Mapping[str, tuple[str, Hints]] = field(default_factory=dict)
    measured: np.ndarray | None = None
    label_reader: labels.LabelReader = labels.LabelReader()
    read_texts: Callable[[pa.Table], pa.Array] | None = None

    @property
    def metadata_columns(self) -> list[str]:
        return list(dict.fromkeys(column for column, _ in self.metadata.values()))

    @property
    def columns(self) -> list[str]:
        """All that a block must have."""
        text_columns = self.mapping.text if self.read_texts else ()
        return list(dict.fromkeys([*self.mapping.metadata_columns(), *self.metadata_columns, *text_columns]))

    def metadata_of(self, columns: pa.Table) -> pa.Table:
        fields = [hints.field(name, columns[column].type) for name, (column, hints) in self.metadata.items()]
        return pa.table([columns[column] for column, _ in self.metadata.values()], pa.schema(fields))

    def build(self, block: Block[Sparse], span: tuple[int, int] = (0, 0)) -> Batch:
        counts = block.counts
        columns = block.columns
        mapping = self.mapping
        optional: dict[str, Any] = {}
        if mapping.label is not None and self.classes is not None:
            cells = columns[mapping.label].to_pylist()
            optional["labels"] = as_tensor(self.classes.encode([self.label_reader.read(cell) for cell in cells]))
        if mapping.embedding is not None:
            optional["embeddings"] = as_tensor(vectors(columns[mapping.embedding], block.numbers))
        if mapping.id is not None:
            optional["ids"] = [_plain_id(cell) for cell in columns[mapping.id].to_pylist()]
        if mapping.carried:
            optional["columns"] = {name: column_values(columns[name]) for name in mapping.carried}
        if self.metadata:
            optional["metadata"] = self.metadata_of(columns)
        if self.measured is not None:
            optional["measured"] = as_tensor(self.measured)
        if block.landmarks is not None:
            optional["landmarks"] = landmark_batch(block.landmarks, self.vectorizer)
        if self.read_texts is not None:
            optional["texts"] = [as_text(document) for document in self.read_texts(columns).to_pylist()]

        return Batch(
            offsets=as_tensor(counts.offsets),
            words=as_tensor(counts.words),
            counts=as_tensor(counts.counts),
            rows=as_tensor(block.numbers),
            num_words=counts.width,
            digest=self.vectorizer.digest,
            span=span,
            **optional,
        )


def landmark_batch(counts: Sparse, vectorizer: Vectorizer) -> Batch:
    assert vectorizer.landmarks is not None
    return bare_batch(counts, vectorizer.landmarks.digest)


def column_values(column: pa.ChunkedArray) -> Tensor | list[object]:
    if not arrow.is_number(column.type):
        return list(column.to_pylist())
    is_whole = not column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type))
    return as_tensor(column.cast(pa.int64() if is_whole else pa.float64(), safe=False).to_numpy())


def _plain_id(value: object) -> object:
    if arrow.is_missing(value):
        return None
    if isinstance(value, str | int | float):
        return value
    return str(value)
