"""Merging many topics into few, and telling which starts found a topic."""

from contextlib import nullcontext

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.model.record import Starts
from ldta_lightning.prior.tree import Tree

_COMPARED_WORDS = 10_000
"""The commonest words, which hold nearly all of the distances between topics."""
_WORK_FOR_THREADS = 10**10
_MARKED_WORDS = 30
"""A start's topic is remembered by so many words."""
_MARKED_AT_ONCE = 32
_FOUND = 0.5
"""The cosine, over those words, from which two topics are the same one."""

Marks = tuple[np.ndarray, np.ndarray]


def affinities(topics: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """``(n, n)``: Σ_v √(φ_iv φ_jv) for ``(n, V)`` topics, which is 1 for equal ones and 0 for disjoint ones."""
    if topics.shape[1] > _COMPARED_WORDS:
        common = np.argpartition(-np.einsum("k,kv->v", masses.astype(topics.dtype), topics), _COMPARED_WORDS)[
            :_COMPARED_WORDS
        ]
        topics = topics[:, np.sort(common)]
    roots = np.sqrt(topics)
    with one_blas_thread() if len(topics) * roots.size < _WORK_FOR_THREADS else nullcontext():
        return np.asarray(roots @ roots.T, np.float64)


def merge(topics: np.ndarray, masses: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Merge ``(n, V)`` topics with ``(n,)`` masses into ``size``. Gives the means of the clusters, and their masses."""
    clusters = ward(affinities(topics, masses), masses.astype(np.float64), size)
    members = csr_matrix((masses.astype(topics.dtype), (clusters, np.arange(len(topics)))))
    totals = np.asarray(members.sum(1))
    return members @ topics / totals, totals.ravel()


def ward(products: np.ndarray, weights: np.ndarray, size: int, tree: Tree | None = None) -> np.ndarray:
    """``(n,)`` cluster numbers by Ward's rule, from the points' inner products. scipy's takes no weights.

    With a tree over the points only siblings are joined, and a group that has become one point is its parent's child.
    """
    weights, tree = weights.copy(), tree or Tree.dirichlet(1)
    families = np.array(tree.parents[: len(weights)]) if tree.groups else np.zeros(len(weights), int)
    members = {node: len(children) for node, children in tree.children.items()}

    def look(points: np.ndarray) -> None:
        """For each one's cheapest partner."""
        own = np.where(families[points, None] == families, costs[points], np.inf) if tree.groups else costs[points]
        partners[points], cheapest[points] = own.argmin(1), own.min(1)

    squares = products.diagonal()
    distances = np.maximum(squares[:, None] + squares - 2 * products, 0)
    costs = distances * np.outer(weights, weights) / (weights[:, None] + weights)
    np.fill_diagonal(costs, np.inf)
    clusters = np.arange(len(weights))
    partners, cheapest = clusters.copy(), np.zeros(len(weights))
    look(clusters)
    for _ in range(len(weights) - size):
        first = int(cheapest.argmin())
        kept, gone = sorted((first, int(partners[first])))
        # Lance and Williams's formula, under which a cluster that has gone stays infinitely far.
        with_kept = (weights[kept] + weights) * costs[kept]
        with_gone = (weights[gone] + weights) * costs[gone]
        merged = (with_kept + with_gone - weights * cheapest[first]) / (weights[kept] + weights[gone] + weights)
        costs[kept] = costs[:, kept] = merged
        costs[gone] = costs[:, gone] = np.inf
        weights[kept] += weights[gone]
        clusters[clusters == gone] = kept
        # A merger is never nearer than both of its parts were, so only their partners need to look again.
        stale = np.flatnonzero(((partners == kept) | (partners == gone)) & np.isfinite(cheapest))
        if (family := int(families[kept])) in tree.groups:
            members[family] -= 1
            if members[family] == 1:
                families[kept] = tree.parents[family]
                stale = np.flatnonzero(families == families[kept])
        look(np.union1d(stale, [kept, gone]))
    return np.unique(clusters, return_inverse=True)[1]


def marks(topics: np.ndarray, shares: np.ndarray) -> Marks:
    """The words that set each of ``(K, V)`` topics apart, and their weights, which are of unit length: ``(K, W)``.

    A word's weight is the root of its term in the topic's divergence from the corpus, φ·log(φ / overall).
    """
    overall = np.einsum("k,kv->v", (shares / shares.sum()).astype(topics.dtype), topics)
    count, found, terms = marked_words(topics.shape[1]), [], []
    for some in np.array_split(topics, -(-len(topics) // _MARKED_AT_ONCE)):
        own = some * np.log(some / overall)
        found.append(np.argpartition(-own, count - 1, axis=1)[:, :count].copy())
        terms.append(np.take_along_axis(own, found[-1], 1))
    words, weights = np.vstack(found), np.sqrt(np.maximum(np.vstack(terms), 0))
    return words, weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-12)


def marked_words(num_words: int) -> int:
    return min(_MARKED_WORDS, num_words)


def likeness(ours: Marks, theirs: Marks, num_words: int) -> csr_matrix:
    """The cosines between two sets of topics, over the words that set them apart."""

    def as_matrix(words: np.ndarray, weights: np.ndarray) -> csr_matrix:
        rows = np.repeat(np.arange(len(words)), words.shape[1])
        return csr_matrix((weights.ravel(), (rows, words.ravel())), (len(words), num_words))

    return as_matrix(*ours) @ as_matrix(*theirs).T


def stability(topics: np.ndarray, shares: np.ndarray, starts: Starts) -> np.ndarray:
    """``(K,)``: the share of the starts that have a topic like each of ``(K, V)`` topics."""
    if len(topics) == 1:
        return np.ones(1)
    ours = marks(topics, shares)
    each_start = zip(starts.words.numpy(), starts.weights.numpy(), strict=True)
    best = [likeness(ours, theirs, topics.shape[1]).max(1).toarray().ravel() for theirs in each_start]
    return np.mean(np.array(best) >= _FOUND, 0)
