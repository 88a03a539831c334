"""Merging many topics into few, by Ward's rule."""

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.fitting.similarity import affinities
from ldta_lightning.prior.tree import Tree


def merge(topics: np.ndarray, totals: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Merge ``(n, V)`` topics with ``(n,)`` totals into ``size``. Gives the means of the clusters, and their totals."""
    clusters = ward(affinities(topics, totals), totals.astype(np.float64), size)
    members = csr_matrix((totals.astype(topics.dtype), (clusters, np.arange(len(topics)))))
    totals = np.asarray(members.sum(1))
    return members @ topics / totals, totals.ravel()


def ward(products: np.ndarray, weights: np.ndarray, size: int, tree: Tree | None = None) -> np.ndarray:
    """Return ``(n,)`` cluster numbers by Ward's rule, from the points' inner products. scipy's takes no weights.

    With a tree over the points only siblings are joined, and a group that has become one point is its parent's child.
    """
    weights = weights.copy()
    tree = tree or Tree.dirichlet(1)
    if tree.groups:
        families = np.array(tree.parents[: len(weights)])
    else:
        families = np.zeros(len(weights), int)
    members = {node: len(children) for node, children in tree.children.items()}

    def look(points: np.ndarray) -> None:
        """Find each point's cheapest partner."""
        rows = costs.take(points, axis=0)
        if tree.groups:
            rows[families[points, None] != families] = np.inf
        partners[points] = rows.argmin(1)
        cheapest[points] = rows.min(1)

    squares = products.diagonal()
    distances = np.maximum(squares[:, None] + squares - 2 * products, 0)
    costs = distances * np.outer(weights, weights) / (weights[:, None] + weights)
    np.fill_diagonal(costs, np.inf)
    clusters = np.arange(len(weights))
    partners = clusters.copy()
    cheapest = np.zeros(len(weights))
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
        is_stale = ((partners == kept) | (partners == gone)) & np.isfinite(cheapest)
        family = int(families[kept])
        if family in tree.groups:
            members[family] -= 1
            if members[family] == 1:
                families[kept] = tree.parents[family]
                is_stale = families == families[kept]
        is_stale[kept] = is_stale[gone] = True
        look(is_stale.nonzero()[0])
    return np.unique(clusters, return_inverse=True)[1]
