"""What goes into an E-step or an M-step, and what comes out of it."""

from typing import NamedTuple

import torch
from torch import Tensor

from ldta_lightning.inference.tables import zeros_like

METHODS = ("vi", "ep", "cvb0")
BACKENDS = ("auto", "torch", "numba", "triton")

LANES = 8
"""The width of the CPU kernels' vectors. Rows of φ are padded with zeros to a multiple of it."""


def padded(size: int) -> int:
    """Return the size, rounded up to whole vectors."""
    return (size + LANES - 1) // LANES * LANES


def smallest_probability(dtype: torch.dtype) -> float:
    """Return the floor of φ. With ``lowest_log_weight`` it keeps every product clear of underflow."""
    if dtype == torch.float32:
        return 1e-20
    return 1e-100


def lowest_log_weight(dtype: torch.dtype) -> float:
    """Return the floor of E[log θ], relative to a document's leading topic."""
    if dtype == torch.float32:
        return -35.0
    return -400.0


class Bags(NamedTuple):
    """M documents in CSR form: document i has ``counts[j]`` of ``words[j]`` for j from ``offsets[i]`` up."""

    offsets: Tensor
    words: Tensor
    counts: Tensor

    @property
    def num_documents(self) -> int:
        return self.offsets.shape[0] - 1


class Topics(NamedTuple):
    """φ as the E-step reads it and the M-step writes it."""

    table: Tensor  # (V, padded K)
    totals: Tensor  # (padded K,): the smoothed counts behind each topic, which an update blends with new ones
    size: int  # K

    def copy(self) -> "Topics":
        return Topics(zeros_like(self.table).copy_(self.table), self.totals.clone(), self.size)


class Method(NamedTuple):
    """How to infer a document."""

    inference: str
    max_iter: int
    tol: float
    """A document stops when an iteration moves less than this share of its tokens between topics."""
    min_initial_count: float = 0.0
    """VI starts each topic with an even share of a document's tokens, or with this many if that is more."""
    leaves_one_out: bool = False
    """Score CVB0 by Σ counts·log z, the log probability of each word given the others. A fit does, since the evidence
    costs as much as all the iterations."""
    is_sparse: bool = False
    """Let the CPU kernels work on a document's active topics alone. This needs ``leaves_one_out``."""
    wants_counts: bool = True
    """If this is false, ``Inferred.counts`` may be empty."""
    wants_scores: bool = True
    """If this is false, the log evidence and the digammas may be left at zero."""
    sharpness: float = 1.0
    """VI's second iteration starts from the first one's topic counts to this power, scaled to the same tokens. Early
    iterations multiply a topic's count by much the same factor each, so this skips ahead by several of them."""


Smoothing = float | Tensor
"""Pseudo-counts are the same for all, or ``(V, padded K)`` by word and topic, with zeros in the padding."""


class StochasticUpdate(NamedTuple):
    """How new counts enter the topics."""

    step: float  # The step size: the weight of the new counts against the old topics
    scale: float  # The factor from the new counts to the whole corpus's
    smoothing: Smoothing


class Inferred(NamedTuple):
    """The E-step's result for M documents."""

    counts: Tensor  # (M, K): the expected topic counts n. The posterior is the prior plus these.
    log_evidence: Tensor  # (M,)
    capped: int  # How many documents stopped at the iteration cap
    digammas: Tensor | None = None  # (M, D + S): each document's part of the statistics, if it has its own prior
