"""Batches for one rank.

A pass has one order, whatever the batch size and the number of ranks. Step s takes its next ``batch_size × ranks``
documents, and rank r every ranks-th of those from the r-th. So no document is repeated, and every rank makes the
same number of steps, on an empty batch if need be.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sized
from functools import cached_property
from itertools import chain, starmap
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.batch import Batch
from ldta_lightning.data.corpus import Chunk, Corpus
from ldta_lightning.data.documents import OTHER, TRAIN, Documents, Rows
from ldta_lightning.data.encoding import Filter, encode_rows
from ldta_lightning.data.labels import Classes
from ldta_lightning.data.sparse import Sparse, as_counts
from ldta_lightning.data.vectorizer import Vectorizer, warn_if_unknown

_SHUFFLED_RUNS = 2**20
"""A larger corpus is shuffled in runs of neighbours, which bounds the memory for its order and spares the disk."""


class Needs(NamedTuple):
    """What a LightningModule asks of ``LDTADataModule``, as its attribute ``data_needs``."""

    vectorizer: Vectorizer | None = None
    classes: Classes | None = None
    batch_size: int = 256
    labels: bool = True


@runtime_checkable
class Readable(Protocol):
    """A data module, to those who must not import Lightning."""

    def read_with(self, vectorizer: Vectorizer) -> tuple["Loader", Iterable[object]]:
        """Every row in order: as batches under a model's vocabulary, and as the source has it, if that is text."""


class Shard(NamedTuple):
    batch_size: int
    rank: int = 0
    ranks: int = 1


class Loader:
    """The batches of a split.

    Attributes:
        documents: the split's size, where it is known.
        is_training: whether these are the training rows, which may be shuffled.
    """

    documents: int | None
    is_training = False
    epoch = 0

    def __init__(self, vectorizer: Vectorizer, shard: Shard, classes: Classes | None) -> None:
        self.vectorizer, self.shard, self.classes = vectorizer, shard, classes

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def chunks(self, shard: Shard, epoch: int = 0) -> Iterator[tuple[Chunk, tuple[int, int]]]:
        """A rank's documents of each step, with the step's span in the pass."""
        raise NotImplementedError

    def __iter__(self) -> Iterator[Batch]:
        # Lightning makes the iterator before it sets the epoch, so that is read at the first batch.
        yield from starmap(self._batch, self.chunks(self.shard, self.epoch))

    def sample(self, size: int) -> Batch:
        """The first documents of a pass: the same on every rank."""
        for chunk, span in self.chunks(Shard(size)):
            return self._batch(chunk, span)
        raise LDTAError("there are no rows to train on. Check split_column.")

    @cached_property
    def identity(self) -> str:
        """Tells whether a checkpoint was taken on these same documents, in this same order."""
        start = self.sample(64)
        content = b"".join(tensor.numpy().tobytes() for tensor in start[:4])
        return f"{self.documents if isinstance(self, Sized) else 'stream'}:{hashlib.sha256(content).hexdigest()[:16]}"

    def _batch(self, chunk: Chunk, span: tuple[int, int]) -> Batch:
        counts = chunk.counts
        arrays = counts.offsets, counts.words, counts.counts, chunk.numbers
        labels = self.classes.encode(chunk.labels) if self.classes and chunk.labels is not None else None
        extras: Any = (None if array is None else torch.from_numpy(array) for array in (labels, chunk.embeddings))
        offsets, words, values, rows = (torch.from_numpy(np.ascontiguousarray(array)) for array in arrays)
        return Batch(
            offsets,
            words,
            values,
            rows,
            counts.width,
            self.vectorizer.digest,
            next(extras),
            next(extras),
            chunk.ids,
            span,
        )


class CorpusLoader(Loader):
    """Over an encoded corpus. ``rows`` of None means all; ``seed`` of None, in their own order."""

    def __init__(self, corpus: Corpus, rows: np.ndarray | None, seed: int | None, with_ids: bool, *common: Any) -> None:
        super().__init__(*common)
        self.corpus, self.rows, self.seed, self.with_ids = corpus, rows, seed, with_ids
        self.documents = self._size = len(corpus.splits if rows is None else rows)
        self.is_training = seed is not None
        if seed is not None:
            # Lightning calls loader.sampler.set_epoch, and asks whatever has a sampler for its batch_sampler.
            self.sampler = self
            self.batch_sampler = None

    def __len__(self) -> int:
        return -(-self._size // (self.shard.batch_size * self.shard.ranks))

    def chunks(self, shard: Shard, epoch: int = 0) -> Iterator[tuple[Chunk, tuple[int, int]]]:
        size, step = self._size, shard.batch_size * shard.ranks
        run = -(-size // _SHUFFLED_RUNS)
        runs = np.random.default_rng([self.seed, epoch]).permutation(size // run) if self.seed is not None else None
        for start in range(0, size, step):
            places = np.arange(start + shard.rank, min(start + step, size), shard.ranks)
            if runs is not None:
                whole = places[: np.searchsorted(places, len(runs) * run)]
                whole[:] = runs[whole // run] * run + whole % run
            rows = places if self.rows is None else self.rows[places]
            yield self.corpus.take(rows, self.with_ids), (start, min(start + step, size))


def matrix_loader(counts: object, batch_size: int) -> CorpusLoader:
    """The training batches that ``LDTADataModule`` would make of a bare count matrix."""
    matrix = Sparse.from_scipy(as_counts(counts))
    size = len(matrix.offsets) - 1
    chunk = Chunk(matrix, np.arange(size), np.full(size, TRAIN, np.uint8), ids=None, labels=None, embeddings=None)
    corpus = Corpus.build([chunk], None)
    assert corpus is not None
    return CorpusLoader(corpus, None, 0, False, Vectorizer.numbered(matrix.width), Shard(batch_size), None)


class StreamLoader(Loader):
    """Over a source that is read again in each pass. Every rank reads all of it, and encodes its own share."""

    def __init__(self, source: Documents, split: int | None, keep: Filter, size: int | None, *common: Any) -> None:
        super().__init__(*common)
        self.source, self.split, self.keep, self.documents = source, split, keep, size
        self.is_training = split == TRAIN

    def chunks(self, shard: Shard, epoch: int = 0) -> Iterator[tuple[Chunk, tuple[int, int]]]:
        step, start, seen = shard.batch_size * shard.ranks, 0, 0
        mine: list[Rows] = []
        for rows in self.source.read(self.split):
            places = np.arange(len(rows.numbers))
            while len(places):
                now, places = np.split(places, [step - seen])
                mine.append(rows.take(now[(shard.rank - seen) % shard.ranks :: shard.ranks]))
                seen = (seen + len(now)) % step
                if not seen:
                    yield self._encode(mine), (start, start + step)
                    mine, start = [], start + step
        if mine:
            yield self._encode(mine), (start, start + seen)

    def _encode(self, parts: list[Rows]) -> Chunk:
        numbers, splits, *lists = zip(*parts, strict=True)
        joined: Any = (None if values[0] is None else list(chain(*values)) for values in lists)
        chunk = encode_rows(Rows(np.concatenate(numbers), np.concatenate(splits), *joined), self.vectorizer, self.keep)
        if chunk.unknown > 1000:
            warn_if_unknown(chunk.unknown, float(chunk.counts.counts.sum()))
        if self.split is not None:
            # A filtered document keeps its place in the pass, with nothing to count.
            chunk.counts.counts[np.repeat(chunk.splits == OTHER, np.diff(chunk.counts.offsets))] = 0
        return chunk
