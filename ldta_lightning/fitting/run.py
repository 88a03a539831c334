"""Expectation-maximisation of one set of parameters, with two verbs: ``add`` a batch, and ``end_pass``."""

from dataclasses import astuple, replace

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting import prior_update, steering
from ldta_lightning.fitting.covariate_update import CovariateUpdate
from ldta_lightning.fitting.plan import Plan
from ldta_lightning.fitting.schedule import Place, Schedule
from ldta_lightning.fitting.topic_update import TopicUpdate
from ldta_lightning.fitting.tree_search import Attempts, TreeSearch
from ldta_lightning.fitting.world import ALONE, World
from ldta_lightning.inference.estep import EStep
from ldta_lightning.inference.records import Blend, Inferred, Method, Smoothing
from ldta_lightning.inference.statistics import Statistics, Tally
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import FITTING, PACED, Settings
from ldta_lightning.model.stored import Stored, from_plain


def _method_of(settings: Settings, plan: Plan) -> Method:
    """Only the default schedule takes short cuts."""
    method = settings.method(PACED if settings.is_paced else FITTING)
    is_quick = settings.is_paced and settings.inference == "cvb0"
    return method._replace(leaves_one_out=is_quick, on_own_topics=is_quick and plan.on_own_topics)


class Run:
    """Changes ``parameters`` and the schedule's record in place.

    Attributes:
        capped: how many documents hit the iteration cap in the last pass.
    """

    def __init__(
        self,
        parameters: Parameters,
        schedule: Schedule,
        plan: Plan,
        world: World = ALONE,
        attempts: Attempts | None = None,
    ) -> None:
        self.parameters = parameters
        self.schedule = schedule
        self.settings = schedule.settings
        self.record = schedule.record
        self.capped = 0
        if (given := self.settings.topic_smoothing) is not None:
            plan = replace(plan, smoothing=given, round_smoothing=given)
        self._plan = plan
        self.world = world
        self._method = _method_of(self.settings, plan)
        self._tally = Tally()
        self._covariates = CovariateUpdate(parameters, self.record, plan.overlap) if self.record.regression else None
        regression_rows = self._covariates.rows_of_sums if self._covariates else 0
        self._statistics = Statistics(parameters.word_topics, parameters.tree, regression_rows)
        self._topics = TopicUpdate(parameters)
        self._e_step: EStep | None = None
        self._smoothing = self._with_keywords(plan.smoothing)
        self._round_smoothing = self._smoothing_of_rounds()
        self._hyperprior_centre = self._first_concentration()
        self._search = TreeSearch(parameters, schedule, world, attempts or Attempts.after(schedule))
        self._search.open_period(self._may_grow)

    def _with_keywords(self, smoothing: float) -> Smoothing:
        if self.record.steering is None:
            return smoothing
        return steering.smoothing_table(self.record.steering, smoothing, self.parameters)

    def _smoothing_of_rounds(self) -> Smoothing:
        """Earlier documents keep their weight by standing in for smoothing."""
        if not self.schedule.adds_documents or self.record.earlier is None:
            return self._with_keywords(self._plan.round_smoothing)
        if self.record.earlier.counts.shape != self.parameters.word_topics.shape:
            raise LDTAError("the stored model is damaged: its earlier counts and its topics differ in size.")
        table = self.record.earlier.counts + self._plan.round_smoothing
        table[:, self.parameters.tree.num_topics :] = 0
        return self.parameters.like_ours(table)

    def _first_concentration(self) -> np.ndarray:
        return self.settings.prior_on(self.parameters.tree).concentration.numpy()

    def add(self, batch: Batch, rows: np.ndarray | None = None) -> None:
        """Count this rank's share of a step, but for any documents that were counted before a checkpoint.

        With covariates, ``rows`` are the documents' in the design.
        """
        place, world = self.schedule.place, self.world
        first, last = batch.span
        while place.position < last:
            round_end = place.round_start + self.schedule.round_size
            if place.position >= round_end:
                self._end_round()
                if self._search.is_period_over:
                    self._end_period(next_start=place.position)
                    self._search.open_period(self._may_grow)
                continue
            stop = int(min(last, round_end))
            begin = world.own_documents_before(place.position - first)
            end = world.own_documents_before(stop - first)
            if end > begin:
                part = batch if end - begin == batch.num_documents else batch.part(begin, end)
                position = first + world.rank + world.size * begin
                self._count(part, None if rows is None else rows[begin:end], position)
            place.position = stop

    def _infer(self, batch: Batch, rows: np.ndarray | None) -> Inferred:
        method, statistics = self._method._replace(wants_counts=bool(len(self._search.sample))), self._statistics
        if self._covariates is None or rows is None:
            self._e_step = self._e_step or self._topics.e_step()
            return self.parameters.infer(batch, method, statistics, self._e_step)
        with one_blas_thread():
            priors = self._covariates.priors(rows)
            inferred = self.parameters.infer(batch, method, statistics, self._topics.e_step(priors))
            assert inferred.digammas is not None
            statistics.regression += self._covariates.sums(rows, priors, inferred.digammas.numpy(force=True))
        return inferred

    def _count(self, batch: Batch, rows: np.ndarray | None, position: int) -> None:
        inferred = self._infer(batch, rows)
        log_evidence = inferred.log_evidence.numpy(force=True)
        tally = Tally(
            documents=int(np.count_nonzero(log_evidence)),
            tokens=float(batch.counts.numpy(force=True).sum()) / self.parameters.count_unit,
            log_evidence=float(log_evidence.sum(dtype=float)),
            capped=inferred.capped,
        )
        self._statistics.tally.add(tally)
        self._search.note(inferred.counts, position)

    def end_pass(self) -> None:
        """Make the pass's last update and note its objective. Does nothing if the pass has already been ended."""
        schedule, place = self.schedule, self.schedule.place
        if not place.position:
            return
        smoothing = self._round_smoothing if schedule.in_rounds else self._smoothing
        log_prior = 0.0 if schedule.adds_documents else self._topics.log_prior(smoothing)
        if place.documents is None or not place.round_start:
            place.documents = place.position
        self._end_round()
        place.documents = place.position
        blend = Blend(step=schedule.pass_weight, scale=1.0, smoothing=self._smoothing)
        self._topics.end_pass(blend, rounds_go_on=schedule.has_rounds(schedule.passes + 1))
        if not self.settings.online:
            self.record.smoothing = self._plan.smoothing
        self._end_period(next_start=0)

        # The ranks must agree to the bit on which run leads, and on when it has converged.
        objective = (self._tally.log_evidence + log_prior) / (self._tally.tokens or 1)
        agreed = self.world.from_first(torch.tensor(objective, dtype=torch.float64, device="cpu"))
        leaves = self.parameters.concentration[: self.parameters.tree.num_topics]
        schedule.end_pass(float(agreed), prior_size=float(leaves.numpy(force=True).sum()))
        self.capped = round(self._tally.capped)
        self._tally = Tally()
        if schedule.is_flat() and not self.converged:
            self._search.try_soon()
        self._search.open_period(self._may_grow)

    @property
    def converged(self) -> bool:
        """The objective is flat, and a learned tree has settled."""
        return self.schedule.is_flat() and (not self._may_grow or self._search.has_settled)

    def _end_round(self) -> None:
        schedule, statistics = self.schedule, self._statistics
        if self.world.size > 1:
            statistics.unpack(self.world.total(statistics.packed()))
        if statistics.tally.documents:
            step, scale = schedule.step_and_scale()
            is_whole_pass = step == 1 and not self.settings.online
            blend = Blend(step, scale, self._smoothing if is_whole_pass else self._round_smoothing)
            keeps_counts = not is_whole_pass and not self.settings.online
            self._topics.end_round(statistics.expected_counts(), blend, keeps_counts)
            if not self.schedule.passes_of_this_fit:
                self.record.smoothing = self._plan.round_smoothing
            if self._learns_prior and not schedule.is_too_early_for_prior:
                self._update_prior(step)
        self._tally.add(statistics.tally)
        statistics.restart(self.parameters.tree)
        self._e_step = None
        self.record.updates += 1
        self.record.documents = self._corpus_size + (self.record.earlier.documents if self.record.earlier else 0)
        schedule.place.round_start = schedule.place.position

    @property
    def _corpus_size(self) -> int:
        return self.schedule.place.documents or self.schedule.place.position

    @property
    def _learns_prior(self) -> bool:
        """VI's rounds keep the prior that ``start.calibrate`` has found."""
        is_held = self.settings.inference == "vi" and self.schedule.in_rounds and self._plan.guards_prior
        return self.settings.learn_prior and not is_held

    @property
    def _may_grow(self) -> bool:
        """A few new documents must not replace the groups that many earlier ones gave."""
        earlier, documents = self.record.earlier, self.schedule.place.documents
        is_outweighed = earlier is not None and documents is not None and documents < earlier.documents
        return self.settings.learns_tree and self._learns_prior and not (is_outweighed and self.parameters.tree.groups)

    def _update_prior(self, step: float) -> None:
        tree, earlier, place = self.parameters.tree, self.record.earlier, self.schedule.place
        if self._covariates is not None:
            part = (place.position - place.round_start) / self._corpus_size
            times_as_many = earlier.documents / self._corpus_size if earlier else 0.0
            if not self._plan.is_shuffled and self.schedule.in_rounds:
                step = min(step, part)  # A round may be all of one year, so the update must remember the others.
            is_bold = self.schedule.has_large_rounds and self._plan.is_shuffled
            self._covariates.end_round(self._statistics.regression, step, part, times_as_many, is_bold)
            return
        digammas = self._statistics.digammas / self._statistics.tally.documents
        concentration = self.parameters.concentration.numpy(force=True).astype(np.float64)
        if not self.schedule.in_rounds:
            new = prior_update.match(tree, concentration, digammas)
        elif earlier is not None:
            centre = earlier.concentration.numpy()
            pull = prior_update.earlier_documents(tree, centre, digammas, earlier.documents / self._corpus_size)
            new = prior_update.nudge(tree, concentration, digammas, step, pull)
        else:
            pull = prior_update.hyperprior(self._hyperprior_centre, self._corpus_size)
            update = prior_update.stride if self.schedule.has_large_rounds else prior_update.nudge
            new = update(tree, concentration, digammas, step, pull if self._plan.guards_prior else None)
        self.parameters.set_prior(tree, torch.from_numpy(new))

    def _end_period(self, next_start: int) -> None:
        if self._covariates is not None:
            self._covariates.set_average(is_pass_over=not next_start)
        before = self.parameters.prior
        if not self._search.end_period(next_start):
            return
        if self._covariates is not None:
            self._covariates.follow_tree(before)
        self._statistics.restart(self.parameters.tree)
        self._hyperprior_centre = self._first_concentration()
        self.schedule.place.comparable_from = self.schedule.passes + 1
        if self.record.earlier is not None:
            self.record.earlier.concentration = self.parameters.concentration.cpu().clone()

    def state(self) -> Stored:
        """What is needed to go on, beside the parameters and the record. Every rank must call this."""
        in_mid_pass = self.schedule.place.position > 0
        return self._topics.state(in_mid_pass) | {
            "plan": dict(vars(self._plan)),
            "place": dict(vars(self.schedule.place)),
            "search": dict(vars(self._search.attempts)),
            "covariates": self._covariates and self._covariates.state(),
            "tally": list(astuple(self._tally)),
            "statistics": self.world.total(self._statistics.packed()) if in_mid_pass else None,
            "sample": self.world.total(self._search.sample) if in_mid_pass and len(self._search.sample) else None,
        }

    @classmethod
    def resume(cls, parameters: Parameters, record: Record, settings: Settings, world: World, state: Stored) -> "Run":
        """From ``state``, with any number of ranks: the first takes over what all of them had counted."""
        schedule = Schedule(settings, record, from_plain(Place, state["place"]))
        run = cls(parameters, schedule, from_plain(Plan, state["plan"]), world, from_plain(Attempts, state["search"]))
        run._tally = Tally(*map(float, state["tally"]))
        run._topics.restore(state)
        if run._covariates is not None:
            run._covariates.restore(state["covariates"])
        if world.is_first and state["statistics"] is not None:
            run._statistics.unpack(parameters.like_ours(state["statistics"]))
        sample = run._search.sample
        if world.is_first and state["sample"] is not None and state["sample"].numel() == sample.numel():
            sample.copy_(state["sample"].view_as(sample))
        return run
