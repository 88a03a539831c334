"""The sufficient statistics that an E-step adds to. They add up over batches and ranks."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor, cat

from ldta_lightning.inference.tables import zeros_like
from ldta_lightning.prior.tree import Tree

_CARRY_AFTER = 32_768
"""After this many documents the sums are set aside, since later ones would be rounded away in one long float32 sum."""


class ExpectedCounts:
    """The expected count of each word in each topic, kept in one ``(V, padded K)`` table for each thread."""

    def __init__(self, table: Tensor) -> None:
        self._parts = zeros_like(table)[None]
        self._carried: Tensor | None = None
        self._documents = 0
        self._workspace = np.empty(0, np.int32)

    def tables_for(self, documents: int, threads: int = 1) -> Tensor:
        """Return ``(threads or more, V, padded K)`` tables, to which the counts of some documents are to be added."""
        if self._documents > _CARRY_AFTER:
            total = self._parts.sum(0)
            if self._carried is None:
                self._carried = total
            else:
                self._carried = self._carried.add_(total)
            self._documents = 0
            self._parts.zero_()
        if threads > len(self._parts):
            self._parts = cat([self._parts, self._parts.new_zeros(threads - len(self._parts), *self._parts.shape[1:])])
        self._documents += documents
        return self._parts

    def workspace(self, size: int) -> np.ndarray:
        """Return uninitialised int32 memory for a kernel. It is reused, as the system is slow to provide new pages."""
        if len(self._workspace) < size:
            self._workspace = np.empty(size + size // 4, np.int32)
        return self._workspace

    def take(self) -> Tensor:
        """Return the ``(parts, V, padded K)`` tables whose sum is the counts, for an M-step, which zeroes them."""
        if self._carried is not None:
            self._parts[0] += self._carried
        self._carried = None
        self._documents = 0
        return self._parts

    def total(self) -> Tensor:
        if self._carried is None:
            return self._parts.sum(0)
        return self._parts.sum(0).add_(self._carried)

    def set_total(self, counts: Tensor) -> None:
        self.take().zero_()[0] = counts


@dataclass
class Statistics:
    """Where an E-step adds its results.

    Attributes:
        digammas: The ``(D + S,)`` float64 sums of E[ψ(ξ + n)] − ψ(ξ), for the branches and then the inner nodes.
    """

    counts: ExpectedCounts
    digammas: np.ndarray

    @classmethod
    def zeros(cls, table: Tensor, tree: Tree) -> "Statistics":
        return cls(ExpectedCounts(table), zero_digammas(tree))


def zero_digammas(tree: Tree) -> np.ndarray:
    return np.zeros(tree.num_branches + len(tree.children))
