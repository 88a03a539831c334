"""Markov chains over the topics of a corpus's tokens, under fixed φ. They always run on the CPU kernels."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.inference.kernels import gibbs
from ldta_lightning.inference.kernels.arguments import KernelModel
from ldta_lightning.inference.kernels.slots import in_slots, layout
from ldta_lightning.inference.kernels.threads import in_turns
from ldta_lightning.inference.records import LANES
from ldta_lightning.prior.regression import branches_of
from ldta_lightning.prior.tree import Tree

CHAINS = LANES
_BLOCK = 2**16
"""One call of the kernel takes this many documents × slots."""


class Expected(NamedTuple):
    """Posterior means for M documents. ``...`` is a dimension of chains, if they are kept apart."""

    masses: np.ndarray  # (M, ..., D): Θ_s·n_t / (ξ_*|s + n_s), what a branch's counts add to its mean mass
    tables: np.ndarray  # (M, ..., D): ξ_t·(ψ(ξ_t + n_t) − ψ(ξ_t)), about one for each branch that a document uses
    node_tables: np.ndarray  # (M, ..., S): the same for the inner nodes' totals


def whole_tokens(counts: csr_matrix, most: int, random: np.random.Generator) -> csr_matrix:
    """Return whole counts with the same expected frequencies, and about ``most`` tokens a document at the most."""
    lengths = np.asarray(counts.sum(1, dtype=np.float64)).ravel()
    kept = np.repeat(np.minimum(1, most / np.maximum(lengths, 1)), np.diff(counts.indptr))
    whole = np.floor(counts.data + random.random(counts.nnz)).astype(np.int64)
    whole[kept < 1] = random.binomial(whole[kept < 1], kept[kept < 1])
    return csr_matrix((whole, counts.indices, counts.indptr), counts.shape)


class Chains:
    """Eight independent chains for each document.

    Args:
        table: ``(V, padded K)`` float32 topics.
        counts: whole numbers.
        priors: ``(M,)``: which row of the concentrations each document has.
        start: ``(M, K)`` proportions, from which the first states are drawn.
    """

    def __init__(
        self,
        table: np.ndarray,
        tree: Tree,
        counts: csr_matrix,
        priors: np.ndarray,
        start: np.ndarray,
        random: np.random.Generator,
    ) -> None:
        self._table = table
        self._tree = tree
        self._random = random
        self._layout = layout(tree)
        words = np.repeat(counts.indices, counts.data).astype(np.int32)
        offsets = np.r_[0, counts.data.cumsum()][counts.indptr]
        self._tokens = gibbs.Tokens(offsets, words, np.zeros((len(words), CHAINS), np.int16), priors.astype(np.int64))
        self._start = np.ascontiguousarray(start, np.float32)

    def visit(self, concentration: np.ndarray, sweeps: int) -> Expected:
        """Sweep each document, and give the means over the chains' last states."""
        return self._visit(concentration, sweeps, counted=1)[0]

    def last_visit(self, concentration: np.ndarray, sweeps: int, strata: np.ndarray) -> tuple[Expected, np.ndarray]:
        """Return the means over all these sweeps, and the missing information about the tokens' topics.

        That is ``(strata, D, D)``: summed over each stratum's documents, the posterior covariance of ``masses`` and
        ``tables``, each less what the prior's shares make of its siblings' sum. Strata must be in runs.
        """
        return self._visit(concentration, sweeps, sweeps, strata)

    def _visit(
        self, concentration: np.ndarray, sweeps: int, counted: int, strata: np.ndarray | None = None
    ) -> tuple[Expected, np.ndarray]:
        tokens = self._tokens
        width = self._layout.width
        size = len(self._tokens.priors)
        slots = in_slots(concentration, self._layout, np.dtype(np.float32))
        model = KernelModel(self._table, slots, self._layout.table, self._layout.sizes)
        seeds = self._random.integers(2**32, size=(size, CHAINS), dtype=np.uint32).view(np.float32)
        means = np.zeros((size, 2, width), np.float32)
        no_chains = np.zeros((0, 2, width, CHAINS), np.float32)
        visit = gibbs.Visit(sweeps, counted, seeds, self._start, means, no_chains)
        scratch_size = gibbs.scratch_size(width)
        num_strata = 0
        stratum_starts = np.zeros(0, int)
        if strata is not None:
            num_strata = strata[-1] + 1
            stratum_starts = np.flatnonzero(np.diff(strata)) + 1
        block_size = max(1, min(_BLOCK // width, size // 4))
        edges = np.unique(np.r_[0:size:block_size, stratum_starts, size]).astype(int)
        missing = np.zeros((num_strata, self._tree.num_branches, self._tree.num_branches))

        def work(block: int) -> np.ndarray | None:
            first = int(edges[block])
            last = int(edges[block + 1])
            if strata is None:
                chains = no_chains
            else:
                chains = np.empty((last - first, 2, width, CHAINS), np.float32)
            gibbs.sample(tokens, model, visit._replace(chains=chains), np.empty(scratch_size, np.float32), first, last)
            if strata is None:
                return None
            return self._covariance(chains, concentration[tokens.priors[first:last]])

        for first, covariance in zip(edges, in_turns(work, len(edges) - 1), strict=False):
            if strata is not None:
                missing[strata[first]] += covariance
        self._start = self._start[:0]
        return self._expected(means), missing

    def _expected(self, sums: np.ndarray) -> Expected:
        """Convert the kernel's ``(M, ..., 2, slots)`` results."""
        branches, nodes = np.split(self._layout.slots, [self._tree.num_branches])
        masses = sums[..., 0, :]
        tables = sums[..., 1, :]
        return Expected(masses.take(branches, -1), tables.take(branches, -1), tables.take(nodes, -1))

    def _covariance(self, chains: np.ndarray, concentration: np.ndarray) -> np.ndarray:
        branches = branches_of(self._tree)
        shares = branches.shares(concentration).astype(np.float32)[:, None]
        by_chain = self._expected(np.ascontiguousarray(chains.transpose(0, 3, 1, 2)))
        masses, tables = (values - shares * branches.spread(branches.nodes(values)) for values in by_chain[:2])
        masses -= masses.mean(1, keepdims=True)
        size = masses.shape[-1]
        return np.asarray(masses.reshape(-1, size).T @ tables.reshape(-1, size) / (CHAINS - 1))
