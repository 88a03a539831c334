"""The form in which documents travel from the data to the model."""

from typing import Any, NamedTuple

import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.common.errors import LDTAError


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

    @property
    def num_documents(self) -> int:
        return self.rows.shape[0]

    def check(self) -> None:
        """The kernels trust their indices, so a batch that may be hand-made is looked over."""
        offsets, words, counts = (tensor.numpy(force=True) for tensor in self[:3])
        fits = len(offsets) == self.num_documents + 1 and offsets[0] == 0 and offsets[-1] == len(words) == len(counts)
        fits = fits and all(array.flags.c_contiguous for array in (offsets, words, counts))
        if not fits or (offsets[1:] < offsets[:-1]).any() or ((words < 0) | (words >= self.num_words)).any():
            raise LDTAError("the batch is not a contiguous CSR matrix over num_words words. Make it with model.encode.")
        if not ((counts >= 0) & (counts < float("inf"))).all():
            raise LDTAError("the batch has a negative or non-finite count. Give raw counts.")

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
