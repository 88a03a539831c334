"""Counting a source's words, and putting the counts under a vocabulary."""

import mmap
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.columns.vectors import vectors
from ldta_lightning.data.corpus import dataset
from ldta_lightning.data.corpus.parallel import in_threads
from ldta_lightning.data.corpus.source import Counter, Documents, Rows
from ldta_lightning.data.corpus.storage import Chunk, Corpus
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.readers.splits import OTHER, TRAIN
from ldta_lightning.data.text import Analyzer, counting

_ALIGNMENT = 64
"""Of Arrow's buffers, in bytes."""


class Filter(NamedTuple):
    """Documents with too few or too many distinct words take no part in training or scoring."""

    min_words: int = 0
    max_words: int | None = None

    def apply(self, splits: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        lengths = np.diff(offsets)
        return np.where((lengths < self.min_words) | (lengths > (self.max_words or np.inf)), np.uint8(OTHER), splits)


def with_progress(blocks: Iterable[Rows], total: int | None, task: str, shown: bool) -> Iterator[Rows]:
    with tqdm(desc=task, total=total, unit=" documents", leave=False, delay=0.2, disable=not shown) as bar:
        for rows in blocks:
            yield rows
            bar.update(len(rows.numbers))


def counter_for(documents: Documents, analyzer: Analyzer) -> Counter | None:
    """None for images, which are counted only once their rows have numbers to report them by."""
    if (encoded := documents.encoded) is not None:
        columns = [dataset.WORDS, dataset.COUNTS]
        return Counter(lambda block: dataset.stored_counts(block, len(encoded.words), documents.name), columns)
    if documents.roles.image:
        return None
    is_ours = analyzer.tokenizer is None
    return Counter(
        lambda block: counting.count(analyzer, documents.contents(block)), documents.roles.content(), is_ours
    )


def check_kind(documents: Documents, vectorizer: Vectorizer) -> None:
    if documents.counts is not None or documents.encoded is not None:
        return
    if bool(documents.roles.image) != (vectorizer.codebook is not None):
        has = "images, but the model was not" if documents.roles.image else "text, but the model was"
        raise LDTAError(f"{documents.name} holds {has} fitted on images.")
    vectorizer.check_reads_text()


def chunk_of(rows: Rows, documents: Documents, vectorizer: Vectorizer, keep: Filter, columns: list[str]) -> Chunk:
    """Rows that have not been counted yet must have the columns to count."""
    bag, stored = rows.bag, documents.encoded
    if bag is None and (counter := counter_for(documents, vectorizer.analyzer)):
        bag = counter.count(rows.table)
    if bag is None:
        counts, unknown = vectorizer.encode(documents.contents(rows.table).to_pylist(), rows.numbers.tolist())
    elif stored is None:
        counts, unknown = vectorizer.encode_bag(bag)
    else:
        counts, unknown = vectorizer.align(bag.counts, stored.words if stored.named else None), 0
    return Chunk(counts, rows.numbers, keep.apply(rows.splits, counts.offsets), rows.table.select(columns), unknown)


def untyped_of(documents: Documents) -> set[str]:
    """Ids, labels and text stay as they are written. Other columns of a text file become numbers if they all are."""
    roles = documents.roles
    return set(documents.untyped) - {roles.id, roles.label, roles.split, *roles.text}


class Spool:
    """Counted rows that wait on disk for the vocabulary and the columns' types, so that no text is cut twice."""

    def __init__(self, file: IO[bytes], documents: Documents) -> None:
        self._file = file
        self.types = arrow.Types(untyped_of(documents))
        self.has_splits = False
        self.blocks: list[tuple[int, int, int]] = []
        """Where each block's table begins in the file, where its counts begin, and where they end."""

    def append(self, rows: Rows) -> None:
        self.types.add(rows.table)
        self.has_splits |= bool((rows.splits != TRAIN).any())
        start = self._file.tell()
        with pa.ipc.new_stream(self._file, rows.table.schema) as writer:
            writer.write_table(rows.table)
        middle = self._file.tell()
        pickle.dump((rows.numbers, rows.splits, rows.bag), self._file, pickle.HIGHEST_PROTOCOL)
        self.blocks.append((start, middle, self._file.tell()))
        self._file.write(bytes(-self._file.tell() % _ALIGNMENT))

    def __iter__(self) -> Iterator[Rows]:
        self._file.flush()
        content = pa.py_buffer(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))
        for start, middle, end in self.blocks:
            yield Rows(pa.ipc.open_stream(content[start:middle]).read_all(), *pickle.loads(content[middle:end]))


@contextmanager
def spool_for(documents: Documents, folder: Path | None) -> Iterator[Spool]:
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file, documents)


def fill(spool: Spool, documents: Documents, vectorizer: Vectorizer, progress: bool) -> None:
    """Count every row of a source, under a vectorizer that is known."""
    check_kind(documents, vectorizer)
    columns, counter = documents.columns, counter_for(documents, vectorizer.analyzer)
    blocks = documents.read(columns if counter else columns + documents.roles.content(), counter=counter)
    for rows in with_progress(blocks, documents.size, "Reading", progress):
        if counter is None:
            counts = chunk_of(rows, documents, vectorizer, Filter(), []).counts.to_scipy()
            rows = replace(rows, table=rows.table.select(columns), bag=counting.Bag(counts, vectorizer.terms))
        spool.append(rows)


def encode(documents: Documents, spool: Spool, vectorizer: Vectorizer, keep: Filter) -> Iterator[Chunk]:
    """The spool's rows under the vocabulary, with one type for each column."""

    def encoded(rows: Rows) -> Chunk:
        rows = replace(rows, table=spool.types.conform(rows.table))
        return chunk_of(rows, documents, vectorizer, keep, rows.table.column_names)

    if not spool.blocks:
        raise LDTAError(f"{documents.name} has no documents.")
    shape = None
    for chunk in in_threads(encoded, spool):
        if documents.roles.embedding is not None and len(chunk.numbers):
            shape = vectors(chunk.columns[documents.roles.embedding], chunk.numbers, shape).shape[1:]
        yield chunk


def matrix_corpus(documents: Documents, vectorizer: Vectorizer, keep: Filter) -> Corpus:
    """Of a source that is a matrix in memory. A document is filtered by its words before any are left out."""
    assert documents.counts is not None
    blocks = list(documents.read(documents.columns))
    columns = arrow.concatenate([rows.table for rows in blocks], untyped_of(documents))
    splits = keep.apply(np.concatenate([rows.splits for rows in blocks]), documents.counts.matrix.indptr)
    return Corpus.of([Chunk(vectorizer.align_named(documents.counts), np.arange(len(splits)), splits, columns)])
