"""Batches for one rank.

A pass has one order, whatever the batch size and the number of ranks. Step s takes its next ``batch_size × ranks``
documents, and rank r every ranks-th of those from the r-th. So no document is repeated, and every rank makes the
same number of steps, on an empty batch if need be.
"""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, starmap
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pyarrow as pa
import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.columns import labels
from ldta_lightning.data.columns.labels import Classes
from ldta_lightning.data.columns.mapping import Roles
from ldta_lightning.data.columns.vectors import vectors
from ldta_lightning.data.corpus import encoding
from ldta_lightning.data.corpus.parallel import ALONE, Team, ahead
from ldta_lightning.data.corpus.pipeline import Prepared
from ldta_lightning.data.corpus.storage import Chunk, Corpus
from ldta_lightning.data.corpus.summary import one_line
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.covariates.terms import check_present
from ldta_lightning.data.readers.splits import OTHER, TRAIN
from ldta_lightning.data.sparse import Sparse, as_counts

_SHUFFLED_RUNS = 2**20
"""A larger corpus is shuffled in runs of neighbours, which bounds the memory for its order and spares the disk."""
_UNKNOWN_TOKENS = 1000
"""In a stream's step, from which their share is judged."""
_LARGE_BATCH = 2048
"""Such a one is gathered while the one before it is worked on."""
_ROWS_OF_METADATA = 16_384
_BLOCKS_OF_AN_ENDLESS_STREAM = 64
"""One of unknown length may have no end, so its beginning must tell the levels and ranges."""

Step = tuple[Chunk, tuple[int, int]]
"""A rank's documents, and the step's span in the pass."""


class Needs(NamedTuple):
    """What a LightningModule asks of ``LDTADataModule``, as its attribute ``data_needs``."""

    vectorizer: Vectorizer | None = None
    classes: Classes | None = None
    batch_size: int = 256
    labels: bool = True
    keywords: tuple[str, ...] = ()
    trained_on: int = 0
    """How many documents, where that is known."""
    columns: tuple[str, ...] = ()
    """For ``Batch.metadata``. Training must have them all."""


@runtime_checkable
class Readable(Protocol):
    """A data module, to those who must not import Lightning."""

    def under(self, vectorizer: Vectorizer | None) -> Prepared:
        """The source, as a model reads it."""

    def read_with(self, vectorizer: Vectorizer, columns: tuple[str, ...] = ()) -> tuple["Loader", Iterable[object]]:
        """Every row in order: as batches under a model's vocabulary, and as the source has it, if that is text."""


class Shard(NamedTuple):
    """A rank's share of each step. With a ``team``, the ranks share out the reading of a stream too."""

    batch_size: int
    rank: int = 0
    ranks: int = 1
    team: Team = ALONE


@dataclass(frozen=True)
class Contents:
    """What a batch has: counts under a vectorizer, and the columns that have a role here.

    Attributes:
        metadata: the source's name for each column of ``Batch.metadata``.
    """

    vectorizer: Vectorizer
    roles: Roles = Roles()
    classes: Classes | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.roles.beside_content(), *self.metadata.values()]))

    def metadata_of(self, columns: pa.Table) -> pa.Table:
        return pa.table({name: columns[column] for name, column in self.metadata.items()})

    def batch(self, chunk: Chunk, span: tuple[int, int]) -> Batch:
        counts, columns, roles = chunk.counts, chunk.columns, self.roles
        batch = Batch(
            offsets=_tensor(counts.offsets),
            words=_tensor(counts.words),
            counts=_tensor(counts.counts),
            rows=_tensor(chunk.numbers),
            num_words=counts.width,
            digest=self.vectorizer.digest,
            span=span,
            columns={name: _values(columns[name]) for name in roles.carried} or None,
            metadata=self.metadata_of(columns) if self.metadata else None,
        )
        if roles.label is not None and self.classes is not None:
            cleaned = list(map(labels.clean, columns[roles.label].to_pylist()))
            batch = batch._replace(labels=_tensor(self.classes.encode(cleaned)))
        if roles.embedding is not None:
            batch = batch._replace(embeddings=_tensor(vectors(columns[roles.embedding], chunk.numbers)))
        if roles.id is not None:
            batch = batch._replace(ids=list(map(_plain_id, columns[roles.id].to_pylist())))
        return batch


def _tensor(array: np.ndarray) -> Tensor:
    return torch.from_numpy(np.require(array, requirements=["C", "W"]))


def _values(column: pa.ChunkedArray) -> Tensor | list[object]:
    if not arrow.is_number(column.type):
        return list(column.to_pylist())
    is_whole = not column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type))
    return _tensor(column.cast(pa.int64() if is_whole else pa.float64(), safe=False).to_numpy())


def _plain_id(value: object) -> object:
    return None if arrow.is_missing(value) else value if isinstance(value, str | int | float) else str(value)


class Loader:
    """The batches of a split.

    Attributes:
        documents: the split's size, where it is known.
        is_training: whether these are the training rows, which may be shuffled.
        source: what they were read from, in a sentence.
        warnings: those that reading it drew.
    """

    documents: int | None
    is_training = False
    epoch = 0

    def __init__(self, contents: Contents, shard: Shard) -> None:
        self.contents, self.shard = contents, shard
        self.vectorizer, self.classes = contents.vectorizer, contents.classes
        self.source, self.warnings = "", list[str]()

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def chunks(self, shard: Shard, epoch: int = 0) -> Iterator[Step]:
        raise NotImplementedError

    def metadata(self) -> Iterator[pa.Table]:
        """The metadata of all ranks' documents, without their counts. Each column has one type throughout."""
        raise NotImplementedError

    def __iter__(self) -> Iterator[Batch]:
        # Lightning makes the iterator before it sets the epoch, so that is read at the first batch.
        yield from starmap(self.contents.batch, self.chunks(self.shard, self.epoch))

    def sample(self, size: int) -> Batch:
        """The first documents of a pass: the same on every rank."""
        for chunk, span in self.chunks(Shard(size)):
            return self.contents.batch(chunk, span)
        raise LDTAError("there are no rows to train on. Check split_column.")

    @cached_property
    def identity(self) -> str:
        """Tells whether a checkpoint was taken on these same documents, in this same order."""
        start = self.sample(64)
        content = b"".join(tensor.numpy().tobytes() for tensor in start[:4])
        return f"{self.documents if isinstance(self, Sized) else 'stream'}:{hashlib.sha256(content).hexdigest()[:16]}"


class CorpusLoader(Loader):
    """Over an encoded corpus. ``rows`` of None means all; ``seed`` of None, in their own order."""

    def __init__(
        self, corpus: Corpus, rows: np.ndarray | None, seed: int | None, contents: Contents, shard: Shard
    ) -> None:
        super().__init__(contents, shard)
        self.corpus, self.rows, self.seed = corpus, rows, seed
        self.documents = self._size = len(corpus.splits if rows is None else rows)
        self.is_training = seed is not None
        if seed is not None:
            # Lightning calls loader.sampler.set_epoch, and asks whatever has a sampler for its batch_sampler.
            self.sampler = self
            self.batch_sampler = None

    def __len__(self) -> int:
        return -(-self._size // (self.shard.batch_size * self.shard.ranks))

    def chunks(self, shard: Shard, epoch: int = 0) -> Iterator[Step]:
        size, step = self._size, shard.batch_size * shard.ranks
        run = -(-size // _SHUFFLED_RUNS)
        runs = np.random.default_rng([self.seed, epoch]).permutation(size // run) if self.seed is not None else None

        def gather(start: int) -> Step:
            places = np.arange(start + shard.rank, min(start + step, size), shard.ranks)
            if runs is not None:
                whole = places[: np.searchsorted(places, len(runs) * run)]
                whole[:] = runs[whole // run] * run + whole % run
            rows = places if self.rows is None else self.rows[places]
            return self.corpus.take(rows, self.contents.columns), (start, min(start + step, size))

        return (ahead if shard.batch_size >= _LARGE_BATCH else map)(gather, range(0, size, step))

    def metadata(self) -> Iterator[pa.Table]:
        columns = list(dict.fromkeys(self.contents.metadata.values()))
        for start in range(0, self._size, _ROWS_OF_METADATA):
            places = np.arange(start, min(start + _ROWS_OF_METADATA, self._size))
            yield self.contents.metadata_of(
                self.corpus.beside(places if self.rows is None else self.rows[places], columns)
            )


def matrix_loader(counts: object, batch_size: int) -> CorpusLoader:
    """The training batches that ``LDTADataModule`` would make of a bare count matrix."""
    matrix = Sparse.from_scipy(as_counts(counts))
    size = len(matrix.offsets) - 1
    corpus = Corpus.of([Chunk(matrix, np.arange(size), np.full(size, TRAIN, np.uint8), pa.table({}))])
    return CorpusLoader(corpus, None, 0, Contents(Vectorizer.numbered(matrix.width)), Shard(batch_size))


class StreamLoader(Loader):
    """Over a source that is read again in each pass."""

    def __init__(self, data: Prepared, split: int | None, contents: Contents, shard: Shard) -> None:
        super().__init__(contents, shard)
        encoding.check_kind(data.documents, contents.vectorizer)
        self._data, self._split = data, split
        self.is_training = split == TRAIN
        self.documents = data.training_size if self.is_training else None

    def chunks(self, shard: Shard, epoch: int = 0) -> Iterator[Step]:
        step, start, used = shard.batch_size * shard.ranks, 0, 0
        held: list[Chunk] = []
        position = 0
        for chunk, position in self._own_rows(shard):
            held.append(chunk)
            while position - start >= step:
                held = [Chunk.join(held)]
                yield held[0].take(np.arange(used, used + shard.batch_size)), (start, start + step)
                start, used = start + step, used + shard.batch_size
            if used:
                held, used = [held[0].take(np.arange(used, len(held[0].numbers)))], 0
        if position > start:
            yield Chunk.join(held), (start, position)

    def metadata(self) -> Iterator[pa.Table]:
        columns = list(dict.fromkeys(self.contents.metadata.values()))
        most = _BLOCKS_OF_AN_ENDLESS_STREAM if self.is_training and self.documents is None else None
        types = self._data.types_of(columns, most)
        for rows in islice(self._data.documents.read(columns, self._split), most):
            yield self.contents.metadata_of(types.conform(rows.table))

    def _own_rows(self, shard: Shard) -> Iterator[tuple[Chunk, int]]:
        """This rank's rows of each block, and how many all the ranks have had by its end.

        Where the ranks cannot share out the shards, each reads them all, but counts only its own rows.
        """
        documents, columns = self._data.documents, self.contents.columns
        counter = encoding.counter_for(documents, self.vectorizer.analyzer)
        if counter and (shard.ranks == 1 or documents.is_shared_by(shard.team)):
            blocks = documents.read(columns, self._split, counter, shard.team)
        else:
            to_count = counter.columns if counter else documents.roles.content()
            blocks = documents.read(columns + to_count, self._split)
        position = 0
        for rows in blocks:
            own = rows.take(np.arange((shard.rank - position) % shard.ranks, len(rows.numbers), shard.ranks))
            position += len(rows.numbers)
            yield self._finished(encoding.chunk_of(own, documents, self.vectorizer, self._data.keep, columns)), position

    def _finished(self, chunk: Chunk) -> Chunk:
        if chunk.unknown > _UNKNOWN_TOKENS:
            self.vectorizer.warn_if_unknown(chunk.unknown, float(chunk.counts.counts.sum()))
        if self._split is not None:
            # A filtered document keeps its place in the pass, with nothing to count.
            chunk.counts.counts[np.repeat(chunk.splits == OTHER, np.diff(chunk.counts.offsets))] = 0
        columns = chunk.columns
        for name in self.contents.roles.carried:
            typed = self._data.carried_types.conform(chunk.columns)[name]
            columns = columns.set_column(columns.column_names.index(name), name, typed)
        return chunk._replace(columns=columns)


def loader_for(data: Prepared, split: int | None, needs: Needs, shard: Shard, predicting: bool = False) -> Loader:
    """The batches of a split, or of all rows. They have ids when predicting, and else the labels that are needed."""
    loader = _loader_for(data, split, needs, shard, predicting)
    if loader.is_training:
        loader.source, loader.warnings = one_line(data, with_folders=False), list(data.warnings)
    return loader


def _loader_for(data: Prepared, split: int | None, needs: Needs, shard: Shard, predicting: bool) -> Loader:
    data.learn_with(shard.team)
    roles, name = data.documents.roles, data.documents.name
    has_labels = roles.label is not None and needs.labels and not predicting
    roles = roles._replace(id=roles.id if predicting else None, label=roles.label if has_labels else None, split=None)
    found = data.documents.find(needs.columns)
    if split == TRAIN:
        check_present(needs.columns, found, data.documents.columns)
    contents = Contents(data.vectorizer, roles, (needs.classes or data.classes) if has_labels else None, found)
    if data.streamed:
        return StreamLoader(data, split, contents, shard)
    corpus, rows = data.corpus, data.rows(split)
    if not predicting and not corpus.tokens:
        raise LDTAError(f"no words are left: {name} has none of the vocabulary's. Is it another vocabulary?")
    if rows is not None and not len(rows):
        raise LDTAError(f"{name} has no rows to train on. Check split_column and the document filters.")
    if contents.classes is not None:
        contents.classes.encode(list(data.distinct_labels(split)))  # Refuses a label that training lacks.
    return CorpusLoader(corpus, rows, data.recipe.seed if split == TRAIN else None, contents, shard)
