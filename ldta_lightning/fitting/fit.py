"""A model's fit on a corpus. ``LDTAModule`` drives it from a Trainer's hooks, and ``LDTA`` through ``run_epochs``."""

import math

from ldta_lightning.common.devices import without_autocast
from ldta_lightning.common.errors import LDTAError, recording_warnings, silencing_warnings, warn
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import Loader
from ldta_lightning.fitting import diagnostics, themes
from ldta_lightning.fitting.defaults import defaults_for
from ldta_lightning.fitting.em import EM
from ldta_lightning.fitting.init.candidates import Candidates
from ldta_lightning.fitting.schedules import Progress, schedule_for
from ldta_lightning.model.io.plain import Stored, reporting_damage
from ldta_lightning.model.placement import choose_place
from ldta_lightning.model.protocol import Model
from ldta_lightning.model.record import Record

_LARGEST_TRIAL = 8192


class Fit:
    """Initialises or resumes the EM loop, and checks what goes into it. Call ``add`` and then ``end_epoch``.

    There is one candidate, or with ``restarts`` two, which are fitted side by side: the ensemble's and a single
    initialisation's. The model has the parameters of the one with the better objective, which is the first in the list.

    Args:
        model: It may be fitted already, and is changed in place.
        loader: The training documents.
        saved: What ``state`` returned. The fit resumes from there if that was on the same documents.
    """

    def __init__(
        self, model: Model, loader: Loader, group: ProcessGroup = SINGLE_PROCESS, saved: Stored | None = None
    ) -> None:
        self._model = model
        self._loader = loader
        self._group = group
        self._corpus = loader.identity()
        if model.is_fitted:
            model.vectorizer.check(len(loader.vectorizer.words), loader.vectorizer.digest)
            model.vectorizer.check_landmarks(
                loader.vectorizer.landmarks.digest if loader.vectorizer.landmarks else None
            )
        self._choose_place()
        self.is_resumed = saved is not None and saved.get("corpus") == self._corpus
        if saved is not None and self.is_resumed:
            with reporting_damage():
                self._candidates = self._resume(saved)
        else:
            with recording_warnings() as messages, without_autocast(model.core.concentration.device):
                self._candidates = Candidates(model, loader, self._corpus, group).make()
            for em in self._candidates:
                em.record.origin = loader.origin
                em.record.source = loader.source
                em.record.warnings = list(dict.fromkeys(loader.warnings + messages))
        self._hand_over()
        if not model.is_fitted:
            model.vectorizer = loader.vectorizer

    def _choose_place(self) -> None:
        """On a device, ``backend="auto"`` tries a minibatch both there and on the CPU."""
        model = self._model
        documents = self._loader.documents
        if model.settings.backend == "triton" and model.core.engine != "triton":
            raise LDTAError(
                f"backend='triton' runs on CUDA, or under TRITON_INTERPRET=1, but the model is on {model.core.home}. "
                "Use backend='auto'."
            )
        if not model.core.has_a_choice:
            return
        schedule = schedule_for(model.settings, Record(), Progress(documents))
        size = math.ceil(min(schedule.minibatch_size(), _LARGEST_TRIAL) / self._group.size)
        sample = self._loader.sample(size).to("cpu")
        sample.check()
        if sample.counts.any():  # A fit that has no words is refused next.
            defaults = defaults_for(sample.to_scipy(), 1.0, documents, model.num_topics)
            choose_place(model.core, sample, schedule.method(defaults), self._group)

    def _resume(self, saved: Stored) -> list[EM]:
        model = self._model
        leader, *others = saved["runs"]
        model.record.corpus = self._corpus
        candidates = [EM.resume(model.core, model.record, model.settings, self._group, leader)]
        for other in others:
            parameters = model.core.blank(model.tree)
            parameters.restore(other["parameters"])
            parameters.to(model.core.concentration.dtype)
            model.vectorizer.check(parameters.num_words, None)
            record = Record.from_state(other["record"])
            candidates.append(EM.resume(parameters, record, model.settings, self._group, other))
        if saved.get("settings_changed"):
            for em in candidates:
                em.schedule.progress.comparable_from = em.schedule.epochs
        return candidates

    def state(self) -> Stored:
        """Return what is needed to resume, beside the model. Every rank must call this."""
        leader, *others = self._candidates
        states = [em.state() | {"parameters": em.parameters.state(), "record": em.record.state()} for em in others]
        return {"corpus": self._corpus, "runs": [leader.state(), *states]}

    @property
    def position(self) -> int:
        """This many documents of this epoch have been counted, on all ranks."""
        return max(em.schedule.progress.position for em in self._candidates)

    @property
    def has_converged(self) -> bool:
        return all(em.has_converged for em in self._candidates)

    @property
    def capped(self) -> int:
        """This many documents hit the iteration cap in the last epoch."""
        return self._candidates[0].capped

    def add(self, batch: Batch) -> None:
        """Process this rank's share of a step. Documents that were counted before a checkpoint are skipped."""
        device = self._model.core.concentration.device
        batch = self._model.imputed(batch).to("cpu")
        batch.check()
        self._model.vectorizer.check(batch.num_words, batch.digest)
        self._check_span(batch)
        if self.position:
            active = [em for em in self._candidates if em.schedule.progress.position]
        else:
            active = [em for em in self._candidates if not em.has_converged] or self._candidates
        with without_autocast(device):
            for em in active:
                em.add(batch)

    def _check_span(self, batch: Batch) -> None:
        first, last = batch.span
        if batch.num_documents != self._group.local_count(last - first) or first > self.position:
            raise LDTAError(
                f"a batch of {batch.num_documents:,} documents does not fit its span {batch.span}, after "
                f"{self.position:,} documents of the epoch. To leave a document out, set its counts to zero."
            )

    def end_epoch(self) -> None:
        """Make the epoch's last update. This does nothing if the epoch has already ended."""
        with without_autocast(self._model.core.concentration.device):
            for em in self._candidates:
                em.end_epoch()
                if em.has_converged:
                    em.record.ending = None
                else:
                    em.record.ending = diagnostics.problem_of_stopping(em.schedule)
        self._candidates.sort(key=lambda em: em.record.objectives[-1:], reverse=True)
        self._hand_over()

    def _hand_over(self) -> None:
        leader = self._candidates[0]
        self._model.core = leader.parameters
        self._model.record = leader.record

    def run_epochs(self, max_epochs: int) -> None:
        """Fit until convergence, with no Trainer."""
        for epoch in range(max_epochs):
            self._loader.set_epoch(epoch)
            for batch in self._loader:
                self.add(batch)
            self.end_epoch()
            if self.has_converged:
                break

    def warn_if_poor(self, how_to_go_on: str | None) -> None:
        """Warn once of all that looks wrong. If the epochs ran out, ``how_to_go_on`` says how to get more."""
        model = self._model
        schedule = self._candidates[0].schedule
        problems = diagnostics.problems_of_topics(model)
        if model.record.previous is None:  # A few added documents may well be all about one topic.
            sample = self._loader.sample(diagnostics.DOCUMENTS)._replace(metadata=None)
            with silencing_warnings():
                problems += diagnostics.problems_of_documents(model, sample)
        if how_to_go_on and not self.has_converged and (problem := diagnostics.problem_of_stopping(schedule)):
            problems.insert(0, f"{problem} {how_to_go_on}")
        if problems:
            warn("this fit looks poor. " + " ".join(problems))
        drift = themes.drift_warning(model)
        if drift:
            warn(drift)
