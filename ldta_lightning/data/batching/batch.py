"""The form in which documents travel from the data to the model."""

import math
from collections.abc import Callable, Iterator, Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import torch
from scipy.sparse import csr_matrix, hstack
from torch import Tensor

from ldta_lightning.common.devices import moved
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.data import arrow
from ldta_lightning.data.sparse import gather

_INDEX_TYPES = (torch.int32, torch.int64)


class _Fields(NamedTuple):
    offsets: Tensor
    words: Tensor
    counts: Tensor
    rows: Tensor
    num_words: int
    digest: str | None = None
    labels: Tensor | None = None
    embeddings: Tensor | None = None
    ids: list[object] | None = None
    span: tuple[int, int] = (0, 0)
    columns: dict[str, Tensor | list[object]] | None = None
    metadata: pa.Table | None = None
    measured: Tensor | None = None
    landmarks: "Batch | None" = None
    texts: list[str] | None = None


class Batch(_Fields, metaclass=HidesInternals):
    """M documents as CSR tensors: document i has ``counts[j]`` of ``words[j]`` for j from ``offsets[i]`` up.

    Args:
        offsets: ``(M + 1,)`` int64, from 0.
        words: ``(nonzeros,)`` int32, each at most once in a document.
        counts: ``(nonzeros,)`` floats.
        rows: ``(M,)`` int64: each document's row in the source.
        num_words: The number of words, V.
        digest: This identifies the vocabulary, where the words have names.
        labels: ``(M,)`` class numbers or ``(M, C)`` zeros and ones; -1 where the label is missing.
        embeddings: ``(M, E)``: the values of ``embedding_column``.
        ids: The values of ``id_column``, when predicting.
        span: Where in the epoch this step begins and ends, counting the documents of all ranks.
        columns: The values of ``batch_columns`` by name: an ``(M,)`` tensor for numbers, and else a list.
        metadata: The columns that the model's covariates and content name, as an Arrow table.
        measured: ``(V,)`` booleans, where the documents are cells in which some of the model's genes were not measured.
        landmarks: The same documents' counts at the model's landmarks, where it was fitted with embeddings.
        texts: The documents themselves, for a classifier that reads them.

    Example:
        >>> from ldta_lightning import examples
        >>> model = examples.model()
        >>> model.encode(["oil oil wheat", "piano"]).counts
        tensor([2., 1., 1.])
    """

    __slots__ = ()

    @property
    def num_documents(self) -> int:
        """M."""
        return self.rows.shape[0]

    def check(self) -> None:
        """Internal: refuse a batch that is not sound. Any batch may have been edited, and the kernels trust it."""
        if not self._is_csr():
            raise LDTAError("the batch is not a contiguous CSR matrix over num_words words. Make it with model.encode.")
        if not _lies_in(self.counts, 0, math.inf):
            raise LDTAError("the batch has a negative or non-finite count. Give raw counts.")
        if self.measured is not None and (self.measured.shape != (self.num_words,) or not self.measured.any()):
            raise LDTAError("the batch's measured must be (V,) booleans, of which some are true.")
        others: list[tuple[str, Sized | None]] = [
            ("labels", self.labels),
            ("embeddings", self.embeddings),
            ("ids", self.ids),
            ("rows of metadata", self.metadata),
            ("texts", self.texts),
        ]
        for name, values in (*others, *(self.columns or {}).items()):
            if values is not None and len(values) != self.num_documents:
                raise LDTAError(f"the batch has {self.num_documents:,} documents, but {len(values):,} {name}.")
        if self.landmarks is not None:
            self.landmarks._replace(rows=self.rows).check()

    def _is_csr(self) -> bool:
        offsets, words, counts = tensors = self.offsets, self.words, self.counts
        if not all(isinstance(tensor, Tensor) and tensor.ndim == 1 for tensor in (*tensors, self.rows)):
            return False
        if not all(tensor.is_contiguous() and tensor.device == words.device for tensor in tensors):
            return False
        if offsets.dtype not in _INDEX_TYPES or words.dtype not in _INDEX_TYPES or counts.is_complex():
            return False
        edges = offsets.numpy(force=True)
        if len(edges) != self.num_documents + 1 or edges[0] != 0 or not edges[-1] == len(words) == len(counts):
            return False
        return bool((edges[1:] >= edges[:-1]).all()) and _lies_in(words, 0, self.num_words)

    def to_scipy(self) -> csr_matrix:
        """Return the counts, for scipy and scikit-learn.

        Returns:
            A result of shape ``(M, V)``.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.encode(["oil oil wheat", "piano"]).to_scipy().shape
            (2, 32)
        """
        arrays = tuple(tensor.numpy(force=True) for tensor in (self.counts, self.words, self.offsets))
        return csr_matrix(arrays, shape=(self.num_documents, self.num_words))

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "Batch":
        """Move the tensors. On a device that has no float64 they become float32.

        Args:
            device: The device to move to.
            non_blocking: See ``Tensor.to``. Default: ``False``.

        Returns:
            A batch on that device.

        Example:
            >>> from ldta_lightning import examples
            >>> model = examples.model()
            >>> model.encode(["oil"]).to("cpu").words.device
            device(type='cpu')
        """
        place = torch.device(device)

        def move(part: object) -> object:
            if isinstance(part, dict):
                return {name: move(values) for name, values in part.items()}
            if isinstance(part, Batch):
                return part.to(place, non_blocking)
            if not isinstance(part, Tensor):
                return part
            return moved(part, place, non_blocking)

        return Batch(*map(move, self))  # type: ignore[arg-type]

    def part(self, start: int, stop: int) -> "Batch":
        """Internal: return documents ``start`` to ``stop``, with every field."""
        offsets = self.offsets[start : stop + 1]
        edges = offsets.numpy(force=True)
        entries = slice(int(edges[0]), int(edges[-1]))

        def sliced(values: Any) -> Any:
            if isinstance(values, Batch):
                return values.part(start, stop)
            return values[start:stop]

        others = _by_document(sliced, self)
        return self._replace(
            offsets=offsets - entries.start, words=self.words[entries], counts=self.counts[entries], **others
        )

    def runs(self, entries: int | None) -> Iterator[tuple[int, "Batch"]]:
        """Internal: yield parts that have about this many nonzeros, or with None the whole, and where each begins."""
        if entries is None or len(self.words) <= entries:
            yield 0, self
            return
        starts = np.unique(self.offsets.numpy(force=True)[:-1] // entries, return_index=True)[1].tolist()
        for start, stop in zip(starts, [*starts[1:], self.num_documents], strict=True):
            yield start, self.part(start, stop)

    def take(self, places: np.ndarray) -> "Batch":
        """Internal: return the documents at some places, with every field."""

        def taken(values: Any, index: np.ndarray = places) -> Any:
            if isinstance(values, Batch):
                return values.take(index)
            if isinstance(values, Tensor):
                return values[torch.from_numpy(index).to(values.device)]
            if isinstance(values, pa.Table):
                return arrow.take(values, index)
            return [values[place] for place in index]

        offsets, entries = gather(self.offsets.numpy(force=True), places)
        counts = {"words": taken(self.words, entries), "counts": taken(self.counts, entries)}
        return self._replace(offsets=torch.from_numpy(offsets).to(self.offsets), **counts, **_by_document(taken, self))

    def with_counts(self, counts: csr_matrix) -> "Batch":
        """Internal: return the same documents with other counts, on the CPU."""
        new = Batch.from_scipy(counts)
        return self.to("cpu")._replace(offsets=new.offsets, words=new.words, counts=new.counts)

    def with_landmarks_as_words(self, unit: float) -> "Batch":
        """Internal: return a batch on the CPU in which the landmarks follow the words, and a token counts ``unit``."""
        assert self.landmarks is not None
        joined = hstack([self.to_scipy(), self.landmarks.to_scipy() * unit], "csr")
        return self._replace(landmarks=None).with_counts(joined)._replace(num_words=joined.shape[1])

    @classmethod
    def concatenate(cls, batches: Sequence["Batch"]) -> "Batch":
        """Internal: join several batches of one source, with every field."""

        def joined(*parts: Any) -> Any:
            if isinstance(parts[0], Batch):
                return cls.concatenate(parts)
            if isinstance(parts[0], pa.Table):
                return arrow.concatenate(parts)
            if isinstance(parts[0], Tensor):
                return torch.cat(parts)
            return [value for part in parts for value in part]

        first = batches[0]
        if len(batches) == 1:
            return first
        offsets = joined(first.offsets[:1], *(batch.offsets.diff() for batch in batches)).cumsum(0)
        words, counts = (joined(*(batch[field] for batch in batches)) for field in (1, 2))
        span = first.span[0], batches[-1].span[1]
        return first._replace(offsets=offsets, words=words, counts=counts, span=span, **_by_document(joined, *batches))

    @classmethod
    def from_scipy(cls, counts: csr_matrix) -> "Batch":
        """Internal: make a batch on the CPU from counts that have been checked."""
        return cls(
            offsets=torch.from_numpy(counts.indptr).long(),
            words=torch.from_numpy(counts.indices).int(),
            counts=torch.from_numpy(counts.data),
            rows=torch.arange(counts.shape[0], device="cpu"),
            num_words=counts.shape[1],
        )


def _by_document(change: Callable[..., Any], *batches: Batch) -> dict[str, Any]:
    """Apply a function to each field that has an entry for each document. It gets that field of every batch."""
    first = batches[0]
    names = ("rows", "labels", "embeddings", "ids", "metadata", "landmarks", "texts")
    fields = {
        name: change(*(getattr(batch, name) for batch in batches)) for name in names if getattr(first, name) is not None
    }
    columns = {name: change(*((batch.columns or {})[name] for batch in batches)) for name in first.columns or ()}
    return fields | {"columns": columns or None}


def _lies_in(values: Tensor, low: float, high: float) -> bool:
    """Return whether low ≤ value < high for all. On a CPU it is numpy's work, which leaves no threads spinning."""
    if not len(values):
        return True
    numbers = values.numpy(force=True) if values.is_cpu and values.dtype != torch.bfloat16 else values
    return bool(numbers.min() >= low) and bool(numbers.max() < high)
