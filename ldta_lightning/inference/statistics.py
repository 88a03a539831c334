"""What the M-step needs from the documents. All of it adds up over batches and ranks."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

Reduce = Callable[[Tensor], Tensor]
"""Sums a tensor over all ranks."""

DOCUMENTS, TOKENS, EVIDENCE, CAPPED = range(4)
_CARRY_AFTER = 32_768


class Statistics:
    """Sums over the documents since the last update.

    Attributes:
        tallies: float64 sums of non-empty documents, tokens, log evidence and capped documents.
        rises: ``(D + S,)`` float64 sums of E[ψ(ξ + n)] − ψ(ξ) for the branches, then the nodes' totals.
        sample: ``(n, K)`` topic counts of a sample of documents, or none. Each has a row to itself, so it adds up too.
    """

    def __init__(self, word_topics: Tensor, num_rises: int) -> None:
        self._parts = torch.zeros_like(word_topics)[None]
        self._carried: Tensor | None = None
        self._carried_at = 0.0
        self.tallies = np.zeros(4)
        self.rises = np.zeros(num_rises)
        self.sample = word_topics.new_zeros(0, 0)

    def parts(self, count: int) -> Tensor:
        """``(count or more, V, padded K)``: a table for each thread to add expected counts to."""
        if self.tallies[DOCUMENTS] - self._carried_at > _CARRY_AFTER:
            # Late documents would be rounded away in one long float32 sum.
            self._carried = self._parts.sum(0) if self._carried is None else self._carried.add_(self._parts.sum(0))
            self._carried_at = self.tallies[DOCUMENTS]
            self._parts.zero_()
        if count > len(self._parts):
            self._parts = torch.cat(
                [self._parts, self._parts.new_zeros(count - len(self._parts), *self._parts.shape[1:])]
            )
        return self._parts

    def expected_counts(self) -> Tensor:
        """``(parts, V, padded K)``, whose sum is the expected counts. The M-step zeroes it as it reads it."""
        if self._carried is not None:
            self._parts[0] += self._carried
            self._carried = None
        return self._parts

    def packed(self, reduce: Reduce | None) -> Tensor:
        """Everything as one vector, summed over the ranks."""
        counts = self.expected_counts().sum(0)
        small = torch.from_numpy(np.r_[self.tallies, self.rises]).to(counts)
        vector = torch.cat([counts.flatten(), self.sample.flatten(), small])
        return reduce(vector) if reduce else vector

    def unpack(self, vector: Tensor) -> None:
        sizes = [self._parts[0].numel(), self.sample.numel(), len(self.tallies), len(self.rises)]
        counts, sample, tallies, rises = vector.split(sizes)
        self._parts[0], self._parts[1:] = counts.view_as(self._parts[0]), 0
        self.sample.copy_(sample.view_as(self.sample))
        self.tallies, self.rises = tallies.cpu().double().numpy().copy(), rises.cpu().double().numpy().copy()

    def restart(self, num_rises: int) -> None:
        """Begin again after an M-step."""
        self._carried, self._carried_at = None, 0.0
        self.tallies, self.rises = np.zeros(4), np.zeros(num_rises)
