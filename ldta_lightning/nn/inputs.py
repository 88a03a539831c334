"""What a classifier takes from its data: batches with texts and columns, an encoder, and topics of its own."""

import pickle
from collections.abc import Sequence

from ldta_lightning.common.errors import LDTAError, first_few, silencing_warnings
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.builder import column_values
from ldta_lightning.data.batching.inputs import Input, as_batch
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Needs, loader_for
from ldta_lightning.data.corpus import labelling
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.vectorizer import Documents, Vectorizer
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.embedding import encoders
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.topic_model import TopicModel

_USUAL_TOPICS = 40
_TOPICS_A_CLASS = 1.5
_MOST_TOPICS = 500
_FEWEST_DOCUMENTS_A_TOPIC = 10
_FEWEST_WORDS_A_TOPIC = 4
_MAX_EPOCHS = 100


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

    present = opened.columns.find(columns)
    table = opened.columns.read(list(present.values()))
    values = {name: column_values(table[column]) for name, column in present.items()}
    absent = [name for name in columns if name not in present]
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
    if vectorizer.landmarks is not None:
        encoder = embedding.encoder_for(vectorizer.landmarks)
        if encoder is not None:
            return encoder
    if not embedding.model:
        raise LDTAError("this classifier needs embeddings. Set the data's embedding_model, or its embedding_column.")
    return encoders.choose(embedding.model, lambda: list(vectorizer.analyzer.languages)).with_probe()


def fit_own_topics(data: Pipeline, are_used: bool, group: ProcessGroup) -> TopicModel:
    """Fit topics to all the training rows, labelled or not. Topics that are not used only carry the vocabulary.

    Rank 0 fits them, and sends them to the others.
    """
    model = _fitted(data, are_used) if group.is_main else None
    if group.size > 1:
        assert group.broadcast is not None
        message = group.broadcast(pickle.dumps(model) if group.is_main else None, 0)
        model = model or pickle.loads(message or b"")
    assert model is not None
    return model


def _fitted(data: Pipeline, are_used: bool) -> TopicModel:
    loader = loader_for(data, TRAIN, Needs(labels=False, is_topic_model=True), DEFAULT_BATCH_SIZE, SINGLE_PROCESS)
    wanted = max(_USUAL_TOPICS, _TOPICS_A_CLASS * len(labelling.classes(data).names))
    limits = [_MOST_TOPICS, len(loader.vectorizer.words) / _FEWEST_WORDS_A_TOPIC]
    if loader.documents is not None:
        limits.append(loader.documents / _FEWEST_DOCUMENTS_A_TOPIC)
    model = TopicModel(num_topics=max(2, int(min(wanted, *limits))) if are_used else 1, seed=data.recipe.seed)
    with silencing_warnings():
        Fit(model, loader).run_epochs(_MAX_EPOCHS if are_used else 1)
    return model
