"""The default schedule, whose minibatches and step sizes follow the corpus's size and K.

The noise of minibatch updates moves the topics out of poor optima, and keeps a small corpus from being overfitted. But
it also blurs the topics that documents are inferred with, so that ξ comes out too large. So the step size is constant
and large while the objective gains by it. Then it decays, until the running topics remember most of an epoch.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from ldta_lightning.fitting.schedules import warmup
from ldta_lightning.fitting.schedules.base import RECENT_EPOCHS, Schedule
from ldta_lightning.inference.records import Method
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import FitDefaults, PeriodEnd, Step
from ldta_lightning.model.settings import IN_FITTING

_TOLERANCE = 10
"""The fit stops at this multiple of ``tol``. Later gains are on the training documents, and not on new ones."""
_MIN_STREAM_STEP = 0.2
"""The step size decays no further than this in the first epoch of a stream, whose length is not yet known."""


class Phases(NamedTuple):
    """The constant phase and the decay for a corpus of a known size."""

    updates: int
    first_step: float
    last_step: float
    max_prior_step: float
    min_constant_epochs: int
    max_constant_epochs: int
    min_constant_gain: float
    decay_epochs: int
    is_small: bool

    def step_size(self, epochs: float) -> float:
        """Return the step size after some epochs of decay. It falls by the same factor in each."""
        return float(self.first_step * (self.last_step / self.first_step) ** min(1, epochs / self.decay_epochs))


@lru_cache(maxsize=8)
def phases_for(documents: int, num_topics: int) -> Phases:
    is_small = documents < tuning.SMALL_CORPUS
    is_tiny = is_small and documents < tuning.TINY_CORPUS
    for_topics = tuning.MINIBATCH_PER_TOPIC * num_topics
    stride = 1.0
    if is_small:
        most = tuning.MAX_UPDATES if is_tiny else tuning.MIN_UPDATES
        updates = max(1, min(most, documents // max(tuning.MIN_MINIBATCH, num_topics)))
        stride = tuning.MAX_UPDATES / most  # Fewer updates take longer steps, so that an epoch gets as far.
    else:
        updates = min(max(tuning.MIN_UPDATES, documents // tuning.MINIBATCH), tuning.MAX_UPDATES)
        updates = min(updates, max(2, documents // for_topics))
        updates = max(updates, math.ceil(documents / max(tuning.MAX_MINIBATCH, for_topics)))
    first = min(tuning.MAX_STEP, tuning.FIRST_STEPS / min(updates, tuning.MAX_UPDATES))
    last = max(tuning.LAST_STEPS / updates, stride * tuning.LAST_STEP_OF_SMALL_CORPUS if is_small else 0)
    enough = max(2, round(tuning.DOCUMENTS_PER_PHASE / documents))
    of_small = min(tuning.CONSTANT_EPOCHS_OF_SMALL_CORPUS, math.ceil(tuning.CONSTANT_DOCUMENTS / documents))
    return Phases(
        updates=updates,
        first_step=first,
        last_step=min(first, last),
        max_prior_step=stride * tuning.MAX_PRIOR_STEP,
        min_constant_epochs=of_small if is_small else tuning.CONSTANT_EPOCHS,
        max_constant_epochs=min(tuning.MAX_CONSTANT_EPOCHS, enough),
        min_constant_gain=tuning.CONSTANT_WHILE_GAIN_OF_TINY_CORPUS if is_tiny else tuning.CONSTANT_WHILE_GAIN,
        decay_epochs=min(tuning.DECAY_EPOCHS, enough),
        is_small=is_small,
    )


class AdaptiveSchedule(Schedule):
    @property
    def _phases(self) -> Phases | None:
        documents = self.progress.documents
        if not documents:
            return None
        return phases_for(documents, self.settings.num_topics or 1)

    def method(self, defaults: FitDefaults) -> Method:
        """Only this schedule takes short cuts in the E-step."""
        method = self.settings.method(IN_FITTING._replace(tol=tuning.ADAPTIVE_INNER_TOL))
        is_cvb0 = self.settings.inference == "cvb0"
        is_sparse = is_cvb0 and defaults.uses_sparse_e_step
        return method._replace(leaves_one_out=is_cvb0, is_sparse=is_sparse, wants_counts=False)

    def updates_per_epoch(self, documents: int) -> int:
        return phases_for(documents, self.settings.num_topics or 1).updates

    def is_too_early_for_prior(self) -> bool:
        """The initialisation has already made the topics differ."""
        return False

    def step_size(self) -> float:
        phases = self._phases
        progress = self.progress
        if phases is None:
            return max(_MIN_STREAM_STEP, self.polynomial_decay(warmup.DECAY))
        if progress.decays_from is None:
            return phases.first_step
        return phases.step_size(
            self.epochs - progress.decays_from + progress.minibatch_start / (progress.documents or 1)
        )

    def step(self, documents: float, defaults: FitDefaults) -> Step:
        phases = self._phases
        step = super().step(documents, defaults)
        if phases is None:
            return step
        return step._replace(max_prior_step=phases.max_prior_step, over_relaxes=not phases.is_small)

    def period_end(self, next_position: int) -> PeriodEnd:
        """A small corpus keeps some of its noise, and its topics are a moving average of the epochs' counts."""
        phases = self._phases
        averages = phases is not None and phases.is_small and self.epochs_of_this_fit >= tuning.AVERAGE_AFTER
        return super().period_end(next_position)._replace(epoch_weight=tuning.AVERAGE_WEIGHT if averages else 1.0)

    def continue_from_earlier_fit(self) -> None:
        phases = self._phases
        if phases and self.epochs >= phases.min_constant_epochs:
            self.progress.decays_from = phases.min_constant_epochs

    def end_epoch(self, objective: float, prior_total: float) -> None:
        super().end_epoch(objective, prior_total)
        phases = self._phases
        if phases is None or self.progress.decays_from is not None or self.epochs < phases.min_constant_epochs:
            return
        if self.epochs >= phases.max_constant_epochs or self.relative_gain(1) < phases.min_constant_gain:
            self.progress.decays_from = self.epochs

    def has_converged(self) -> bool:
        phases = self._phases
        progress = self.progress
        tol = self.settings.tol
        if not tol or phases is None or progress.decays_from is None:
            return False
        window = tuning.STOPPING_WINDOW
        has_decayed = self.epochs > progress.decays_from + phases.decay_epochs
        is_comparable = self.epochs - progress.comparable_from > window
        return has_decayed and is_comparable and self.relative_gain(window) < _TOLERANCE * tol

    def is_far_from_convergence(self) -> bool:
        """Under large steps the objective is noisy, and during the decay it gains by the decay alone."""
        if self.progress.decays_from is not None:
            return False
        if self.epochs <= RECENT_EPOCHS:
            return self.has_few_updates()
        return super().is_far_from_convergence()
