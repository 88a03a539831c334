"""Finding the groups of new documents that are like each other, and unlike what a model has seen.

A document that is merely odd makes no topic. ``python -m benchmarks.novelty`` shows the values here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, hstack

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data.embedding.vectors import nearest, unit
from ldta_lightning.fitting.init.merging import ward
from ldta_lightning.model.protocol import Model

_NEW_NEIGHBOURS = 7
_LANDMARKS = 4
_ROUNDS = 2
_VOTES = 5
_LEAST_GAP, _MEAN_GAP = 0.03, 0.06
"""A document may be new if its nearest new ones have a cosine this much higher than its nearest landmarks have. A
group needs the second on average."""
_DEVIATIONS, _DENSITY, _LIKE_AN_OLD_TOPIC = 3.2, 0.5, 0.92
"""Its documents must be the nearest to fewer landmarks than their number suggests, by this many standard deviations
and to this share. Its mean must also have a lower cosine than the third with each old topic's."""
_PLAIN_GAP, _UNLIKE_THE_OLD_TOPICS = 0.2, 0.65
"""Where all the documents are new, every landmark is nearest to some of them. These two then suffice instead."""
_LEAST_EXCESS, _PLAIN_EXCESS = 0.08, 0.15
"""By words, a document may be new if this share of its tokens are more than the model can account for. A quarter of a
group must have the second."""
_COMMON = 0.4
"""An unknown word in this share of the documents is probably one that ``max_df`` left out."""
_TIGHTNESS, _OF_WORDS = 0.6, 0.1
"""A new topic's documents have a mean cosine of this share of that in an old topic; or by words, of the second."""
_FEWEST_DOCUMENTS = 8
_MOST_CLUSTERED = 3000
_SHARE_IF_ASKED = 0.1


class Evidence(NamedTuple):
    """Each document's claim to be new, which suffices from 1 up, and its point.

    Attributes:
        likeness: The mean cosine that holds a topic together.
        is_new: This judges a group of documents.
    """

    scores: np.ndarray
    points: np.ndarray | csr_matrix
    likeness: float
    is_new: Callable[[np.ndarray], bool]


def distinct_rows(counts: csr_matrix) -> np.ndarray:
    """Return the first of each set of documents with the same words. Copies would pass for a theme."""
    keys = counts.sorted_indices() @ (scramble(np.arange(counts.shape[1])) / 2.0**64)
    return np.sort(np.unique(keys, return_index=True)[1])


def by_meaning(model: Model, points: np.ndarray) -> Evidence:
    """Landmarks are a sample of the old passages, so each document is given by one passage, or by zeros."""
    assert model.vectorizer.landmarks is not None and model.core.landmarks is not None
    centres = model.vectorizer.landmarks.centres
    count = min(_NEW_NEIGHBOURS, len(points) - 1)
    cosines, places = (part[:, 1:] for part in nearest(points, points, count + 1))
    gaps = cosines.mean(1) - nearest(points, centres, min(_LANDMARKS, len(centres)))[0].mean(1)
    for _ in range(_ROUNDS):
        gaps = (gaps + gaps[places].sum(1)) / (count + 1)
    means = model.core.landmarks[0].numpy(force=True) @ centres
    tightness = float(model.core.prior.mean.numpy(force=True) @ np.square(means).sum(1))

    votes = nearest(centres, points, min(_VOTES, len(points)))[1]
    landmarks = np.bincount(votes.ravel(), minlength=len(points)) / votes.shape[1]

    def is_new(rows: np.ndarray) -> bool:
        gap = gaps[rows].mean()
        likest = max(unit(means) @ unit(points[rows].sum(0)))
        found = landmarks[rows].sum()
        expected = len(rows) * landmarks.mean()
        # The square root of a Poisson count has a standard deviation of one half.
        is_bare = 2 * (np.sqrt(expected) - np.sqrt(found + 0.25)) > _DEVIATIONS and found < _DENSITY * expected
        is_far = gap > _PLAIN_GAP and likest < _UNLIKE_THE_OLD_TOPICS
        return bool(is_far or (is_bare and gap > _MEAN_GAP and likest < _LIKE_AN_OLD_TOPIC))

    return Evidence(np.where(points.any(1), gaps / _LEAST_GAP, -np.inf), points, _TIGHTNESS * tightness, is_new)


def by_words(model: Model, known: csr_matrix, unknown: csr_matrix, proportions: np.ndarray) -> Evidence:
    """Compare each word's number of documents with that which the model expects of these documents' topics."""
    core = model.core
    counts = hstack([known / model.core.count_unit, unknown], "csr")
    lengths = counts.sum(1).A1
    observed = counts.getnnz(axis=0)
    expected = lengths @ proportions @ core.topics.numpy(force=True)
    # An unknown word is about as rare as the rarest known ones, unless the vocabulary left next to nothing out.
    left_out = (1 - model.vectorizer.coverage) * lengths.sum() + len(lengths) / (model.record.documents or len(lengths))
    expected = np.r_[expected, np.full(unknown.shape[1], min(2 * np.quantile(expected, 0.1), left_out))]
    excess = np.clip(1 - (2 * expected + 2 * np.sqrt(expected) + 2) / np.maximum(observed, 1), 0, 1)
    of_unknown = observed[known.shape[1] :]
    excess[known.shape[1] :] *= (of_unknown < _COMMON * len(lengths)) | (of_unknown > 2 * left_out)
    points = counts.sqrt().multiply(excess + 0.1 * (observed > 1)).tocsr()
    points = points.multiply(1 / np.maximum(np.sqrt(points.power(2).sum(1).A), 1e-30)).tocsr()
    shares = counts @ excess / np.maximum(lengths, 1e-30)

    def is_new(rows: np.ndarray) -> bool:
        return bool((shares[rows] > _PLAIN_EXCESS).sum() >= max(_FEWEST_DOCUMENTS, len(rows) / 4))

    return Evidence(np.where(lengths > 0, shares / _LEAST_EXCESS, -np.inf), points, _OF_WORDS, is_new)


def groups(evidence: Evidence, wanted: int | None) -> list[np.ndarray]:
    """Return the documents of each new topic, with the largest first. If ``wanted`` is given, there are so many."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    order = np.argsort(-evidence.scores, kind="stable")
    size = int((evidence.scores >= 1).sum())
    if wanted is not None:
        if wanted > (usable := np.count_nonzero(abs(evidence.points).sum(1))) // 2:
            raise LDTAError(f"{usable:,} different documents are too few for {wanted:,} new topics.")
        size = max(size if size >= _FEWEST_DOCUMENTS * wanted else int(_SHARE_IF_ASKED * len(order)), 2 * wanted)
        size = min(size, int(usable))
    elif size < _FEWEST_DOCUMENTS:
        return []
    rows = order[:size]
    step = -(-size // _MOST_CLUSTERED)
    points = evidence.points[rows[::step]]
    cosines = points @ points.T
    cosines = np.asarray(cosines.toarray() if isinstance(cosines, csr_matrix) else cosines, np.float64)
    tree = linkage(squareform(np.maximum(1 - cosines, 0), checks=False), "average")
    labels = fcluster(tree, 1 - evidence.likeness, "distance")
    members = labels == np.flatnonzero(np.bincount(labels) >= _FEWEST_DOCUMENTS)[:, None]
    members = members[np.array([evidence.is_new(own) for own in _assigned(evidence, rows, step, members)], bool)]
    if wanted is not None and wanted != len(members):
        if members.sum() >= _FEWEST_DOCUMENTS * wanted:
            among = members.any(0)
        else:
            among = np.ones(len(labels), bool)
        members = np.zeros((wanted, len(labels)), bool)
        members[ward(cosines[among][:, among], np.ones(among.sum()), wanted), np.flatnonzero(among)] = True
    return sorted(_assigned(evidence, rows, step, members), key=len, reverse=True)


def _assigned(evidence: Evidence, rows: np.ndarray, step: int, members: np.ndarray) -> list[np.ndarray]:
    """Return each cluster's documents, with any others among ``rows`` that are like it. Every step-th was clustered."""
    if not len(members):
        return []
    means = (members / members.sum(1, keepdims=True)) @ evidence.points[rows[::step]]
    likeness = np.asarray(evidence.points[rows] @ means.T)
    found = np.where(likeness.max(1) >= evidence.likeness, likeness.argmax(1), -1)
    found[::step][members.any(0)] = members.argmax(0)[members.any(0)]
    return [np.sort(rows[found == group]) for group in range(len(members))]


def middle_points(rows: np.ndarray, points: np.ndarray, size: int) -> np.ndarray:
    """Return the point of each document's middle passage, given each passage's document."""
    order = np.argsort(rows, kind="stable")
    middles = np.zeros((size, points.shape[1]), np.float32)
    documents, firsts, counts = np.unique(rows[order], return_index=True, return_counts=True)
    middles[documents] = points[order[firsts + counts // 2]]
    return middles
