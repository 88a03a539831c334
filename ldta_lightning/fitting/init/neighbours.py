"""Initial topics for short texts, from clusters of their neighbours by meaning, and a tree over those by meaning."""

import warnings
from typing import NamedTuple, cast

import numpy as np
import torch
from scipy.sparse import csr_matrix, vstack
from torch import Tensor

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.embedding.landmarks import are_short
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.fitting import similarity
from ldta_lightning.fitting.init.merging import ward
from ldta_lightning.model import tuning
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree

_ITERATIONS = 20


_BRANCHING = 3


def suits(sample: Batch, num_topics: int) -> bool:
    """Return whether enough documents have embeddings, and they are too short to be mixtures."""
    if sample.landmarks is None or num_topics == 1:
        return False
    return int(np.count_nonzero(sample.landmarks.offsets.diff())) >= 2 * num_topics and are_short(sample.to_scipy())


class Clusters(NamedTuple):
    """The ``(K, V)`` words and the ``(K, L)`` landmarks of K clusters, and the ensemble that they were pooled from."""

    words: Tensor
    landmarks: Tensor
    distinctive_words: Tensor
    distinctive_weights: Tensor


def _sizes(sample: Batch, num_topics: int) -> tuple[np.ndarray, int, int]:
    """Return the documents that have embeddings, the number of clusters in a run of k-means, and the runs."""
    assert sample.landmarks is not None
    rows = np.flatnonzero(sample.landmarks.offsets.diff())
    many = min(tuning.CLUSTERS_PER_TOPIC * num_topics, num_topics + tuning.MOST_SURPLUS_CLUSTERS, len(rows))
    return rows, many, max(1, min(tuning.ENSEMBLE_SIZE, tuning.POOLED_CLUSTERS // many))


def blank_clusters(sample: Batch, centres: np.ndarray, size: int) -> Clusters:
    """Return zeros in the shape of what ``find_clusters`` returns, for the other ranks to receive it in."""
    ensemble = _sizes(sample, size)[2], size, similarity.num_distinctive_words(sample.num_words)
    return _as_tensors(*map(np.zeros, ((size, sample.num_words), (size, len(centres)), ensemble, ensemble)))


def find_clusters(
    sample: Batch, centres: np.ndarray, size: int, random: np.random.Generator, values: np.ndarray | None = None
) -> Clusters:
    """Average each document with its neighbours, and cluster the averages.

    Its neighbours are the documents that share its landmarks, so that takes linear time. Several runs of k-means cut
    the averages into too many clusters, and Ward's rule joins those of all the runs. Documents that have one
    of some ``values`` in common are first centred on their own mean.
    """
    assert sample.landmarks is not None
    rows, many, runs = _sizes(sample, size)
    words = sample.to_scipy()[rows]
    counts = sample.landmarks.to_scipy()[rows]
    points = unit(counts @ centres)
    for _ in range(tuning.NEIGHBOUR_ROUNDS):
        points = unit(counts @ (counts.T @ points / np.maximum(counts.sum(0).A1, 1e-9)[:, None]))
    if values is not None:
        owners = _members(np.unique(values[rows], return_inverse=True)[1])
        points = unit(points - owners.T @ (owners @ points / (owners.sum(1).A + 1)))
    clusterings = [_k_means(points, many, random) for _ in range(runs)]
    members = _joined(vstack(clusterings, "csr"), points, size) / runs
    topics = []
    for clustering in clusterings:
        alone = (_joined(clustering, points, size) @ words).toarray() + 1e-3
        topics.append(similarity.distinctive_words(alone / alone.sum(1, keepdims=True), alone.sum(1)))
    distinctive = (np.stack(part) for part in zip(*topics, strict=True))
    return _as_tensors((members @ words).toarray(), (members @ counts).toarray(), *distinctive)


def _as_tensors(*arrays: np.ndarray) -> Clusters:
    return Clusters(*(torch.from_numpy(array.astype(np.float64)) for array in arrays))


def _k_means(points: np.ndarray, size: int, random: np.random.Generator) -> csr_matrix:
    """Return the members of each cluster, as ``(size or fewer, M)``."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Repeated texts may leave fewer distinct points.
        labels = KMeans(size, n_init=1, max_iter=_ITERATIONS, random_state=random.integers(2**31)).fit_predict(points)
    return _members(np.unique(labels, return_inverse=True)[1])


def _members(labels: np.ndarray, size: int | None = None) -> csr_matrix:
    return csr_matrix((np.ones(len(labels)), (labels, np.arange(len(labels)))), (size or labels.max() + 1, len(labels)))


def _joined(members: csr_matrix, points: np.ndarray, size: int) -> csr_matrix:
    weights = members.sum(1).A1
    means = members @ points / weights[:, None]
    return _members(ward(means @ means.T, weights, min(size, len(means))), size) @ members


def tree_by_meaning(points: np.ndarray) -> Tree:
    """Join the topics' ``(K, C)`` mean embeddings by Ward's rule. Each level has a third of the nodes of that below."""
    products = (unit(points) @ unit(points).T).astype(np.float64)
    size = len(points)
    specs: list[object] = list(range(size))
    below = np.arange(size)
    while (size := round(size / _BRANCHING)) > 1:
        clusters = ward(products, np.ones(len(points)), size)
        groups = [[specs[node] for node in np.unique(below[clusters == cluster])] for cluster in range(size)]
        specs = [group if len(group) > 1 else group[0] for group in groups]
        below = clusters
    return Tree(cast(Spec, specs))
