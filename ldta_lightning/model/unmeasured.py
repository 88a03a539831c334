"""Inference for cells in which only some of the model's genes were measured.

Let m_k be the mass of topic k on the measured genes. A token that is known to be one of those has topic k with
probability θ'_k ∝ θ_k·m_k, and is then gene v with probability φ_kv / m_k. That is the same model again, so θ' is
inferred as usual, and θ_k ∝ θ'_k / m_k.
"""

import numpy as np
from scipy.sparse import coo_matrix, csr_matrix
from torch import Tensor, nn

from ldta_lightning.prior.distribution import DirichletTree

_LEAST_MASS = 1e-3
"""m_k is at least this share of the largest. Dividing by less would make much of a topic that the cells hardly show."""


class Restriction:
    """A model restricted to the measured genes.

    Args:
        table: ``(V, K)`` topics, which may be padded.
        measured: ``(V,)`` booleans.

    Attributes:
        table: the topics, given that a token is measured.
        prior: that of θ'.
    """

    def __init__(self, table: Tensor, prior: DirichletTree, measured: Tensor) -> None:
        size = prior.tree.num_topics
        masses = measured.to(table) @ table[:, :size]
        self._masses = masses.clamp(min=_LEAST_MASS * float(masses.detach().max()))
        self.table = table / nn.functional.pad(self._masses, (0, table.shape[1] - size), value=1)
        self.prior = _reweighted(prior, self._masses)

    def lifted(self, posterior: DirichletTree) -> DirichletTree:
        """Return the posterior of θ, from that of θ'."""
        return _reweighted(posterior, 1 / self._masses)


def _reweighted(distribution: DirichletTree, factors: Tensor) -> DirichletTree:
    """Multiply the mean by ``(K,)`` factors, and keep the total concentration at each node."""
    sweeps = distribution.sweeps
    concentration = distribution.concentration
    masses = sweeps.up(sweeps.mean(concentration) * factors)
    return distribution.with_concentration(sweeps.siblings(concentration) * masses / sweeps.siblings(masses))


def imputed(
    counts: csr_matrix, proportions: np.ndarray, topics: np.ndarray, measured: np.ndarray, random: np.random.Generator
) -> csr_matrix:
    """Return counts over all the genes, for what cannot condition: the sampler of effects, and a further fit.

    The unmeasured genes are drawn from each cell's ``(M, K)`` proportions of the ``(K, V)`` topics. The measured ones
    are scaled down to make room, so that a cell carries no more tokens than were counted.
    """
    others = np.flatnonzero(~measured)
    lengths = counts @ np.ones(counts.shape[1])
    masses = topics[:, others].sum(1, dtype=np.float64)
    drawn = random.poisson(lengths[:, None] * proportions * masses)
    rows = np.concatenate([np.arange(len(drawn)).repeat(times) for times in drawn.T])
    chances = topics[:, others].astype(np.float64) / masses[:, None]
    words = np.concatenate([random.choice(others, times.sum(), p=p) for times, p in zip(drawn.T, chances, strict=True)])
    scaled = counts.multiply((1 - proportions @ masses).clip(0)[:, None])
    return csr_matrix(scaled + coo_matrix((np.ones(len(rows)), (rows, words)), counts.shape), dtype=counts.dtype)
