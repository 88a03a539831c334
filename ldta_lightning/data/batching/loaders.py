"""Batches for one rank.

An epoch has one order, whatever the batch size and the number of ranks. Step s takes its next ``batch_size × ranks``
documents, and rank r every ranks-th of those from the r-th. So no document is repeated, and every rank makes the
same number of steps, on an empty batch if need be.
"""

import hashlib
from collections.abc import Iterator, Sized
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.processes import SINGLE_PROCESS, ProcessGroup
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.builder import BatchBuilder
from ldta_lightning.data.columns.labels import Classes, LabelReader
from ldta_lightning.data.corpus import encoding, labelling, summary
from ldta_lightning.data.corpus.block import Block, concatenate
from ldta_lightning.data.corpus.embedded import Embedded
from ldta_lightning.data.corpus.parallel import ahead
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.storage import Corpus
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.corpus.whole_columns import BLOCKS_OF_AN_ENDLESS_STREAM, WholeColumns
from ldta_lightning.data.covariates.terms import check_present
from ldta_lightning.data.readers.splits import OTHER, TRAIN
from ldta_lightning.data.sparse import Sparse, as_counts

DEFAULT_BATCH_SIZE = 8192
"""A topic model does not depend on its batch size, and large batches spare it the Trainer's work for each step."""
_SHUFFLED_RUNS = 2**20
"""A larger corpus is shuffled in runs of neighbours, which bounds the memory for its order and spares the disk."""
_MIN_UNKNOWN_TOKENS_TO_WARN = 1000  # In one step of a stream
_LARGE_BATCH = 2048
_MANY_BATCHES = 5
"""With so many of that size, each is gathered in the background while the one before it is processed."""
_ROWS_OF_METADATA = 16_384

Step = tuple[Block[Sparse], tuple[int, int]]
"""A rank's documents, and the step's span in the epoch."""


class Needs(NamedTuple):
    """What a LightningModule asks of ``LDTADataModule``, as its attribute ``data_needs``."""

    vectorizer: Vectorizer | None = None
    classes: Classes | None = None
    batch_size: int = 256
    labels: bool = True
    keywords: tuple[str, ...] = ()
    trained_on: int = 0  # The number of documents, where that is known
    columns: tuple[str, ...] = ()
    """These columns go into ``Batch.metadata``. Training must have them all."""
    is_topic_model: bool = False
    """A topic model is trained within the budget for embeddings, and is scored on words alone."""
    texts: bool = False
    only_labelled: bool = False
    """Training then leaves out the rows without a label."""


class Loader:
    """The batches of a split.

    Attributes:
        documents: the split's size, where it is known.
        is_training: whether these are the training rows, which may be shuffled.
        source: what they were read from, in a sentence.
        origin: the arguments that find and read it again.
        warnings: those that reading it gave.
    """

    documents: int | None
    is_training = False
    epoch = 0
    unlabelled = 0  # The training rows that are left out for having no label
    resumed_at = (-1, 0)  # The epoch of a checkpoint, and how many of its documents had been seen
    landmark_counts: Sparse | None = None  # By the source's row

    def __init__(self, builder: BatchBuilder, batch_size: int, group: ProcessGroup) -> None:
        self.builder = builder
        self.batch_size = batch_size
        self.group = group
        self.vectorizer = builder.vectorizer
        self.classes = builder.classes
        self.source = ""
        self.origin = dict[str, Any]()
        self.warnings = list[str]()

    def set_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def blocks(self, batch_size: int, group: ProcessGroup, epoch: int = 0) -> Iterator[Step]:
        raise NotImplementedError

    def metadata(self) -> Iterator[pa.Table]:
        """Return the metadata of all ranks' documents, without their counts. Each column has one type throughout."""
        raise NotImplementedError

    def __iter__(self) -> Iterator[Batch]:
        # Lightning makes the iterator before it sets the epoch, so that is read at the first batch.
        epoch, position = self.resumed_at
        for block, span in self.blocks(self.batch_size, self.group, self.epoch):
            if self.epoch != epoch or span[1] > position:
                yield self.builder.build(block, span)

    def _with_landmarks(self, block: Block[Sparse]) -> Block[Sparse]:
        """The counts of a stream may end before its rows do."""
        counts = self.landmark_counts
        if counts is None:
            return block
        is_known = block.numbers < len(counts.offsets) - 1
        known = counts.take(block.numbers[is_known])
        lengths = np.zeros(len(is_known) + 1, np.int64)
        lengths[1:][is_known] = np.diff(known.offsets)
        return replace(block, landmarks=known._replace(offsets=lengths.cumsum()))

    def sample(self, size: int) -> Batch:
        """Return the first documents of an epoch: the same on every rank."""
        for block, span in self.blocks(size, SINGLE_PROCESS):
            return self.builder.build(block, span)
        raise LDTAError("there are no rows to train on. Check split_column.")

    def identity(self) -> str:
        """Return what tells whether a checkpoint was taken on these same documents, in this same order."""
        start = self.sample(64)
        content = b"".join(tensor.numpy().tobytes() for tensor in start[:4])
        return f"{self.documents if isinstance(self, Sized) else 'stream'}:{hashlib.sha256(content).hexdigest()[:16]}"


class CorpusLoader(Loader):
    """Over an encoded corpus. ``rows`` of None means all; ``seed`` of None, in their own order."""

    def __init__(
        self,
        corpus: Corpus,
        columns: pa.Table,
        rows: np.ndarray | None,
        seed: int | None,
        builder: BatchBuilder,
        batch_size: int,
        group: ProcessGroup,
    ) -> None:
        super().__init__(builder, batch_size, group)
        self.corpus = corpus
        self.columns = columns
        self.rows = rows
        self.seed = seed
        self.documents = self._size = len(corpus.splits if rows is None else rows)
        self.is_training = seed is not None
        if seed is not None:
            # Lightning calls loader.sampler.set_epoch, and asks whatever has a sampler for its batch_sampler.
            self.sampler = self
            self.batch_sampler = None

    def __len__(self) -> int:
        return -(-self._size // (self.batch_size * self.group.size))

    def blocks(self, batch_size: int, group: ProcessGroup, epoch: int = 0) -> Iterator[Step]:
        size = self._size
        step = batch_size * group.size
        run = -(-size // _SHUFFLED_RUNS)
        runs = None
        if self.seed is not None:
            runs = np.random.default_rng([self.seed, epoch]).permutation(size // run)

        def gather(start: int) -> Step:
            places = np.arange(start + group.rank, min(start + step, size), group.size)
            if runs is not None:
                whole = places[: np.searchsorted(places, len(runs) * run)]
                whole[:] = runs[whole // run] * run + whole % run
            rows = places if self.rows is None else self.rows[places]
            return self._with_landmarks(self.corpus.take(rows, self.columns)), (start, min(start + step, size))

        starts = range(0, size, step)
        if batch_size >= _LARGE_BATCH and len(starts) >= _MANY_BATCHES:
            return ahead(gather, starts)
        return map(gather, starts)

    def metadata(self) -> Iterator[pa.Table]:
        columns = self.builder.metadata_of(self.columns)
        for start in range(0, self._size, _ROWS_OF_METADATA):
            places = np.arange(start, min(start + _ROWS_OF_METADATA, self._size))
            yield arrow.take(columns, places if self.rows is None else self.rows[places])


def matrix_loader(counts: object, batch_size: int) -> CorpusLoader:
    """Return the training batches that ``LDTADataModule`` would make of a bare count matrix."""
    matrix = Sparse.from_scipy(as_counts(counts))
    size = len(matrix.offsets) - 1
    no_columns = pa.table({})
    corpus = Corpus.of(Block(np.arange(size), np.full(size, TRAIN, np.uint8), no_columns, matrix))
    return CorpusLoader(
        corpus, no_columns, None, 0, BatchBuilder(Vectorizer.numbered(matrix.width)), batch_size, SINGLE_PROCESS
    )


def loader_of_rows(data: Pipeline, rows: np.ndarray, columns: tuple[str, ...]) -> CorpusLoader:
    """Return training batches of some rows of a source, with some of its columns."""
    corpus = data.encode()
    whole = data.columns()
    builder = _builder(data, whole, Needs(labels=False, columns=columns), False, True)
    loader = CorpusLoader(corpus, whole.read(builder.columns), rows, 0, builder, DEFAULT_BATCH_SIZE, SINGLE_PROCESS)
    loader.landmark_counts = data.landmark_counts(for_fit=True)
    return loader


class StreamLoader(Loader):
    """Over a source that is read again in each epoch. If it has ``embedded``, each block is embedded as it comes."""

    embedded: Embedded | None = None

    def __init__(
        self,
        data: Pipeline,
        columns: WholeColumns,
        split: int | None,
        builder: BatchBuilder,
        batch_size: int,
        group: ProcessGroup,
    ) -> None:
        super().__init__(builder, batch_size, group)
        encoding.check_kind(data.open(), builder.vectorizer)
        self._data = data
        self._columns = columns
        self._split = split
        self.is_training = split == TRAIN
        self.documents = data.training_size if self.is_training else None
        # A design reads any type, so training on a stream that may be endless does not wait for its metadata's.
        typed = list(builder.mapping.carried)
        if not self.is_training:
            typed += builder.metadata_columns
        self._types = columns.types(columns.own(list(dict.fromkeys(typed))))

    def blocks(self, batch_size: int, group: ProcessGroup, epoch: int = 0) -> Iterator[Step]:
        step = batch_size * group.size
        start = 0
        used = 0
        held: list[Block[Sparse]] = []
        position = 0
        for block, position in self._rows_of_this_rank(group):
            held.append(block)
            while position - start >= step:
                held = [concatenate(held)]
                yield held[0].take(np.arange(used, used + batch_size)), (start, start + step)
                start = start + step
                used = used + batch_size
            if used:
                held = [held[0].take(np.arange(used, len(held[0].numbers)))]
                used = 0
        if position > start:
            yield concatenate(held), (start, position)

    def metadata(self) -> Iterator[pa.Table]:
        columns = self.builder.metadata_columns
        most = None
        if self.is_training and self.documents is None:
            most = BLOCKS_OF_AN_ENDLESS_STREAM
        types = self._columns.types(columns, most)
        for block in islice(self._data.open().read(columns, self._split), most):
            yield self.builder.metadata_of(types.conform(block.columns))

    def _rows_of_this_rank(self, group: ProcessGroup) -> Iterator[tuple[Block[Sparse], int]]:
        """Yield this rank's rows of each block, and how many all the ranks have had by its end.

        Where the ranks cannot share out the shards, each reads them all, but counts only its own rows.
        """
        source = self._data.open()
        columns = self._columns.own(self.builder.columns)
        counter = encoding.counter_for(source, self.vectorizer.analyzer)
        landmarks = self.vectorizer.landmarks
        wanted = columns + (self.embedded.columns if self.embedded else [])
        if counter and (group.size == 1 or source.is_shared_by(group)):
            blocks = source.read(wanted, self._split, counter, group)
        else:
            blocks = source.read(wanted + (counter.columns if counter else source.mapping.content()), self._split)
        position = 0
        for block in blocks:
            local = block.take(np.arange((group.rank - position) % group.size, len(block.numbers), group.size))
            position += len(block.numbers)
            encoded = self._with_landmarks(encoding.encoded(local, source, self.vectorizer, self._data.keep, columns))
            if self.embedded and landmarks:
                encoded = replace(encoded, landmarks=self.embedded.of_block(local, landmarks))
            yield self._finished(encoded), position

    def _finished(self, block: Block[Sparse]) -> Block[Sparse]:
        if block.unknown > _MIN_UNKNOWN_TOKENS_TO_WARN:
            self.vectorizer.warn_if_unknown(block.unknown, float(block.counts.counts.sum()))
        if self._split is not None:
            # A filtered document keeps its place in the epoch, with nothing to count.
            for counts in filter(None, (block.counts, block.landmarks)):
                counts.counts[np.repeat(block.splits == OTHER, np.diff(counts.offsets))] = 0
        columns = block.columns
        typed = self._types.conform(block.columns)
        for name in typed.column_names:
            columns = columns.set_column(columns.column_names.index(name), name, typed[name])
        return replace(block, columns=self._columns.with_added(columns, self.builder.columns, block.numbers))


def loader_for(
    data: Pipeline,
    split: int | None,
    needs: Needs,
    batch_size: int,
    group: ProcessGroup,
    predicting: bool = False,
    columns: WholeColumns | None = None,
) -> Loader:
    """Return the batches of a split, or of all rows. They have ids when predicting, and else the needed labels.

    ``columns`` takes the place of the source's own, if further metadata has been joined to them.
    """
    data.learn_with(group)
    corpus = None if data.is_streamed() else data.encode()
    columns = columns or data.columns()
    builder = _builder(data, columns, needs, predicting, split == TRAIN)
    loader: Loader
    if corpus is None:
        loader = StreamLoader(data, columns, split, builder, batch_size, group)
    else:
        name = data.open().name
        rows = data.rows(split)
        if not predicting and not corpus.tokens:
            raise LDTAError(f"no words are left: {name} has none of the vocabulary's. Is it another vocabulary?")
        if rows is not None and not len(rows):
            raise LDTAError(f"{name} has no rows to train on. Check split_column and the document filters.")
        if builder.classes is not None:
            builder.classes.encode(list(labelling.distinct_labels(data, split)))  # Refuses a label that training lacks.
        seed = data.recipe.seed if split == TRAIN else None
        unlabelled = 0
        if needs.only_labelled and split == TRAIN and builder.classes is not None:
            if rows is None:
                all_rows = np.arange(len(corpus.splits))
            else:
                all_rows = rows
            rows = all_rows[labelling.are_labelled(data)[all_rows]]
            unlabelled = len(all_rows) - len(rows)
        loader = CorpusLoader(corpus, columns.read(builder.columns), rows, seed, builder, batch_size, group)
        loader.unlabelled = unlabelled
    for_fit = needs.is_topic_model and loader.is_training
    if isinstance(loader, StreamLoader) and not for_fit and (predicting or not needs.is_topic_model):
        loader.embedded = data.embedded()
    elif for_fit or predicting or not needs.is_topic_model:
        loader.landmark_counts = data.landmark_counts(for_fit)
    if for_fit and data.embedding.is_wanted and not loader.vectorizer.landmarks:
        warn("the model was fitted without embeddings, so they are not used. To use them, fit a new model.")
    if loader.is_training:
        loader.source = summary.one_line(data, with_folders=False)
        loader.origin = dict(data.origin)
        loader.warnings = list(data.warnings)
        if needs.vectorizer is None and not group.rank and (advice := summary.advice_on_length(data)):
            warn(advice)
            loader.warnings.append(advice)
    return loader


def _builder(data: Pipeline, columns: WholeColumns, needs: Needs, predicting: bool, is_training: bool) -> BatchBuilder:
    mapping = data.open().mapping
    label = None
    if needs.labels and not predicting:
        label = mapping.label
    mapping = mapping._replace(id=data.id_column() if predicting else None, label=label, split=None)
    present = columns.find(needs.columns)
    if is_training:
        check_present(needs.columns, present, columns.names)
    classes = None
    if label is not None:
        classes = needs.classes or labelling.classes(data)
    metadata = {name: (column, columns.hints(column)) for name, column in present.items()}
    return BatchBuilder(
        data.vectorizer(),
        mapping,
        classes,
        metadata,
        data.measured(),
        label_reader=LabelReader() if label is None else data.open().label_reader,
        read_texts=data.open().contents if needs.texts and mapping.text else None,
    )
