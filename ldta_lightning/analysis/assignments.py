"""Which topics a document's words belong to: word v has topic k with probability ∝ φ_vk·θ_k."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from ldta_lightning.analysis.tables import with_names
from ldta_lightning.common.errors import check_number
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.model.posterior import tokens_and_table
from ldta_lightning.model.protocol import Model

_CELLS = 2**22
"""At most this many words × topics are held at once."""
NO_TOPIC = -1

Piece = tuple[str, int]
"""A stretch of a text, and its topic."""


def _probabilities(word_topics: np.ndarray, proportions: np.ndarray) -> np.ndarray:
    weights = word_topics * proportions
    return np.asarray(weights / weights.sum(1, keepdims=True))


def assignment_table(model: Model, documents: Input, least: float) -> pd.DataFrame:
    check_number("least", least, 0, 1)
    wording = model.record.wording
    words = np.array(model.vocabulary, object)
    most = None
    if wording:
        most = wording.entries_at_once(model.core.table)
    step = max(1, _CELLS // model.num_topics)
    parts = []
    for batch in (run for each in documents.batches(optional=model.columns_of_documents) for _, run in each.runs(most)):
        proportions = model.transform(batch).numpy(force=True)
        entries = batch.to_scipy().tocoo()
        tokens, own = tokens_and_table(batch._replace(landmarks=None), model.core, wording)
        table = own.numpy(force=True)[:, : model.num_topics]
        places = tokens.words.numpy(force=True)
        for start in range(0, entries.nnz or 1, step):
            rows, columns, counts = (part[start : start + step] for part in (entries.row, entries.col, entries.data))
            found = _probabilities(table[places[start : start + step]], proportions[rows])
            entry, topic = np.nonzero((found >= least) | (found == found.max(1, keepdims=True)))
            order = np.lexsort((-found[entry, topic], entry))
            entry = entry[order]
            topic = topic[order]
            about = {
                "row": batch.rows.numpy(force=True)[rows[entry]],
                "word": words[columns[entry]],
                "count": counts[entry],
            }
            if batch.ids is None:
                ids = {}
            else:
                ids = {"id": np.array(batch.ids, object)[rows[entry]]}
            parts.append(pd.DataFrame(about | {"topic": topic, "probability": found[entry, topic]} | ids))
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
