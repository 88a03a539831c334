"""Initial topics for short texts, from clusters of their neighbours by meaning."""

import warnings

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.embedding.landmarks import are_short
from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.fitting.init.merging import ward
from ldta_lightning.model import tuning

_ITERATIONS = 20


def suits(sample: Batch, num_topics: int) -> bool:
    """Return whether enough documents have embeddings, and they are too short to be mixtures."""
    if sample.landmarks is None or num_topics == 1:
        return False
    return int(np.count_nonzero(sample.landmarks.offsets.diff())) >= 2 * num_topics and are_short(sample.to_scipy())


def cluster_counts(sample: Batch, centres: np.ndarray, size: int, random: np.random.Generator) -> list[np.ndarray]:
    """Return the ``(K, V)`` words and the ``(K, L)`` landmarks of K clusters.

    A document's neighbours are those that share its landmarks, so averaging over them takes linear time. The averages
    are cut into too many clusters by k-means, which Ward's rule then joins.
    """
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    assert sample.landmarks is not None
    rows = np.flatnonzero(sample.landmarks.offsets.diff())
    counts = sample.landmarks.to_scipy()[rows]
    points = unit(counts @ centres)
    for _ in range(tuning.NEIGHBOUR_ROUNDS):
        points = unit(counts @ (counts.T @ points / np.maximum(counts.sum(0).A1, 1e-9)[:, None]))
    many = min(tuning.CLUSTERS_PER_TOPIC * size, size + tuning.MOST_SURPLUS_CLUSTERS, len(rows))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Repeated texts may leave fewer distinct points.
        means = KMeans(many, n_init=1, max_iter=_ITERATIONS, random_state=random.integers(2**31)).fit(points)
    used, labels, weights = np.unique(means.labels_, return_inverse=True, return_counts=True)
    found = means.cluster_centers_[used].astype(np.float64)
    clusters = ward(found @ found.T, weights.astype(np.float64), min(size, len(used)))[labels]
    members = csr_matrix((np.ones(len(rows)), (clusters, np.arange(len(rows)))), (size, len(rows)))
    return [(members @ part).toarray() for part in (sample.to_scipy()[rows], counts)]
