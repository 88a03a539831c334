"""Growing a tree from documents' topic counts.

Topics are clustered by how they occur together. Then each inner node has to earn its parameter in the
Dirichlet-tree-multinomial likelihood of the counts, which is the part of the variational bound that the tree decides.
That likelihood is a sum over inner nodes, and sees the documents only through a histogram of counts for each node.
"""

import heapq
import math
from typing import NamedTuple, cast

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform
from scipy.special import digamma, gammaln

from ldta_lightning.common.limits import MAX_CONCENTRATION, MIN_CONCENTRATION
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree

MIN_GAIN_PER_DOCUMENT = 0.02
"""A node must add this many nats for each document. BIC alone would keep every node in a large corpus."""
# A histogram's bins widen geometrically.
_BINS = 160
_SMALLEST_BIN_WIDTH = 0.005
_MIN_LOG_CONCENTRATION = math.log(MIN_CONCENTRATION)
_MAX_LOG_CONCENTRATION = math.log(MAX_CONCENTRATION)
_MAX_EXTRAPOLATION = 16.0
_MAX_STEPS = 30
_TOLERANCE = 3e-4
"""The relative change of ξ at which a node's fit stops."""

Node = frozenset[int]
"""A node is the set of topics under it."""


class Split(NamedTuple):
    """An inner node, fitted."""

    children: list[Node]
    concentration: np.ndarray
    likelihood: float


class _Scorer:
    """Fits inner nodes to ``(n, K)`` counts."""

    def __init__(self, counts: np.ndarray) -> None:
        self.counts = np.ascontiguousarray(counts.T)
        self.spacing = np.log1p(counts.sum(1).max() / _SMALLEST_BIN_WIDTH) / (_BINS - 2)
        self.grid = _SMALLEST_BIN_WIDTH * np.expm1(self.spacing * np.arange(_BINS))
        self.histograms: dict[Node, np.ndarray] = {}

    def histogram(self, node: Node) -> np.ndarray:
        """Each document's count is shared between the two grid values around it, which keeps the mean.

        Counts of zero add nothing to the likelihood, and are left out.
        """
        if node not in self.histograms:
            values = self.counts[sorted(node)].sum(0)
            values = values[values > 0]
            below = (np.log1p(values / _SMALLEST_BIN_WIDTH) / self.spacing).astype(int)
            share = (values - self.grid[below]) / (self.grid[below + 1] - self.grid[below])
            self.histograms[node] = np.bincount(below, 1 - share, _BINS) + np.bincount(below + 1, share, _BINS)
        return self.histograms[node]

    def fit(self, children: list[Node], start: np.ndarray) -> Split:
        """Fit a Dirichlet-multinomial by Minka's fixed point. Where that creeps in one direction, it leaps ahead."""
        histograms = np.stack([self.histogram(node) for node in (*children, frozenset().union(*children))])
        rows, bins = np.nonzero(histograms[:, 1:])
        weights = histograms[rows, bins + 1]
        counts = self.grid[bins + 1]
        documents = histograms[:, 1:].sum(1)
        with_total = np.empty(len(histograms))

        def differences(function: np.ufunc, value: np.ndarray) -> np.ndarray:
            with_total[:-1] = value
            with_total[-1] = value.sum()
            after = np.bincount(rows, weights * function(with_total[rows] + counts), len(histograms))
            return np.asarray(after - documents * function(with_total))

        def step(logs: np.ndarray) -> np.ndarray:
            slopes = np.maximum(differences(digamma, np.exp(logs)), 1e-12)
            return np.asarray(
                np.minimum(
                    np.maximum(logs + np.log(slopes[:-1] / slopes[-1]), _MIN_LOG_CONCENTRATION), _MAX_LOG_CONCENTRATION
                )
            )

        logs = np.log(start)
        for _ in range(_MAX_STEPS):
            # Varadhan and Roland's squared extrapolation.
            first = step(logs)
            move = first - logs
            if np.abs(move).max() < _TOLERANCE:
                break
            bend = step(first) - first - move
            leap = min(max(1.0, math.sqrt((move @ move) / (bend @ bend + 1e-300))), _MAX_EXTRAPOLATION)
            logs = step(logs + np.minimum(np.maximum(2 * leap * move + leap**2 * bend, -2), 2))
        terms = differences(gammaln, np.exp(first))
        return Split(children, np.exp(first), float(terms[:-1].sum() - terms[-1]))


def _cluster(counts: np.ndarray, fixed: list[Node]) -> list[list[Node]]:
    """Cluster the topics by Ward's rule on 1 − corr(√θ), keeping the fixed groups. Return each node's children."""
    tops = [frozenset([topic]) for topic in range(counts.shape[1])]
    proportions = counts / counts.sum(1, keepdims=True)
    merges = []
    for group in [*sorted(fixed, key=len), frozenset().union(*tops)]:
        nodes = [node for node in tops if node <= group]
        tops = [node for node in tops if not node <= group] + [group]
        shares = proportions
        if fixed:
            shares = np.stack([proportions[:, sorted(node)].sum(1) for node in nodes], 1)
        roots = np.sqrt(shares)
        roots -= roots.mean(0)
        roots /= np.linalg.norm(roots, axis=0) + 1e-12
        distances = squareform(np.maximum(1 - roots.T @ roots, 0), checks=False)
        for left, right in linkage(distances, "ward")[:, :2].astype(int):
            merges.append([nodes[left], nodes[right]])
            nodes.append(nodes[left] | nodes[right])
    return merges


def _prune(splits: dict[Node, Split], scorer: _Scorer, penalty: float, fixed: list[Node]) -> None:
    """Fold inner nodes into their parents, the least useful first, until each that is left gains ``penalty``."""
    parents = {child: node for node, split in splits.items() for child in split.children}

    def without(node: Node) -> tuple[float, Split]:
        split = splits[node]
        parent_split = splits[parents[node]]
        place = parent_split.children.index(node)
        inherited = split.concentration * np.sqrt(parent_split.concentration[place] / split.concentration.sum())
        children = parent_split.children[:place] + parent_split.children[place + 1 :] + split.children
        merged = scorer.fit(children, np.r_[np.delete(parent_split.concentration, place), inherited])
        return split.likelihood + parent_split.likelihood - merged.likelihood, merged

    size = 0
    while size != len(splits):
        size = len(splits)
        loose = [(order, node) for order, node in enumerate(splits) if node in parents and node not in fixed]
        queue = sorted((without(node)[0], order, node) for order, node in loose)
        while queue and queue[0][0] < penalty:
            _, order, node = heapq.heappop(queue)
            gain, merged = without(node)
            if gain >= penalty or (queue and gain > queue[0][0] + penalty / 4):
                heapq.heappush(queue, (gain, order, node))
                continue
            parent = parents[node]
            splits[parent] = merged
            parents.update(dict.fromkeys(splits.pop(node).children, parent))


def _assemble(splits: dict[Node, Split]) -> tuple[Tree, np.ndarray]:
    specs: dict[Node, object] = {}
    for node in sorted(splits, key=len):
        specs[node] = [specs.pop(child, min(child)) for child in sorted(splits[node].children, key=min)]
    tree = Tree(cast(Spec, specs.popitem()[1]))
    values = {child: value for split in splits.values() for child, value in zip(*split[:2], strict=True)}
    return tree, np.array([values[frozenset(tree.leaves(branch))] for branch in range(tree.num_branches)])


def grow(counts: np.ndarray, tree: Tree, concentration: np.ndarray) -> tuple[Tree, np.ndarray] | None:
    """Return a tree and its ξ that explain ``(n, K)`` topic counts better than these by a node's penalty, or None.

    The groups that have names are the user's, and stay whole.
    """
    counts = counts[counts.sum(1) > 0].astype(np.float64)
    if tree.num_topics < 3 or len(counts) < 2:
        return None
    scorer = _Scorer(counts)
    penalty = max(np.log(len(counts)), MIN_GAIN_PER_DOCUMENT * len(counts))

    def penalised_likelihood(splits: dict[Node, Split]) -> float:
        return sum(split.likelihood - penalty for split in splits.values())

    def fitted(families: list[tuple[list[Node], np.ndarray]]) -> dict[Node, Split]:
        return {frozenset().union(*children): scorer.fit(children, start) for children, start in families}

    present = fitted(
        [([frozenset(tree.leaves(c)) for c in below], concentration[below]) for below in tree.children.values()]
    )
    leaves = concentration[: tree.num_topics]
    fixed = [frozenset(tree.leaves(group)) for group in tree.groups if group in tree.names]
    clustered = fitted(
        [(pair, np.array([leaves[sorted(node)].sum() for node in pair])) for pair in _cluster(counts, fixed)]
    )
    candidates = [clustered, dict(present)]
    for splits in candidates:
        _prune(splits, scorer, penalty, fixed)
    best = max(candidates, key=penalised_likelihood)
    likelihood = sum(split.likelihood for split in best.values()) - sum(split.likelihood for split in present.values())
    if penalised_likelihood(best) > penalised_likelihood(present) + penalty and likelihood > 0:
        return _assemble(best)
    return None
