"""The topics' distributions over the landmarks at which embeddings are counted."""

from dataclasses import replace

import torch

from ldta_lightning.inference.records import Inferred, Topics
from ldta_lightning.inference.statistics import ExpectedCounts
from ldta_lightning.inference.tables import zeros_like
from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import Edit, EStepInputs, FitContext
from ldta_lightning.model.components.keywords import UNIFORM_COUNT
from ldta_lightning.model.components.words import Words


class LandmarkTopics(Words):
    """These are fitted as words are, but sum to one by themselves.

    So a document that has no embedding is simply one with fewer tokens, and the words alone are still a topic model.
    The E-step gets both tables as one, and its counts are then handed to their owners.
    """

    STATE_KEYS = "running_landmarks", "landmark_counts"

    @property
    def _model_topics(self) -> Topics:
        return self.parameters.landmark_tables

    @property
    def _rows(self) -> slice:
        return slice(self.parameters.num_words, None)

    def begin(self, fit: FitContext) -> None:
        pseudo_counts = []
        if self.record.cluster_counts is not None:
            counts = tuning.CLUSTER_WEIGHT * self.record.cluster_counts.numpy(force=True)
            if self.record.seed_words:
                counts[self.record.seed_words.unfound_topics()] = UNIFORM_COUNT
            pseudo_counts.append(counts)
        super().begin(replace(fit, pseudo_counts=pseudo_counts))
        self._table = zeros_like(self.parameters.table)
        self._all_counts = ExpectedCounts(self._table)

    def prepare(self, inputs: EStepInputs) -> None:
        self._word_counts = inputs.counts
        self._table[: self.parameters.num_words] = inputs.table
        self._table[self._rows] = self.current.table
        inputs.table = self._table
        inputs.counts = self._all_counts
        inputs.batch = self.parameters.tokens_of(inputs.batch)

    def accumulate(self, inputs: EStepInputs, inferred: Inferred) -> None:
        parts = self._all_counts.take()
        documents = inputs.batch.num_documents
        of_words, of_landmarks = (counts.tables_for(documents)[0] for counts in (self._word_counts, self.counts))
        for part in parts:
            of_words += part[: len(of_words)]
            of_landmarks += part[self._rows]
        parts.zero_()

    def follow_edit(self, edit: Edit) -> None:
        """``Words`` merges the whole table, which leaves the clusters."""
        counts = self.record.cluster_counts
        if counts is not None and edit.division is not None:
            row_shares = edit.division.row_shares[:, self._rows]
            self.record.cluster_counts = counts.cpu()[edit.division.origins] * torch.from_numpy(row_shares).to(
                counts.dtype
            )
        elif counts is not None:
            merged = counts.new_zeros(edit.new.tree.num_topics, counts.shape[1], device="cpu")
            merged.index_add_(0, torch.from_numpy(edit.clusters), counts.cpu())
            if edit.added is not None and (added := edit.added.landmarks) is not None:
                merged = torch.nn.functional.pad(merged, (0, added.shape[1] - counts.shape[1]))
                merged[len(counts) :] = torch.from_numpy(added)
            self.record.cluster_counts = merged
