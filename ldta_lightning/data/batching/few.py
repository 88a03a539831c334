"""The batch of a few documents that have no columns. It needs none of the readers, which are slow to import."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.sparse import Sparse

FEW_DOCUMENTS = 256
"""Up to this many documents are quicker to count one by one than as a table."""


def are_few_texts(documents: object) -> bool:
    if type(documents) is not list or not 0 < len(documents) <= FEW_DOCUMENTS:
        return False
    return all(type(document) is str for document in documents)


def batch_of_few(documents: list[Any], vectorizer: Vectorizer) -> Batch:
    counts, unknown = vectorizer.encode(documents, range(len(documents)))
    if unknown:
        vectorizer.warn_if_unknown(unknown, float(np.add.reduce(counts.counts)))
    return bare_batch(counts, vectorizer.digest)


def bare_batch(counts: Sparse, digest: str | None) -> Batch:
    offsets, words, values, rows = map(as_tensor, (*counts[:3], np.arange(len(counts.offsets) - 1)))
    return Batch(offsets, words, values, rows, counts.width, digest)


def as_tensor(array: np.ndarray) -> Tensor:
    return torch.from_numpy(array if array.flags.carray else np.array(array, order="C"))
