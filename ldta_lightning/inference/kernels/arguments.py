"""The records that both E-step kernels take."""

from typing import NamedTuple

import numpy as np


class Documents(NamedTuple):
    """A batch in CSR form."""

    offsets: np.ndarray
    words: np.ndarray
    counts: np.ndarray


class Model(NamedTuple):
    topics: np.ndarray
    """The shape is ``(V, padded K)``."""
    prior: np.ndarray
    """This is ξ in slots: one row for all documents, or a row for each."""
    table: np.ndarray
    sizes: tuple[int, int, int]
    """These describe the tree, as in ``slots.Layout``."""


class Rules(NamedTuple):
    """The method, in numbers."""

    max_iter: int
    tol: float
    min_initial_count: float
    lowest_log_weight: float
    projects: bool
    """This is true for EP."""
    leaves_one_out: bool
    wants_scores: bool


class Scratch(NamedTuple):
    """One thread's working memory."""

    numbers: np.ndarray
    row_starts: np.ndarray


class Results(NamedTuple):
    """What a kernel writes. The statistics are one thread's own."""

    topic_counts: np.ndarray
    """The shape is ``(M, padded K)``."""
    log_evidence: np.ndarray
    """The shape is ``(M,)``."""
    expected_counts: np.ndarray
    """The shape is ``(V, padded K)``, or it is empty if no statistics are wanted."""
    digammas: np.ndarray
    """There is one for each slot."""
    own_digammas: np.ndarray
    """The ``(M, slots)`` digammas of each document, or it is empty if they are not wanted."""
