"""What a fitted model is given to read, as one batch."""

import os
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.beside import columns_beside
from ldta_lightning.data.corpus import encoding
from ldta_lightning.data.corpus.source import Documents as Source
from ldta_lightning.data.corpus.source import Layout
from ldta_lightning.data.corpus.vectorizer import Documents, Vectorizer
from ldta_lightning.data.covariates.terms import check_present
from ldta_lightning.data.readers import hub, objects, sources
from ldta_lightning.data.readers.base import Options
from ldta_lightning.data.sparse import Sparse, as_counts, is_matrix, list_as_counts
from ldta_lightning.data.text.token_lists import are_sentences

_FEW_DOCUMENTS = 256
"""So many are quicker to read one by one than as a table."""


def as_batch(documents: Documents, vectorizer: Vectorizer) -> Batch:
    """From a batch, or from any source in memory that ``LDTADataModule`` takes."""
    if isinstance(documents, Batch):
        vectorizer.check(documents.num_words, documents.digest)
        documents.check()
        return documents
    counts = _counts(documents if isinstance(documents, list) else _settled(documents), vectorizer)
    offsets, words, values, rows = map(torch.from_numpy, (*counts[:3], np.arange(len(counts.offsets) - 1)))
    return Batch(offsets, words, values, rows, counts.width, vectorizer.digest)


def with_metadata(
    documents: Documents, vectorizer: Vectorizer, columns: Sequence[str], metadata: object, required: Sequence[str] = ()
) -> Batch:
    """A batch with those of some columns that the documents or ``metadata`` have. The latter must have one."""
    if metadata is None and (not columns or (isinstance(documents, Batch) and not required)):
        return as_batch(documents, vectorizer)
    if isinstance(documents, Batch):
        batch, documents = as_batch(documents, vectorizer), documents.metadata
    else:
        documents = _settled(documents)
        batch = as_batch(documents, vectorizer)
    table, available = columns_beside(documents, batch.num_documents, columns, metadata)
    if required or (metadata is not None and not table.num_columns):
        check_present(required or columns, table.column_names, available)
    return batch._replace(metadata=table if table.num_columns else None)


def contents_of(documents: Documents, vectorizer: Vectorizer) -> Iterable[object]:
    """Each document as it was given, if they are texts or token lists."""
    documents = None if isinstance(documents, Batch) else _settled(documents)
    if (
        documents is None
        or is_matrix(documents)
        or (isinstance(documents, pd.DataFrame) and is_matrix(documents.to_numpy()))
    ):
        return []
    if isinstance(documents, list) and not any(isinstance(item, dict) for item in documents):
        return documents
    source = Source(sources.open_source(documents, Options()), Layout(model=vectorizer), Options())
    blocks = source.read(source.roles.content()) if source.roles.text else ()
    return (content for rows in blocks for content in source.contents(rows.table).to_pylist())


def _settled(documents: Documents) -> Documents:
    """A list, a matrix, or something with columns."""
    documents = objects.settled(documents)
    if isinstance(documents, pd.DataFrame) and is_matrix(values := documents.to_numpy()):
        return documents if all(isinstance(column, str) for column in documents.columns) else values
    has_columns = hasattr(documents, "columns") or hasattr(documents, "var_names") or isinstance(documents, Mapping)
    if has_columns or is_matrix(documents) or hub.is_dataset(documents):
        return documents
    if isinstance(documents, str | bytes | os.PathLike) or not isinstance(documents, Iterable):
        raise LDTAError(f"give a list of documents, not one {type(documents).__name__}: [document].")
    return list(documents)


def _counts(documents: Documents, vectorizer: Vectorizer) -> Sparse:
    if is_matrix(documents):
        return vectorizer.align(as_counts(documents), None)
    if isinstance(documents, pd.DataFrame) and is_matrix(values := documents.to_numpy()):
        return vectorizer.align(as_counts(values), list(documents.columns))
    if not isinstance(documents, list):
        return _of_source(documents, vectorizer)
    if vectorizer.codebook is None:
        matrix = list_as_counts(documents, vectorizer.source_width or len(vectorizer.words))
        if matrix is not None:
            return vectorizer.align(matrix, None)
        if all(isinstance(document, str | None) for document in documents):
            if len(documents) > _FEW_DOCUMENTS:
                return _of_source(documents, vectorizer)
        elif any(isinstance(item, dict) for item in documents) or are_sentences(documents, vectorizer.index):
            return _of_source(documents, vectorizer)
    starts = range(0, len(documents) or 1, _FEW_DOCUMENTS)
    parts = [vectorizer.encode(documents[i : i + _FEW_DOCUMENTS], range(i, len(documents))) for i in starts]
    return _joined(parts, vectorizer)


def _of_source(source: Documents, vectorizer: Vectorizer) -> Sparse:
    documents = Source(sources.open_source(source, Options()), Layout(model=vectorizer), Options())
    if documents.counts is not None:
        return vectorizer.align_named(documents.counts)
    encoding.check_kind(documents, vectorizer)
    counter = encoding.counter_for(documents, vectorizer.analyzer)
    blocks = documents.read([] if counter else documents.roles.content(), counter=counter)
    chunks = [encoding.chunk_of(rows, documents, vectorizer, encoding.Filter(), []) for rows in blocks]
    return _joined([(chunk.counts, chunk.unknown) for chunk in chunks] or [vectorizer.encode([], [])], vectorizer)


def _joined(parts: list[tuple[Sparse, float]], vectorizer: Vectorizer) -> Sparse:
    counts = parts[0][0] if len(parts) == 1 else Sparse.stack([part for part, _ in parts])
    if unknown := sum(unknown for _, unknown in parts):
        vectorizer.warn_if_unknown(unknown, float(counts.counts.sum()))
    return counts
