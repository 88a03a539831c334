"""Expectation-maximisation with two verbs, ``add`` a batch and ``end_pass``, and no need of a Trainer."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data.batch import Batch
from ldta_lightning.fitting import start
from ldta_lightning.fitting.schedule import FITTING, GROW_EVERY, ROUNDS_A_PASS, ROUNDS_A_PERIOD, Progress, Settings
from ldta_lightning.inference import mstep
from ldta_lightning.inference.estep import uses_kernels
from ldta_lightning.inference.records import Blend
from ldta_lightning.inference.statistics import CAPPED, DOCUMENTS, EVIDENCE, TOKENS, Reduce, Statistics
from ldta_lightning.model.parameters import Parameters, check_size
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.grow import grow
from ldta_lightning.prior.sweeps import Sweeps
from ldta_lightning.prior.tree import Tree

SAMPLE = 8192
"""Documents from which the start is made, restarts are tried and the tree is grown."""


class World(NamedTuple):
    """This process among those that fit together."""

    rank: int = 0
    ranks: int = 1
    reduce: Reduce | None = None

    def from_first(self, tensor: Tensor) -> Tensor:
        """Rank 0's tensor on every rank."""
        return self.reduce(tensor * (self.rank == 0)) if self.reduce else tensor


class EM:
    """Fits ``parameters`` in place, and keeps its own state in ``progress``.

    Updates fall at fixed places in a pass, not after fixed numbers of batches. So the model does not depend on the
    batch size or the number of ranks, but for rounding.

    A warm-up pass infers with *running* topics, which each round moves by a large step. At its end the model takes the
    closed-form topics of the whole pass's counts, and the running ones wait for the next pass.
    """

    def __init__(self, parameters: Parameters, progress: Progress, settings: Settings, world: World = World()) -> None:  # noqa: B008
        self.parameters, self.progress, self.settings, self.world = parameters, progress, settings, world

    def begin(self, sample: Batch, documents: int | None) -> None:
        """Start on a corpus, from the present topics if there are any."""
        parameters, progress, settings = self.parameters, self.progress, self.settings
        size = parameters.tree.num_topics
        check_size(size, sample.num_words, parameters.concentration.dtype)
        counts = sample.to_scipy()
        if not counts.data.any():
            raise LDTAError(
                f"no words are left in the first {counts.shape[0]:,} training documents. Is it another vocabulary?"
            )
        progress.earlier_documents += (progress.documents or progress.position) if progress.updates else 0
        progress.documents, progress.tallies = documents, [0.0] * 4
        progress.position = progress.round_start = progress.period_start = 0
        progress.comparable_from = progress.passes
        if settings.topic_smoothing is not None:
            progress.smoothing = settings.topic_smoothing
        elif not (settings.online and progress.updates):
            progress.smoothing = start.default_smoothing(counts, documents, size)
        mass = float(counts.data.sum(dtype=np.float64)) * (documents or counts.shape[0]) / counts.shape[0] / size
        if not parameters.num_words:
            self._start(sample)
        if not parameters.masses.any():
            parameters.masses[:size] = mass
        self.resume({})

    def _start(self, sample: Batch) -> None:
        """Rank 0 makes the start, so that rounding cannot give the ranks different ones."""
        parameters, tree = self.parameters, self.parameters.tree
        topics = parameters.concentration.new_zeros(tree.num_topics, sample.num_words)
        concentration = DirichletTree.symmetric(tree, topics.new_tensor(start.CONCENTRATION)).concentration
        if self.settings.restarts > 1:
            # Steps begin as small as the trials leave them, so that their work is kept.
            self.progress.updates = ROUNDS_A_PASS * start.TRIAL_PASSES
            if self.world.rank == 0:
                best = start.best_of_several(sample, tree, self.settings, self._trial)
                topics, concentration = best.topics, best.concentration
        elif self.world.rank == 0:
            topics = start.first_topics(sample, tree.num_topics, self.settings, self._trial).to(topics)
        parameters.set_topics(self.world.from_first(topics.contiguous()))
        parameters.set_prior(tree, self.world.from_first(concentration))
        self.progress.from_seeds = True

    def _trial(self, sample: Batch, tree: Tree, settings: Settings, passes: int) -> tuple[Parameters, float]:
        """A short fit of a sample by this process alone, and its objective."""
        like = self.parameters.concentration
        trial = EM(Parameters(tree).to(like), Progress(), settings._replace(restarts=1, learn_tree=False, online=False))
        trial.begin(sample := sample.to(like.device), sample.num_documents)
        for _ in range(passes):
            trial.add(sample, 0, sample.num_documents)
            trial.end_pass()
        return trial.parameters, trial.progress.objectives[-1]

    def resume(self, saved: dict[str, Any]) -> None:
        """Go on from ``progress``, with what ``save`` gave."""
        parameters = self.parameters
        self.statistics = Statistics(parameters.word_topics, self._num_rises)
        self._open_period()
        self._pass_counts: Tensor | None = None
        self._running: tuple[Tensor, Tensor] | None = None
        self._spare: tuple[Tensor, Tensor] | None = None
        if "statistics" in saved and self.world.rank == 0:
            self.statistics.unpack(saved["statistics"].to(parameters.word_topics))
        if "pass_counts" in saved:
            self._pass_counts = saved["pass_counts"].to(parameters.word_topics, copy=True)
        if "running" in saved:
            topics, masses = (tensor.to(parameters.word_topics, copy=True) for tensor in saved["running"])
            self._running = topics, masses

    def save(self) -> dict[str, Any]:
        """What a fit needs to go on, beside the parameters and ``progress``. Every rank must call this."""
        saved: dict[str, Any] = {"running": self._running}
        if self.progress.position:
            saved |= {"statistics": self.statistics.packed(self.world.reduce), "pass_counts": self._pass_counts}
        return {name: value for name, value in saved.items() if value is not None}

    def add(self, batch: Batch, first: int, last: int) -> None:
        """Count this rank's share of the pass's documents ``first`` to ``last``, but for any counted before."""
        progress, (rank, ranks, _) = self.progress, self.world
        if self._running is not None:
            self._spare, self._running = self.parameters.exchange_topics(*self._running), None
        while progress.position < last:
            boundary = progress.round_start + progress.round_size(self.settings, self.parameters.tree.num_topics)
            if progress.position >= boundary:
                self._update(ends_pass=False)
                continue
            stop = int(min(last, boundary))
            begin, end = (-((first + rank - edge) // ranks) for edge in (progress.position, stop))
            if end > begin:
                part = batch if end - begin == batch.num_documents else batch.part(begin, end)
                self._count(part, first + rank + ranks * begin)
            progress.position = stop

    def _count(self, batch: Batch, position: int) -> None:
        statistics = self.statistics
        inferred = self.parameters.e_step(self.settings.backend)(batch, self.settings.method(FITTING), statistics)
        evidence, counts = inferred.log_evidence.numpy(force=True), batch.counts.numpy(force=True)
        sums = [np.count_nonzero(evidence), counts.sum(dtype=float), evidence.sum(dtype=float), inferred.capped]
        statistics.tallies += np.array(sums)
        if len(statistics.sample):
            places = position - self.progress.period_start + self.world.ranks * np.arange(batch.num_documents)
            chosen = np.flatnonzero((places % self._stride == 0) & (places < self._stride * len(statistics.sample)))
            statistics.sample[places[chosen] // self._stride] = inferred.counts[chosen]

    def end_pass(self) -> None:
        """Make the pass's last update and note its objective. Does nothing if the pass has already been ended."""
        progress, parameters = self.progress, self.parameters
        if not progress.position:
            return
        penalty = self._mstep.log_topic_prior(parameters.word_topics, parameters.tree.num_topics, progress.smoothing)
        self._update(ends_pass=True)
        if self._pass_counts is not None:
            self._average_pass(self._pass_counts)
        progress.objectives.append((progress.tallies[EVIDENCE] + penalty) / max(progress.tallies[TOKENS], 1e-30))
        progress.capped, progress.tallies = round(progress.tallies[CAPPED]), [0.0] * 4
        progress.passes += 1
        progress.position = progress.round_start = progress.period_start = 0
        if progress.is_flat(self.settings) and not self.converged:
            progress.next_growth = progress.periods + 1
        self._open_period()

    @property
    def converged(self) -> bool:
        """The objective is flat, and a learned tree has lately been tried and left as it was."""
        progress = self.progress
        tree_stands = progress.tree_settled and progress.periods - progress.last_growth < GROW_EVERY
        return progress.is_flat(self.settings) and (tree_stands or not self.settings.learn_tree)

    def _update(self, ends_pass: bool) -> None:
        parameters, progress, settings, statistics = self.parameters, self.progress, self.settings, self.statistics
        tree = parameters.tree
        if self.world.reduce:
            statistics.unpack(statistics.packed(self.world.reduce))
        if ends_pass and (progress.documents is None or not progress.round_start):
            progress.documents = progress.position
        blend = Blend(*progress.step_and_scale(settings, tree.num_topics), progress.smoothing)
        if self._pass_counts is None and blend.step < 1 and not settings.online:
            self._pass_counts = torch.zeros_like(parameters.word_topics)
        if documents := statistics.tallies[DOCUMENTS]:
            self._update_topics(statistics.expected_counts(), blend, self._pass_counts)
            if settings.learn_prior and not progress.holds_prior:
                parameters.set_prior(tree, self._new_concentration(statistics.rises / documents, blend.step))
        progress.tallies = (progress.tallies + statistics.tallies).tolist()
        progress.documents = progress.position if ends_pass else progress.documents
        progress.updates += 1
        progress.round_start = progress.position
        if ends_pass or progress.position - progress.period_start >= self._period:
            self._end_period()
        elif self.world.rank:
            statistics.sample.zero_()
        statistics.restart(self._num_rises)

    def _update_topics(self, parts: Tensor, blend: Blend, total: Tensor | None = None) -> None:
        parameters = self.parameters
        self._mstep.update_topics(
            parameters.word_topics, parameters.masses, parts, parameters.tree.num_topics, blend, total
        )

    def _average_pass(self, counts: Tensor) -> None:
        parameters = self.parameters
        if self.progress.passes + 1 < self.settings.warmup_epochs:
            spare = self._spare or (torch.zeros_like(counts), torch.zeros_like(parameters.masses))
            self._running = parameters.exchange_topics(*spare)
        else:
            self._pass_counts = self._spare = None
        self._update_topics(counts[None], Blend(1.0, 1.0, self.progress.smoothing))

    def _new_concentration(self, rises: np.ndarray, step: float) -> Tensor:
        concentration, parents = self.parameters.concentration.cpu().double(), self.parameters.parents.cpu()
        if self.progress.in_rounds(self.settings):
            return torch.from_numpy(mstep.nudge_prior(parents.numpy(), concentration.numpy(), rises, step))
        return mstep.match_prior(Sweeps(parents, self.parameters.members.cpu().double()), concentration, rises)

    def _end_period(self) -> None:
        progress = self.progress
        progress.periods += 1
        if len(self.statistics.sample):
            progress.tree_settled = not self._regrow()
            progress.last_growth = progress.periods
            progress.next_growth = progress.periods + max(GROW_EVERY, progress.periods // 4)
        progress.period_start = progress.position
        self._open_period()

    def _open_period(self) -> None:
        """Sample the documents of a period that will end in regrowing the tree."""
        progress = self.progress
        span = min(self._period, progress.documents or math.inf)
        self._stride = 1 if span == math.inf else math.ceil(span / SAMPLE)
        growing = self.settings.learn_tree and progress.periods + 1 >= progress.next_growth
        rows = math.ceil(min(span / self._stride, SAMPLE)) if growing else 0
        self.statistics.sample = self.parameters.word_topics.new_zeros(rows, self.parameters.tree.num_topics)

    def _regrow(self) -> bool:
        """Rank 0 decides, so that rounding cannot give the ranks different trees."""
        parameters = self.parameters
        message = np.zeros((2, 2 * parameters.tree.num_topics))
        if self.world.rank == 0:
            counts = self.statistics.sample.cpu().double().numpy()
            if self.settings.inference != "vi":
                # These methods spread a little of every word over all topics. Whole counts are as sparse as the truth.
                noise = scramble(np.arange(counts.size), self.settings.seed).reshape(counts.shape) / 2.0**64
                counts = np.floor(counts + noise)
            if grown := grow(counts, parameters.tree, parameters.concentration.cpu().double().numpy()):
                message[:, : len(grown[1])] = grown[0].parents, grown[1]
        parents, concentration = self.world.from_first(torch.from_numpy(message).to(parameters.concentration))
        if size := int(parents.count_nonzero()):
            parameters.set_prior(Tree.from_parents(parents[:size].long().tolist(), {}), concentration[:size])
            self.progress.comparable_from = max(self.progress.comparable_from, self.progress.passes + 1)
        return size > 0

    @property
    def _period(self) -> float:
        rounds = ROUNDS_A_PERIOD if self.settings.online else math.inf
        return rounds * self.progress.round_size(self.settings, self.parameters.tree.num_topics)

    @property
    def _num_rises(self) -> int:
        return 2 * self.parameters.tree.num_branches + 1 - self.parameters.tree.num_topics

    @property
    def _mstep(self) -> Any:
        if uses_kernels(self.settings.backend, self.parameters.word_topics.device):
            from ldta_lightning.inference.kernels import mstep as fused

            return fused
        return mstep
