"""Where fitting starts, from a sample of the corpus."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.data.batch import Batch
from ldta_lightning.fitting.schedule import Settings
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.prior.tree import Tree

CONCENTRATION = 0.1
"""For each leaf. From near 1, while topics are still alike, a learned ξ can run away."""
TRIAL_PASSES = 12
_SEED_DOCUMENTS, _SEED_WEIGHT = 3, 0.05
_SURPLUS_NONZEROS = 250_000

Trial = Callable[[Batch, Tree, Settings, int], tuple[Parameters, float]]
"""Fits a sample for some passes, and gives the result with its objective."""


def first_topics(sample: Batch, size: int, settings: Settings, trial: Trial) -> Tensor:
    """``(K, V)``. Ahead of a warm-up, too many topics are fitted for a moment and then merged.

    From K seeds, EM often gives two topics to one theme and one to two others, and never recovers.
    """
    counts = sample.to_scipy()
    if not (settings.surplus and (settings.warmup_epochs or settings.online) and 1 < size <= 2000):
        return torch.from_numpy(seed_topics(counts, size, np.random.default_rng(settings.seed)))
    more = size + min(size, 100)
    enough = min(sample.num_documents, max(int(np.searchsorted(counts.indptr, _SURPLUS_NONZEROS)), 8 * more))
    quick = settings._replace(inference="vi", warmup_epochs=2, learn_prior=False, max_inner_iter=10, inner_tol=None)
    fitted, _ = trial(sample.part(0, enough), Tree.dirichlet(more), quick._replace(surplus=False), 2)
    return merge_topics(fitted.topics.cpu(), fitted.masses[:more].cpu(), size)


def best_of_several(sample: Batch, tree: Tree, settings: Settings, trial: Trial) -> Parameters:
    seeds = np.random.SeedSequence(settings.seed).generate_state(settings.restarts).tolist()
    trials = (trial(sample, tree, settings._replace(seed=seed), TRIAL_PASSES) for seed in seeds)
    return max(trials, key=lambda result: result[1])[0]


def seed_topics(sample: csr_matrix, num_topics: int, random: np.random.Generator) -> np.ndarray:
    """``(K, V)``: the corpus's word frequencies, each topic leaning a little towards a few documents of its own."""
    frequencies = np.asarray(sample.sum(0, dtype=np.float64)).ravel()
    frequencies += 0.01 * frequencies.mean()
    topics = random.random((num_topics, len(frequencies)), np.float32)
    topics = (0.85 + 0.3 * topics) * (frequencies * (1 - _SEED_WEIGHT) / frequencies.sum()).astype(np.float32)
    filled = random.permutation(np.flatnonzero(np.asarray(sample.sum(1)).ravel()))
    chosen = np.resize(filled, (min(_SEED_DOCUMENTS, max(1, len(filled) // (4 * num_topics))), num_topics))
    for documents in chosen:
        seeds = sample[documents].tocoo()
        lengths = np.bincount(seeds.row, seeds.data)
        topics[seeds.row, seeds.col] += _SEED_WEIGHT / len(chosen) * seeds.data / lengths[seeds.row]
    return topics / topics.sum(1, keepdims=True, dtype=np.float64)


def merge_topics(topics: Tensor, masses: Tensor, size: int) -> Tensor:
    """Merge ``(more, V)`` topics into ``size``, the pair that costs the least first: Ward's rule on √φ."""
    roots = topics.sqrt()
    products, weights = (roots @ roots.T).double().numpy(), masses.numpy().astype(np.float64)
    members, alive = np.diag(weights), np.ones(len(topics), bool)

    def costs_of(topic: int) -> np.ndarray:
        distances = products[topic, topic] + products.diagonal() - 2 * products[topic]
        costs = np.where(alive, distances * weights * weights[topic] / (weights + weights[topic]), np.inf)
        costs[topic] = np.inf
        return costs

    costs = np.stack([costs_of(topic) for topic in range(len(topics))])
    for _ in range(len(topics) - size):
        kept, gone = sorted(divmod(int(costs.argmin()), len(topics)))
        share = weights[gone] / (weights[kept] + weights[gone])
        products[kept] += share * (products[gone] - products[kept])
        products[:, kept] += share * (products[:, gone] - products[:, kept])
        weights[kept] += weights[gone]
        members[kept] += members[gone]
        alive[gone], costs[gone], costs[:, gone] = False, np.inf, np.inf
        costs[kept] = costs[:, kept] = costs_of(kept)
    return torch.from_numpy(members[alive] / weights[alive, None]).to(topics) @ topics


def default_smoothing(sample: csr_matrix, documents: int | None, num_topics: int) -> float:
    """Each word gets 3 pseudo-counts over all topics, and more the fewer documents a typical word is in.

    Together they never come to over 40% of the real counts.
    """
    if documents is None:
        return 3 / num_topics
    scale = documents / sample.shape[0] / max(1, np.count_nonzero(sample.getnnz(axis=0)))
    entries, tokens = np.count_nonzero(sample.data) * scale, float(sample.data.sum(dtype=np.float64)) * scale
    return float(min(3 + 10 / entries, 0.4 * tokens)) / num_topics
