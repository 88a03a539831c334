"""Documents as the batches that a classifier reads, which may need their texts, columns and embeddings."""

from collections.abc import Sequence

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.builder import column_values
from ldta_lightning.data.batching.inputs import Input, as_batch
from ldta_lightning.data.corpus.vectorizer import Documents, Vectorizer
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.embedding import encoders
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.passages import as_text


def batch_for(documents: Documents, vectorizer: Vectorizer, needs_texts: bool, columns: Sequence[str]) -> Batch:
    """``columns`` are the ``batch_columns`` of training. A list of texts stands for the one that had the text."""
    if isinstance(documents, Batch) or not (needs_texts or columns):
        return as_batch(documents, vectorizer)
    opened = Input(documents, vectorizer)
    batch = Batch.concatenate(list(opened.batches()))
    if not batch.num_documents:
        return batch._replace(texts=[])
    texts = None
    if opened.pipeline.has_text():
        texts = list(map(as_text, opened.contents()))

    found = opened.columns.find(columns)
    table = opened.columns.read(list(found.values()))
    values = {name: column_values(table[column]) for name, column in found.items()}
    absent = [name for name in columns if name not in found]
    if texts is not None and len(absent) == 1 and (len(columns) == 1 or absent[0] in vectorizer.text_columns):
        values[absent.pop()] = list(texts)
    if absent:
        raise LDTAError(
            f"this classifier was trained with the columns {first_few(absent)}. Give a table that has them."
        )
    return batch._replace(texts=texts, columns=values or None)


def embedder_for(data: DataSource, vectorizer: Vectorizer) -> Encoder:
    """Return the encoder of the topic model, or else of the data."""
    embedding = data.pipeline().embedding
    if vectorizer.landmarks is not None and (encoder := embedding.encoder_for(vectorizer.landmarks)) is not None:
        return encoder
    if not embedding.model:
        raise LDTAError("this classifier needs embeddings. Set the data's embedding_model, or its embedding_column.")
    return encoders.choose(embedding.model, lambda: list(vectorizer.analyzer.languages)).with_probe()
