"""The form in which documents travel from the data to the model."""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor


class Batch(NamedTuple):
    """M documents as CSR tensors: document i has ``counts[j]`` of ``words[j]`` for j from ``offsets[i]`` up."""

    offsets: Tensor
    """``(M + 1,)`` int64, from 0."""
    words: Tensor
    """``(nonzeros,)`` int32, each at most once in a document."""
    counts: Tensor
    """``(nonzeros,)`` floats."""
    rows: Tensor
    """``(M,)`` int64: each document's row in the source."""
    num_words: int
    digest: str | None = None
    """Identifies the vocabulary, where the words have names."""
    labels: Tensor | None = None
    """``(M,)`` class numbers or ``(M, C)`` zeros and ones; -1 where the label is missing."""
    embeddings: Tensor | None = None
    """``(M, E)``: the values of ``embedding_column``."""
    ids: list[Any] | None = None
    """The values of ``id_column``, when predicting."""
    span: tuple[int, int] = (0, 0)
    """Where in the pass this step begins and ends, counting the documents of all ranks."""

    @classmethod
    def from_scipy(cls, matrix: csr_matrix, rows: np.ndarray | None = None, **fields: Any) -> "Batch":
        """Wrap a checked CSR matrix of floats."""
        rows = np.arange(matrix.shape[0]) if rows is None else rows
        arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False), matrix.data, rows
        offsets, words, counts, numbers = (torch.from_numpy(np.require(array, requirements="CW")) for array in arrays)
        return cls(offsets, words, counts, numbers, matrix.shape[1], **fields)

    @property
    def num_documents(self) -> int:
        return self.rows.shape[0]

    def to_scipy(self) -> csr_matrix:
        arrays = tuple(tensor.numpy(force=True) for tensor in (self.counts, self.words, self.offsets))
        return csr_matrix(arrays, shape=(self.num_documents, self.num_words))

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Batch":
        moved: Any = (x.to(device, non_blocking=non_blocking) if isinstance(x, Tensor) else x for x in self)
        return Batch(*moved)

    def part(self, start: int, stop: int) -> "Batch":
        """The counts of documents ``start`` to ``stop``."""
        offsets = self.offsets[start : stop + 1]
        first, last = int(offsets[0]), int(offsets[-1])
        words, counts = self.words[first:last], self.counts[first:last]
        return Batch(offsets - first, words, counts, self.rows[start:stop], self.num_words, self.digest)
