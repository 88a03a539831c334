"""The topics that a classifier learns for itself, from all its training rows, labelled or not."""

import pickle

from ldta_lightning.common.errors import silencing_warnings
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Needs, loader_for
from ldta_lightning.data.corpus import labelling
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.topic_model import TopicModel

_USUAL_TOPICS = 40
_TOPICS_A_CLASS = 1.5
_MOST_TOPICS = 500
_FEWEST_DOCUMENTS_A_TOPIC = 10
_FEWEST_WORDS_A_TOPIC = 4
_MAX_EPOCHS = 100


def fit_own_topics(data: Pipeline, are_used: bool, group: ProcessGroup) -> TopicModel:
    """Rank 0 fits them, and sends them to the others. Topics that are not used only carry the vocabulary."""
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
