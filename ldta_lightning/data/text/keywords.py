"""Which words of a vocabulary a keyword stands for."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.text import Analyzer

WILDCARD = "*"


def words_of(keyword: str, analyzer: Analyzer) -> list[str]:
    """As the text would give them. A last word that ends in ``*`` is only a beginning, and has no lemma."""
    plain = replace(analyzer, bigrams=frozenset(), phrases=frozenset()) if analyzer.joins_words else analyzer
    if not keyword.endswith(WILDCARD):
        return plain.words(keyword)
    before, _, last = keyword.rstrip(WILDCARD).rpartition(" ")
    beginning = analyzer.prepare(last)
    return [*plain.words(before), (beginning.lower() if analyzer.lowercase else beginning) + WILDCARD]


def with_phrases(analyzer: Analyzer, keywords: Iterable[str]) -> Analyzer:
    """An analyzer that counts each keyword of several words as a word too."""
    cut = [words_of(keyword, analyzer) for keyword in keywords]
    return replace(analyzer, phrases=frozenset(" ".join(words) for words in cut if len(words) > 1))


def places_of(keyword: str, analyzer: Analyzer, terms: pa.StringArray) -> np.ndarray:
    """A term that is spelled just so, as a gene is; or else what the text would give; or else any case of either."""
    spellings = [whole_characters(keyword), "_".join(words_of(keyword, analyzer))]
    for candidates, fold in ((terms, str), (None, str.lower)):
        candidates = pc.utf8_lower(terms) if candidates is None else candidates
        for spelling in filter(None, map(fold, spellings)):
            matches = pc.equal(candidates, spelling)
            if spelling.endswith(WILDCARD):
                matches = pc.or_(matches, pc.starts_with(candidates, spelling.rstrip(WILDCARD)))
            if matches.true_count:
                return np.flatnonzero(np.asarray(matches))
    return np.zeros(0, np.int64)


def all_places(keywords: Iterable[str], analyzer: Analyzer, terms: pa.StringArray) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *(places_of(keyword, analyzer, terms) for keyword in keywords)])


def why_absent(keyword: str, analyzer: Analyzer, vocabulary: Sequence[str]) -> str:
    """The keyword, with a hint."""
    if not words_of(keyword, analyzer):
        return f"{keyword!r} (the text settings drop it: see stop_words and min_length)"
    spellings = {word.lower(): word for word in vocabulary if abs(len(word) - len(keyword)) <= 3}
    near = difflib.get_close_matches(keyword.lower().rstrip(WILDCARD), spellings, cutoff=0.7)
    return f"{keyword!r} (near: {', '.join(spellings[word] for word in near)})" if near else repr(keyword)
