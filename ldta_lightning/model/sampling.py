"""The generative process."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import coo_matrix, csr_matrix
from torch import Tensor

from ldta_lightning.prior.distribution import DirichletTree


class Sample(NamedTuple):
    """A corpus of M documents drawn from a model."""

    counts: csr_matrix
    """The ``(M, V)`` counts of words."""
    proportions: Tensor
    """Each document's θ, as ``(M, K)``."""


def sample(topics: Tensor, prior: DirichletTree, lengths: np.ndarray, seed: int) -> Sample:
    """Draw θ from the prior, then for each of a document's tokens a topic from θ and a word from that topic."""
    random = np.random.default_rng(seed)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        proportions = DirichletTree(prior.tree, prior.concentration.cpu().double()).sample(torch.Size([len(lengths)]))
    topic_counts = random.multinomial(lengths, proportions.numpy())
    rows: list[np.ndarray] = []
    words: list[np.ndarray] = []
    for times, topic in zip(topic_counts.T, topics.cpu().double().numpy(), strict=True):
        rows.append(np.repeat(np.arange(len(lengths)), times))
        words.append(random.choice(len(topic), len(rows[-1]), p=topic / topic.sum()))
    entries = np.ones(int(lengths.sum()), np.int64), (np.concatenate(rows), np.concatenate(words))
    return Sample(
        coo_matrix(entries, (len(lengths), topics.shape[1])).tocsr(), proportions.to(topics.dtype).to(topics.device)
    )
