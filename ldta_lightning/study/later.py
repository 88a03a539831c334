"""What a later file brings that the model has not seen."""

from typing import NamedTuple

import numpy as np

from ldta_lightning.analysis.naming.names import name_from
from ldta_lightning.analysis.naming.server import LanguageModel
from ldta_lightning.analysis.novelty.extending import extend
from ldta_lightning.analysis.novelty.scores import novelty
from ldta_lightning.common.errors import ignoring_warnings
from ldta_lightning.data.corpus.vectorizer import UNKNOWN_TEXT
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.study.documents import Documents
from ldta_lightning.topic_model import TopicModel


class LaterFile(NamedTuple):
    """What is new in M documents.

    Attributes:
        novelty: ``(M,)`` scores.
        was_searched: Whether new themes were sought. A model with embeddings cannot seek them in words alone.
        extended: The model with a named topic for each new theme, if there are any.
        new_shares: The ``(M, new themes)`` shares of the theme that leads a document. The rest are zero.
    """

    novelty: np.ndarray
    was_searched: bool
    extended: TopicModel | None
    new_shares: np.ndarray

    @classmethod
    def search(cls, model: TopicModel, data: DataSource, counted: Documents, llm: LanguageModel | None) -> "LaterFile":
        """``counted`` are the documents of ``data`` that count."""
        source = model.open(data)
        source.limit_embedding()
        with ignoring_warnings(UNKNOWN_TEXT):
            scores = novelty(model, source)[counted.batch.rows.numpy()]
            no_themes = np.zeros((len(scores), 0), np.float32)
            if model.vectorizer.landmarks and source.pipeline.embedded() is None:
                return cls(scores, False, None, no_themes)
            extended = extend(model, source, None)
            if extended.num_topics == model.num_topics:
                return cls(scores, True, None, no_themes)
            documents = Documents.read(extended, extended.open(data))

        proportions = documents.proportions
        extended = name_from(extended, documents.all_texts(), proportions, llm)
        is_leading = proportions == proportions.max(1, keepdims=True)
        return cls(scores, True, extended, (proportions * is_leading)[:, model.num_topics :])

    @property
    def new_names(self) -> list[str]:
        if self.extended is None:
            return []
        size = self.extended.num_topics
        return [self.extended.tree.name(topic) for topic in range(size - self.new_shares.shape[1], size)]
