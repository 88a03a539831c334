"""Themes from their descriptions, by meaning. The landmarks are shared out among the themes, and documents follow."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import first_few, warn
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.embedding.passages import chunks
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.fitting.init import keywords, neighbours
from ldta_lightning.model import tuning
from ldta_lightning.model.record import SeedWords
from ldta_lightning.prior.themes import Theme

_BEST_LANDMARKS = 3
# A match is weak if its cosine is both low and well under the median theme's, or if it is very low.
_LOW_COSINE = 0.45
_LOW_SHARE_OF_THE_MEDIAN = 0.6
_VERY_LOW_COSINE = 0.15


class ThemeCounts(NamedTuple):
    """What a sample has of each topic, and of each theme."""

    words: np.ndarray  # (K, V)
    landmarks: np.ndarray  # (K, L)
    of_themes: np.ndarray  # (themes, V)


def can_be_embedded(themes: list[Theme], vectorizer: Vectorizer, sample: Batch) -> bool:
    has_encoder = vectorizer.landmarks is not None and vectorizer.landmarks.encoder is not None
    return has_encoder and sample.landmarks is not None and any(theme.descriptions for theme in themes)


def find(
    themes: list[Theme], seeds: SeedWords, vectorizer: Vectorizer, sample: Batch, size: int, random: np.random.Generator
) -> ThemeCounts:
    """Give each theme's topics what is about it, and cluster the rest of the sample into any free topics."""
    assert sample.landmarks is not None and vectorizer.landmarks is not None
    words = sample.to_scipy()
    counts = sample.landmarks.to_scipy()
    centres = vectorizer.landmarks.centres
    with_keywords = keywords.memberships(list(seeds.by_theme().values()), words).T @ counts @ centres
    points = unit(np.stack([_point_of(theme, vectorizer) for theme in themes]) + unit(with_keywords))
    free = list(range(themes[-1].topics[-1] + 1, size))
    shares = _shares_of_landmarks(themes, points.astype(np.float32), centres, counts, bool(free))

    of_documents = counts @ shares / np.maximum(counts.sum(1).A, 1e-9)
    theme_counts = ThemeCounts(
        np.zeros((size, words.shape[1])), np.zeros((size, len(centres))), of_documents[:, :-1].T @ words
    )
    for topics, weights, of_landmarks in zip(
        [*(theme.topics for theme in themes), free], of_documents.T, shares.T, strict=True
    ):
        if not topics:
            continue
        parts = np.ones((len(topics), words.shape[1])), np.ones((len(topics), len(centres)))
        if len(topics) > 1 and len(rows := np.flatnonzero(weights > 0.5)) >= 2 * len(topics):
            clusters = neighbours.find_clusters(sample.take(rows), centres, len(topics), random)
            parts = clusters.words.numpy() + 1e-3, clusters.landmarks.numpy() + 1e-3
        theme_counts.words[topics] = weights @ words * parts[0] / parts[0].sum(0)
        theme_counts.landmarks[topics] = of_landmarks * counts.sum(0).A1 * parts[1] / parts[1].sum(0)
    return theme_counts


def _point_of(theme: Theme, vectorizer: Vectorizer) -> np.ndarray:
    """Return the mean direction of a theme's texts. Its keywords together are one more text."""
    landmarks = vectorizer.landmarks
    texts = list(theme.descriptions)
    if theme.keywords:
        texts.append(" ".join(theme.keywords))
    assert landmarks is not None and landmarks.encoder is not None
    words = vectorizer.encode(texts, ())[0].to_scipy()
    sums = np.zeros((len(texts), landmarks.space.size))
    for chunk in chunks(texts, np.arange(len(texts))):
        points = landmarks.space.points(chunk.vectors(landmarks.encoder, None), words[chunk.places])
        np.add.at(sums, chunk.places, points)
    return unit(unit(sums).sum(0))


def _shares_of_landmarks(
    themes: list[Theme], points: np.ndarray, centres: np.ndarray, counts: csr_matrix, has_free: bool
) -> np.ndarray:
    """Return ``(L, themes + 1)`` shares, of which the last is for no theme.

    A name is a poor example of its theme. So the shares are spread among landmarks that have documents in common, and
    each theme then moves towards the mean of its landmarks.
    """
    totals = counts.sum(0).A1
    cosines = centres @ points.T
    together = counts.T @ counts
    graph = together.multiply(1 / np.maximum(together.sum(1).A, 1e-9)).tocsr()

    def spread(first: np.ndarray, rounds: int) -> np.ndarray:
        shares = first
        for _ in range(rounds):
            shares = tuning.THEME_KEPT * first + (1 - tuning.THEME_KEPT) * (graph @ shares)
        return shares

    best = np.sort(cosines, 0)[-_BEST_LANDMARKS:].mean(0)
    is_weak = best < max(_VERY_LOW_COSINE, min(_LOW_COSINE, _LOW_SHARE_OF_THE_MEDIAN * np.median(best)))
    if is_weak.any() and not has_free:
        names = first_few([repr(themes[place].name) for place in np.flatnonzero(is_weak)])
        warn(
            f"little in the corpus is like these themes: {names}. Read their documents before you trust their shares, "
            "and describe them by examples from the corpus."
        )
    shares = spread(_softmax(cosines), tuning.THEME_ROUNDS)
    # A description that no landmark is very like is an abstract one, and so of a broad theme.
    core, reach = (np.interp(best, tuning.THEME_MATCHES, ends) for ends in (tuning.THEME_CORE, tuning.THEME_REACH))
    is_core = _within_reach(spread(cosines, tuning.THEME_ROUNDS), core) if has_free else 1
    weights = tuning.THEME_DESCRIPTION_WEIGHT * np.array([[max(1, len(theme.descriptions))] for theme in themes])
    moved = unit(weights * points + unit((shares * is_core).T * totals @ centres))
    shares = spread(_softmax(centres @ moved.T), 1)
    if has_free:
        # A theme is far narrower than a free topic, so it would win any landmark of which it had a part.
        is_near = _within_reach(spread(centres @ moved.T, 2), reach) & ~is_weak
        shares = is_near & (shares == (shares * ~is_weak).max(1, keepdims=True))
        shares = shares / np.maximum(shares.sum(1, keepdims=True), 1)
    return np.c_[shares, np.maximum(1 - shares.sum(1), 0)]


def _within_reach(cosines: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.asarray(cosines >= share * cosines.max(0))


def _softmax(cosines: np.ndarray) -> np.ndarray:
    weights = np.exp(np.maximum(tuning.THEME_SHARPNESS * (cosines - cosines.max(1, keepdims=True)), -30))
    return np.asarray(weights / weights.sum(1, keepdims=True))
