"""A sample from all over a corpus, drawn a batch at a time, for what need not see every document."""

import numpy as np

from ldta_lightning.common.hashing import scramble
from ldta_lightning.data.batching.batch import Batch


class Sample:
    """Each document draws a lot, and those with the lowest are kept, in their order."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lots = np.zeros(0, np.uint64)
        self._batches: list[Batch] = []
        self.documents = 0

    def add(self, batch: Batch) -> None:
        self.documents += batch.num_documents
        lots = np.r_[self._lots, scramble(batch.rows.numpy(force=True))]
        kept = np.sort(np.argsort(lots)[: self._size])
        self._lots, self._batches = lots[kept], [Batch.concatenate([*self._batches, batch]).take(kept)]

    @property
    def batch(self) -> Batch:
        return self._batches[0]
