"""The space in which landmarks lie: the embeddings' principal components, and what the words add to them.

A general encoder makes little of a specialist's terms. So short texts also get their leading components by latent
semantic analysis, less whatever of those their embeddings already predict. The words thus count in the measure that
the encoder has missed them. ``python -m benchmarks.embeddings`` shows the values here.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.embedding.vectors import unit

_COMPONENTS = 128
_WORD_COMPONENTS = 48
_WORD_WEIGHT = 0.6
_FEWEST_FOR_WORDS = 1000
"""From fewer vectors, the regression of the words on the embeddings would be overfitted."""


class Space(NamedTuple):
    """It has C components of the ``(E,)`` embeddings, and W of the words, which may be none.

    Attributes:
        projection: The ``(E, C)`` components, about ``mean``.
        word_projection: The ``(V, W)`` components, about ``word_mean``, weighted by the words' idf.
        regression: The ``(C, W)`` prediction of the words' components from the embeddings'.
    """

    mean: np.ndarray
    projection: np.ndarray
    word_mean: np.ndarray
    word_projection: np.ndarray
    regression: np.ndarray

    @classmethod
    def learn(cls, vectors: np.ndarray, words: csr_matrix | None, seed: int) -> "Space":
        """``words`` has the counts of each vector's text, if they are to be used."""
        centred = unit(vectors.astype(np.float32))
        mean = centred.mean(0)
        centred -= mean
        directions = np.linalg.eigh((centred.T @ centred).astype(np.float64))[1][:, ::-1]
        projection = np.ascontiguousarray(directions[:, : min(_COMPONENTS, max(1, len(vectors) - 1))], np.float32)
        empty = np.zeros((projection.shape[1], 0), np.float32)
        space = cls(mean, projection, empty[0], empty[:0], empty)
        if words is None or len(vectors) < _FEWEST_FOR_WORDS or words.shape[1] <= _WORD_COMPONENTS or not words.nnz:
            return space
        from sklearn.preprocessing import normalize
        from sklearn.utils.extmath import randomized_svd

        idf = np.log(len(vectors) / np.maximum(words.getnnz(axis=0), 1)).astype(np.float32)
        weighted = normalize(words.astype(np.float32).log1p().multiply(idf).tocsr())
        by_word = np.ascontiguousarray(
            (randomized_svd(weighted, _WORD_COMPONENTS, n_iter=4, random_state=seed)[2] * idf).T
        )
        space = space._replace(
            word_mean=unit(words.log1p() @ by_word).mean(0).astype(np.float32), word_projection=by_word
        )
        points = unit(centred @ projection).astype(np.float64)
        gram = points.T @ points + 1e-3 * np.eye(points.shape[1])
        return space._replace(regression=np.linalg.solve(gram, points.T @ space._of_words(words)).astype(np.float32))

    @property
    def uses_words(self) -> bool:
        return bool(len(self.word_mean))

    @property
    def size(self) -> int:
        return sum(self.regression.shape)

    def _of_words(self, words: csr_matrix) -> np.ndarray:
        return unit(unit(words.astype(np.float32).log1p() @ self.word_projection) - self.word_mean)

    def points(self, vectors: np.ndarray, words: csr_matrix | None) -> np.ndarray:
        """Return ``(n, C + W)`` points of unit length."""
        if vectors.shape[1] != len(self.mean):
            raise LDTAError(
                f"the embeddings have {vectors.shape[1]:,} numbers each, but the model was fitted on ones of "
                f"{len(self.mean):,}. Make them with the same encoder."
            )
        points = unit((unit(vectors.astype(np.float32)) - self.mean) @ self.projection)
        added = np.zeros((len(points), len(self.word_mean)), np.float32)
        if self.uses_words and words is not None:
            added[:] = (
                _WORD_WEIGHT * (self._of_words(words) - points @ self.regression) * (words.getnnz(axis=1) > 0)[:, None]
            )
        return unit(np.hstack([points, added]))

    def state(self) -> dict[str, Any]:
        return {name: torch.from_numpy(np.ascontiguousarray(array)) for name, array in self._asdict().items()}

    @classmethod
    def from_state(cls, state: dict[str, Any], num_words: int) -> "Space":
        space = cls(*(state[name].cpu().float().contiguous().numpy() for name in cls._fields))
        size, components = space.projection.shape
        added = len(space.word_mean)
        shapes = [(size,), (size, components), (added,), (num_words if added else 0, added), (components, added)]
        if [array.shape for array in space] != shapes or not all(np.isfinite(array).all() for array in space):
            raise LDTAError("the stored model is damaged: the parts of its embeddings' space do not fit each other.")
        return space
