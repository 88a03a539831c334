"""A source's rows and documents, with their shares inferred once. Nothing in a study reads the source again."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from ldta_lightning.analysis.sample import BottomKSample
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.hashing import row_fingerprints, scramble
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.columns import categories, missing
from ldta_lightning.data.columns.ids import is_unnamed
from ldta_lightning.data.corpus.dataset import PASSAGE
from ldta_lightning.data.corpus.screening import COUNTED, Screening
from ldta_lightning.data.corpus.summary import one_line, unit_of
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.topic_model import TopicModel

_DOCUMENTS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Provenance:
    """What the reading of the source showed.

    Attributes:
        summary: A sentence that says what was read. It is empty for documents in memory.
        total: The number of documents that count, of which a report alone may keep a sample.
        describing_columns: All but those with the documents themselves, their ids and their splits.
        document_column: Where the documents are passages, the column that tells which are of one text.
        untyped_columns: Those whose numbers came as text, as a CSV file's do.
        are_tokens: Whether the texts came as lists of tokens.
        unit: What a document is: "documents", "passages" or "answers".
        has_questions: Whether each text column is a question of its own.
        joins_copies: Whether a row and its exact copies count as one piece of evidence.
        screening: Sentences that say what is left out.
    """

    summary: str
    total: int
    text_columns: list[str]
    id_column: str | None
    describing_columns: list[str]
    document_column: str | None
    untyped_columns: list[str]
    are_tokens: bool
    unit: str
    has_questions: bool
    joins_copies: bool
    screening: list[str]


@dataclass(frozen=True)
class Documents:
    """The M documents of a source that count. A document is a row, or one of a row's passages or answers.

    Attributes:
        rows: The source's own rows, as they were written. It is None where only a report is wanted.
        row_numbers: ``(M,)``: each document's row. This is the only way by which the two are ever joined.
        keys: ``(M,)`` numbers, by which samples are drawn. In a study they do not depend on the rows' order.
        left_out: For each row, why none of its documents counts, as a place in ``REASONS``.
        batch: The counts. Its metadata has the columns, each of one type.
        texts: ``(M,)`` strings, or None for counts and images.
        ids: ``(M,)`` strings, which are null where a document has no id.
        proportions: ``(M, K)``.
    """

    provenance: Provenance
    rows: pa.Table | None
    row_numbers: np.ndarray
    keys: np.ndarray
    left_out: np.ndarray
    batch: Batch
    texts: pa.Array | None
    ids: pa.Array
    proportions: np.ndarray

    @classmethod
    def read(cls, model: TopicModel, source: Input, most: int | None = None, joins_copies: bool = True) -> "Documents":
        """With ``most``, keep no more than a sample of that size, and not the source's own rows."""
        source.limit_embedding()
        pipeline = source.pipeline
        is_counted = _is_counted(source)
        batch, total = _read_batch(model, source, is_counted, most)
        numbers = batch.rows.numpy(force=True)
        texts, are_tokens = _read_texts(source, numbers)
        ids = [None if name is None else whole_characters(str(name)) for name in batch.ids or [None] * len(numbers)]
        batch = batch._replace(
            metadata=_read_columns(source, batch), ids=None, labels=None, embeddings=None, columns=None
        )

        as_written = pipeline.as_written()
        keys = pipeline.keys()
        if pipeline.settings.cuts_rows:
            rows_of_all = pipeline.rows_of_documents()
        else:
            rows_of_all = np.arange(len(is_counted))
        screening = pipeline.open().screening or Screening.of_nothing(rows_of_all[-1] + 1)
        screening = screening.with_empty_rows(np.bincount(rows_of_all, is_counted) == 0)
        provenance = Provenance(
            summary=_summary(source),
            total=total,
            text_columns=list(as_written.open().mapping.text),
            id_column=as_written.id_column(),
            describing_columns=source.describing_columns(),
            document_column=source.cluster,
            untyped_columns=sorted(as_written.open().untyped),
            are_tokens=are_tokens,
            unit=unit_of(pipeline).replace("rows", "documents"),
            has_questions=pipeline.settings.has_questions,
            joins_copies=joins_copies,
            screening=screening.sentences(),
        )
        return cls(
            provenance=provenance,
            rows=as_written.columns().read_as_written() if most is None else None,
            row_numbers=rows_of_all[numbers],
            keys=scramble(np.arange(len(numbers))) if keys is None else keys[numbers],
            left_out=screening.reasons_of_rows,
            batch=batch,
            texts=texts,
            ids=pa.array(ids, pa.large_string()),
            proportions=_infer(model, batch),
        )

    def under(self, model: TopicModel) -> "Documents":
        """Return the same documents with their shares under other topics over the same words."""
        return replace(self, proportions=_infer(model, self.batch))

    def standing_for(self, places: np.ndarray, proportions: np.ndarray) -> "Documents":
        """Return some of the documents, with other values in the place of their proportions."""
        if len(places) == len(self):
            return replace(self, proportions=proportions)
        return replace(
            self,
            row_numbers=self.row_numbers[places],
            keys=self.keys[places],
            batch=self.batch.take(places),
            texts=None if self.texts is None else self.texts.take(places),
            ids=self.ids.take(places),
            proportions=proportions,
        )

    def __len__(self) -> int:
        return len(self.row_numbers)

    @property
    def num_rows(self) -> int:
        """The number of rows that have any of the documents."""
        return 1 + int(np.count_nonzero(np.diff(self.row_numbers)))

    @property
    def columns(self) -> pa.Table:
        if self.batch.metadata is None:
            return pa.table({})
        return self.batch.metadata

    @cached_property
    def lengths(self) -> np.ndarray:
        """The ``(M,)`` sums of each document's counts, of words and at landmarks."""
        lengths = self.batch.to_scipy().sum(1, dtype=np.float64).A1
        if self.batch.landmarks is not None:
            lengths = lengths + self.batch.landmarks.to_scipy().sum(1, dtype=np.float64).A1
        return np.asarray(lengths)

    @cached_property
    def shares(self) -> np.ndarray:
        """The ``(K,)`` mean proportions."""
        return np.asarray(self.proportions.mean(0, dtype=float))

    def sample(self, most: int) -> np.ndarray:
        """Return the places of a random sample, in a random order."""
        return np.argsort(self.keys)[:most]

    def text(self, place: int) -> str:
        if self.texts is None:
            return ""
        return str(self.texts[place].as_py())

    def all_texts(self) -> list[str]:
        if self.texts is None:
            return []
        return list(self.texts.to_pylist())

    def name(self, place: int) -> str:
        """Return a document's id, or else its row."""
        return str(self.ids[place].as_py() or f"row {self.row_numbers[place]}")

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Return each row's mean of its documents' values, weighted by their lengths. A row without any has NaN."""
        if len(self.left_out) == len(self) == self.num_rows:
            return values
        # Passages without words count only if all of a row's are without.
        has_words = np.bincount(self.row_numbers, self.lengths)[self.row_numbers] > 0
        weights = np.where(has_words, self.lengths, 1)
        weights = weights / np.bincount(self.row_numbers, weights)[self.row_numbers]
        means = (
            csr_matrix((weights, (self.row_numbers, np.arange(len(self)))), (len(self.left_out), len(self))) @ values
        )
        means[self.left_out != COUNTED] = np.nan
        return np.asarray(means)

    @cached_property
    def leading(self) -> np.ndarray:
        """Each document's largest topic, or -1 if it has no known word."""
        return np.where(self.lengths > 0, self.proportions.argmax(1), -1)

    @cached_property
    def _word_hashes(self) -> np.ndarray:
        return row_fingerprints(self.batch.to_scipy())

    @cached_property
    def originals(self) -> np.ndarray:
        """``(M,)`` numbers, which are equal for the documents of one row, and of rows that are exact copies of it."""
        _, firsts, rows = np.unique(self.row_numbers, return_index=True, return_inverse=True)
        if self.texts is None:
            contents = self._word_hashes
        else:
            contents = pc.dictionary_encode(self.texts).indices.to_numpy()
        hashes = np.zeros(len(firsts), np.uint64)
        np.add.at(hashes, rows, scramble(np.unique(contents, return_inverse=True)[1]))
        keys = np.unique(hashes, return_inverse=True)[1]
        is_empty = np.bincount(rows, self.lengths) == 0
        keys[is_empty] = len(keys) + np.flatnonzero(is_empty)

        of_passages = () if self.provenance.document_column is None else (PASSAGE, self.provenance.document_column)
        for name in self.columns.column_names:
            distinct, keys, sizes = np.unique(keys, return_inverse=True, return_counts=True)
            if len(distinct) == len(keys):
                break
            if name not in of_passages and not is_unnamed(name):
                repeated = np.flatnonzero(sizes[keys] > 1)
                values = np.zeros(len(keys), int)
                values[repeated] = 1 + categories.labels(self.columns[name].take(firsts[repeated]))[1]
                keys = keys * (values.max() + 1) + values
        return np.asarray(np.unique(keys, return_inverse=True)[1][rows])

    @property
    def num_copies(self) -> int:
        """The number of rows that are exact copies of an earlier one."""
        if not self.provenance.joins_copies:
            return 0
        return self.num_rows - int(self.originals.max()) - 1

    def independent_units(self, cluster: str | None) -> np.ndarray:
        """Return ``(M,)`` numbers from 0, which are equal within a cluster, and for the copies of a row."""
        size = len(self)
        if cluster is None:
            if self.num_copies:
                return self.originals
            return np.arange(size)
        labels, clusters = categories.labels(self.columns[cluster])
        markers = set(missing.markers_among(labels))
        is_known = np.array([*(label not in markers for label in labels), False])[clusters]
        clusters = np.where(is_known, clusters, len(labels) + np.arange(size))
        if self.num_copies:
            # Each document is an edge between its cluster and its original.
            first_original = clusters.max() + 1
            nodes = first_original + size
            edges = csr_matrix((np.ones(size), (clusters, first_original + self.originals)), (nodes, nodes))
            clusters = connected_components(edges, directed=False)[1][clusters]
        return np.asarray(np.unique(clusters, return_inverse=True)[1])


def _is_counted(source: Input) -> np.ndarray:
    """Return which of all the documents count. Whatever the data settings leave out has no text."""
    opened = source.pipeline.open()
    if not source.pipeline.has_text():
        return opened.are_counted(np.arange(opened.size or sum(len(block.numbers) for block in opened.read([]))))
    return np.array([bool(as_text(content).strip()) for content in source.contents()], bool)


def _read_batch(model: TopicModel, source: Input, is_counted: np.ndarray, most: int | None) -> tuple[Batch, int]:
    """Return the documents that count, numbered by their places in the source, and how many there were."""
    if not is_counted.any():
        raise LDTAError("there are no documents to report on" + (": no row has any text." if len(is_counted) else "."))
    parts = []
    sample = BottomKSample(most or 0)
    start = 0
    for part in source.batches(optional=model.columns_of_documents):
        stop = start + part.num_documents
        part = part.to("cpu")._replace(rows=torch.arange(start, stop, device="cpu"))
        if not is_counted[start:stop].all():
            part = part.take(np.flatnonzero(is_counted[start:stop]))
        start = stop
        if most is None:
            parts.append(part)
        else:
            sample.add(part)
    total = int(is_counted.sum())
    if most is None:
        return Batch.concatenate(parts), total
    return sample.batch, total


def _read_columns(source: Input, batch: Batch) -> pa.Table | None:
    """Return the columns that could have a role, and those that the model reads, as it spells them."""
    mapping = source.pipeline.open().mapping
    names = [name for name in source.columns.names if name not in (*mapping.content(), mapping.embedding)]
    if not names:
        return batch.metadata
    table = source.columns.read_with_hints(names)
    if batch.num_documents < len(table):
        table = arrow.take(table, batch.rows.numpy())
    if batch.metadata is not None:
        for field in batch.metadata.schema:
            if field.name not in names:
                table = table.append_column(field, batch.metadata[field.name])
    return table


def _read_texts(source: Input, numbers: np.ndarray) -> tuple[pa.Array | None, bool]:
    """Return the texts of some documents, and whether any came as a list of tokens."""
    if not source.pipeline.has_text():
        return None, False
    wanted = set(numbers.tolist())
    contents = [content for number, content in enumerate(source.contents()) if number in wanted]
    texts = pa.array([whole_characters(as_text(content)) for content in contents], pa.large_string())
    return texts, any(isinstance(content, list) for content in contents)


def _summary(source: Input) -> str:
    if not source.is_data_module:
        return ""
    summary = one_line(source.pipeline, with_folders=False, with_screening=False)
    if source.columns.added:
        summary += f" {source.columns.added.summary}"
    return summary


def _infer(model: TopicModel, batch: Batch) -> np.ndarray:
    if batch.metadata is not None:
        needed = [name for name in model.columns_of_documents if name in batch.metadata.column_names]
        batch = batch._replace(metadata=batch.metadata.select(needed) if needed else None)
    parts = []
    for start in range(0, batch.num_documents, _DOCUMENTS_AT_ONCE):
        part = batch.part(start, start + _DOCUMENTS_AT_ONCE)
        parts.append(model.transform(part).numpy(force=True).astype(np.float32))
    return np.concatenate(parts)
