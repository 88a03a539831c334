"""Each topic's typical documents, and a short quote.

A typical document is near the mean of those that the topic leads, and of ordinary length. Those with the highest share
are the extremes: the longest, the most repetitive, or a single word.
"""

import re
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, diags

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.roles.text import TOKEN
from ldta_lightning.topic_model import TopicModel

EXAMPLES = 5
_CANDIDATES = 400
_ORDINARY_LENGTHS = (0.25, 0.75)
_COSINE_OF_A_REPEAT = 0.8
_SHORTEST_QUOTE = 4
_LONGEST_QUOTE = 25
_SHORTEST_QUOTED_SENTENCE = 8
# With this many short documents, the quote is one of them. With fewer, it is a sentence of a longer one.
_ENOUGH_SHORT_DOCUMENTS = 10
_DOCUMENTS_FOR_SENTENCES = 20
_CHARACTERS_READ = 3000
_END_OF_A_SENTENCE = re.compile(r"(?<=[.!?])\s+(?=[^a-z])|(?<=[。！？])|\n\s*\n")


class Typical(NamedTuple):
    """``examples`` are the places of documents, the most typical first. Counts and images have no ``quote``."""

    examples: list[int]
    quote: str | None


def typical_of_nodes(model: TopicModel, documents: Documents) -> dict[int, Typical]:
    """A group takes its examples from its topics in turn, and has no quote."""
    finder = _Finder(model, documents)
    is_empty = model.empty_topics()
    typical = {topic: Typical([], None) if is_empty[topic] else finder.of(topic) for topic in range(model.num_topics)}
    for group in model.tree.groups:
        topics = sorted(model.tree.leaves(group), key=lambda topic: -documents.shares[topic])
        in_turn = zip_longest(*(typical[topic].examples for topic in topics))
        places = dict.fromkeys(place for row in in_turn for place in row if place is not None)
        typical[group] = Typical(list(places)[:EXAMPLES], None)
    return typical


class _Finder:
    def __init__(self, model: TopicModel, documents: Documents) -> None:
        self._model = model
        self._documents = documents
        self._order = documents.sample(len(documents))
        self._counts = documents.batch.to_scipy()
        self._idf = np.log1p(len(documents) / np.maximum(self._counts.getnnz(axis=0), 1))
        self._landmarks = None
        if documents.batch.landmarks is not None and model.vectorizer.landmarks is not None:
            self._landmarks = documents.batch.landmarks.to_scipy()

    def of(self, topic: int) -> Typical:
        places = self._candidates(topic)
        if not len(places):
            return Typical([], None)
        words = self._word_vectors(self._counts[places])
        mean_of_words = np.asarray(words.mean(0)).ravel()
        nearness = self._nearness_by_meaning(places)
        if nearness is None:
            nearness = words @ mean_of_words
        ranked = np.argsort(-nearness * self._documents.proportions[places, topic] ** 0.5, kind="stable")

        lengths = self._counts[places].sum(1).A1
        shortest, longest = np.quantile(lengths, _ORDINARY_LENGTHS)
        is_unusual = (lengths < shortest) | (lengths > longest)
        ordinary_first = ranked[np.argsort(is_unusual[ranked], kind="stable")]
        examples = places[_distinct(ordinary_first, words)].tolist()
        return Typical(examples, self._quote(places[ranked], mean_of_words))

    def _candidates(self, topic: int) -> np.ndarray:
        """Return a sample of the documents that a topic leads, or else those that have most of it."""
        documents = self._documents
        places = self._order[documents.leading[self._order] == topic][:_CANDIDATES]
        if len(places) >= EXAMPLES:
            return np.asarray(places)
        with_words = self._order[documents.lengths[self._order] > 0]
        return np.asarray(with_words[np.argsort(-documents.proportions[with_words, topic], kind="stable")[:EXAMPLES]])

    def _word_vectors(self, counts: csr_matrix) -> csr_matrix:
        vectors = counts.log1p() @ diags(self._idf)
        lengths = np.sqrt(vectors.multiply(vectors).sum(1).A1)
        return csr_matrix(diags(1 / np.maximum(lengths, 1e-12)) @ vectors)

    def _nearness_by_meaning(self, places: np.ndarray) -> np.ndarray | None:
        if self._landmarks is None or self._model.vectorizer.landmarks is None or not self._landmarks[places].nnz:
            return None
        points = unit(self._landmarks[places] @ self._model.vectorizer.landmarks.centres)
        return np.asarray((points @ points.mean(0)).clip(0))

    def _quote(self, ranked: np.ndarray, mean_of_words: np.ndarray) -> str | None:
        if self._documents.texts is None:
            return None
        may_be_short = ranked[self._counts[ranked].getnnz(axis=1) <= _LONGEST_QUOTE]
        short = _of_length(list(map(self._documents.text, may_be_short)), _SHORTEST_QUOTE)
        if len(short) >= min(_ENOUGH_SHORT_DOCUMENTS, len(ranked) / 2):
            return short[0]

        texts = [self._documents.text(place)[:_CHARACTERS_READ] for place in ranked[:_DOCUMENTS_FOR_SENTENCES]]
        sentences = [sentence for text in texts for sentence in _END_OF_A_SENTENCE.split(text)]
        sentences = _of_length(sentences, _SHORTEST_QUOTED_SENTENCE)
        if not sentences:
            words = texts[0].split()
            return " ".join(words[:_LONGEST_QUOTE])[:300] + ("…" if len(words) > _LONGEST_QUOTE else "")
        try:
            counts = self._model.vectorizer.encode(sentences, ())[0].to_scipy()
        except LDTAError:  # A stored model does not have a tokenizer of the user's own.
            return sentences[0]
        return sentences[int((self._word_vectors(counts) @ mean_of_words).argmax())]


def _of_length(texts: list[str], shortest: int) -> list[str]:
    """Return those of some texts that are as long as a quote, each on one line."""
    lines = (" ".join(text.split()) for text in texts if len(text) < 20 * _LONGEST_QUOTE)
    return [line for line in lines if shortest <= len(TOKEN.findall(line)) <= _LONGEST_QUOTE]


def _distinct(ranked: np.ndarray, vectors: csr_matrix) -> list[int]:
    """Take the best few, passing over any that nearly repeats one that is taken."""
    ranked = ranked[: 10 * EXAMPLES]
    cosines = (vectors[ranked] @ vectors[ranked].T).toarray()
    taken: list[int] = []
    for limit in (_COSINE_OF_A_REPEAT, 1 - 1e-6):
        for place in range(len(ranked)):
            if len(taken) < EXAMPLES and place not in taken and (cosines[place, taken] < limit).all():
                taken.append(place)
    return list(ranked[taken].tolist())
