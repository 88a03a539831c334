"""A sample from all over a corpus, drawn a batch at a time, for what need not see every document."""

import numpy as np

from ldta_lightning.common.hashing import scramble
from ldta_lightning.data.batching.batch import Batch


class BottomKSample:
    """A deterministic sample: the documents with the lowest hashed row numbers, in their order."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._hashes = np.zeros(0, np.uint64)
        self._batches: list[Batch] = []
        self.documents = 0

    def add(self, batch: Batch) -> None:
        self.documents += batch.num_documents
        hashes = np.r_[self._hashes, scramble(batch.rows.numpy(force=True))]
        kept = np.sort(np.argsort(hashes)[: self._size])
        self._hashes = hashes[kept]
        self._batches = [Batch.concatenate([*self._batches, batch]).take(kept)]

    @property
    def batch(self) -> Batch:
        return self._batches[0]
