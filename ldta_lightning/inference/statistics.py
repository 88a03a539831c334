"""What the M-step needs from the documents. All of it adds up over batches and ranks."""

from dataclasses import astuple, dataclass

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.inference.tables import zeros_like
from ldta_lightning.prior.tree import Tree

_CARRY_AFTER = 32_768
"""Documents after which the sums are put aside: later ones would be rounded away in one long float32 sum."""


@dataclass
class Tally:
    """Sums over some documents."""

    documents: float = 0.0
    """Those with any words."""
    tokens: float = 0.0
    log_evidence: float = 0.0
    capped: float = 0.0
    """Those that stopped at the iteration cap."""

    def add(self, other: "Tally") -> None:
        self.documents += other.documents
        self.tokens += other.tokens
        self.log_evidence += other.log_evidence
        self.capped += other.capped


class Statistics:
    """Sums over the documents since the last update.

    Attributes:
        digammas: ``(D + S,)`` float64 sums of E[ψ(ξ + n)] − ψ(ξ), for the branches and then the inner nodes' totals.
        regression: ``(regression_rows, D)`` float64 sums for the covariates' weights, which the fit adds itself.
    """

    def __init__(self, table: Tensor, tree: Tree, regression_rows: int = 0) -> None:
        self._parts = zeros_like(table)[None]
        self._carried: Tensor | None = None
        self._carried_at = 0.0
        self._room = np.empty(0, np.int32)
        self.tally = Tally()
        self.digammas = np.zeros(tree.num_branches + len(tree.children))
        self.regression = np.zeros((regression_rows, tree.num_branches))

    def parts(self, count: int) -> Tensor:
        """``(count or more, V, padded K)``: a table for each thread to add expected counts to."""
        if self.tally.documents - self._carried_at > _CARRY_AFTER:
            total = self._parts.sum(0)
            self._carried = total if self._carried is None else self._carried.add_(total)
            self._carried_at = self.tally.documents
            self._parts.zero_()
        if count > len(self._parts):
            more = self._parts.new_zeros(count - len(self._parts), *self._parts.shape[1:])
            self._parts = torch.cat([self._parts, more])
        return self._parts

    def room(self, size: int) -> np.ndarray:
        """Uninitialised int32 memory for a kernel. It is kept, as the system is slow to hand out new pages."""
        if len(self._room) < size:
            self._room = np.empty(size + size // 4, np.int32)
        return self._room

    def expected_counts(self) -> Tensor:
        """``(parts, V, padded K)``, whose sum is the expected counts. The M-step zeroes it as it reads it."""
        if self._carried is not None:
            self._parts[0] += self._carried
            self._carried = None
        return self._parts

    def packed(self) -> Tensor:
        """Everything as one vector, so that one sum over the ranks serves."""
        counts = self.expected_counts().sum(0)
        rest = torch.from_numpy(np.r_[astuple(self.tally), self.digammas, self.regression.ravel()])
        return torch.cat([counts.flatten(), rest.to(counts.dtype).to(counts.device)])

    def unpack(self, vector: Tensor) -> None:
        """Take the sums of ``packed`` in the place of our own."""
        counts, rest = vector.tensor_split([self._parts[0].numel()])
        self._parts.zero_()
        self._parts[0] = counts.view_as(self._parts[0])
        edges = np.cumsum([len(astuple(self.tally)), len(self.digammas)])
        tally, digammas, regression = np.split(rest.cpu().numpy().astype(np.float64), edges)
        self.tally = Tally(*tally.tolist())
        self.digammas = digammas
        self.regression = regression.reshape(self.regression.shape)

    def restart(self, tree: Tree) -> None:
        """Begin again after an M-step, which may have changed the tree."""
        self._carried = None
        self._carried_at = 0.0
        self.tally = Tally()
        self.digammas = np.zeros(tree.num_branches + len(tree.children))
        self.regression = np.zeros((len(self.regression), tree.num_branches))
