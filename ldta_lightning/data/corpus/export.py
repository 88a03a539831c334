"""A pipeline's encoded corpus as a Hugging Face dataset."""

import hashlib
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ldta_lightning.data import arrow
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.corpus.block import Block
from ldta_lightning.data.corpus.dataset import open_dataset
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.storage import Corpus, write_corpus
from ldta_lightning.data.readers.splits import TRAIN

if TYPE_CHECKING:
    import datasets


def as_dataset(data: Pipeline) -> "datasets.Dataset":
    """A dataset is mapped from the cache, so a corpus that is in memory is written there first."""
    source = data.open()
    corpus = data.encode()
    if corpus.entry is None:
        block = Block(np.arange(len(corpus.splits)), corpus.splits, data.columns().read(source.columns), corpus.counts)
        content = hashlib.sha256(arrow.to_bytes(block.columns))
        for array in (*corpus.counts[:3], corpus.splits):
            content.update(np.ascontiguousarray(array).data)
        key = ("dataset", content.hexdigest(), corpus.counts.width)
        has_splits = bool((corpus.splits != TRAIN).any())
        corpus = (data.cache or Cache.default()).get(
            key, lambda entry: write_corpus(entry, [block], has_splits), Corpus.open
        )
    assert corpus.entry is not None
    levels = {}
    for name in source.columns:
        column_levels = source.levels(name)
        if column_levels is not None:
            levels[name] = column_levels
    vectorizer = replace(data.learn(), text_columns=source.mapping.text, landmarks=None)
    return open_dataset(corpus.entry, vectorizer, levels, source.document_column is not None)
