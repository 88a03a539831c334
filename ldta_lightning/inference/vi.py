"""Mean-field variational inference in tensor operations. Gradients flow through it.

w_k = exp E[log θ_k | ξ + n]        r_vk = φ_vk w_k / z_v        n_k = Σ_v counts_v r_vk
"""

import torch
from torch import Tensor

from ldta_lightning.inference.padding import Outcome, iterate
from ldta_lightning.inference.records import Method, lowest_log_weight
from ldta_lightning.prior.special import digamma_difference, lgamma_difference
from ldta_lightning.prior.sweeps import Sweeps


def infer(topics: Tensor, counts: Tensor, prior: Tensor, sweeps: Sweeps, method: Method) -> Outcome:
    """``topics``: ``(B, L, K)`` rows of φ; ``counts``: ``(B, L)``; ``prior``: ``(D,)``."""
    size, counts, by_topic = topics.shape[-1], counts[:, None, :], topics.mT
    tokens, totals, lowest = counts.sum(-1, keepdim=True), sweeps.nodes(prior), lowest_log_weight(topics.dtype)
    n = (tokens / size).expand(-1, -1, size)
    weights = torch.ones_like(n)
    # The root's total is the same on every path, so it drops out of the weights.
    slots = torch.cat([prior, totals[:-1]])
    paths = torch.cat([sweeps.members, -sweeps.members])
    under = paths.abs().T
    smallest = torch.e**lowest

    def step(active: Tensor) -> Tensor:
        nonlocal n, weights
        if len(paths):
            logs = (slots[:size] + n).digamma() + (slots[size:] + n @ under).digamma() @ paths
        else:
            logs = (prior + n).digamma()
        weights = torch.where(active, logs.softmax(-1).clamp(min=smallest), weights)
        previous, n = n, weights * torch.bmm(counts / torch.bmm(weights, by_topic), topics)
        return torch.linalg.vector_norm(n - previous, 1, -1, keepdim=True)

    capped = iterate(step, tokens, method)
    z, branches = torch.bmm(weights, by_topic), sweeps.up(n)
    nodes = sweeps.nodes(branches)
    terms = [
        counts * z.log(),
        -n * weights.log(),
        lgamma_difference(prior, branches),
        -lgamma_difference(totals, nodes),
    ]

    def statistics() -> tuple[Tensor, Tensor]:
        rises = digamma_difference(torch.cat([prior, totals]), torch.cat([branches, nodes], -1))
        return (counts / z).mT * weights * topics, rises

    return Outcome(n, torch.cat(terms, -1).sum(-1, keepdim=True), capped, statistics)
