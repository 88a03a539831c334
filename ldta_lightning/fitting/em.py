"""The EM loop. It fits one set of parameters, for a whole fit and for the short fits that initialise one."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting.schedules import Progress, Schedule, schedule_for
from ldta_lightning.inference.estep import EStep, e_step
from ldta_lightning.inference.statistics import Statistics
from ldta_lightning.model.components import components_of
from ldta_lightning.model.components.base import EStepInputs, FitContext, FitDefaults, Sums
from ldta_lightning.model.io.plain import Stored, from_plain, to_plain
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings

_DOCUMENTS, _TOKENS, _LOG_EVIDENCE, _CAPPED = range(4)
"""The loop keeps these totals itself: documents with words, their tokens and evidence, and those that hit the cap."""


class EM:
    """Stochastic expectation-maximisation. Call ``add`` with each batch of an epoch, and then ``end_epoch``.

    The schedule decides when to update and by how much, and the components do the rest. They change the parameters and
    the schedule's record in place.

    Attributes:
        capped: The number of documents that hit the iteration cap in the last epoch.
    """

    def __init__(
        self, parameters: Parameters, schedule: Schedule, defaults: FitDefaults, group: ProcessGroup = SINGLE_PROCESS
    ) -> None:
        given = schedule.settings.topic_smoothing
        if given is not None:
            defaults = replace(defaults, smoothing=given, minibatch_smoothing=given)
        self.parameters = parameters
        self.schedule = schedule
        self.record = schedule.record
        self.capped = 0
        self._defaults = defaults
        self._group = group
        self._method = schedule.method(defaults)
        self._minibatch_totals, self._epoch_totals = np.zeros((2, 4))
        self._prepared: tuple[Tensor, EStep] | None = None
        self._components = components_of(parameters, self.record, schedule.settings)
        context = FitContext(defaults, group, schedule.progress.first_epoch)
        for component in self._components:
            component.begin(context)
        self._begin_period()

    @property
    def has_converged(self) -> bool:
        return self.schedule.has_converged() and all(component.has_converged for component in self._components)

    def add(self, batch: Batch) -> None:
        """Process this rank's share of a step, apart from any documents that were counted before a checkpoint.

        The batch is cut wherever an update is due, so the model does not depend on the batch size.
        """
        progress = self.schedule.progress
        group = self._group
        first, last = batch.span
        while progress.position < last:
            minibatch_end = progress.minibatch_start + self.schedule.minibatch_size()
            if progress.position >= minibatch_end:
                self._m_step()
                if progress.position % self.schedule.period_length() == 0:
                    self._end_period(next_position=progress.position)
                    self._begin_period()
                continue
            stop = int(min(last, minibatch_end))
            begin = group.local_count(progress.position - first)
            end = group.local_count(stop - first)
            if end > begin:
                if end - begin == batch.num_documents:
                    part = batch
                else:
                    part = batch.part(begin, end)
                most = min(filter(None, (component.entries_at_once for component in self._components)), default=None)
                for start, run in part.runs(most):
                    self._e_step(run, position=first + group.rank + group.size * (begin + start))
            progress.position = stop

    def _e_step(self, batch: Batch, position: int) -> None:
        inputs = EStepInputs(batch, position, self._method)
        for component in self._components:
            component.prepare(inputs)
        # A prepared E-step sees the M-step's changes to its table, since those are made in place.
        if (
            self._prepared is None
            or self._prepared[0] is not inputs.table
            or self._prepared[1].prior is not inputs.prior
        ):
            self._prepared = inputs.table, e_step(inputs.table, inputs.prior, self.parameters.engine)
        statistics = Statistics(inputs.counts, inputs.digammas)
        inferred = self.parameters.infer(inputs.batch, inputs.method, statistics, self._prepared[1], len(inputs.table))
        for component in reversed(self._components):
            component.accumulate(inputs, inferred)

        if not self._method.wants_scores:
            self._minibatch_totals[_DOCUMENTS] += batch.num_documents
            return
        log_evidence = inferred.log_evidence.numpy(force=True)
        documents = np.count_nonzero(log_evidence)
        tokens = float(inputs.batch.counts.numpy(force=True).sum()) / self.parameters.count_unit
        self._minibatch_totals += np.array([documents, tokens, log_evidence.sum(dtype=float), inferred.capped])

    def _m_step(self) -> None:
        if self._group.size > 1:
            self._set_statistics(self._all_statistics())
        documents = self._minibatch_totals[_DOCUMENTS]
        if documents:
            step = self.schedule.step(float(documents), self._defaults)
            for component in self._components:
                component.update(step)
        self._epoch_totals += self._minibatch_totals
        self._minibatch_totals[:] = 0
        self.schedule.end_minibatch()

    def end_epoch(self) -> None:
        """Make the epoch's last update, and record its objective. This does nothing if the epoch has already ended."""
        schedule = self.schedule
        progress = self.schedule.progress
        if not progress.position:
            return
        if self._method.wants_scores:
            scored = self._components
        else:
            scored = []
        log_prior = sum(component.log_prior(schedule.is_full_batch()) for component in scored)
        if progress.documents is None or not progress.minibatch_start:
            progress.documents = progress.position
        self._m_step()
        progress.documents = progress.position
        self._end_period(next_position=0)

        totals = self._epoch_totals
        objective = float(totals[_LOG_EVIDENCE] + log_prior) / float(totals[_TOKENS] or 1)
        # The ranks must agree to the bit on which candidate leads, and on when it has converged.
        agreed = self._group.from_main(torch.tensor(objective, dtype=torch.float64, device="cpu"))
        leaves = self.parameters.concentration[: self.parameters.tree.num_topics]
        schedule.end_epoch(float(agreed), prior_total=float(leaves.numpy(force=True).sum()))
        self.capped = round(totals[_CAPPED])
        totals[:] = 0
        self._begin_period()

    def _begin_period(self) -> None:
        period = self.schedule.period(self._defaults)
        for component in self._components:
            component.begin_period(period)

    def _end_period(self, next_position: int) -> None:
        end = self.schedule.period_end(next_position)
        for edit in filter(None, [component.end_period(end) for component in self._components]):
            for component in self._components:
                component.follow_edit(edit)
            self.schedule.progress.comparable_from = self.schedule.epochs + 1

    def _all_statistics(self) -> Tensor:
        """Return all the statistics as one vector, summed over the ranks by a single all-reduce."""
        sums = [self._minibatch_totals, *(part for component in self._components for part in component.statistics())]
        tensors = [part.flatten() for part in sums if isinstance(part, Tensor)]
        arrays = np.concatenate([part.ravel() for part in sums if isinstance(part, np.ndarray)])
        rest = torch.from_numpy(arrays).to(tensors[0].dtype).to(tensors[0].device)
        return self._group.sum(torch.cat([*tensors, rest]))

    def _set_statistics(self, vector: Tensor) -> None:
        layouts = []
        for component in self._components:
            layouts.append([(isinstance(part, Tensor), part.shape) for part in component.statistics()])
        on_device = sum(int(np.prod(shape)) for layout in layouts for is_tensor, shape in layout if is_tensor)
        remaining: dict[bool, Sums] = {True: vector[:on_device], False: vector[on_device:].cpu().double().numpy()}

        def take(is_tensor: bool, shape: tuple[int, ...]) -> Sums:
            size = int(np.prod(shape))
            values = remaining[is_tensor]
            remaining[is_tensor] = values[size:]
            return values[:size].reshape(shape)

        self._minibatch_totals[:] = take(False, self._minibatch_totals.shape)
        for component, layout in zip(self._components, layouts, strict=True):
            component.set_statistics([take(*part) for part in layout])

    def state(self) -> Stored:
        """Return what is needed to resume, beside the parameters and the record. Every rank must call this."""
        in_mid_epoch = self.schedule.progress.position > 0
        state = {
            "plan": to_plain(self._defaults),
            "place": to_plain(self.schedule.progress),
            "tally": self._epoch_totals.tolist(),
            "statistics": self._all_statistics() if in_mid_epoch else None,
        }
        for component in self._components:
            state |= component.state(in_mid_epoch)
        return state

    @classmethod
    def resume(
        cls, parameters: Parameters, record: Record, settings: Settings, group: ProcessGroup, state: Stored
    ) -> "EM":
        """Continue from ``state`` with any number of ranks. Rank 0 takes over what all of them had counted."""
        schedule = schedule_for(settings, record, from_plain(Progress, state["place"]))
        em = cls(parameters, schedule, from_plain(FitDefaults, state["plan"]), group)
        em._epoch_totals[:] = state["tally"]
        for component in em._components:
            component.restore(state)
        if group.is_main and state["statistics"] is not None:
            em._set_statistics(parameters.converted(state["statistics"]))
        return em
