"""How alike topics are: over all their words, and over the words that distinguish them."""

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.inference.kernels.threads import in_turns
from ldta_lightning.model.record import Ensemble

_COMPARED_WORDS = 10_000
"""Only the commonest words are compared, since they hold nearly all of the distance between topics."""
_WORDS_AT_ONCE = 1250
_DISTINCTIVE_WORDS = 30
_TOPICS_AT_ONCE = 32
_SAME_TOPIC = 0.5
"""Two topics count as the same if their cosine over those words is at least this."""

DistinctiveWords = tuple[np.ndarray, np.ndarray]


def affinities(topics: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return the ``(n, n)`` sums Σ_v √(φ_iv φ_jv) of ``(n, V)`` topics: 1 for equal ones, and 0 for disjoint ones."""
    words = np.arange(topics.shape[1])
    if len(words) > _COMPARED_WORDS:
        frequencies = np.einsum("k,kv->v", totals.astype(topics.dtype), topics)
        words = np.sort(np.argpartition(-frequencies, _COMPARED_WORDS)[:_COMPARED_WORDS])
    runs = np.array_split(words, -(-len(words) // _WORDS_AT_ONCE))
    topics = np.ascontiguousarray(topics)

    def sums_over(run: int) -> np.ndarray:
        roots = topics.take(runs[run], axis=1)
        np.sqrt(roots, out=roots)
        return np.asarray(roots @ roots.T)

    sums = np.zeros((len(topics), len(topics)))
    with one_blas_thread():
        for part in in_turns(sums_over, len(runs)):
            sums += part
    return sums


def distinctive_words(topics: np.ndarray, shares: np.ndarray) -> DistinctiveWords:
    """Return the W words that set each of ``(K, V)`` topics apart, and their weights of unit length, as ``(K, W)``.

    A word's weight is the root of its term in the topic's divergence from the corpus, φ·log(φ / overall).
    """
    overall = np.einsum("k,kv->v", (shares / shares.sum()).astype(topics.dtype), topics)
    count = num_distinctive_words(topics.shape[1])
    best = []
    terms = []
    for view in np.array_split(topics, -(-len(topics) // _TOPICS_AT_ONCE)):
        block = np.ascontiguousarray(view)  # A model's topics are the columns of its table.
        divergences = block / overall
        np.log(divergences, out=divergences)
        divergences *= block
        best.append(np.argpartition(divergences, -count, axis=1)[:, -count:].copy())
        terms.append(np.take_along_axis(divergences, best[-1], 1))
    words = np.vstack(best)
    weights = np.sqrt(np.maximum(np.vstack(terms), 0))
    return words, weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-12)


def num_distinctive_words(num_words: int) -> int:
    return min(_DISTINCTIVE_WORDS, num_words)


def cosines(ours: DistinctiveWords, theirs: DistinctiveWords, num_words: int) -> csr_matrix:
    """Return the cosines between two sets of topics, over the words that set them apart."""

    def as_matrix(words: np.ndarray, weights: np.ndarray) -> csr_matrix:
        rows = np.repeat(np.arange(len(words)), words.shape[1])
        return csr_matrix((weights.ravel(), (rows, words.ravel())), (len(words), num_words))

    return as_matrix(*ours) @ as_matrix(*theirs).T


def stability(topics: np.ndarray, shares: np.ndarray, ensemble: Ensemble) -> np.ndarray:
    """Return the share of the ensemble's fits that have a topic like each of ``(K, V)`` topics, as ``(K,)``."""
    if len(topics) == 1:
        return np.ones(1)
    ours = distinctive_words(topics, shares)
    members = zip(ensemble.words.numpy(), ensemble.weights.numpy(), strict=True)
    best = [cosines(ours, theirs, topics.shape[1]).max(1).toarray().ravel() for theirs in members]
    return np.mean(np.array(best) >= _SAME_TOPIC, 0)
