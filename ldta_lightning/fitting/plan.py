"""What a fit decides beforehand, from a sample of its corpus."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

SAMPLE = 8192
"""Documents that a start is fitted to, and that a tree is grown from."""

_PSEUDO_COUNTS = 3
"""For each word, over all topics, while they are updated in rounds."""
_RARITY = 10
"""A word gets this many more, over the number of documents that a typical word is in."""
_MOST_SMOOTHING = 0.2
"""Of the real counts. More blurs the topics; documents then look like even mixtures, and ξ runs away upwards."""
_FINAL_SMOOTHING = 1 / 3
"""Of the rounds' smoothing. A whole pass's counts are less noisy than a round's, and predict better with less."""
_FEW_TOPICS = 20
_THINNING = 0.25
"""Past so many topics the rounds' pseudo-counts fall by this power of K, as they would drown the small topics."""
_MANY_TOPICS = 100
"""Past so many, all pseudo-counts fall by the root of K as well, down to a half."""
_TYPICAL_WEIGHT = 0.9
"""The quantile of a matrix's values that counts as one token, if it is under 1."""
_MANY_FRACTIONS = 0.25
_OWN_TOPICS = (32, 24), (128, 12)
"""With over so many topics and so many distinct words, a document has topics of its own. With fewer topics, finding
them costs what it saves; and a few words leave most topics in doubt, so that dropping any predicts worse."""
_LITTLE_WORK = 2**23
"""Nonzeros × topics. So small a fit is quick on all the topics, and on a document's own it would lose small ones."""


@dataclass
class Plan:
    smoothing: float
    """Of topics from a whole pass."""
    round_smoothing: float
    """Of topics that are updated in rounds."""
    guards_prior: bool = True
    """False in a fit that format 1 began, which has no hyperprior and learns ξ from VI in rounds too."""
    on_own_topics: bool = False
    """Whether CVB0 may work on a document's own topics alone."""
    is_shuffled: bool = True
    """A stream is not, and may well be in the order of a covariate."""
    overlap: float = 2.0
    """Of the covariates' columns. See ``covariate_update.overlap``."""

    @classmethod
    def of(cls, sample: csr_matrix, unit: float, documents: int | None, num_topics: int) -> "Plan":
        """``documents`` is the corpus's size, if that is known."""
        pseudo_counts = float(_PSEUDO_COUNTS)
        if documents is not None:
            words = max(1, np.count_nonzero(sample.getnnz(axis=0)))
            per_word = documents / sample.shape[0] / words
            documents_a_word = np.count_nonzero(sample.data) * per_word
            tokens_a_word = float(sample.data.sum(dtype=np.float64)) / unit * per_word
            pseudo_counts = float(min(_PSEUDO_COUNTS + _RARITY / documents_a_word, _MOST_SMOOTHING * tokens_a_word))
        smoothing = pseudo_counts / num_topics * max(0.5, min(1.0, math.sqrt(_MANY_TOPICS / num_topics)))
        thinning = max(_FINAL_SMOOTHING, min(1.0, (_FEW_TOPICS / num_topics) ** _THINNING))
        length = sample.nnz / max(1, np.count_nonzero(sample.getnnz(axis=1)))
        on_own_topics = any(num_topics > topics and length >= words for topics, words in _OWN_TOPICS)
        if documents is not None and documents * length * num_topics < _LITTLE_WORK:
            on_own_topics = False
        return cls(_FINAL_SMOOTHING * smoothing, thinning * smoothing, on_own_topics=on_own_topics)


def count_unit(sample: csr_matrix) -> float:
    """The value that counts as one token: 1 for counts, and less for weights such as tf-idf.

    Read as counts, weights of 0.1 make a document a tenth as long. Prior and smoothing then outweigh its words.
    """
    return min(1.0, float(np.quantile(sample.data[sample.data > 0], _TYPICAL_WEIGHT)))


def has_fractions(sample: csr_matrix) -> bool:
    values = sample.data[sample.data > 0]
    return bool(np.mean(values != np.round(values)) > _MANY_FRACTIONS)
