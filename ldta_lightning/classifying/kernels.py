"""How alike two documents are: by meaning, by words and by topics.

Each view of a document is a unit vector. The kernel of the words is their cosine, and that of the others is
exp(cosine - 1).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, diags, hstack

from ldta_lightning.data.embedding.vectors import unit

VIEWS = ("meaning", "words", "topics")
# Runs of characters are taken from the beginning of a long text alone, since there are so many.
_CHARACTERS_FOR_RUNS = 1000
_HASHED_COLUMNS = 2**20


class Features(NamedTuple):
    """What is known of M documents. Any of it may be missing, but not all.

    Attributes:
        counts: ``(M, V)`` counts of words, which serve where there are no texts.
        embeddings: ``(M, E)``.
        proportions: ``(M, K)``.
    """

    texts: list[str] | None
    counts: csr_matrix | None
    embeddings: np.ndarray | None
    proportions: np.ndarray | None

    def sizes(self) -> list[int]:
        """Return the number of documents in each part that is there."""
        return [len(part) if isinstance(part, list) else part.shape[0] for part in self if part is not None]

    def take(self, places: np.ndarray) -> "Features":
        texts = None
        if self.texts is not None:
            texts = [self.texts[place] for place in places]
        return Features(texts, *(None if matrix is None else matrix[places] for matrix in self[1:]))  # type: ignore[index]

    @classmethod
    def concatenate(cls, parts: Sequence["Features"]) -> "Features":
        from scipy.sparse import vstack

        first = parts[0]
        return cls(
            texts=None if first.texts is None else [text for part in parts for text in part.texts or ()],
            counts=None if first.counts is None else vstack([part.counts for part in parts], "csr"),
            embeddings=None if first.embeddings is None else np.vstack([part[2] for part in parts]),  # type: ignore[misc]
            proportions=None if first.proportions is None else np.vstack([part[3] for part in parts]),  # type: ignore[misc]
        )


Views = dict[str, np.ndarray | csr_matrix]
"""Unit vectors, by the names in ``VIEWS``."""


class ViewSpace:
    """The centres and the weights of words that some examples give. It turns features into views."""

    def __init__(self, examples: Features) -> None:
        self._centres = {name: vectors.mean(0) for name, vectors in _dense_views(examples).items()}
        terms = _terms(examples)
        # A term that no example has is weighted as the rarest, so that it still lowers a document's cosines.
        self._weights = [1 + np.log((1 + part.shape[0]) / (1 + part.getnnz(axis=0))) for part in terms]
        self._columns = [np.flatnonzero(part.getnnz(axis=0)) for part in terms]
        self.examples = self._views(examples, terms)

    def views(self, features: Features) -> Views:
        return self._views(features, _terms(features))

    def of_texts(self, texts: list[str]) -> csr_matrix:
        """Return the view by words alone."""
        return self._by_words(_terms(Features(texts, None, None, None)))

    def _views(self, features: Features, terms: list[csr_matrix]) -> Views:
        dense = _dense_views(features)
        views: Views = {name: unit(dense[name] - centre).astype(np.float32) for name, centre in self._centres.items()}
        return views | {"words": self._by_words(terms)}

    def _by_words(self, terms: list[csr_matrix]) -> csr_matrix:
        parts = []
        for counts, weights, columns in zip(terms, self._weights, self._columns, strict=True):
            weighted = counts.astype(np.float32)
            weighted.data = (np.log1p(weighted.data) * weights[weighted.indices]).astype(np.float32)
            lengths = np.sqrt(len(terms) * weighted.multiply(weighted).sum(1).A1)
            parts.append(diags(1 / np.maximum(lengths, 1e-12)) @ weighted[:, columns])
        return csr_matrix(hstack(parts), dtype=np.float32)


def _dense_views(features: Features) -> dict[str, np.ndarray]:
    views = {}
    if features.embeddings is not None:
        views["meaning"] = unit(features.embeddings.astype(np.float32))
    if features.proportions is not None:
        views["topics"] = np.sqrt(features.proportions)
    return views


def _terms(features: Features) -> list[csr_matrix]:
    """Count the words and their pairs, and the runs of three to five characters."""
    from sklearn.feature_extraction.text import HashingVectorizer

    if features.texts is None:
        assert features.counts is not None
        return [features.counts]
    options = {"n_features": _HASHED_COLUMNS, "alternate_sign": False, "norm": None, "dtype": np.float32}
    words = HashingVectorizer(ngram_range=(1, 2), token_pattern=r"\w+", **options)
    runs = HashingVectorizer(analyzer="char_wb", ngram_range=(3, 5), **options)
    return [words.transform(features.texts), runs.transform([text[:_CHARACTERS_FOR_RUNS] for text in features.texts])]


def kernel(name: str, first: Views, second: Views) -> np.ndarray:
    """Return one view's ``(M, N)`` kernel between two sets of documents."""
    cosines = first[name] @ second[name].T
    if name == "words":
        return np.asarray(cosines.toarray())  # type: ignore[union-attr]
    return np.asarray(np.exp(cosines - 1))


def blended(weights: dict[str, float], first: Views, second: Views) -> np.ndarray:
    return np.asarray(sum(weight * kernel(name, first, second) for name, weight in weights.items() if weight))
