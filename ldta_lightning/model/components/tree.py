"""A learned tree: when it is regrown, and from which documents."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from ldta_lightning.common.hashing import scramble
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.inference.records import Inferred
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import Component, Edit, EStepInputs, FitContext, Period, PeriodEnd
from ldta_lightning.model.components.prior import share_prior
from ldta_lightning.model.io.plain import Stored, from_plain, to_plain
from ldta_lightning.prior.editing import with_names_of
from ldta_lightning.prior.grow import grow

_PERIODS_BETWEEN_ATTEMPTS = 4
"""Under the warm-up and online schedules, attempts are this many periods apart, or a quarter of those so far."""


@dataclass
class Attempts:
    """When the tree is regrown, counted in periods.

    Attributes:
        period_start: The position in the epoch at which this period began.
        settled: Whether the last attempt left the tree as it was.
    """

    periods: int = 0
    period_start: int = 0
    next_growth: int = _PERIODS_BETWEEN_ATTEMPTS
    last_growth: int = 0
    settled: bool = False


class LearnedTree(Component):
    """In some periods it keeps the topic counts of evenly spaced documents, and then calls ``prior.grow`` on them.

    Each of those documents has a row of the sample to itself, so the sample adds up over batches and ranks.
    """

    def begin(self, fit: FitContext) -> None:
        self._group = fit.group
        self._first_epoch = fit.first_epoch
        # The model's earlier epochs count, so that a series of one-epoch fits also grows a tree.
        epochs = len(self.record.objectives)
        if self.settings.is_adaptive:
            gap = tuning.TREE_GAP
        else:
            gap = _PERIODS_BETWEEN_ATTEMPTS
        self._attempts = Attempts(periods=epochs, next_growth=(epochs // gap + 1) * gap)

    def begin_period(self, period: Period) -> None:
        attempts = self._attempts
        previous = self.record.previous
        tree = self.parameters.tree
        # A few new documents must not replace the groups that many earlier ones gave.
        is_outweighed = previous is not None and (period.corpus_size or math.inf) < previous.documents
        self._period = period
        self._may_grow = period.learns_prior and not (is_outweighed and tree.groups)
        if period.follows_plateau and not self.has_converged:
            attempts.next_growth = attempts.periods + 1
        if period.length == math.inf:
            self._stride = 1
        else:
            self._stride = math.ceil(period.length / tuning.TREE_SAMPLE)
        is_due = self._may_grow and attempts.periods + 1 >= attempts.next_growth
        if is_due:
            rows = math.ceil(min(period.length / self._stride, tuning.TREE_SAMPLE))
        else:
            rows = 0
        self._sample = torch.zeros(rows, tree.num_topics, dtype=self.parameters.concentration.dtype, device="cpu")

    @property
    def has_converged(self) -> bool:
        """The tree has converged if a recent attempt left it as it was, or if the attempts have run out."""
        attempts = self._attempts
        if not self._may_grow:
            return True
        if self.settings.is_adaptive:
            return attempts.settled or attempts.last_growth - self._first_epoch >= tuning.TREE_EPOCHS
        return attempts.settled and attempts.periods - attempts.last_growth < _PERIODS_BETWEEN_ATTEMPTS

    def prepare(self, inputs: EStepInputs) -> None:
        if len(self._sample):
            inputs.method = inputs.method._replace(wants_counts=True)

    def accumulate(self, inputs: EStepInputs, inferred: Inferred) -> None:
        if not len(self._sample):
            return
        places = inputs.position - self._attempts.period_start + self._group.size * np.arange(len(inferred.counts))
        rows, remainders = np.divmod(places, self._stride)
        chosen = np.flatnonzero((remainders == 0) & (rows < len(self._sample)))
        self._sample.numpy()[rows[chosen]] = inferred.counts.numpy(force=True)[chosen]

    def end_period(self, end: PeriodEnd) -> Edit | None:
        attempts = self._attempts
        old = self.parameters.prior
        attempts.periods += 1
        attempts.period_start = end.next_position
        if not len(self._sample):
            return None
        self._regrow()
        attempts.settled = self.parameters.tree == old.tree
        attempts.last_growth = attempts.periods
        gap = max(_PERIODS_BETWEEN_ATTEMPTS, attempts.periods // 4)
        if self.settings.is_adaptive:
            epochs = attempts.periods - self._first_epoch
            if epochs < tuning.TREE_EPOCHS and not attempts.settled:
                gap = tuning.TREE_GAP
            else:
                gap = 2 * epochs
        attempts.next_growth = attempts.periods + gap
        if attempts.settled:
            return None
        return Edit(old, self.parameters.prior, np.arange(old.tree.num_topics))

    def _regrow(self) -> None:
        parameters = self.parameters
        settings = self.settings
        counts = self._group.sum(self._sample).double().numpy()
        if self._group.is_main:
            if settings.inference != "vi":
                # These methods spread a little of every word over all topics. Whole counts are as sparse as the truth.
                noise = scramble(np.arange(counts.size), settings.seed).reshape(counts.shape) / 2.0**64
                counts = np.floor(counts + noise)
            with one_blas_thread():
                grown = grow(counts, parameters.tree, parameters.concentration.cpu().double().numpy())
            if grown:
                tree, concentration = grown
                parameters.set_prior(with_names_of(tree, parameters.tree), torch.from_numpy(concentration))
        share_prior(parameters, self._group)

    def state(self, in_mid_epoch: bool) -> Stored:
        sample = None
        if in_mid_epoch and len(self._sample):
            sample = self._group.sum(self._sample)
        return {"search": to_plain(self._attempts), "sample": sample}

    def restore(self, state: Stored) -> None:
        if "search" not in state:  # The stored fit did not learn its tree.
            return
        self._attempts = from_plain(Attempts, state["search"])
        self.begin_period(self._period)
        if self._group.is_main and state["sample"] is not None and state["sample"].numel() == self._sample.numel():
            self._sample.copy_(state["sample"].view_as(self._sample))
