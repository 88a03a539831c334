"""Which of a vocabulary's words belong to each language of a corpus."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.data.text.languages import language_of_each

_OWN_RATE = 0.5
"""A language has a word if it uses it at least this often, relative to the language that uses it most."""


def words_by_language(texts: Sequence[str], codes: Sequence[str], counts: csr_matrix) -> dict[str, np.ndarray]:
    """Return the columns of each language's words, given the texts' ``(M, V)`` counts. A name may be in several."""
    members = np.array(language_of_each(texts, codes), object) == np.array(codes, object)[:, None]
    rates = members.astype(float) @ counts.sign() / np.maximum(members.sum(1, keepdims=True), 1)
    is_own = (rates > 0) & (rates >= _OWN_RATE * rates.max(0))
    return {code: np.flatnonzero(own) for code, own in zip(codes, is_own, strict=True) if own.any()}
