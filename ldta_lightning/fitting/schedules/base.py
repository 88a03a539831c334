"""What the schedules have in common.

An epoch is cut into minibatches, each of which ends in an update. They fall at fixed positions in the epoch, so the
batch size and the number of ranks change only the rounding. An iteration of full-batch EM is an epoch of one minibatch.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from statistics import fmean

from ldta_lightning.inference.records import Method
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import FitDefaults, Period, PeriodEnd, Step
from ldta_lightning.model.io.plain import stored_as
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import IN_FITTING, Settings

_STREAM_MINIBATCH = 2048
"""A stream has minibatches of this many documents until its length is known."""
_FIRST_STEP = 0.7
_HELD_EPOCHS = 4
_WINDOW = 5
"""Minibatch updates make the objective noisy, so its means over this many epochs are compared."""
_PRIOR_DRIFT = 50
"""While log Σ ξ moves by more than this many ``tol`` an epoch, the topics can improve under a flat objective."""
# A fit is far from convergence if its objective still gained in each of its recent epochs.
_LARGE_RELATIVE_GAIN = 2e-3
RECENT_EPOCHS = 3
_ENOUGH_UPDATES = 64
"""A single epoch with this many updates is a fair fit, although it has no other to be compared with."""


@dataclass
class Progress:
    """Where a fit stands in its corpus.

    Attributes:
        documents: The number in an epoch. That of a stream may be unknown until its first epoch ends.
        position: The number of this epoch's documents that have been counted, on all ranks.
        first_epoch: The number of epochs that the model had made before this fit.
        comparable_from: The first epoch whose objective may be compared with later ones.
        prior_totals: The value of log Σ ξ after each of the last few epochs.
        decays_from: The epoch from which the adaptive schedule's step size decays.
    """

    documents: int | None
    position: int = 0
    minibatch_start: int = field(default=0, metadata=stored_as("round_start"))
    first_epoch: int = field(default=0, metadata=stored_as("first_pass"))
    comparable_from: int = 0
    prior_totals: list[float] = field(default_factory=list, metadata=stored_as("prior_sizes"))
    decays_from: int | None = field(default=None, metadata=stored_as("cools_from"))


@dataclass
class Schedule(ABC):
    """The interface between a schedule and the EM loop. A schedule defines ``step_size``, and may override the rest."""

    settings: Settings
    record: Record
    progress: Progress

    @property
    def epochs(self) -> int:
        """The model has completed this many epochs, in all its fits."""
        return len(self.record.objectives)

    @property
    def epochs_of_this_fit(self) -> int:
        return self.epochs - self.progress.first_epoch

    @abstractmethod
    def step_size(self) -> float:
        """Return the step size of a full minibatch, at this point of the fit."""

    def is_full_batch(self, epochs_ahead: int = 0) -> bool:
        """Return whether this epoch, or one near it, is a single iteration of full-batch EM."""
        return False

    def updates_per_epoch(self, documents: int) -> int:
        """A minibatch has at least one document for each topic."""
        updates = min(tuning.MAX_UPDATES, documents // max(tuning.MIN_MINIBATCH, self.settings.num_topics or 1))
        return max(1, updates, math.ceil(documents / tuning.MAX_MINIBATCH))

    def minibatch_size(self) -> float:
        documents = self.progress.documents
        if self.is_full_batch():
            return math.inf
        if documents is None:
            return _STREAM_MINIBATCH
        return math.ceil(documents / self.updates_per_epoch(documents))

    def period_length(self) -> float:
        """Return the most documents in a ``Period``."""
        return math.inf

    def method(self, defaults: FitDefaults) -> Method:
        return self.settings.method(IN_FITTING)._replace(wants_counts=False)

    def learns_prior(self, defaults: FitDefaults) -> bool:
        """Minibatch updates under VI keep the prior that ``init.calibration`` has found."""
        is_held = self.settings.inference == "vi" and not self.is_full_batch() and defaults.regularises_prior
        return self.settings.learn_prior and not is_held

    def is_too_early_for_prior(self) -> bool:
        """Random topics are at first too alike to learn ξ from. It would grow without bound, and keep them alike."""
        return self.record.from_seeds and self.record.updates < tuning.MAX_UPDATES and self.epochs < _HELD_EPOCHS

    def step(self, documents: float, defaults: FitDefaults) -> Step:
        """Describe the update for the minibatch that has just ended, of which ``documents`` have words."""
        progress = self.progress
        length = progress.position - progress.minibatch_start
        corpus_size = progress.documents or progress.position
        is_whole_epoch = length == progress.documents and not self.settings.online
        return Step(
            size=1.0 if is_whole_epoch else self.step_size() * min(1.0, length / self.minibatch_size()),
            scale=corpus_size / length,
            documents=documents,
            corpus_size=corpus_size,
            share=length / corpus_size,
            is_full_batch=self.is_full_batch(),
            collects_epoch=not is_whole_epoch and not self.settings.online,
            smooths_as_epoch=is_whole_epoch,
            updates_prior=self.learns_prior(defaults) and not self.is_too_early_for_prior(),
            max_prior_step=tuning.MAX_PRIOR_STEP,
            over_relaxes=False,
        )

    def period(self, defaults: FitDefaults) -> Period:
        documents = self.progress.documents
        follows_plateau = not self.progress.position and self.has_converged()
        length = min(self.period_length(), documents or math.inf)
        return Period(length, documents, self.learns_prior(defaults), follows_plateau)

    def period_end(self, next_position: int) -> PeriodEnd:
        return PeriodEnd(next_position, epoch_weight=1.0, has_more_minibatches=not self.is_full_batch(1))

    def continue_from_earlier_fit(self) -> None:  # noqa: B027
        """Skip any phase that a fitted model has already been through."""

    def end_minibatch(self) -> None:
        progress = self.progress
        record = self.record
        record.updates += 1
        record.documents = (progress.documents or progress.position) + (
            record.previous.documents if record.previous else 0
        )
        progress.minibatch_start = progress.position

    def end_epoch(self, objective: float, prior_total: float) -> None:
        self.record.objectives.append(objective)
        self.record.has_revisited |= self.epochs_of_this_fit > 1
        self.progress.prior_totals = [*self.progress.prior_totals[-_WINDOW:], math.log(prior_total)]
        self.progress.position = self.progress.minibatch_start = 0

    def has_converged(self) -> bool:
        """Return whether the objective has all but stopped improving."""
        tol = self.settings.tol
        recent = self.record.objectives[self.progress.comparable_from :]
        totals = self.progress.prior_totals
        if len(recent) < 2 * _WINDOW or len(totals) <= _WINDOW or not tol:
            return False
        gain = (fmean(recent[-_WINDOW:]) - fmean(recent[-2 * _WINDOW : -_WINDOW])) / _WINDOW
        return gain < tol * abs(recent[-1]) and abs(totals[-1] - totals[0]) / _WINDOW < _PRIOR_DRIFT * tol

    def is_far_from_convergence(self) -> bool:
        """Return whether the fit would deserve a warning if it stopped now."""
        if self.epochs < 2:
            return self.has_few_updates()
        gain = self.relative_gain(min(RECENT_EPOCHS, self.epochs - 1))
        return gain > max(_LARGE_RELATIVE_GAIN, self.settings.tol)

    def has_few_updates(self) -> bool:
        return self.record.updates < _ENOUGH_UPDATES

    def relative_gain(self, epochs: int) -> float:
        """Return the objective's mean gain in the last epochs, as a share of itself."""
        first = self.record.objectives[-1 - epochs]
        last = self.record.objectives[-1]
        return (last - first) / epochs / (abs(last) or 1)

    def polynomial_decay(self, power: float) -> float:
        return float(_FIRST_STEP / (1 + self.record.updates // tuning.MAX_UPDATES) ** power)
