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
        self._parts = [torch.zeros_like(word_topics)]
        self._carried: Tensor | None = None
        self._carried_at = 0.0
        self.tallies = np.zeros(4)
        self.rises = np.zeros(num_rises)
        self.sample = word_topics.new_zeros(0, 0)

    def parts(self, count: int) -> list[Tensor]:
        """``(V, padded K)`` tensors to add expected counts to, one for each thread."""
        if self.tallies[DOCUMENTS] - self._carried_at > _CARRY_AFTER:
            # Late documents would be rounded away in one long float32 sum.
            recent = self._gather()
            self._carried = recent.clone() if self._carried is None else self._carried.add_(recent)
            self._carried_at = self.tallies[DOCUMENTS]
            recent.zero_()
        self._parts += [torch.zeros_like(self._parts[0]) for _ in range(count - len(self._parts))]
        return self._parts[:count]

    def _gather(self) -> Tensor:
        first, *others = self._parts
        for part in others:
            first += part
            part.zero_()
        return first

    def expected_counts(self) -> list[Tensor]:
        """``(V, padded K)`` tensors whose sum is the expected counts. The M-step zeroes them as it reads them."""
        return self._parts if self._carried is None else [*self._parts, self._carried]

    def packed(self, reduce: Reduce | None) -> Tensor:
        """Everything as one vector, summed over the ranks."""
        counts = sum(self.expected_counts()[1:], self._parts[0])
        small = torch.from_numpy(np.r_[self.tallies, self.rises]).to(counts)
        vector = torch.cat([counts.flatten(), self.sample.flatten(), small])
        return reduce(vector) if reduce else vector

    def unpack(self, vector: Tensor) -> None:
        for part in self.expected_counts():
            part.zero_()
        sizes = [self._parts[0].numel(), self.sample.numel(), len(self.tallies), len(self.rises)]
        counts, sample, tallies, rises = vector.split(sizes)
        self._parts[0].copy_(counts.view_as(self._parts[0]))
        self.sample.copy_(sample.view_as(self.sample))
        self.tallies, self.rises = tallies.cpu().double().numpy().copy(), rises.cpu().double().numpy().copy()

    def restart(self, num_rises: int) -> None:
        """Begin again after an M-step."""
        self._carried, self._carried_at = None, 0.0
        self.tallies, self.rises = np.zeros(4), np.zeros(num_rises)
