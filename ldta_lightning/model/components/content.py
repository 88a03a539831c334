"""Words that depend on a column. The E-step gets a table of the pairs of a value and a word that its batch uses."""

import numpy as np
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.hashing import scramble
from ldta_lightning.common.threads import one_blas_thread
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference.records import Inferred
from ldta_lightning.inference.statistics import ExpectedCounts
from ldta_lightning.model.components.base import Component, Edit, EStepInputs, FitContext, PeriodEnd
from ldta_lightning.model.content.ratios import ContentCounts, Ratios
from ldta_lightning.model.content.wording import Wording
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.parameters import Parameters


def halves_of(batch: Batch) -> np.ndarray:
    """Put each document in one of two halves by its words, so that copies stay together."""
    sums = np.r_[0, batch.words.numpy(force=True).cumsum(dtype=np.int64)]
    return np.asarray(scramble(np.diff(sums[batch.offsets.numpy(force=True)])) >> np.uint64(63), np.int64)


def pooled_topics(parameters: Parameters, size: int | None = None) -> np.ndarray:
    """In the middle of an edit the table has its new ``size``, and the tree not yet."""
    return np.ascontiguousarray(parameters.table.numpy(force=True)[:, : size or parameters.tree.num_topics])


class Content(Component):
    """Its M-step needs a whole epoch's counts, since a value may be rare. The counts also go on to their other owners.

    While documents are added online, the wording stays as the earlier ones left it.
    """

    @property
    def _wording(self) -> Wording:
        assert self.record.wording is not None
        return self.record.wording

    @property
    def entries_at_once(self) -> int | None:
        return self._wording.entries_at_once(self.parameters.table)

    @property
    def _chooses_shrinkage(self) -> bool:
        """It is chosen after the first epoch. If that found no own wording, it is chosen again now and then."""
        epochs = len(self.record.objectives) - self._first_epoch + 1
        block = self._wording.blocks[0]
        may_find_more = block.own_shrinkage is None and (self.entries_at_once is None or block.shrinkage is None)
        return epochs == 1 or (may_find_more and epochs in (4, 16))

    def begin(self, fit: FitContext) -> None:
        self._group = fit.group
        self._first_epoch = fit.first_epoch
        table = self.parameters.table
        size = 2 * (len(self._wording.values.names) + 1)
        shapes = [(size * len(table),), (size * len(self._wording.blocks), table.shape[1])]
        if self.entries_at_once is None:  # There is room for each topic's own wording.
            shapes.append((size * len(table), table.shape[1]))
        self._sums = [table.new_zeros(shape) for shape in shapes]

    def prepare(self, inputs: EStepInputs) -> None:
        self._counts = inputs.counts
        halves = halves_of(inputs.batch) if self._chooses_shrinkage else None
        self._localised = self._wording.localised(inputs.batch, inputs.table, halves)
        inputs.batch = self._localised.batch
        inputs.table = self._localised.table
        inputs.counts = ExpectedCounts(self._localised.table)
        self._pair_counts = inputs.counts

    def accumulate(self, inputs: EStepInputs, inferred: Inferred) -> None:
        values = self._localised.values
        rows = self._localised.rows
        counts, *others = self._pair_counts.take()
        for other in others:
            counts += other
        self._counts.tables_for(inputs.batch.num_documents)[0].index_add_(0, rows, counts)
        pairs = values * len(self.parameters.table) + rows
        by_row, by_topic, *by_both = self._sums
        by_row.index_add_(0, pairs, counts.sum(1))
        by_topic.index_add_(0, values * len(self._wording.blocks) + (rows >= self.parameters.num_words), counts)
        for sums in by_both:
            sums.index_add_(0, pairs, counts)

    def end_period(self, end: PeriodEnd) -> None:
        epochs = len(self.record.objectives) - self._first_epoch + 1
        if self.record.previous is None and (epochs == 1 or not end.next_position):
            self._update(self._chooses_shrinkage)
        if not end.next_position:
            for sums in self._sums:
                sums.zero_()

    def _update(self, chooses: bool) -> None:
        wording = self._wording
        size = self.parameters.tree.num_topics
        rows = len(self.parameters.table)
        by_row, by_topic, *by_both = (self._group.sum(sums).numpy(force=True) for sums in self._sums)
        halves = 2, len(wording.values.names) + 1
        pooled = pooled_topics(self.parameters)
        blocks = []
        for place, (block, part) in enumerate(zip(wording.blocks, wording.slices, strict=True)):
            counts = ContentCounts(
                by_row.reshape(*halves, rows)[:, :-1, part],
                by_topic.reshape(*halves, len(wording.blocks), -1)[:, :-1, place, :size],
                by_both[0].reshape(*halves, rows, -1)[:, :-1, part, :size] if by_both else None,
            )
            if counts.by_row.any():
                with one_blas_thread():
                    block = block.refitted(pooled[part], counts, wording.values.are_periods, chooses)
            blocks.append(block)
        self.record.wording = Wording(wording.values, blocks)

    def state(self, in_mid_epoch: bool) -> Stored:
        return {"content": [self._group.sum(sums) for sums in self._sums] if in_mid_epoch else None}

    def restore(self, state: Stored) -> None:
        stored: list[Tensor] | None = state["content"]
        if stored is not None and [sums.shape for sums in stored] != [sums.shape for sums in self._sums]:
            raise LDTAError("the checkpoint is damaged: its unfinished fit and its wording differ in size.")
        if stored is not None and self._group.is_main:
            self._sums = list(map(self.parameters.converted, stored))

    def follow_edit(self, edit: Edit) -> None:
        """Merged topics add up their counts, parts share theirs out, and new topics and words have none."""
        if edit.new.tree.num_topics == len(edit.clusters):
            return
        parameters = self.parameters
        blocks = []
        members = np.eye(edit.new.tree.num_topics, dtype=np.float32)[edit.clusters]
        tables = np.split(pooled_topics(parameters, edit.new.tree.num_topics), [parameters.num_words])
        if edit.division is not None:
            members = np.eye(len(edit.clusters), dtype=np.float32)[:, edit.division.origins]
        for block, pooled, rows in zip(self._wording.blocks, tables, self._wording.slices, strict=False):
            by_row, by_topic, by_both = block.counts
            more = [(0, 0), (0, len(pooled) - by_row.shape[1])]
            if by_both is not None:
                by_both = np.pad(by_both @ members, [*more, (0, 0)])
            by_topic = by_topic @ members
            if edit.division is not None:
                by_topic *= edit.division.shares
            if edit.division is not None and by_both is not None:
                by_both *= edit.division.row_shares[:, rows].T
            counts = ContentCounts(np.pad(by_row, more), by_topic, by_both)
            dispersion = np.pad(block.dispersion, more[1], constant_values=1)
            blocks.append(Ratios.fitted(pooled, counts, dispersion, block.shrinkage, block.own_shrinkage))
        self.record.wording = Wording(self._wording.values, blocks)
