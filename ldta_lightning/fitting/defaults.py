"""The data-dependent defaults, which a fit derives from a sample of its corpus."""

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import FitDefaults

_TYPICAL_WEIGHT = 0.9
"""This quantile of a matrix's values counts as one token, if it is under 1."""
_MANY_FRACTIONS = 0.25


def defaults_for(sample: csr_matrix, unit: float, documents: int | None, num_topics: int) -> FitDefaults:
    """``unit`` is the value that counts as one token, and ``documents`` is the corpus's size, if that is known."""
    pseudo_counts = float(tuning.PSEUDO_COUNTS)
    if documents is not None:
        words = max(1, np.count_nonzero(sample.getnnz(axis=0)))
        tokens_per_word = float(sample.data.sum(dtype=np.float64)) / unit * documents / sample.shape[0] / words
        pseudo_counts = min(pseudo_counts, float(tuning.MAX_SMOOTHING_SHARE * tokens_per_word))
    smoothing = pseudo_counts / num_topics

    length = sample.nnz / max(1, np.count_nonzero(sample.getnnz(axis=1)))
    is_sparse = any(num_topics > topics and length >= words for topics, words in tuning.SPARSE_E_STEP_FROM)
    is_small = documents is not None and documents * length * num_topics < tuning.SPARSE_E_STEP_MIN_WORK
    return FitDefaults(tuning.FINAL_SMOOTHING * smoothing, smoothing, uses_sparse_e_step=is_sparse and not is_small)


def even_totals(sample: csr_matrix, unit: float, documents: int | None, num_topics: int) -> torch.Tensor:
    """Return ``(K,)`` topic totals that share the corpus's tokens evenly, as far as the sample shows them."""
    tokens = float(sample.data.sum(dtype=np.float64)) / unit * (documents or sample.shape[0]) / sample.shape[0]
    return torch.full((num_topics,), tokens / num_topics, dtype=torch.float64, device="cpu")


def count_unit(sample: csr_matrix) -> float:
    """Return the value that counts as one token: 1 for counts, and less for weights such as tf-idf.

    If weights of 0.1 were read as counts, the prior and the smoothing would outweigh a document's words.
    """
    return min(1.0, float(np.quantile(sample.data[sample.data > 0], _TYPICAL_WEIGHT)))


def has_fractions(sample: csr_matrix) -> bool:
    values = sample.data[sample.data > 0]
    return bool(np.mean(values != np.round(values)) > _MANY_FRACTIONS)
