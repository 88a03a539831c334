"""The topics' distributions over words."""

from typing import cast

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.inference.mstep import m_step
from ldta_lightning.inference.records import Smoothing, StochasticUpdate, Topics
from ldta_lightning.inference.statistics import ExpectedCounts
from ldta_lightning.inference.tables import zeros_like
from ldta_lightning.model.components.base import (
    Component,
    Division,
    Edit,
    EStepInputs,
    FitContext,
    PeriodEnd,
    Step,
    Sums,
)
from ldta_lightning.model.io.plain import Stored

_SMOOTHING_OF_GIVEN_TOPICS = 0.01


class Words(Component):
    """Each minibatch moves the running topics, which only the E-step uses. Then the model takes the epoch's counts.

    Until the first epoch ends, the running topics are the model's own, so that an epoch that is cut short has still
    taught it something. In online and full-batch EM they always are.
    """

    STATE_KEYS = "running", "pass_counts"

    @property
    def _model_topics(self) -> Topics:
        return self.parameters.tables

    @property
    def _rows(self) -> slice:
        """Its rows of the model's table."""
        return slice(self.parameters.num_words)

    def begin(self, fit: FitContext) -> None:
        parameters = self.parameters
        self._defaults = fit.defaults
        self._first_epoch = fit.first_epoch
        self._m_step = m_step(parameters.engine, parameters.concentration.device)
        self.counts = ExpectedCounts(self._model_topics.table)
        self._running: Topics | None = None
        self._epoch_counts: Tensor | None = None
        if self.settings.online:
            self._previous = self.record.previous
        else:
            self._previous = None
        self._epoch_smoothing = self._smoothing(fit.defaults.smoothing, fit.pseudo_counts)
        self._minibatch_smoothing = self._smoothing(fit.defaults.minibatch_smoothing, self._previous_counts(fit))

    def _previous_counts(self, fit: FitContext) -> list[np.ndarray]:
        """Documents of earlier fits keep their weight by acting as pseudo-counts. Theirs include the keywords'."""
        if self._previous is None:
            return fit.pseudo_counts
        if self._previous.counts.shape != self.parameters.table.shape:
            raise LDTAError("the stored model is damaged: its earlier counts and its topics differ in size.")
        return [self._previous.counts.numpy()[self._rows, : self.parameters.tree.num_topics].T]

    def _smoothing(self, uniform: float, pseudo_counts: list[np.ndarray]) -> Smoothing:
        if not pseudo_counts:
            return uniform
        table = np.zeros(self._model_topics.table.shape)
        table[:, : self.parameters.tree.num_topics] = np.sum(pseudo_counts, 0).T + uniform
        return self.parameters.converted(torch.from_numpy(table))

    @property
    def current(self) -> Topics:
        return self._running or self._model_topics

    def prepare(self, inputs: EStepInputs) -> None:
        inputs.table = self.current.table
        inputs.counts = self.counts

    def statistics(self) -> list[Sums]:
        return [self.counts.total()]

    def set_statistics(self, sums: list[Sums]) -> None:
        self.counts.set_total(torch.as_tensor(sums[0]))

    def update(self, step: Step) -> None:
        if not step.collects_epoch:
            self._running = self._epoch_counts = None
        elif self._epoch_counts is None:
            self._epoch_counts = zeros_like(self.current.table)
        if step.smooths_as_epoch:
            smoothing = self._epoch_smoothing
        else:
            smoothing = self._minibatch_smoothing
        update = StochasticUpdate(step.size, step.scale, smoothing)
        self._m_step.update(self.current, self.counts.take(), update, self._epoch_counts)
        if len(self.record.objectives) == self._first_epoch:
            self.record.smoothing = self._defaults.minibatch_smoothing

    def log_prior(self, is_full_batch: bool) -> float:
        if self._previous is not None:
            return 0.0
        if is_full_batch:
            smoothing = self._epoch_smoothing
        else:
            smoothing = self._minibatch_smoothing
        return self._m_step.log_prior(self.current, smoothing)

    def end_period(self, end: PeriodEnd) -> None:
        if self.settings.online:
            return
        self.record.smoothing = self._defaults.smoothing
        if self._epoch_counts is None:
            return
        if end.has_more_minibatches and self._running is None:
            self._running = self._model_topics.copy()
        update = StochasticUpdate(end.epoch_weight, 1.0, self._epoch_smoothing)
        self._m_step.update(self._model_topics, self._epoch_counts[None], update)
        if not end.has_more_minibatches:
            self._running = self._epoch_counts = None

    def state(self, in_mid_epoch: bool) -> Stored:
        running = self._running and (self._running.table, self._running.totals)
        return dict(zip(self.STATE_KEYS, (running, self._epoch_counts if in_mid_epoch else None), strict=True))

    def restore(self, state: Stored) -> None:
        topics = self._model_topics
        running, counts = (state[key] for key in self.STATE_KEYS)
        if running is not None:
            table, totals = running
            self._running = Topics(self._like(topics.table, table), self._like(topics.totals, totals), topics.size)
        if counts is not None:
            self._epoch_counts = self._like(topics.table, counts)

    def _like(self, like: Tensor, stored: Tensor) -> Tensor:
        if stored.shape != like.shape:
            raise LDTAError("the checkpoint is damaged: its unfinished fit and its topics differ in size.")
        return self.parameters.converted(stored)

    def follow_edit(self, edit: Edit) -> None:
        """A merged topic is the mean of its parts, weighted by their shares."""
        size = len(edit.clusters)
        if edit.division is not None:
            self._divide(edit.division)
            return
        added = edit.added
        if added is not None:
            parameters = self.parameters
            landmarks = None
            if parameters.landmarks is not None:
                landmarks = self._grown(*parameters.landmarks, cast(np.ndarray, added.landmarks))
            parameters.set_topics(*self._grown(parameters.topics, parameters.totals[:size], added.words), landmarks)
            return
        if edit.new.tree.num_topics == size:
            return
        shares = edit.old.mean.cpu().double().numpy() + np.finfo(float).tiny
        members = csr_matrix((shares, (edit.clusters, np.arange(size))))

        def merged(topics: Tensor, totals: Tensor) -> tuple[Tensor, Tensor]:
            sums = members @ topics.cpu().double().numpy()
            masses = totals[:size].cpu().double().numpy()
            new_topics = sums / sums.sum(1, keepdims=True)
            new_totals = np.bincount(edit.clusters, masses)
            return torch.from_numpy(new_topics), torch.from_numpy(new_totals)

        parameters = self.parameters
        parameters.set_topics(
            *merged(parameters.topics, parameters.totals), parameters.landmarks and merged(*parameters.landmarks)
        )

    def _divide(self, division: Division) -> None:
        """Each use of a word in the divided topic goes to one of its parts. The other topics stay exactly."""

        def divided(topics: Tensor, totals: Tensor, row_shares: np.ndarray) -> tuple[Tensor, Tensor]:
            new_topics = topics.cpu().double().numpy()[division.origins] * row_shares
            masses = np.where(division.shares < 1, new_topics.sum(1), 1)
            new_totals = totals.cpu().double().numpy()[division.origins] * masses
            return torch.from_numpy(new_topics / masses[:, None]), torch.from_numpy(new_totals)

        parameters = self.parameters
        of_words, of_landmarks = np.split(division.row_shares, [parameters.num_words], axis=1)
        landmarks = parameters.landmarks and divided(*parameters.landmarks, of_landmarks)
        parameters.set_topics(*divided(parameters.topics, parameters.totals, of_words), landmarks)

    def _grown(self, topics: Tensor, totals: Tensor, added: np.ndarray) -> tuple[Tensor, Tensor]:
        """Return the topics and their totals, with more of both. An old topic has only smoothing in a new column."""
        smoothing = self.record.smoothing or _SMOOTHING_OF_GIVEN_TOPICS
        masses = totals.cpu().double().numpy()
        masses = np.where(masses > 0, masses, added.sum())[:, None]
        old = np.pad(topics.cpu().double().numpy() * masses, [(0, 0), (0, added.shape[1] - topics.shape[1])])
        old[:, topics.shape[1] :] = smoothing
        counts = np.vstack([old, added + smoothing])
        return torch.from_numpy(counts / counts.sum(1, keepdims=True)), torch.from_numpy(counts.sum(1))
