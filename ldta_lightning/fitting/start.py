"""Where fitting starts: short fits of a sample, by one process alone."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting import pooling, steering
from ldta_lightning.fitting.covariates import Covariates
from ldta_lightning.fitting.plan import SAMPLE, Plan
from ldta_lightning.fitting.quick import fit_quickly, is_short
from ldta_lightning.fitting.run import Run
from ldta_lightning.fitting.schedule import Place, Schedule
from ldta_lightning.inference.kernels.threads import in_turns
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record, Starts, Steering
from ldta_lightning.model.regression import Regression
from ldta_lightning.model.settings import Settings, sparse_concentration
from ldta_lightning.prior.tree import Tree

DEFAULT_STARTS = 8
_POOLED_PASSES, _POOLED_PASSES_OF_SHORT_TEXTS = 4, 6
_LARGEST_POOL = 3200
_LARGEST_POOL_CELLS = 2**28
"""In topics, whose number merging is quadratic in, and in topics × words."""
_LARGEST_SIDE_BY_SIDE = 2**23
"""Topics × words. Larger starts take turns, to spare the memory."""
_MOST_SURPLUS = 100
"""A single start fits twice K topics, or this many more. From K seeds, EM often gives two topics to one theme and one
to two others, and never recovers."""
_FEW_TOPICS = 50
"""Up to here a pooled start fits half as many again. With more topics, or on short texts, a surplus leaves each topic
too few words to learn from, and the other starts mend what one has joined."""

_SINGLE_PASSES = 2
_SINGLE_NONZEROS = 250_000
_DOCUMENTS_A_TOPIC = 8
"""A single start takes enough documents for both of the last two."""

_MOST_CALIBRATING_PASSES = 30

_SEED_DOCUMENTS = 3
_SEED_WEIGHT = 0.05
_SEED_NOISE = 0.15


def no_starts(count: int, num_topics: int, sample: csr_matrix) -> Starts:
    """Zeros in the shape of what ``Starter.pooled`` remembers of its starts."""
    shape = count, _pooled_topics(num_topics, sample), pooling.marked_words(sample.shape[1])
    words = torch.zeros(shape, dtype=torch.int32, device="cpu")
    return Starts(words, words.float())


def count_starts(settings: Settings, num_topics: int, sample: csr_matrix) -> int:
    """By default as many as are cheap to merge. The paper's batch EM has one."""
    if settings.restarts is not None:
        return settings.restarts
    if not _begins_in_rounds(settings) or num_topics == 1 or settings.keywords is not None:
        return 1
    return max(1, min(DEFAULT_STARTS, _pool_size(sample.shape[1]) // _pooled_topics(num_topics, sample)))


def needs_calibrating(settings: Settings, passes: int) -> bool:
    in_rounds = settings.online or settings.warmup_epochs is None or passes < settings.warmup_epochs
    return settings.inference == "vi" and settings.learn_prior and in_rounds


def _begins_in_rounds(settings: Settings) -> bool:
    return settings.online or settings.warmup_epochs != 0


def _with_surplus(num_topics: int) -> int:
    return num_topics + min(num_topics, _MOST_SURPLUS)


def _pooled_topics(num_topics: int, sample: csr_matrix) -> int:
    return num_topics if num_topics > _FEW_TOPICS or is_short(sample) else num_topics + (num_topics + 1) // 2


def _pool_size(num_words: int) -> int:
    return min(_LARGEST_POOL, _LARGEST_POOL_CELLS // num_words)


@dataclass
class Starter:
    """Makes ``(K, V)`` topics, on the CPU, for a model whose parameters are like these."""

    sample: csr_matrix
    like: Parameters
    settings: Settings
    steering: Steering | None = None

    def __post_init__(self) -> None:
        self._random = np.random.default_rng(self.settings.seed)
        self._num_topics = self.like.tree.num_topics

    def single(self) -> np.ndarray:
        if self.steering is None:
            return self._unsteered(self.sample, self._num_topics)
        return steering.start(self.steering, self.sample, self._num_topics, self._unsteered)

    def _unsteered(self, counts: csr_matrix, size: int) -> np.ndarray:
        """Too many topics, fitted for a moment and then merged."""
        more = _with_surplus(size)
        if not (_begins_in_rounds(self.settings) and size > 1 and more <= _LARGEST_POOL):
            return seed_topics(counts, size, self._random)
        enough = max(int(np.searchsorted(counts.indptr, _SINGLE_NONZEROS)), _DOCUMENTS_A_TOPIC * more)
        topics, masses = self._quick_fit(
            counts[_draw(counts, min(enough, SAMPLE), self._random)], more, _SINGLE_PASSES, self._random
        )
        return pooling.merge(topics, masses, size)[0]

    def pooled(self, count: int) -> tuple[np.ndarray, Starts]:
        """The topics of several short fits, merged. What most of them found outweighs the accidents of each."""
        more = _pooled_topics(self._num_topics, self.sample)
        pool: list[tuple[np.ndarray, np.ndarray]] = []
        passes = _POOLED_PASSES_OF_SHORT_TEXTS if is_short(self.sample) else _POOLED_PASSES
        marks, randoms = [], self._random.spawn(count)

        def one_start(number: int) -> tuple[tuple[np.ndarray, np.ndarray], pooling.Marks]:
            documents = self.sample[_draw(self.sample, SAMPLE, randoms[number])]
            fitted = self._quick_fit(documents, more, passes, randoms[number])
            return fitted, pooling.marks(*fitted)

        # On the kernels each start has a thread to itself, which is quicker than sharing out its small rounds.
        side_by_side = self.settings.backend != "torch" and more * self.sample.shape[1] <= _LARGEST_SIDE_BY_SIDE
        for fitted, own_marks in in_turns(one_start, count) if side_by_side else map(one_start, range(count)):
            if len(pool) > 1 and (len(pool) + 1) * more > _pool_size(self.sample.shape[1]):
                pool = [self._merged(pool)]
            pool.append(fitted)
            marks.append(own_marks)
        words, weights = (torch.from_numpy(np.stack(part)) for part in zip(*marks, strict=True))
        return self._merged(pool)[0], Starts(words.int(), weights.float())

    def calibrate(
        self, topics: np.ndarray, regression: Regression | None, covariates: Covariates | None
    ) -> tuple[Parameters, Regression | None]:
        """Go on from some topics by CVB0, to learn the prior, and the tree if that is wanted, for a fit by VI.

        VI cannot learn it in rounds. Its bound is loose at a small ξ and tight at a large one, the more so the
        shorter the documents and the noisier the topics. So ξ climbs, which blurs the topics, and ξ climbs again.
        """
        changes = {"inference": "cvb0", "warmup_epochs": None, "online": False, "tol": Settings().tol}
        parameters = self._blank(self.like.tree)
        parameters.set_prior(self.like.tree, self.like.concentration)
        record = Record(from_seeds=True, steering=self.steering, regression=regression)
        chosen = _draw(self.sample, SAMPLE, self._random)
        counts, documents = self.sample[chosen], len(chosen)
        _set_topics(parameters, topics, counts)
        plan = Plan.of(counts, parameters.count_unit, documents, len(topics))
        plan.overlap = covariates.overlap if covariates else plan.overlap
        run = Run(parameters, Schedule(self.settings.changed(changes), record, Place(documents)), plan)
        batch = Batch.from_scipy(counts)._replace(span=(0, documents))
        while not run.converged and run.schedule.passes < _MOST_CALIBRATING_PASSES:
            run.add(batch, covariates.rows[chosen] if covariates else None)
            run.end_pass()
        return parameters, record.regression

    def _merged(self, pool: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """It empties the pool, to spare the memory."""
        topics, masses = (np.concatenate(part) for part in zip(*pool, strict=True))
        pool.clear()
        return pooling.merge(topics, masses, self._num_topics)

    def _blank(self, tree: Tree) -> Parameters:
        """The kernels are the quickest for so little work, on any device, unless the user has ruled them out."""
        return self.like.blank(tree, None if self.settings.backend == "torch" else torch.device("cpu"))

    def _quick_fit(
        self, counts: csr_matrix, size: int, passes: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """``(size, V)`` topics, and their masses."""
        parameters = self._blank(Tree.dirichlet(size))
        parameters.set_prior(parameters.tree, torch.full((size,), sparse_concentration(size), device="cpu"))
        _set_topics(parameters, seed_topics(counts, size, random), counts)
        fit_quickly(parameters, counts, passes)
        return parameters.topics.numpy(force=True), parameters.masses[:size].numpy(force=True)


def _draw(counts: csr_matrix, size: int, random: np.random.Generator) -> np.ndarray:
    """The numbers of some documents that have words."""
    return random.permutation(np.flatnonzero(np.asarray(counts.sum(1)).ravel()))[:size]


def _set_topics(parameters: Parameters, topics: np.ndarray, counts: csr_matrix) -> None:
    masses = even_masses(counts, parameters.count_unit, counts.shape[0], len(topics))
    parameters.set_topics(torch.from_numpy(topics), masses)


def even_masses(sample: csr_matrix, unit: float, documents: int | None, num_topics: int) -> torch.Tensor:
    """``(K,)``: the corpus's tokens, as far as the sample tells, shared evenly."""
    tokens = float(sample.data.sum(dtype=np.float64)) / unit * (documents or sample.shape[0]) / sample.shape[0]
    return torch.full((num_topics,), tokens / num_topics, dtype=torch.float64, device="cpu")


def seed_topics(sample: csr_matrix, num_topics: int, random: np.random.Generator) -> np.ndarray:
    """``(K, V)``: the corpus's word frequencies, each topic leaning a little towards a few documents of its own."""
    frequencies = np.asarray(sample.sum(0, dtype=np.float64)).ravel()
    frequencies += 0.01 * frequencies.mean()  # For the words that the sample lacks.
    background = (frequencies * (1 - _SEED_WEIGHT) / frequencies.sum()).astype(np.float32)
    topics = random.random((num_topics, len(frequencies)), np.float32)
    topics *= 2 * _SEED_NOISE * background
    topics += (1 - _SEED_NOISE) * background
    filled = random.permutation(np.flatnonzero(np.asarray(sample.sum(1)).ravel()))
    # Where documents are few, topics would come to share them.
    each = min(_SEED_DOCUMENTS, max(1, len(filled) // (4 * num_topics)))
    for documents in np.resize(filled, (each, num_topics)):
        seeds = sample[documents].tocoo()
        lengths = np.bincount(seeds.row, seeds.data)
        topics[seeds.row, seeds.col] += _SEED_WEIGHT / each * seeds.data / lengths[seeds.row]
    topics /= topics.sum(1, keepdims=True)
    return topics
