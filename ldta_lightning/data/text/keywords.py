"""Which words of a vocabulary a keyword stands for."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.text import Analyzer
from ldta_lightning.data.text.terms import WILDCARD


def words_of(keyword: str, analyzer: Analyzer) -> list[str]:
    """Cut a keyword as the text is cut, but drop no word. A last word that ends in ``*`` is only a beginning."""
    if not keyword.endswith(WILDCARD):
        return analyzer.verbatim.words(keyword)
    before, _, last = keyword.rstrip(WILDCARD).rpartition(" ")
    beginning = analyzer.prepare(last)
    return [*analyzer.verbatim.words(before), (beginning.lower() if analyzer.lowercase else beginning) + WILDCARD]


def with_phrases(analyzer: Analyzer, keywords: Iterable[str]) -> Analyzer:
    """Return an analyzer that counts each keyword of several words as a word too, in the place of any such bigram."""
    cut = [words for keyword in keywords if len(words := words_of(keyword, analyzer)) > 1]
    bigrams = analyzer.bigrams.difference(map("_".join, cut))
    return replace(analyzer, bigrams=bigrams, exact_phrases=frozenset(map(" ".join, cut)))


def places_of(keyword: str, analyzer: Analyzer, terms: pa.StringArray) -> np.ndarray:
    """Return the places of the terms that a keyword stands for.

    Its exact spelling is tried first, as a gene needs; then what the text would give; and then both in any case.
    """
    spellings = [whole_characters(keyword), "_".join(words_of(keyword, analyzer))]
    for candidates, fold in ((terms, str), (None, str.lower)):
        if candidates is None:
            candidates = pc.utf8_lower(terms)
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
    """Return the keyword, with a hint."""
    words = words_of(keyword, analyzer)
    if len(words) > 1 and " ".join(words) not in analyzer.exact_phrases:
        return f"{keyword!r} (a phrase is counted only in text whose vocabulary is not given)"
    if len(words) < 2 and not keyword.endswith(WILDCARD) and not analyzer.words(keyword):
        return f"{keyword!r} (the text settings drop it: see stop_words and min_length)"
    spellings = {word.lower(): word for word in vocabulary if abs(len(word) - len(keyword)) <= 3}
    near = difflib.get_close_matches(keyword.lower().rstrip(WILDCARD), spellings, cutoff=0.7)
    if near:
        return f"{keyword!r} (near: {', '.join(spellings[word] for word in near)})"
    return repr(keyword)
