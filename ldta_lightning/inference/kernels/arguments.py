"""The records that the E-step's kernels take."""

from typing import NamedTuple

import numpy as np


class KernelBatch(NamedTuple):
    """A batch in CSR form."""

    offsets: np.ndarray
    words: np.ndarray
    counts: np.ndarray


class KernelModel(NamedTuple):
    """The topics and the prior. ``table`` and ``sizes`` describe the tree, as in ``slots.Layout``."""

    topics: np.ndarray  # (V, padded K)
    prior: np.ndarray  # ξ in slots: one row for all documents, or a row for each
    table: np.ndarray
    sizes: tuple[int, int, int]


class KernelMethod(NamedTuple):
    """The method, in numbers."""

    max_iter: int
    tol: float
    min_initial_count: float
    sharpness: float
    lowest_log_weight: float
    projects: bool  # True for EP
    leaves_one_out: bool
    wants_scores: bool


class Scratch(NamedTuple):
    """One thread's working memory."""

    numbers: np.ndarray
    row_starts: np.ndarray


class KernelOutputs(NamedTuple):
    """What a kernel writes. The statistics are one thread's own."""

    topic_counts: np.ndarray  # (M, padded K)
    log_evidence: np.ndarray  # (M,)
    expected_counts: np.ndarray  # (V, padded K), or empty if no statistics are wanted
    digammas: np.ndarray  # (runs, slots or more): a row for each run of documents
    document_digammas: np.ndarray  # (M, slots), or empty if they are not wanted for each document
