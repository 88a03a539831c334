"""Held-out perplexity that takes nothing but the topics from a system, so that all are scored alike."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from benchmarks.corpora import counts, labels

_DOCUMENTS_AT_ONCE = 32


class Task(NamedTuple):
    train: csr_matrix
    seen: csr_matrix
    hidden: csr_matrix
    labels: np.ndarray
    """Of the training documents; -1 where there is none."""
    held_out: np.ndarray
    """For each of the corpus's documents."""


def tokens(matrix: csr_matrix) -> list[np.ndarray]:
    """Each document as the column numbers of its tokens."""
    return [np.repeat(row.indices, row.data.astype(int)) for row in matrix]


def _count(documents: list[np.ndarray], width: int) -> csr_matrix:
    rows = np.repeat(np.arange(len(documents)), [len(document) for document in documents])
    return csr_matrix((np.ones(len(rows)), (rows, np.concatenate(documents))), shape=(len(documents), width))


@cache
def task(name: str, seen_words: int | None = None) -> Task:
    """Hold out 10% of the documents, and show half of each one's tokens, or ``seen_words`` of them."""
    matrix, random = counts(name), np.random.default_rng(0)
    held_out = np.zeros(matrix.shape[0], bool)
    held_out[random.permutation(len(held_out))[: len(held_out) // 10]] = True
    documents = [random.permutation(document) for document in tokens(matrix[held_out])]
    parts = [np.split(document, [seen_words or len(document) // 2]) for document in documents]
    seen, hidden = (_count(list(part), matrix.shape[1]) for part in zip(*parts, strict=True))
    return Task(matrix[~held_out], seen, hidden, labels(name)[~held_out], held_out)


def score(proportions: np.ndarray, topics: np.ndarray, hidden: csr_matrix) -> float:
    """Perplexity of the hidden words under ``(M, K)`` proportions and ``(K, V)`` topics."""
    entries = hidden.tocoo()
    probability = np.einsum("nk,nk->n", proportions[entries.row], topics.T[entries.col])
    return float(np.exp(-entries.data @ np.log(probability) / entries.data.sum()))


def perplexity(topics: np.ndarray, held_out: Task, smoothing: float = 0.1) -> float:
    """Fit proportions to the seen words by 50 rounds of smoothed EM, and score the hidden ones."""
    topics = np.maximum(np.asarray(topics, np.float64), 1e-100)
    topics = topics / topics.sum(1, keepdims=True)
    columns = np.ascontiguousarray(topics.T)
    proportions = np.ones((held_out.seen.shape[0], len(topics)))
    for first in range(0, len(proportions), _DOCUMENTS_AT_ONCE):
        part = slice(first, first + _DOCUMENTS_AT_ONCE)
        seen, theta = held_out.seen[part], proportions[part]
        rows, words, ratios = np.repeat(np.arange(len(theta)), seen.getnnz(axis=1)), columns[seen.indices], seen.copy()
        for _ in range(50):
            ratios.data = seen.data / np.einsum("nk,nk->n", words, theta[rows])
            theta[:] = smoothing + theta * (ratios @ columns)
    return score(proportions / proportions.sum(1, keepdims=True), topics, held_out.hidden)
