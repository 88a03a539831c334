"""The reasons for a prediction: topics, words and labelled examples.

A topic's or a word's weight is how far the label's logit falls when it is taken out of the document. That asks nothing
of the model but to predict, so it serves for every encoder and head.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.corpus.vectorizer import Vectorizer

_WORD = re.compile(r"[\u3040-\u30ff\u3400-\u9fff]{1,2}|\w+(?:['’-]\w+)*")
_MOST_WORDS = 200
_ROUNDING_ERROR = 1e-5
_LEAST_SHARE_OF_A_TOPIC = 0.05
COLUMNS = ["document", "label", "kind", "feature", "weight"]


class Explainable(Protocol):
    """What is asked of a classifier."""

    def logits_of(self, batch: Batch, proportions: Tensor | None = None) -> Tensor: ...

    def proportions_of(self, batch: Batch) -> Tensor | None: ...

    def batch_of_texts(self, texts: list[str]) -> Batch: ...

    def examples_for(self, batch: Batch, label: int) -> dict[str, float]: ...


class Explainer(NamedTuple):
    classifier: Explainable
    vectorizer: Vectorizer
    topic_names: list[str]
    is_multilabel: bool

    def table(self, batch: Batch, labels: list[list[int]], classes: list[object], count: int) -> pd.DataFrame:
        """``labels`` has the classes to explain for each document."""
        rows = []
        for document, of_document in enumerate(labels):
            one = batch.part(document, document + 1)
            whole = self._log_odds(self.classifier.logits_of(one))[0]
            falls = {kind: (names, whole - odds) for kind, names, odds in (*self._topics(one), *self._words(one))}
            for label in of_document:
                weights = {kind: dict(zip(names, fall[:, label], strict=True)) for kind, (names, fall) in falls.items()}
                weights["example"] = self.classifier.examples_for(one, label)
                for kind, by_feature in weights.items():
                    best = sorted(by_feature.items(), key=lambda pair: -pair[1])[:count]
                    rows += [
                        (document, classes[label], kind, excerpt(feature), float(weight))
                        for feature, weight in best
                        if weight > _ROUNDING_ERROR
                    ]
        return pd.DataFrame(rows, columns=COLUMNS).astype({"document": int, "weight": float})

    def _log_odds(self, logits: Tensor) -> np.ndarray:
        """Return each class's log odds against all the others."""
        logits = logits.cpu().double()
        if self.is_multilabel:
            return logits.numpy()
        logs = logits.log_softmax(1)
        return (logs - (-logs.expm1()).clamp(min=1e-300).log()).numpy()

    def _topics(self, one: Batch) -> Iterator[tuple[str, list[str], np.ndarray]]:
        proportions = self.classifier.proportions_of(one)
        if proportions is None:
            return
        topics = np.flatnonzero(proportions[0].numpy(force=True) >= _LEAST_SHARE_OF_A_TOPIC)
        if not len(topics):
            return
        # A topic's share is spread evenly over all the topics, so that no rival is favoured.
        shares = proportions.cpu().expand(len(topics), -1).clone()
        taken = shares[range(len(topics)), topics].clone()
        shares[range(len(topics)), topics] = 0
        shares += taken[:, None] / shares.shape[1]
        logits = self.classifier.logits_of(one.take(np.zeros(len(topics), int)), shares.to(proportions.device))
        yield "topic", [self.topic_names[topic] for topic in topics], self._log_odds(logits)

    def _words(self, one: Batch) -> Iterator[tuple[str, list[str], np.ndarray]]:
        if one.texts is not None:
            words, changed = self._without_words_of_text(one)
        else:
            words, changed = self._without_counts(one)
        if words:
            yield "word", words, self._log_odds(self.classifier.logits_of(changed))

    def _without_words_of_text(self, one: Batch) -> tuple[list[str], Batch]:
        assert one.texts is not None
        text = one.texts[0]
        words = list(dict.fromkeys(word.lower() for word in _WORD.findall(text)))[:_MOST_WORDS]
        if not words:
            return [], one
        texts = [_without(word, text) for word in words]
        same = one.take(np.zeros(len(words), int))
        columns: dict[str, Any] = {
            name: list(texts) if isinstance(values, list) and values[0] == text else values
            for name, values in (same.columns or {}).items()
        }
        changed = self.classifier.batch_of_texts(texts)
        return words, changed._replace(embeddings=same.embeddings, columns=columns or None, metadata=same.metadata)

    def _without_counts(self, one: Batch) -> tuple[list[str], Batch]:
        counts = one.to_scipy().sorted_indices()
        places = np.argsort(-counts.data, kind="stable")[:_MOST_WORDS]
        copies = csr_matrix(counts[np.zeros(len(places), int)])
        copies.data[np.arange(len(places)) * counts.nnz + places] = 0
        copies.eliminate_zeros()
        words = [self.vectorizer.words[word] for word in counts.indices[places]]
        return words, one.take(np.zeros(len(places), int)).with_counts(copies)


def _without(word: str, text: str) -> str:
    return _WORD.sub(lambda word_match: "" if word_match[0].lower() == word else word_match[0], text)


def topic_names(topics: Tensor, vectorizer: Vectorizer, names: dict[int, str]) -> list[str]:
    """Return each of ``(K, V)`` topics by its name, or else by its number and its first words."""
    first_words = torch.topk(topics.cpu(), min(3, topics.shape[1])).indices.tolist()
    return [
        names.get(topic) or f"topic {topic}: {', '.join(vectorizer.words[word] for word in words)}"
        for topic, words in enumerate(first_words)
    ]
