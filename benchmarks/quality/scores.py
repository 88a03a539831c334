"""The scores of the quality table. They use nothing of the library, so that it does not judge itself."""

from itertools import combinations
from statistics import mean
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from benchmarks import protocol

MANY_TOPICS = 200
"""From here up perplexity is also scored with a sparser prior, and a system gets its better figure."""
TOP_WORDS = 10


class Fit(NamedTuple):
    """What is taken from a system."""

    topics: np.ndarray
    """``(K, V)``."""
    proportions: np.ndarray
    """``(M, K)``, of the training documents, by the system's own inference."""


class Scores(NamedTuple):
    """Means over the seeds."""

    perplexity: float
    nmi: float | None
    npmi: float
    live: float
    stability: float | None
    seeds: int


def perplexity(fit: Fit, task: protocol.Task) -> float:
    smoothings = (0.1, 0.02) if len(fit.topics) >= MANY_TOPICS else (0.1,)
    return min(protocol.perplexity(fit.topics, task, smoothing) for smoothing in smoothings)


def nmi(fit: Fit, labels: np.ndarray) -> float:
    """Between the labels and the leading topics of the documents that have one."""
    known = labels >= 0
    return float(normalized_mutual_info_score(labels[known], fit.proportions.argmax(1)[known]))


def npmi(fit: Fit, counts: csr_matrix) -> float:
    """The mean over pairs of a topic's top words, by the documents that hold both; -1 for a pair that never meets."""
    present, pairs, scores = (counts > 0).astype(np.float64).tocsc(), np.triu_indices(TOP_WORDS, 1), []
    for topic in fit.topics:
        columns = present[:, np.argsort(-topic)[:TOP_WORDS]]
        joint = (columns.T @ columns).toarray() / counts.shape[0]
        together, apart = joint[pairs], np.outer(joint.diagonal(), joint.diagonal())[pairs]
        meet = (together > 0) & (together < 1)
        values = np.where(together > 0, 1.0, -1.0)
        values[meet] = np.log(together[meet] / apart[meet]) / -np.log(together[meet])
        scores.append(values.mean())
    return float(np.mean(scores))


def live_topics(fit: Fit, counts: csr_matrix) -> int:
    """Topics with a fiftieth of an even share of the tokens or more, less those that repeat a larger one.

    One topic repeats another if at least four fifths of their probability lies on the same words.
    """
    tokens = np.asarray(counts.sum(1)).ravel() @ fit.proportions
    topics, kept = fit.topics / fit.topics.sum(1, keepdims=True), []
    for topic in np.argsort(-tokens):
        is_used = tokens[topic] >= tokens.mean() / 50
        if is_used and not (kept and np.minimum(topics[kept], topics[topic]).sum(1).max() >= 0.8):
            kept.append(topic)
    return len(kept)


def stability(fits: list[Fit]) -> float:
    """The adjusted Rand index of the leading topics, over the pairs of seeds."""
    leading = [fit.proportions.argmax(1) for fit in fits]
    return float(mean(adjusted_rand_score(first, second) for first, second in combinations(leading, 2)))


def score(fits: list[Fit], task: protocol.Task) -> Scores:
    return Scores(
        perplexity=mean(perplexity(fit, task) for fit in fits),
        nmi=mean(nmi(fit, task.labels) for fit in fits) if (task.labels >= 0).any() else None,
        npmi=mean(npmi(fit, task.train) for fit in fits),
        live=mean(live_topics(fit, task.train) for fit in fits),
        stability=stability(fits) if len(fits) > 1 else None,
        seeds=len(fits),
    )
