"""Landmarks: points among a corpus's embeddings, at the nearest of which each vector is counted, as a word would be."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.data.embedding.space import Space
from ldta_lightning.data.embedding.vectors import nearest, unit

_MOST_LANDMARKS = 4000
_VECTORS_A_LANDMARK = 3
# Each embedding spreads 8 counts over its 16 nearest landmarks.
_COUNTS_PER_VECTOR = 8
_NEAREST_LANDMARKS = 16
_FEW_VECTORS = 128
"""Up to this many vectors are all landmarks."""
_SHORT_TEXT_WORDS = 40


def are_short(words: csr_matrix) -> bool:
    """Return whether some texts have too few distinct words to mix several topics."""
    return bool(words.nnz <= _SHORT_TEXT_WORDS * words.shape[0])


def _after_k_means_step(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Make one step of k-means."""
    owners = nearest(points, centres, 1)[1][:, 0]
    shape = (len(centres), len(points))
    sums = csr_matrix((np.ones(len(points), np.float32), (owners, np.arange(len(points)))), shape)
    return unit(sums @ points + 1e-3 * centres)


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The way from texts or vectors to counts of L landmarks. It travels with the model.

    Attributes:
        centres: The L landmarks, as points of the space.
        encoder: It is None if the user gave only vectors.
        column: Where those vectors were, if in a column.
        share: The share of the training documents that the fit embedded.
        languages: For a corpus in several, the columns of each one's words, with the main language first.
    """

    space: Space = field(repr=False)
    centres: np.ndarray = field(repr=False)
    encoder: Encoder | None = None
    column: str | None = None
    share: float = 1.0
    languages: dict[str, np.ndarray] = field(default_factory=dict, repr=False)

    @classmethod
    def learn(cls, vectors: np.ndarray, words: csr_matrix | None, seed: int) -> "Landmarks":
        """Take random vectors, and move them by one step of k-means."""
        space = Space.learn(vectors, words if words is not None and are_short(words) else None, seed)
        points = space.points(vectors, words)
        random = np.random.default_rng(seed)
        distinct = np.sort(np.unique((points @ random.normal(size=(space.size, 2))).round(4), True, axis=0)[1])
        if len(distinct) < 2:
            raise LDTAError("the embeddings of the training documents are all the same, so they cannot tell topics.")
        size = min(_MOST_LANDMARKS, len(distinct), max(_FEW_VECTORS, len(points) // _VECTORS_A_LANDMARK))
        return cls(space, _after_k_means_step(points[random.permutation(distinct)[:size]], points))

    def extended(self, points: np.ndarray, num_words: int) -> "Landmarks":
        """Return these landmarks and some more among new points, for a vocabulary that may have grown."""
        added = _after_k_means_step(points[:: max(_VECTORS_A_LANDMARK, len(points) // _MOST_LANDMARKS)], points)
        by_word = self.space.word_projection
        if self.space.uses_words:
            by_word = np.pad(by_word, [(0, num_words - len(by_word)), (0, 0)])
        return replace(
            self, space=self.space._replace(word_projection=by_word), centres=np.vstack([self.centres, added])
        )

    def __len__(self) -> int:
        return len(self.centres)

    def count(self, points: np.ndarray, owners: np.ndarray, size: int) -> csr_matrix:
        """Return the ``(size, L)`` counts of some documents, given each point's document.

        A landmark's weight falls to zero as it leaves the nearest, so a small change of a vector changes little.
        """
        count = max(1, min(_NEAREST_LANDMARKS, len(self) // 8))
        cosines, places = nearest(points, self.centres, count + 1)
        weights = cosines[:, :-1] - cosines[:, -1:] + 1e-9
        weights *= _COUNTS_PER_VECTOR / weights.sum(1, keepdims=True)
        return csr_matrix((weights.ravel(), (owners.repeat(count), places[:, :-1].ravel())), (size, len(self)))

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.centres.tobytes()).hexdigest()[:32]

    def state(self) -> dict[str, Any]:
        return self.space.state() | {
            "centres": torch.from_numpy(self.centres),
            "encoder": self.encoder and self.encoder.state(),
            "column": self.column,
            "share": self.share,
            "languages": {code: torch.from_numpy(words) for code, words in self.languages.items()},
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], num_words: int) -> "Landmarks":
        space = Space.from_state(state, num_words)
        centres = state["centres"].cpu().float().contiguous().numpy()
        languages = {str(code): words.cpu().long().numpy() for code, words in state["languages"].items()}
        are_points = centres.shape[1:] == (space.size,) and len(centres) > 1 and np.isfinite(centres).all()
        are_words = all(
            columns.ndim == 1 and 0 <= columns.min() <= columns.max() < num_words for columns in languages.values()
        )
        if not (are_points and are_words and 0 < state["share"] <= 1 and isinstance(state["column"], str | None)):
            raise LDTAError("the stored model is damaged: its landmarks do not fit its embeddings or its words.")
        encoder = None
        if state["encoder"]:
            encoder = Encoder.from_state(state["encoder"])
        return cls(space, centres, encoder, state["column"], float(state["share"]), languages)
