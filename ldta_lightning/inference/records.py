"""What goes into an E-step and what comes out of it."""

from typing import NamedTuple

import torch
from torch import Tensor

LANES = 8
"""The width of the CPU kernels' vectors. Rows of φ are padded with zeros to a multiple of it."""


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def smallest_probability(dtype: torch.dtype) -> float:
    """The floor of φ. With ``lowest_log_weight`` it keeps every product clear of underflow."""
    return 1e-20 if dtype == torch.float32 else 1e-100


def lowest_log_weight(dtype: torch.dtype) -> float:
    """The floor of E[log θ], relative to a document's leading topic."""
    return -35.0 if dtype == torch.float32 else -400.0


class Method(NamedTuple):
    """How to infer a document."""

    inference: str
    max_iter: int
    tol: float
    """A document stops when an iteration moves less than this share of its tokens between topics."""


class Blend(NamedTuple):
    """How new counts enter the topics."""

    step: float
    """Their weight against the old topics."""
    scale: float
    """The factor from them to the whole corpus's."""
    smoothing: float


class Inferred(NamedTuple):
    """The E-step's result for M documents."""

    counts: Tensor
    """``(M, K)`` expected topic counts n. The posterior is the prior plus these."""
    log_evidence: Tensor
    """``(M,)``."""
    capped: int
    """How many documents stopped at the iteration cap."""


class Posterior(NamedTuple):
    """What the model infers about M documents."""

    mean: Tensor
    """``(M, K)`` topic proportions."""
    concentration: Tensor
    """``(M, D)``: the posterior is ``DirichletTree(model.tree, concentration)``."""
    log_evidence: Tensor
    """``(M,)``: the ELBO or EP's estimate, for the word sequence."""
