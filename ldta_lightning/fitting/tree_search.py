"""When a learned tree is regrown, and from which documents.

A *period* is a pass, or online at most ``ROUNDS_A_PERIOD`` rounds. Some periods keep the topic counts of a sample of
their documents, and end in ``prior.grow``.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.common.hashing import scramble
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.fitting.plan import SAMPLE
from ldta_lightning.fitting.schedule import Schedule
from ldta_lightning.fitting.world import World
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.prior.editing import with_names_of
from ldta_lightning.prior.grow import grow

ROUNDS_A_PERIOD = 16
GROW_EVERY = 4
"""Periods between attempts at first. Later the gap is a quarter of those so far."""
_PACED_GAP = 2
_PACED_PASSES = 6
"""The default schedule has few passes. It tries after every second one, and after so many may end on a new tree."""


@dataclass
class Attempts:
    """In periods, but for ``period_start``, which is a position in the pass."""

    periods: int = 0
    period_start: int = 0
    next_growth: int = GROW_EVERY
    last_growth: int = 0
    settled: bool = False
    """Whether the last attempt left the tree as it was."""

    @classmethod
    def after(cls, schedule: Schedule) -> "Attempts":
        """For a model that has made some passes, so that fits of one pass each come to grow a tree too."""
        passes, gap = schedule.passes, _PACED_GAP if schedule.settings.is_paced else GROW_EVERY
        return cls(periods=passes, next_growth=(passes // gap + 1) * gap)


class TreeSearch:
    """Attributes:
    sample: ``(n, K)`` topic counts, on the CPU. Each document has a row to itself, so it adds up over the ranks.
    """

    def __init__(self, parameters: Parameters, schedule: Schedule, world: World, attempts: Attempts) -> None:
        self._parameters = parameters
        self._schedule = schedule
        self._world = world
        self.attempts = attempts
        self._stride = 1
        self.sample = torch.zeros(0, device="cpu")

    @property
    def _period(self) -> float:
        """In documents."""
        return ROUNDS_A_PERIOD * self._schedule.round_size if self._schedule.settings.online else math.inf

    @property
    def is_period_over(self) -> bool:
        return self._schedule.place.position - self.attempts.period_start >= self._period

    @property
    def has_settled(self) -> bool:
        """Whether the tree has lately been tried and left as it was."""
        attempts, schedule = self.attempts, self._schedule
        if schedule.settings.is_paced:
            return attempts.settled or attempts.last_growth - schedule.place.first_pass >= _PACED_PASSES
        return attempts.settled and attempts.periods - attempts.last_growth < GROW_EVERY

    def try_soon(self) -> None:
        self.attempts.next_growth = self.attempts.periods + 1

    def open_period(self, may_grow: bool) -> None:
        """Make room for evenly spaced documents, if this period is to end in an attempt."""
        span = min(self._period, self._schedule.place.documents or math.inf)
        self._stride = 1 if span == math.inf else math.ceil(span / SAMPLE)
        is_due = may_grow and self.attempts.periods + 1 >= self.attempts.next_growth
        rows = math.ceil(min(span / self._stride, SAMPLE)) if is_due else 0
        dtype = self._parameters.concentration.dtype
        self.sample = torch.zeros(rows, self._parameters.tree.num_topics, dtype=dtype, device="cpu")

    def note(self, topic_counts: Tensor, position: int) -> None:
        """Keep those that belong to the sample, of this rank's documents from a position in the pass on."""
        if not len(self.sample):
            return
        places = position - self.attempts.period_start + self._world.size * np.arange(len(topic_counts))
        rows, remainders = np.divmod(places, self._stride)
        chosen = np.flatnonzero((remainders == 0) & (rows < len(self.sample)))
        self.sample.numpy()[rows[chosen]] = topic_counts.numpy(force=True)[chosen]

    def end_period(self, next_start: int) -> bool:
        """Regrow the tree, if an attempt is due. Gives whether it has changed."""
        attempts = self.attempts
        attempts.periods += 1
        attempts.period_start = next_start
        if not len(self.sample):
            return False
        attempts.settled = not self._regrow()
        attempts.last_growth = attempts.periods
        gap = max(GROW_EVERY, attempts.periods // 4)
        if self._schedule.settings.is_paced:
            passes = attempts.periods - self._schedule.place.first_pass
            gap = _PACED_GAP if passes < _PACED_PASSES and not attempts.settled else 2 * passes
        attempts.next_growth = attempts.periods + gap
        return not attempts.settled

    def _regrow(self) -> bool:
        parameters, settings = self._parameters, self._schedule.settings
        counts = self._world.total(self.sample).double().numpy()
        before = parameters.tree
        if self._world.is_first:
            if settings.inference != "vi":
                # These methods spread a little of every word over all topics. Whole counts are as sparse as the truth.
                noise = scramble(np.arange(counts.size), settings.seed).reshape(counts.shape) / 2.0**64
                counts = np.floor(counts + noise)
            with one_blas_thread():
                grown = grow(counts, before, parameters.concentration.cpu().double().numpy())
            if grown:
                tree, concentration = grown
                parameters.set_prior(with_names_of(tree, before), torch.from_numpy(concentration))
        self._world.share_prior(parameters)
        return parameters.tree != before
