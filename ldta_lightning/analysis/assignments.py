"""Which topics a document's words belong to: word v has topic k with probability ∝ φ_vk·θ_k."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from ldta_lightning.analysis.tables import with_names
from ldta_lightning.common.errors import check_number
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.model.posterior import tokens_and_table
from ldta_lightning.model.protocol import Model

_MOST_PROBABILITIES_AT_ONCE = 2**22
NO_TOPIC = -1

Piece = tuple[str, int]
"""A stretch of a text, and its topic."""


def _probabilities(word_topics: np.ndarray, proportions: np.ndarray) -> np.ndarray:
    weights = word_topics * proportions
    return np.asarray(weights / weights.sum(1, keepdims=True))


def _assignments_in(model: Model, batch: Batch, words: np.ndarray, least: float) -> Iterator[pd.DataFrame]:
    """Yield a row for each word of a document, and each topic that is its likeliest or has at least a probability."""
    proportions = model.transform(batch).numpy(force=True)
    entries = batch.to_scipy().tocoo()
    tokens, table = tokens_and_table(batch._replace(landmarks=None), model.core, model.record.wording)
    word_topics = table.numpy(force=True)[:, : model.num_topics]
    table_rows = tokens.words.numpy(force=True)

    step = max(1, _MOST_PROBABILITIES_AT_ONCE // model.num_topics)
    for start in range(0, entries.nnz or 1, step):
        chunk = slice(start, start + step)
        probabilities = _probabilities(word_topics[table_rows[chunk]], proportions[entries.row[chunk]])
        is_likeliest = probabilities == probabilities.max(1, keepdims=True)
        entry, topic = np.nonzero((probabilities >= least) | is_likeliest)
        order = np.lexsort((-probabilities[entry, topic], entry))
        entry = entry[order]
        topic = topic[order]

        places = entries.row[chunk][entry]
        columns = {
            "row": batch.rows.numpy(force=True)[places],
            "word": words[entries.col[chunk][entry]],
            "count": entries.data[chunk][entry],
            "topic": topic,
            "probability": probabilities[entry, topic],
        }
        if batch.ids is not None:
            columns["id"] = np.array(batch.ids, object)[places]
        yield pd.DataFrame(columns)


def assignment_table(model: Model, documents: Input, least: float) -> pd.DataFrame:
    check_number("least", least, 0, 1)
    wording = model.record.wording
    words = np.array(model.vocabulary, object)
    most_entries = None
    if wording:
        most_entries = wording.entries_at_once(model.core.table)
    parts: list[pd.DataFrame] = []
    for batch in documents.batches(optional=model.columns_of_documents):
        for _, run in batch.runs(most_entries):
            parts += _assignments_in(model, run, words, least)
    return with_names(pd.concat(parts, ignore_index=True), model.tree)


class Colouring:
    """Cuts texts into pieces, so that each word that the model knows is one, with its likeliest topic."""

    def __init__(self, model: Model) -> None:
        self._table = model.core.topics.T.numpy(force=True)
        self._analyzer = model.vectorizer.analyzer
        self._index = model.vectorizer.index
        self._words_in = lru_cache(2**16)(self._find_words)

    def pieces(self, text: str, proportions: np.ndarray, is_tokens: bool) -> list[Piece]:
        """Cut a text into stretches by topic. Together they are the whole text."""
        spans = [
            (chunk.start() + start, chunk.start() + stop, word)
            for chunk in re.finditer(r"\S+", text)
            for start, stop, word in self._words_in(chunk[0], is_tokens)
        ]
        topics = (self._table[[word for *_, word in spans]] * proportions).argmax(1).tolist()
        pieces = []
        done = 0
        for (start, stop, _), topic in zip(spans, topics, strict=True):
            pieces += [(text[done:start], NO_TOPIC), (text[start:stop], topic)]
            done = stop
        return [piece for piece in [*pieces, (text[done:], NO_TOPIC)] if piece[0]]

    def _find_words(self, chunk: str, is_token: bool) -> list[tuple[int, int, int]]:
        """Return where each word lies in some text without spaces.

        One that is spelled otherwise, as a lemma is, takes all.
        """
        words = [word for word in self._analyzer.words([chunk] if is_token else chunk) if word in self._index]
        spans = []
        done = 0
        if len(chunk.lower()) == len(chunk):
            lowered = chunk.lower()
        else:
            lowered = chunk
        for word in words:
            start = lowered.find(word.lower(), done)
            if start >= 0:
                done = start + len(word.lower())
                spans.append((start, done, self._index[word]))
        return spans or [(0, len(chunk), self._index[word]) for word in words[:1]]
