"""Some rows of a source on their way to a batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import pyarrow as pa

from ldta_lightning.data import arrow
from ldta_lightning.data.sparse import Sparse
from ldta_lightning.data.text.counting import Bag

Counted = TypeVar("Counted", bound=Bag | Sparse | None)


@dataclass(frozen=True)
class Block(Generic[Counted]):
    """Rows with their numbers in the source, their splits and some of their columns.

    Attributes:
        columns: with no column, it has no rows either.
        counts: None before the words are counted, then a ``Bag``, and under a vocabulary a ``Sparse`` matrix.
        unknown: the number of tokens that are not in the vocabulary.
        landmarks: the counts of the rows' embeddings, which a loader adds last.
    """

    numbers: np.ndarray
    splits: np.ndarray
    columns: pa.Table
    counts: Counted
    unknown: float = 0
    landmarks: Sparse | None = None

    def take(self, places: np.ndarray) -> "Block[Counted]":
        """Return the rows at some places, which must be in increasing order."""
        if len(places) == len(self.numbers):
            return self
        if self.columns.num_columns:
            columns = arrow.take(self.columns, places)
        else:
            columns = self.columns
        counts: Any = self.counts
        landmarks = self.landmarks and self.landmarks.take(places)
        return Block(self.numbers[places], self.splits[places], columns, counts and counts.take(places), 0, landmarks)

    def __reduce__(self) -> tuple[Callable[..., "Block[Any]"], tuple[object, ...]]:
        return _restored, (self.numbers, self.splits, arrow.to_bytes(self.columns), self.counts, self.unknown)


def _restored(
    numbers: np.ndarray, splits: np.ndarray, columns: pa.Buffer, counts: Counted, unknown: float
) -> Block[Counted]:
    return Block(numbers, splits, pa.ipc.open_stream(columns).read_all(), counts, unknown)


def concatenate(blocks: Sequence[Block[Sparse]]) -> Block[Sparse]:
    if len(blocks) == 1:
        return blocks[0]
    return Block(
        np.concatenate([block.numbers for block in blocks]),
        np.concatenate([block.splits for block in blocks]),
        arrow.concatenate([block.columns for block in blocks]),
        Sparse.stack([block.counts for block in blocks]),
        sum(block.unknown for block in blocks),
        blocks[0].landmarks and Sparse.stack([block.landmarks for block in blocks if block.landmarks]),
    )
