"""Counting a source's words, and putting the counts under a vocabulary."""

import mmap
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.columns.vectors import vectors
from ldta_lightning.data.corpus import dataset
from ldta_lightning.data.corpus.block import Block, concatenate
from ldta_lightning.data.corpus.parallel import in_threads
from ldta_lightning.data.corpus.source import Source, WordCounter
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers.splits import OTHER, TRAIN
from ldta_lightning.data.sparse import Sparse
from ldta_lightning.data.text import Analyzer, counting
from ldta_lightning.data.text.counting import Bag

_ALIGNMENT = 64
"""Arrow's buffers are aligned to this many bytes."""


class Filter(NamedTuple):
    """Documents with too few or too many distinct words take no part in training or scoring."""

    min_words: int = 0
    max_words: int | None = None

    def apply(self, splits: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        lengths = np.diff(offsets)
        return np.where((lengths < self.min_words) | (lengths > (self.max_words or np.inf)), np.uint8(OTHER), splits)


def with_progress(blocks: Iterable[Block[Any]], total: int | None, task: str, shown: bool) -> Iterator[Block[Any]]:
    with tqdm(desc=task, total=total, unit=" documents", leave=False, delay=0.2, disable=not shown) as bar:
        for block in blocks:
            yield block
            bar.update(len(block.numbers))


def counter_for(source: Source, analyzer: Analyzer) -> WordCounter | None:
    """Return None for images, which are counted only once their rows have numbers to report them by."""
    encoded = source.encoded
    if encoded is not None:
        columns = [dataset.WORDS, dataset.COUNTS]
        return WordCounter(lambda table: dataset.stored_counts(table, len(encoded.words), source.name), columns)
    if source.mapping.image:
        return None
    is_ours = analyzer.tokenizer is None
    return WordCounter(
        lambda table: counting.count(analyzer, source.contents(table)), source.mapping.content(), is_ours
    )


def check_kind(source: Source, vectorizer: Vectorizer) -> None:
    if source.counts is not None or source.encoded is not None:
        return
    if bool(source.mapping.image) != (vectorizer.codebook is not None):
        if source.mapping.image:
            has = "images, but the model was not"
        else:
            has = "text, but the model was"
        raise LDTAError(f"{source.name} holds {has} fitted on images.")
    vectorizer.check_reads_text()


def encoded(
    block: Block[Any], source: Source, vectorizer: Vectorizer, keep: Filter, columns: list[str]
) -> Block[Sparse]:
    """Put a block under a vocabulary. One that has not been counted yet must have the columns to count."""
    bag = block.counts
    stored = source.encoded
    if bag is None and (counter := counter_for(source, vectorizer.analyzer)):
        bag = counter.count(block.columns)
    if bag is None:
        counts, unknown = vectorizer.encode(source.contents(block.columns).to_pylist(), block.numbers.tolist())
    elif stored is None:
        counts, unknown = vectorizer.encode_bag(bag)
    else:
        counts = vectorizer.align(bag.counts, stored.words if stored.named else None)
        unknown = 0
    return Block(
        block.numbers, keep.apply(block.splits, counts.offsets), block.columns.select(columns), counts, unknown
    )


def counted(source: Source, vectorizer: Vectorizer, columns: list[str], progress: bool) -> Iterator[Block[Bag]]:
    """Count every row of a source, under a vectorizer that is known."""
    check_kind(source, vectorizer)
    counter = counter_for(source, vectorizer.analyzer)
    blocks = source.read(columns if counter else columns + source.mapping.content(), counter=counter)
    for block in with_progress(blocks, source.size, "Reading", progress):
        if counter is None:
            counts = encoded(block, source, vectorizer, Filter(), []).counts.to_scipy()
            block = replace(block, columns=block.columns.select(columns), counts=Bag(counts, vectorizer.terms))
        yield block


def in_memory(source: Source, vectorizer: Vectorizer, keep: Filter, progress: bool) -> Block[Sparse]:
    """Encode a whole source without its columns. A matrix's rows are filtered before any word is left out."""
    if source.counts is not None:
        counts = source.counts
        splits = np.concatenate([np.zeros(0, np.uint8), *(b.splits for b in source.read([]))])
        aligned = vectorizer.align(counts.matrix, vectorizer.names_of(counts))
        return Block(np.arange(len(splits)), keep.apply(splits, counts.matrix.indptr), pa.table({}), aligned)
    blocks = [encoded(block, source, vectorizer, keep, []) for block in counted(source, vectorizer, [], progress)]
    if not blocks:
        raise LDTAError(f"{source.name} has no documents.")
    return concatenate(blocks)


class Spool:
    """Counted rows that wait on disk for the vocabulary and the columns' types, so that no text is cut twice."""

    def __init__(self, file: IO[bytes], source: Source) -> None:
        self._file = file
        self.types = arrow.Types(source.untyped)
        self.has_splits = False
        self.places: list[tuple[int, int, int]] = []
        """Where each block's columns begin in the file, where its counts begin, and where they end."""

    def append(self, block: Block[Bag]) -> None:
        self.types.add(block.columns)
        self.has_splits |= bool((block.splits != TRAIN).any())
        start = self._file.tell()
        with pa.ipc.new_stream(self._file, block.columns.schema) as writer:
            writer.write_table(block.columns)
        middle = self._file.tell()
        pickle.dump((block.numbers, block.splits, block.counts), self._file, pickle.HIGHEST_PROTOCOL)
        self.places.append((start, middle, self._file.tell()))
        self._file.write(bytes(-self._file.tell() % _ALIGNMENT))

    def __iter__(self) -> Iterator[Block[Bag]]:
        self._file.flush()
        content = pa.py_buffer(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))
        for start, middle, end in self.places:
            numbers, splits, bag = pickle.loads(content[middle:end])
            yield Block(numbers, splits, pa.ipc.open_stream(content[start:middle]).read_all(), bag)


@contextmanager
def spool_for(source: Source, folder: Path) -> Iterator[Spool]:
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file, source)


def encode(source: Source, spool: Spool, vectorizer: Vectorizer, keep: Filter) -> Iterator[Block[Sparse]]:
    """Put the spool's rows under the vocabulary, with one type for each column."""

    def finished(block: Block[Bag]) -> Block[Sparse]:
        block = replace(block, columns=spool.types.conform(block.columns))
        return encoded(block, source, vectorizer, keep, block.columns.column_names)

    if not spool.places:
        raise LDTAError(f"{source.name} has no documents.")
    shape = None
    for block in in_threads(finished, spool):
        if source.mapping.embedding is not None and len(block.numbers):
            shape = vectors(block.columns[source.mapping.embedding], block.numbers, shape).shape[1:]
        yield block
