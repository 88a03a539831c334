"""Whatever a fitted model is given to read, as batches in order."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.builder import landmark_batch
from ldta_lightning.data.batching.few import FEW_DOCUMENTS, bare_batch, batch_of_few
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Needs, loader_for
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns.mapping import ColumnMapping
from ldta_lightning.data.columns.types import Hints
from ldta_lightning.data.corpus import embedded, opening
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.source import RowSettings
from ldta_lightning.data.corpus.vectorizer import Documents, Vectorizer
from ldta_lightning.data.covariates.terms import check_present
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.embedding.settings import Embedding
from ldta_lightning.data.readers import columnar, hub, objects
from ldta_lightning.data.readers.base import Counts, Table, is_row_numbers
from ldta_lightning.data.sparse import as_counts, is_matrix, list_as_counts
from ldta_lightning.data.text.token_lists import are_sentences

_NAME = "the input"
_NO_COLUMNS = pa.table({})


def as_batch(
    documents: Documents,
    vectorizer: Vectorizer,
    columns: Sequence[str] = (),
    metadata: object = None,
    metadata_key: str | None = None,
    embedding: Embedding | None = None,
) -> Batch:
    """Return one batch, with those of some columns that the documents or ``metadata`` have."""
    if metadata is None and metadata_key is None:
        is_text = type(documents) is list and len(documents) == 1 and type(documents[0]) is str
        if not is_text:
            documents = _normalised_input(documents, vectorizer)
        if isinstance(documents, Batch):
            if not embedding:
                return documents
            return _embedded(documents, None, vectorizer, embedding)
        batch = _directly(documents, vectorizer)
        if batch is not None:
            texts = None
            if isinstance(documents, list) and vectorizer.codebook is None:
                texts = documents
            if not vectorizer.landmarks:
                return batch
            return _embedded(batch, texts, vectorizer, embedding or Embedding())
    opened = Input(documents, vectorizer, metadata, metadata_key, embedding)
    return Batch.concatenate(list(opened.batches(optional=columns)))


def embedding_for(vectorizer: Vectorizer, vectors: object, use: bool) -> Embedding | None:
    """Return what a method's arguments say of embeddings, or None if they leave that to the model and the data."""
    if vectors is not None and not (use and vectorizer.landmarks):
        if use:
            why = "the model was fitted without them"
        else:
            why = "use_embeddings is False"
        raise LDTAError(f"embeddings cannot be applied: {why}. Leave them out.")
    if vectorizer.landmarks is None or (use and vectors is None):
        return None
    return Embedding.of(None if use else False, vectors)


def _embedded(batch: Batch, texts: list[Any] | None, vectorizer: Vectorizer, embedding: Embedding) -> Batch:
    if vectorizer.landmarks is None:
        return batch
    counts = None
    if embedding.model is not False:
        counts = embedded.of_documents(texts, batch.to_scipy(), vectorizer.landmarks, embedding)
    return batch._replace(landmarks=counts and landmark_batch(counts, vectorizer).to(batch.words.device))


class Input:
    """Documents as a model reads them. Those in memory take the same way as a data module's, without the cache."""

    def __init__(
        self,
        documents: Documents,
        vectorizer: Vectorizer,
        metadata: object = None,
        metadata_key: str | None = None,
        embedding: Embedding | None = None,
    ) -> None:
        if metadata is None and metadata_key is not None:
            raise LDTAError("metadata_key names a column of metadata, and none is given.")
        documents = _normalised_input(documents, vectorizer)
        self.is_data_module = isinstance(documents, DataSource)
        if isinstance(documents, list) and not documents:
            documents = _directly(documents, vectorizer)
        self._batch = documents if isinstance(documents, Batch) else None
        self._batch_size: int | None = None
        if self.is_data_module:
            self._batch_size = documents.batch_size or DEFAULT_BATCH_SIZE
            self.pipeline = documents.pipeline(vectorizer)
        else:
            self.pipeline = _pipeline(documents, vectorizer)
        if self._batch is not None:
            if embedding:
                self._batch = _embedded(self._batch, None, vectorizer, embedding)
            embedding = Embedding(False)
        if embedding and vectorizer.landmarks:
            self.pipeline = self.pipeline.with_embedding(embedding)
        if not self.pipeline.is_streamed():
            self.pipeline.encode()
        self.columns = self.pipeline.columns()
        if metadata is not None:
            fetched = opening.fetch_metadata(objects.settled(metadata), self.pipeline.cache or Cache.default())
            self.columns = self.columns.joined(opening.open_metadata(fetched, metadata_key, vectorizer))

    def batches(self, required: Sequence[str] = (), optional: Sequence[str] = ()) -> Iterator[Batch]:
        """Yield at least one batch. Its metadata has the ``required`` columns, and any of the ``optional`` ones.

        Metadata that was given must have one of them.
        """
        wanted = tuple(dict.fromkeys([*required, *optional]))
        present = self.columns.find(wanted)
        added = self.columns.added
        if required or (added is not None and not present):
            content = self.pipeline.open().mapping.content()
            check_present(required or wanted, present, [name for name in self.columns.names if name not in content])
        size = self._batch_size or self.pipeline.open().size or DEFAULT_BATCH_SIZE
        loader = loader_for(self.pipeline, None, Needs(columns=wanted), size, SINGLE_PROCESS, True, self.columns)
        if self._batch is not None:
            builder = loader.builder
            metadata = None
            if present:
                metadata = builder.metadata_of(self.columns.read(builder.columns))
            yield self._batch._replace(metadata=metadata)
        elif loader.documents == 0:
            yield _directly([], loader.vectorizer)
        else:
            yield from loader

    def limit_embedding(self) -> None:
        """From now on, embed only a sample of the documents if all of them would pass the budget, as a fit does."""
        embedding = self.pipeline.embedding
        if self.pipeline.vectorizer().landmarks and not embedding.limits_inference:
            self.pipeline = self.pipeline.with_embedding(embedding._replace(limits_inference=True))

    def contents(self) -> Iterable[object]:
        """Return each document as it was given, if they are texts or token lists."""
        if not self.pipeline.has_text():
            return []
        return self.pipeline.contents(None)

    def describing_columns(self) -> list[str]:
        """Return all the columns but those with the documents themselves, their ids and their splits."""
        source = self.pipeline.open()
        mapping = source.mapping
        identifier = self.pipeline.id_column()
        others = *mapping.content(), identifier, mapping.split, mapping.embedding, source.document_column
        return [name for name in self.columns.names if name not in others]

    def index(self, ids: list[object] | None, size: int) -> pd.Index:
        """Return the index of a table with a row for each document, given the ids that the batches had.

        It is the input's pandas index, and else its ids. A data module's ids go before a mere count of the rows.
        """
        source = self.pipeline.open()
        if source.labels is not None:
            prefers_ids = self.is_data_module and (is_row_numbers(source.labels) or source.settings.mapping.id)
            if ids is None or not prefers_ids:
                return source.labels
        if ids is None:
            return pd.RangeIndex(size)
        return pd.Index(ids)

    @property
    def cluster(self) -> str | None:
        """The column that tells which rows are passages of one text."""
        return self.pipeline.open().document_column


def _normalised_input(documents: Documents, vectorizer: Vectorizer) -> Documents:
    """Return a batch, a data module, ``Counts``, a list, a pandas series, or something with columns."""
    if isinstance(documents, Batch):
        vectorizer.check(documents.num_words, documents.digest)
        documents.check()
        vectorizer.check_landmarks(documents.landmarks and documents.landmarks.digest)
    if isinstance(documents, Batch | DataSource | Counts):
        return documents
    if not isinstance(documents, list):
        documents = objects.settled(documents)
        if is_matrix(documents):
            return Counts(_NAME, as_counts(documents))
        if isinstance(documents, pd.DataFrame):
            is_long = vectorizer.reading.columns.get("word") in documents.columns
            if is_long:
                return documents
            return _of_frame(documents, vectorizer) or documents
        has_columns = hasattr(documents, "columns") or hasattr(documents, "var_names") or isinstance(documents, Mapping)
        if has_columns or hub.is_dataset(documents):
            return documents
        if isinstance(documents, str | bytes | os.PathLike) or not isinstance(documents, Iterable):
            raise LDTAError(f"give a list of documents, not one {type(documents).__name__}: [document].")
    if isinstance(documents, list):
        items = documents
    else:
        items = list(documents)
    width = vectorizer.source_width or len(vectorizer.words)
    labels = getattr(documents, "axes", [None])[0]
    if vectorizer.codebook is None and (matrix := list_as_counts(items, width)) is not None:
        if labels is None:
            return Counts(_NAME, matrix)
        return Counts(_NAME, matrix, metadata=columnar.of_frame(_NAME, pd.DataFrame(index=labels)))
    if isinstance(documents, pd.Series) and items:
        return documents
    return items


def _of_frame(frame: pd.DataFrame, vectorizer: Vectorizer) -> Counts | None:
    """Take a frame of numbers as a matrix in one step. Its other columns are read only if they are asked for."""
    if not all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in frame.dtypes) or not frame.shape[1]:
        return None
    names = None
    if all(isinstance(name, str) for name in frame.columns):
        names = list(frame.columns)
    if vectorizer.reading.options.get("transpose") and not vectorizer.knows(frame.shape[1], names):
        return None
    others = [name for name in names or () if vectorizer.named and name not in vectorizer.index]

    def shard(wanted: list[str]) -> Iterator[pa.Table]:
        yield pa.table({name: frame[name].to_numpy() if name in others else pa.nulls(len(frame)) for name in wanted})

    metadata = Table(_NAME, list(dict.fromkeys(others)), [shard], len(frame), labels=frame.index)
    return Counts(_NAME, as_counts(frame.to_numpy(float)), names, metadata)


def _directly(documents: Documents, vectorizer: Vectorizer) -> Any:
    """Return the batch of a matrix or a few texts, which have no columns and are not worth a pipeline; or None."""
    if isinstance(documents, Counts) and documents.metadata is None:
        return bare_batch(vectorizer.align(documents.matrix, None), vectorizer.digest)
    if isinstance(documents, list) and len(documents) <= FEW_DOCUMENTS and _are_plain(documents, vectorizer):
        return batch_of_few(documents, vectorizer)
    return None


def _are_plain(documents: list[Any], vectorizer: Vectorizer) -> bool:
    """Return whether each item is a text, a token list or an image, and not a record or a list of sentences."""
    if vectorizer.codebook is not None or all(isinstance(document, str | None) for document in documents):
        return True
    return not any(isinstance(item, dict) for item in documents) and not are_sentences(documents, vectorizer.index)


def _pipeline(documents: Documents, vectorizer: Vectorizer) -> Pipeline:
    settings = RowSettings()
    if isinstance(documents, Batch):
        documents = Counts(_NAME, documents.to_scipy(), metadata=_table_of(documents))
    elif isinstance(documents, list | pd.Series) and vectorizer.codebook is not None:
        documents = pd.Series(documents, dtype=object).to_frame("image")
        settings = RowSettings(ColumnMapping(image="image"))
    elif isinstance(documents, list) and _are_plain(documents, vectorizer):
        documents = Table.of_columns(_NAME, {"text": documents})
    return Pipeline(documents, settings=settings, given=vectorizer, progress=vectorizer.landmarks is not None)


def _table_of(batch: Batch) -> Table | None:
    """Return a batch's metadata and ids as the columns of a source."""
    if batch.metadata is None:
        table = _NO_COLUMNS
    else:
        table = batch.metadata
    hints = {field.name: Hints.of(field) for field in table.schema}
    columns = dict(zip(table.column_names, table.columns, strict=True))
    if batch.ids is not None:
        columns = {"id": arrow.to_arrow(batch.ids)} | columns
    if not columns:
        return None
    return replace(columnar.of_arrow(_NAME, pa.table(columns)), levels=lambda name: hints.get(name, Hints()).levels)
