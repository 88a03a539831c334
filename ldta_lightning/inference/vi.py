"""Mean-field variational inference in tensor operations. Gradients flow through it.

An iteration is

    weights            w_k = exp E[log θ_k | ξ ⊕ n]
    responsibilities   r_vk = φ_vk w_k / z_v
    topic counts       n_k = Σ_v counts_v r_vk
"""

import math
from itertools import count

import torch
from torch import Tensor

from ldta_lightning.inference.records import Method, lowest_log_weight
from ldta_lightning.inference.sites import TINY
from ldta_lightning.inference.tiles import Outcome, Tiles, iterate
from ldta_lightning.prior.special import digamma_difference
from ldta_lightning.prior.sweeps import Sweeps


def infer(topics: Tensor, tiles: Tiles, prior: Tensor, sweeps: Sweeps, method: Method) -> Outcome:
    """``topics`` are ``(T, W, K)`` rows of φ, and ``prior`` is ``(D,)`` or ``(B, 1, D)``."""
    num_topics = topics.shape[-1]
    by_topic = topics.mT
    counts = tiles.counts
    tokens = tiles.total(counts.sum(-1, keepdim=True))
    smallest_weight = math.exp(lowest_log_weight(topics.dtype))

    # E[log θ_k] sums ψ(branch) − ψ(its node's total) down to k. The root's total is on every path, and drops out.
    leaf_prior, paths = sweeps.paths(prior)
    n = (tokens / num_topics).clamp(min=method.min_initial_count).expand(-1, -1, num_topics)
    weights = torch.ones_like(n)
    iterations = count()

    def step(active: Tensor) -> Tensor:
        nonlocal n, weights
        if next(iterations) == 1 and method.sharpness != 1:
            n = tokens * (method.sharpness * n.clamp(min=TINY).log()).softmax(-1)
        logs = (leaf_prior + n).digamma()
        if paths:
            logs = logs + (paths.prior + n @ paths.under).digamma() @ paths.signs
        weights = torch.where(active, logs.softmax(-1).clamp(min=smallest_weight), weights)
        z = torch.bmm(tiles.spread(weights), by_topic)
        previous = n
        n = weights * tiles.total(torch.bmm(counts / z, topics))
        return torch.linalg.vector_norm(n - previous, 1, -1, keepdim=True)

    capped = iterate(step, tokens, method)
    of_tiles = tiles.spread(weights)
    z = torch.bmm(of_tiles, by_topic)

    def with_nodes(branches: Tensor) -> Tensor:
        return torch.cat([branches, sweeps.nodes(branches)], -1)

    def bound() -> Tensor:
        """It is Σ counts·log z − Σ n·log w + log g(ξ ⊕ n) − log g(ξ)."""
        of_words = tiles.total((counts * z.log()).sum(-1, keepdim=True)) - (n * weights.log()).sum(-1, keepdim=True)
        return of_words + sweeps.log_normalizer_difference(prior, n)

    def expected_counts() -> Tensor:
        return (counts / z).mT * of_tiles * topics

    def digammas() -> Tensor:
        return digamma_difference(with_nodes(prior), with_nodes(sweeps.up(n)))

    return Outcome(n, capped, bound, expected_counts, digammas)
