"""Choosing the words, in memory that does not grow with the corpus."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers.decoding import read_lines

CAPACITY = 2_000_000
"""Distinct words or pairs that are counted at once. Past it the rarest are forgotten."""
BIGRAM_MIN_COUNT, BIGRAM_MIN_NPMI = 5, 0.5


class Limits(NamedTuple):
    """Which words to keep. A whole number counts documents, and a float is a share of them."""

    min_df: float | None = None
    max_df: float | None = None
    max_words: int | None = None

    def for_text(self, documents: int, words: int) -> "Limits":
        """Fill in the defaults. A corpus of few documents or few distinct words keeps them all."""
        if documents < 50 or words < 1000:
            return self
        min_df = (5 if documents >= 1000 else 2) if self.min_df is None else self.min_df
        return Limits(min_df, 0.5 if self.max_df is None else self.max_df, self.max_words)

    def keep(self, frequencies: np.ndarray, documents: int) -> np.ndarray:
        """The places of the words to keep, from their document frequencies."""
        low, high = (
            default if limit is None else limit if isinstance(limit, Integral) or limit > 1 else limit * documents
            for limit, default in ((self.min_df, 0), (self.max_df, math.inf))
        )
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


def choose_words(documents: Iterable[list[str]], limits: Limits) -> tuple[list[str], int]:
    """The vocabulary in alphabetical order, and the number of documents."""
    frequencies: Counter[str] = Counter()
    size = 0
    for words in documents:
        _count(frequencies, set(words))
        size += 1
    found = sorted(frequencies)
    kept = limits.for_text(size, len(found)).keep(np.array([frequencies[word] for word in found]), size)
    return [found[place] for place in kept], size


def find_bigrams(documents: Iterable[list[str]]) -> frozenset[str]:
    """Neighbouring words whose normalised pointwise mutual information is high."""
    singles: Counter[str] = Counter()
    pairs: Counter[tuple[str, str]] = Counter()
    tokens = 0
    for words in documents:
        _count(singles, words)
        _count(pairs, zip(words, words[1:], strict=False))
        tokens += len(words)
    return frozenset(
        f"{a}_{b}"
        for (a, b), count in pairs.items()
        if count >= BIGRAM_MIN_COUNT
        and a != b
        and count * tokens > max(singles[a], count) * max(singles[b], count) * (tokens / count) ** BIGRAM_MIN_NPMI
    )


def make_unique(words: Iterable[Any]) -> list[str]:
    """Give a repeated name the suffix -1, -2, ..., as scanpy does."""
    names = [str(word) for word in words]
    taken, seen = set(names), Counter[str]()
    for place, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            while (unique := f"{name}-{seen[name] - 1}") in taken:
                seen[name] += 1
            names[place] = unique
            taken.add(unique)
    return names


def read_vocabulary(vocabulary: Any, encoding: str | None = None) -> list[str]:
    """From a file with a word a line, a list, a gensim ``Dictionary``, or a mapping between words and numbers."""
    if isinstance(vocabulary, str | os.PathLike):
        words = [line.strip() for line in read_lines(vocabulary, encoding)]
        while words and not words[-1]:
            words.pop()
        if "" in words:
            raise LDTAError(f"{vocabulary}, line {words.index('') + 1}: a word is missing. Give one word a line.")
    elif isinstance(vocabulary, Mapping):
        numbered = {v: k for k, v in vocabulary.items()} if isinstance(next(iter(vocabulary), 0), str) else vocabulary
        if set(numbered) != set(range(len(vocabulary))):
            raise LDTAError(f"the vocabulary's words must be numbered 0 to {len(vocabulary) - 1}, without gaps.")
        words = [numbered[number] for number in range(len(numbered))]
    else:
        words = list(vocabulary)
    if not words:
        raise LDTAError("no words are left: the vocabulary is empty.")
    return make_unique(words)
