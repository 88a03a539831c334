"""Choosing the words, in memory that does not grow with the corpus."""

import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.readers.base import make_unique
from ldta_lightning.data.readers.decoding import open_bytes, read_lines

_RARE_SHARE = 0.1
_MERGED_AT_ONCE = 200_000
CAPACITY = 2_000_000
"""This many distinct words or pairs are counted at once. Past that, the rarest are forgotten."""
BIGRAM_MIN_COUNT = 5
BIGRAM_MIN_NPMI = 0.5
_GENSIM_ENTRY = re.compile(r"(\d+)\t([^\t]+)(?:\t\d+)?")


class Limits(NamedTuple):
    """Which words to keep. A whole number counts documents, and a float is a share of them."""

    min_df: float | None = None
    max_df: float | None = None
    max_words: int | None = None

    def for_text(self, documents: int, terms: "Terms") -> "Limits":
        """Fill in the defaults. A corpus of few documents or few distinct words keeps them all."""
        if documents < 50 or len(terms.terms) < 1000:
            return self
        # In short texts, words that are in under five documents carry much of what is said.
        can_spare_rare = (
            documents >= 1000 and terms.tokens[terms.documents < 5].sum() <= _RARE_SHARE * terms.tokens.sum()
        )
        limits = self
        if self.min_df is None:
            limits = limits._replace(min_df=5 if can_spare_rare else 2)
        if self.max_df is None:
            limits = limits._replace(max_df=0.5)
        return limits

    def keep(self, frequencies: np.ndarray, documents: int) -> np.ndarray:
        """Return the places of the words to keep, from their document frequencies."""

        def in_documents(limit: float | None, default: float) -> float:
            if limit is None:
                return default
            if isinstance(limit, Integral) or limit > 1:
                return limit
            return limit * documents

        low = in_documents(self.min_df, 0)
        high = in_documents(self.max_df, math.inf)
        kept = np.flatnonzero((frequencies >= low) & (frequencies <= high))
        if not len(kept):
            raise LDTAError(
                f"no words are left: {documents:,} training documents have {len(frequencies):,} distinct words after "
                f"stop_words and min_length, and none meets min_df={self.min_df}, max_df={self.max_df}. "
                "Loosen these, or check text_column."
            )
        return np.sort(kept[np.argsort(-frequencies[kept], kind="stable")[: self.max_words]])


def _count(counter: Counter[Any], items: Iterable[Any]) -> None:
    counter.update(items)
    if len(counter) > CAPACITY:
        kept = dict(sorted(counter.items(), key=lambda item: (-item[1], item[0]))[: CAPACITY // 2])
        counter.clear()
        counter.update(kept)


class Terms(NamedTuple):
    """Terms, each with the number of documents that it is in, and its count in all."""

    terms: pa.StringArray
    documents: np.ndarray
    tokens: np.ndarray

    def take(self, places: np.ndarray) -> "Terms":
        return Terms(self.terms.take(places), self.documents[places], self.tokens[places])


class Frequencies:
    """Adds up the terms of many blocks."""

    def __init__(self) -> None:
        self.documents = 0
        self.tokens = 0.0
        self._parts = [Terms(pa.array([], pa.string()), np.zeros(0), np.zeros(0))]

    def add(self, counts: csr_matrix, terms: pa.StringArray) -> None:
        """``counts`` is documents by terms."""
        part = Terms(terms, np.bincount(counts.indices, minlength=len(terms)), np.ones(counts.shape[0]) @ counts)
        self._parts.append(part.take(np.flatnonzero(part.documents)))
        self.documents += counts.shape[0]
        self.tokens += float(part.tokens.sum())
        # Merging only when the new parts outweigh the merged one keeps the cost linear.
        if sum(len(part.terms) for part in self._parts) > min(
            CAPACITY, 2 * len(self._parts[0].terms) + _MERGED_AT_ONCE
        ):
            self.merged()

    def merged(self) -> Terms:
        terms, documents, tokens = zip(*self._parts, strict=True)
        distinct = pa.concat_arrays(terms).dictionary_encode()
        sums = (np.bincount(distinct.indices.to_numpy(), np.concatenate(values)) for values in (documents, tokens))
        whole = Terms(distinct.dictionary, *sums)
        if len(whole.terms) > 0.75 * CAPACITY:
            whole = whole.take(np.argsort(-whole.documents, kind="stable")[: CAPACITY // 2])
        self._parts = [whole]
        return whole

    def choose(self, limits: Limits, wanted: Callable[[pa.StringArray], np.ndarray]) -> Terms:
        """Return the vocabulary, in alphabetical order.

        ``wanted`` gives the places of terms that no limit applies to.
        """
        terms = self.merged()
        terms = terms.take(pc.sort_indices(terms.terms).to_numpy())
        kept = limits.for_text(self.documents, terms).keep(terms.documents, self.documents)
        return terms.take(np.union1d(kept, wanted(terms.terms)))


def find_bigrams(documents: Iterable[list[str]]) -> frozenset[str]:
    """Return neighbouring words whose normalised pointwise mutual information is high."""
    singles: Counter[str] = Counter()
    pairs: Counter[tuple[str, str]] = Counter()
    tokens = 0
    for words in documents:
        _count(singles, words)
        _count(pairs, zip(words, words[1:], strict=False))
        tokens += len(words)
    return frozenset(
        f"{a}_{b}"
        for (a, b), times in pairs.items()
        if times >= BIGRAM_MIN_COUNT
        and a != b
        and times * tokens > max(singles[a], times) * max(singles[b], times) * (tokens / times) ** BIGRAM_MIN_NPMI
    )


def _read_file(path: PathLike, encoding: str | None) -> list[str]:
    with open_bytes(path) as file:
        if re.match(rb"\x80[\x02-\x05]", file.read(2)):
            raise LDTAError(
                f"{path} is a pickle, which could run code. If it is gensim's and you trust it, give "
                "vocabulary=Dictionary.load(path), or a file from its save_as_text."
            )
    words = [line.strip() for line in read_lines(path, encoding)]
    while words and not words[-1]:
        words.pop()
    if "" in words:
        raise LDTAError(f"{path}, line {words.index('') + 1}: a word is missing. Give one word a line.")
    # gensim's text has number, word and document frequency in a line, after the number of documents if at all.
    entries = [_GENSIM_ENTRY.fullmatch(line) for line in words[words[:1] != [] and words[0].isdecimal() :]]
    if entries and all(entries):
        return _in_order({int(entry[1]): entry[2] for entry in entries if entry}, len(entries))
    return words


def _in_order(numbered: Mapping[int, str], size: int) -> list[str]:
    if set(numbered) != set(range(size)):
        raise LDTAError(f"the vocabulary's words must be numbered 0 to {size - 1}, without gaps.")
    return [numbered[number] for number in range(size)]


def read_vocabulary(vocabulary: Any, encoding: str | None = None) -> list[str]:
    """Read a file of one word a line, a list, a gensim ``Dictionary`` or its text, or a dict of words and numbers."""
    if isinstance(vocabulary, str | os.PathLike):
        words = _read_file(vocabulary, encoding)
    elif isinstance(vocabulary, Mapping):
        numbered = {v: k for k, v in vocabulary.items()} if isinstance(next(iter(vocabulary), 0), str) else vocabulary
        words = _in_order(numbered, len(vocabulary))
    else:
        words = list(vocabulary)
    if not words:
        raise LDTAError("no words are left: the vocabulary is empty.")
    return make_unique(words)
