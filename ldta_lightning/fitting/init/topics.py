"""The initial topics. One process makes them, from short fits of a sample."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.fitting import similarity
from ldta_lightning.fitting.init import keywords
from ldta_lightning.fitting.init.merging import merge
from ldta_lightning.fitting.init.short_fit import Length, draw, length_in_ensemble, random_topics, short_fit
from ldta_lightning.inference.estep import uses_kernels
from ldta_lightning.inference.kernels.threads import in_turns
from ldta_lightning.model import tuning
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Ensemble, SeedWords
from ldta_lightning.model.settings import Settings
from ldta_lightning.prior.tree import Tree

# Merging is quadratic in the number of topics, so the pool of topics that wait for it is bounded.
_MAX_POOL = 3200
_MAX_POOL_CELLS = 2**28
_MAX_CELLS_IN_PARALLEL = 2**23
"""Short fits with more topics × words than this run one after another, to save memory."""

Fitted = tuple[np.ndarray, np.ndarray]
"""``(n, V)`` topics and their ``(n,)`` totals."""


def scratch_parameters(like: Parameters, tree: Tree) -> Parameters:
    """Return blank parameters that work where some others do."""
    return like.blank(tree, like.table.device)


@dataclass
class Initialiser:
    """Makes ``(K, V)`` topics on the CPU, for a model whose parameters are like these."""

    sample: csr_matrix
    like: Parameters
    settings: Settings
    random: np.random.Generator

    def __post_init__(self) -> None:
        self._num_topics = self.like.tree.num_topics
        self._pool_size = min(_MAX_POOL, _MAX_POOL_CELLS // self.sample.shape[1])
        self._is_paper_em = self.settings.warmup_epochs == 0 and not self.settings.online

    def ensemble_size(self) -> int:
        """By default there are as many short fits as are cheap to merge."""
        if self.settings.restarts is not None:
            return self.settings.restarts
        if self._is_paper_em or self._num_topics == 1 or self.settings.taxonomy:
            return 1
        return max(1, min(tuning.ENSEMBLE_SIZE, self._pool_size // self._num_topics))

    def blank_ensemble(self, size: int) -> Ensemble:
        """Return zeros in the shape of what ``ensemble`` returns, for the other ranks to receive it in."""
        shape = size, self._num_topics, similarity.num_distinctive_words(self.sample.shape[1])
        words = torch.zeros(shape, dtype=torch.int32, device="cpu")
        return Ensemble(words, words.float())

    def single(self, seed_words: SeedWords | None) -> np.ndarray:
        if seed_words is None:
            return self._single(self.sample, self._num_topics)
        return keywords.initial_topics(seed_words, self.sample, self._num_topics, self._single)

    def _single(self, counts: csr_matrix, size: int) -> np.ndarray:
        """Fit too many topics for a moment, and merge them."""
        more = size + min(size, tuning.SINGLE_INIT_SURPLUS)
        if self._is_paper_em or size == 1 or more > _MAX_POOL:
            return random_topics(counts, size, self.random)
        for_words = int(np.searchsorted(counts.indptr, tuning.SINGLE_INIT_NONZEROS))
        documents = min(max(for_words, tuning.SINGLE_INIT_DOCUMENTS_PER_TOPIC * more), tuning.INIT_SAMPLE)
        return merge(*self._fit(counts, documents, more, Length(tuning.SINGLE_INIT_EPOCHS), self.random), size)[0]

    def ensemble(self, size: int) -> tuple[np.ndarray, Ensemble]:
        """Merge the topics of several short fits. What most of them found outweighs the accidents of each."""
        length = length_in_ensemble(self.sample, self._num_topics)
        randoms = self.random.spawn(size)

        def member(number: int) -> tuple[Fitted, similarity.DistinctiveWords]:
            fitted = self._fit(self.sample, tuning.INIT_SAMPLE, self._num_topics, length, randoms[number])
            return fitted, similarity.distinctive_words(*fitted)

        # On the kernels each fit has a thread to itself, which is quicker than sharing out its small minibatches.
        on_kernels = uses_kernels(self.like.engine, self.like.table.device)
        in_parallel = on_kernels and self._num_topics * self.sample.shape[1] <= _MAX_CELLS_IN_PARALLEL
        pool: list[Fitted] = []
        distinctive = []
        for fitted, own_words in in_turns(member, size) if in_parallel else map(member, range(size)):
            if len(pool) > 1 and (len(pool) + 1) * self._num_topics > self._pool_size:
                pool = [self._merged(pool)]
            pool.append(fitted)
            distinctive.append(own_words)
        words, weights = (torch.from_numpy(np.stack(part)) for part in zip(*distinctive, strict=True))
        return self._merged(pool)[0], Ensemble(words.int(), weights.float())

    def _merged(self, pool: list[Fitted]) -> Fitted:
        """This empties the pool, to save memory."""
        topics, totals = (np.concatenate(part) for part in zip(*pool, strict=True))
        pool.clear()
        return merge(topics, totals, self._num_topics)

    def _fit(
        self, counts: csr_matrix, documents: int, size: int, length: Length, random: np.random.Generator
    ) -> Fitted:
        parameters = scratch_parameters(self.like, Tree.dirichlet(size))
        sample = counts[draw(counts, documents, random)]
        short_fit(parameters, sample, length, random_topics(sample, size, random))
        topics = np.ascontiguousarray(parameters.topics.numpy(force=True))
        return topics, parameters.totals[:size].numpy(force=True)
