"""Finding the groups of new documents that are like each other, and unlike what a model has seen.

A document that is merely odd makes no topic. ``python -m benchmarks.novelty`` shows the values here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, hstack

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.hashing import row_fingerprints
from ldta_lightning.data.embedding.vectors import nearest, unit
from ldta_lightning.fitting.init.merging import ward
from ldta_lightning.model.protocol import Model

_NEW_NEIGHBOURS = 7
_LANDMARKS = 4
_ROUNDS = 2
_VOTES = 5

# A document's gap is its cosine with its nearest new documents, less that with its nearest landmarks.
_LEAST_GAP_OF_A_DOCUMENT = 0.03
_LEAST_GAP_OF_A_GROUP = 0.06

# A new group is the nearest to fewer landmarks than its size suggests, and is unlike each old topic.
_LEAST_DEVIATIONS_OF_LANDMARKS = 3.2
_MOST_DENSITY_OF_LANDMARKS = 0.5
_MOST_COSINE_WITH_AN_OLD_TOPIC = 0.92

# Where all the documents are new, every landmark is nearest to some of them. These two then suffice instead.
_PLAIN_GAP = 0.2
_PLAINLY_LOW_COSINE = 0.65

# By words, a document's excess is the share of its tokens that the model cannot account for.
_LEAST_EXCESS_OF_A_DOCUMENT = 0.08
_PLAIN_EXCESS = 0.15
_SHARE_WITH_PLAIN_EXCESS = 0.25

# An unknown word in this share of the documents is probably one that ``max_df`` left out.
_COMMON = 0.4

# The mean cosine among a new topic's documents.
_COHESION_RELATIVE_TO_OLD_TOPICS = 0.6
_COHESION_BY_WORDS = 0.1

_FEWEST_DOCUMENTS = 8
_MOST_CLUSTERED = 3000
_SHARE_IF_ASKED = 0.1


class Novelty(NamedTuple):
    """Each document's claim to be new, which suffices from 1 up, and its point.

    Attributes:
        cohesion: The mean cosine that holds a topic together.
        is_new: This judges a group of documents.
    """

    scores: np.ndarray
    points: np.ndarray | csr_matrix
    cohesion: float
    is_new: Callable[[np.ndarray], bool]


def distinct_rows(counts: csr_matrix) -> np.ndarray:
    """Return the first of each set of documents with the same words. Copies would pass for a theme."""
    return np.sort(np.unique(row_fingerprints(counts), return_index=True)[1])


def by_meaning(model: Model, points: np.ndarray) -> Novelty:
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
        nearest_topic = max(unit(means) @ unit(points[rows].sum(0)))
        if gap > _PLAIN_GAP and nearest_topic < _PLAINLY_LOW_COSINE:
            return True

        observed = landmarks[rows].sum()
        expected = len(rows) * landmarks.mean()
        # The square root of a Poisson count has a standard deviation of one half.
        deviations = 2 * (np.sqrt(expected) - np.sqrt(observed + 0.25))
        is_bare = deviations > _LEAST_DEVIATIONS_OF_LANDMARKS and observed < _MOST_DENSITY_OF_LANDMARKS * expected
        return bool(is_bare and gap > _LEAST_GAP_OF_A_GROUP and nearest_topic < _MOST_COSINE_WITH_AN_OLD_TOPIC)

    scores = np.where(points.any(1), gaps / _LEAST_GAP_OF_A_DOCUMENT, -np.inf)
    return Novelty(scores, points, _COHESION_RELATIVE_TO_OLD_TOPICS * tightness, is_new)


def by_words(model: Model, known: csr_matrix, unknown: csr_matrix, proportions: np.ndarray) -> Novelty:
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
        return bool(
            (shares[rows] > _PLAIN_EXCESS).sum() >= max(_FEWEST_DOCUMENTS, _SHARE_WITH_PLAIN_EXCESS * len(rows))
        )

    return Novelty(
        np.where(lengths > 0, shares / _LEAST_EXCESS_OF_A_DOCUMENT, -np.inf), points, _COHESION_BY_WORDS, is_new
    )


def groups(novelty: Novelty, wanted: int | None) -> list[np.ndarray]:
    """Return the documents of each new topic, with the largest first. If ``wanted`` is given, there are so many."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    order = np.argsort(-novelty.scores, kind="stable")
    size = int((novelty.scores >= 1).sum())
    if wanted is not None:
        usable = np.count_nonzero(abs(novelty.points).sum(1))
        if wanted > usable // 2:
            raise LDTAError(f"{usable:,} different documents are too few for {wanted:,} new topics.")
        if size < _FEWEST_DOCUMENTS * wanted:
            size = int(_SHARE_IF_ASKED * len(order))
        size = min(max(size, 2 * wanted), int(usable))
    elif size < _FEWEST_DOCUMENTS:
        return []
    rows = order[:size]
    step = -(-size // _MOST_CLUSTERED)
    points = novelty.points[rows[::step]]
    cosines = points @ points.T
    cosines = np.asarray(cosines.toarray() if isinstance(cosines, csr_matrix) else cosines, np.float64)
    tree = linkage(squareform(np.maximum(1 - cosines, 0), checks=False), "average")
    labels = fcluster(tree, 1 - novelty.cohesion, "distance")
    members = labels == np.flatnonzero(np.bincount(labels) >= _FEWEST_DOCUMENTS)[:, None]
    members = members[np.array([novelty.is_new(cluster) for cluster in _assigned(novelty, rows, step, members)], bool)]
    if wanted is not None and wanted != len(members):
        if members.sum() >= _FEWEST_DOCUMENTS * wanted:
            among = members.any(0)
        else:
            among = np.ones(len(labels), bool)
        members = np.zeros((wanted, len(labels)), bool)
        members[ward(cosines[among][:, among], np.ones(among.sum()), wanted), np.flatnonzero(among)] = True
    return sorted(_assigned(novelty, rows, step, members), key=len, reverse=True)


def _assigned(novelty: Novelty, rows: np.ndarray, step: int, members: np.ndarray) -> list[np.ndarray]:
    """Return each cluster's documents, with any others among ``rows`` that are like it. Every step-th was clustered."""
    if not len(members):
        return []
    means = (members / members.sum(1, keepdims=True)) @ novelty.points[rows[::step]]
    cosines = np.asarray(novelty.points[rows] @ means.T)
    labels = np.where(cosines.max(1) >= novelty.cohesion, cosines.argmax(1), -1)
    labels[::step][members.any(0)] = members.argmax(0)[members.any(0)]
    return [np.sort(rows[labels == group]) for group in range(len(members))]


def middle_points(rows: np.ndarray, points: np.ndarray, size: int) -> np.ndarray:
    """Return the point of each document's middle passage, given each passage's document."""
    order = np.argsort(rows, kind="stable")
    middles = np.zeros((size, points.shape[1]), np.float32)
    documents, firsts, counts = np.unique(rows[order], return_index=True, return_counts=True)
    middles[documents] = points[order[firsts + counts // 2]]
    return middles
