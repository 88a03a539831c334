"""The one fit loop. ``LDTAModule`` drives it from a Trainer's hooks, and ``LDTA`` through ``run_passes``."""

from ldta_lightning.common.devices import without_autocast
from ldta_lightning.common.errors import LDTAError, recording_warnings, warn
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import Loader
from ldta_lightning.fitting import drift, health, steering
from ldta_lightning.fitting.beginning import Corpus, begin
from ldta_lightning.fitting.covariates import design_rows, prepare_covariates
from ldta_lightning.fitting.plan import SAMPLE
from ldta_lightning.fitting.run import Run
from ldta_lightning.fitting.world import ALONE, World
from ldta_lightning.model.record import Record
from ldta_lightning.model.stored import Stored, reporting_damage
from ldta_lightning.model.topic_model import TopicModel

_START_DOCUMENTS = 2 * SAMPLE
"""More than one start takes, so that each draws a sample of its own."""


class Fit:
    """A model on its way through a corpus: ``add`` each batch of a pass, then ``end_pass``.

    There is one run, or with ``restarts`` two side by side: the pooled starts' and a single start's. The model has
    the parameters of the one with the better objective, which is the first in the list.

    Args:
        model: fitted or not. It is changed in place.
        loader: of the training documents.
        world: the processes that fit together.
        saved: what ``state`` gave. The fit goes on from there if that was on these same documents.
    """

    def __init__(self, model: TopicModel, loader: Loader, world: World = ALONE, saved: Stored | None = None) -> None:
        self.model = model
        self._loader = loader
        self._corpus = loader.identity()
        if model.is_fitted:
            model.vectorizer.check(len(loader.vectorizer.words), loader.vectorizer.digest)
        self.is_resumed = saved is not None and saved.get("corpus") == self._corpus
        if saved is not None and self.is_resumed:
            with reporting_damage():
                self._runs = self._resume(saved, world)
        else:
            with recording_warnings() as said:
                self._runs = self._begin(world)
            for run in self._runs:
                run.record.origin = loader.origin
                run.record.source, run.record.warnings = loader.source, list(dict.fromkeys(loader.warnings + said))
        self._hand_over()
        if not model.is_fitted:
            model.vectorizer = loader.vectorizer

    def _begin(self, world: World) -> list[Run]:
        model, loader = self.model, self._loader
        sample = model.imputed(loader.sample(_START_DOCUMENTS))
        sample.check()
        if model.settings.keywords is not None and not model.is_fitted:
            model.record.steering = steering.find(model.settings, loader, sample.to_scipy(), world)
        covariates = prepare_covariates(model, loader, sample, world) if model.settings.covariates else None
        with without_autocast(model.core.concentration.device):
            return begin(model, Corpus(sample.to_scipy(), loader.documents, self._corpus, covariates), world)

    def _resume(self, saved: Stored, world: World) -> list[Run]:
        model = self.model
        own, *rivals = saved["runs"]
        model.record.corpus = self._corpus
        runs = [Run.resume(model.core, model.record, model.settings, world, own)]
        for rival in rivals:
            parameters = model.core.blank(model.tree)
            parameters.restore(rival["parameters"])
            parameters.to(model.core.concentration.dtype)
            model.vectorizer.check(parameters.num_words, None)
            runs.append(Run.resume(parameters, Record.from_state(rival["record"]), model.settings, world, rival))
        if saved.get("settings_changed"):
            for run in runs:
                run.schedule.place.comparable_from = run.schedule.passes
        return runs

    def state(self) -> Stored:
        """What is needed to go on, beside the model. Every rank must call this."""
        own, *rivals = self._runs
        others = [run.state() | {"parameters": run.parameters.state(), "record": run.record.state()} for run in rivals]
        return {"corpus": self._corpus, "runs": [own.state(), *others]}

    @property
    def position(self) -> int:
        """How many documents of this pass have been counted, on all ranks."""
        return max(run.schedule.place.position for run in self._runs)

    @property
    def converged(self) -> bool:
        return all(run.converged for run in self._runs)

    @property
    def capped(self) -> int:
        """How many documents hit the iteration cap in the last pass."""
        return self._runs[0].capped

    def add(self, batch: Batch) -> None:
        """Count this rank's share of a step. Documents that were counted before a checkpoint are skipped."""
        batch = self.model.imputed(batch).to(self.model.core.concentration.device)
        batch.check()
        self.model.vectorizer.check(batch.num_words, batch.digest)
        self._check_span(batch)
        if self.position:
            active = [run for run in self._runs if run.schedule.place.position]
        else:
            active = [run for run in self._runs if not run.converged] or self._runs
        regression, dtype = self.model.record.regression, self.model.core.concentration.dtype
        rows = design_rows(regression.design, batch, dtype) if regression and batch.num_documents else None
        with without_autocast(self.model.core.concentration.device):
            for run in active:
                run.add(batch, rows)

    def _check_span(self, batch: Batch) -> None:
        first, last = batch.span
        expected = self._runs[0].world.own_documents_before(last - first)
        if batch.num_documents != expected or first > self.position:
            raise LDTAError(
                f"a batch of {batch.num_documents:,} documents does not fit its span {batch.span}, after "
                f"{self.position:,} documents of the pass. To leave a document out, set its counts to zero."
            )

    def end_pass(self) -> None:
        """Make the pass's last update. Does nothing if the pass has already been ended."""
        with without_autocast(self.model.core.concentration.device):
            for run in self._runs:
                run.end_pass()
                run.record.ending = None if run.converged else health.fault_of_ending(run.schedule)
        self._runs.sort(key=lambda run: run.record.objectives[-1:], reverse=True)
        self._hand_over()

    def _hand_over(self) -> None:
        self.model.core = self._runs[0].parameters
        self.model.record = self._runs[0].record

    def run_passes(self, most: int) -> None:
        """Fit until convergence, with no Trainer."""
        for number in range(most):
            self._loader.set_epoch(number)
            for batch in self._loader:
                self.add(batch)
            self.end_pass()
            if self.converged:
                break

    def warn_if_poor(self, more_passes: str | None) -> None:
        """Warn once of all that looks wrong. ``more_passes`` says how to get more, if the passes ran out."""
        schedule = self._runs[0].schedule
        sample = self._loader.sample(health.DOCUMENTS)._replace(metadata=None)
        faults = health.faults_of_words(self.model)
        if not schedule.adds_documents:  # A few new documents may well be all about one topic.
            faults += health.faults_of_documents(self.model, sample)
        if more_passes is not None and not self.converged and (fault := health.fault_of_ending(schedule)):
            faults.insert(0, f"{fault} {more_passes}")
        if faults:
            warn("this fit looks poor. " + " ".join(faults))
        if fault := drift.fault_of_themes(self.model):
            warn(fault)
