"""A model's baseline: the mean shares of its own documents, with which later files are compared.

It is a ``(2, K)`` tensor of the means and their variances.
"""

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor


def baseline_of(proportions: np.ndarray, units: np.ndarray) -> Tensor:
    """``units`` numbers the independent unit of each of the ``(M, K)`` proportions, from 0."""
    size = len(proportions)
    means = proportions.mean(0, dtype=np.float64)
    by_unit = csr_matrix((np.ones(size), (units, np.arange(size))))
    sums = by_unit @ (proportions - means.astype(proportions.dtype))
    variances = np.square(sums).sum(0) / size**2 * len(sums) / max(1, len(sums) - 1)
    return torch.from_numpy(np.stack([means, variances]))


def merged_baseline(baseline: Tensor, clusters: np.ndarray, num_topics: int) -> Tensor:
    """``clusters`` gives each topic's new number. Shares mostly vary against each other, so summing is cautious."""
    merged = torch.zeros(2, num_topics, dtype=baseline.dtype, device=baseline.device)
    return merged.index_add(1, torch.from_numpy(clusters).to(baseline.device), baseline)


def divided_baseline(baseline: Tensor, origins: np.ndarray, shares: np.ndarray) -> Tensor:
    """Each new topic has a share of an old one. The variance of a small mean is about in proportion to it."""
    return baseline.cpu()[:, origins] * torch.from_numpy(shares)
