"""Mean-field variational inference in tensor operations. Gradients flow through it.

An iteration is

    weights            w_k = exp E[log θ_k | ξ ⊕ n]
    responsibilities   r_vk = φ_vk w_k / z_v
    topic counts       n_k = Σ_v counts_v r_vk
"""

import math

import torch
from torch import Tensor

from ldta_lightning.inference.padding import Outcome, iterate
from ldta_lightning.inference.records import Method, lowest_log_weight
from ldta_lightning.prior.special import digamma_difference, lgamma_difference
from ldta_lightning.prior.sweeps import Sweeps


def infer(topics: Tensor, counts: Tensor, prior: Tensor, sweeps: Sweeps, method: Method) -> Outcome:
    """``topics`` are ``(B, L, K)`` rows of φ, ``counts`` are ``(B, L)``, and ``prior`` is ``(D,)`` or ``(B, 1, D)``."""
    num_topics = topics.shape[-1]
    by_topic = topics.mT
    counts = counts[:, None, :]
    tokens = counts.sum(-1, keepdim=True)
    totals = sweeps.nodes(prior)
    smallest_weight = math.exp(lowest_log_weight(topics.dtype))

    # E[log θ_k] sums ψ(branch) − ψ(its node's total) down to k. The root's total is on every path, and drops out.
    leaf_prior = prior[..., :num_topics]
    inner_prior = torch.cat([prior[..., num_topics:], totals[..., :-1]], -1)
    signs = torch.cat([sweeps.members, -sweeps.members])
    under = signs.abs().T

    n = (tokens / num_topics).clamp(min=method.min_initial_count).expand(-1, -1, num_topics)
    weights = torch.ones_like(n)

    def step(active: Tensor) -> Tensor:
        nonlocal n, weights
        logs = (leaf_prior + n).digamma()
        if len(signs):
            logs = logs + (inner_prior + n @ under).digamma() @ signs
        weights = torch.where(active, logs.softmax(-1).clamp(min=smallest_weight), weights)
        z = torch.bmm(weights, by_topic)
        previous = n
        n = weights * torch.bmm(counts / z, topics)
        return torch.linalg.vector_norm(n - previous, 1, -1, keepdim=True)

    capped = iterate(step, tokens, method)
    z = torch.bmm(weights, by_topic)
    branches = sweeps.up(n)
    nodes = sweeps.nodes(branches)

    # The bound is Σ counts·log z − Σ n·log w + log g(ξ ⊕ n) − log g(ξ).
    terms = [
        counts * z.log(),
        -n * weights.log(),
        lgamma_difference(prior, branches),
        -lgamma_difference(totals, nodes),
    ]
    bound = torch.cat(terms, -1).sum(-1, keepdim=True)

    def statistics() -> tuple[Tensor, Tensor]:
        expected = (counts / z).mT * weights * topics
        digammas = digamma_difference(torch.cat([prior, totals], -1), torch.cat([branches, nodes], -1))
        return expected, digammas

    return Outcome(n, bound, capped, statistics)
