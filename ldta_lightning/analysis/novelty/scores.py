"""How far documents are from all that a model has seen."""

from array import array
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.embedding.vectors import nearest
from ldta_lightning.model.protocol import Model


class UnknownWords(NamedTuple):
    """The U words of some texts that the model lacks, and their ``(M, U)`` counts."""

    words: list[str]
    counts: csr_matrix


def unknown_words(model: Model, documents: Input, size: int) -> UnknownWords:
    """Counts and images have none."""
    analyzer = model.vectorizer.analyzer
    known = model.vectorizer.index
    columns = dict[str, int]()
    rows = array("q")
    tokens = array("q")
    for row, content in enumerate(documents.contents()):
        for word in analyzer.words(cast(str, content)):
            if word not in known:
                tokens.append(columns.setdefault(word, len(columns)))
                rows.append(row)
    return UnknownWords(list(columns), csr_matrix((np.ones(len(rows)), (rows, tokens)), (size, len(columns))))


def novelty(model: Model, documents: Input) -> np.ndarray:
    """Return ``(M,)`` scores. A document with nothing to read has zero, and one that the budget left out has NaN."""
    embedded = documents.pipeline.embedded()
    landmarks = model.vectorizer.landmarks
    if embedded is None or landmarks is None:
        return _by_words(model, documents)
    rows = [np.zeros(0, np.int64)]
    distances = [np.zeros(0)]
    for owners, points in embedded.points(landmarks):
        rows.append(owners)
        distances.append(1 - nearest(points, landmarks.centres, 1)[0][:, 0])
    size = documents.pipeline.open().size or sum(len(block.numbers) for block in documents.pipeline.open().read([]))
    passages = np.bincount(np.concatenate(rows), minlength=size)
    scores = np.bincount(np.concatenate(rows), np.concatenate(distances), size) / np.maximum(passages, 1)
    return np.where(embedded.are_wanted(np.arange(size)), scores, np.nan)


def _by_words(model: Model, documents: Input) -> np.ndarray:
    """Return the negative log evidence for each token. An unknown word counts as the model's rarest one would."""
    evidence = []
    lengths = []
    for batch in documents.batches(optional=model.columns_of_documents):
        evidence.append(model.infer(without_landmarks(batch)).log_evidence.cpu().double().numpy())
        lengths.append(batch.to_scipy().sum(1, dtype=np.float64).A1)
    known = np.concatenate(lengths)
    unknown = unknown_words(model, documents, len(known)).counts.sum(1).A1
    rarest = float((model.core.prior.mean @ model.core.topics).min())
    return np.asarray((-np.concatenate(evidence) - unknown * np.log(rarest)) / np.maximum(known + unknown, 1e-30))


def without_landmarks(batch: Batch) -> Batch:
    return batch._replace(landmarks=None)
