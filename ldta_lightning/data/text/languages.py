"""Which languages some texts are in, told by their scripts and their stop words."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.text import counting, segmenting, stop_words
from ldta_lightning.data.text.analyzer import LANGUAGE_SAMPLE, Analyzer, Language

_BY_SCRIPT = {"chinese": "zh", "japanese": "ja", "thai": "th"}
_HANGUL = re.compile("[\uac00-\ud7a3]")
_LEAST_SHARE = 0.03
"""A language beside the main one must have this share of the texts."""
# The shares of the words that are stop words, in prose. For a further language, those of earlier ones do not count.
_MIN_STOP_WORD_SHARE = 0.07
_MIN_STOP_WORD_SHARE_OF_A_FURTHER_LANGUAGE = 0.12
_MIN_STOP_WORD_SHARE_OF_ENGLISH = 0.05
_MIN_COMMON_WORD_SHARE = 0.35
_DISTINCT_STOP_WORDS_OF_A_SENTENCE = 3
_DISTINCT_STOP_WORDS_OF_A_CORPUS = 12
_CODE_MARKS = re.compile(r"[(){}\[\];=<>*_]")
# Past these, a text is code or a list of names.
_MAX_SHARE_OF_CODE_MARKS = 0.05
_MAX_SHARE_OF_WORDS_WITH_DIGITS = 0.3
_CLEAR_LEAD = 2
"""A document with this many more clues of one language than of any other is surely in that language."""
_LEAST_RATE = 1 / 30
"""A listed word also occurs in another language if it is at least this frequent there, relative to its own."""
_RARE_LANGUAGE = 1 / 4
"""A language with fewer documents than this, relative to the main one, needs one more clue."""


_OWN_RATE = 0.5
"""A language has a word if it uses it at least this often, relative to the language that uses it most."""


def find_languages(texts: Sequence[str]) -> list[str]:
    """Return ISO 639-1 codes, the commonest first. There are none for text that is no prose."""
    by_script = list(map(_by_script, texts))
    sizes = Counter(filter(None, by_script))
    prose = [text for text, code in zip(texts, by_script, strict=True) if code is None]
    sizes.update(_by_stop_words(prose))
    least = _LEAST_SHARE * sum(bool(text.strip()) for text in texts)
    return [code for code, size in sizes.most_common() if size >= least]


def language_of_each(texts: Sequence[str], codes: Sequence[str]) -> list[str | None]:
    """Return which of some languages each text is in, or None if nothing tells."""
    listed = [code for code in codes if code in _lists()]
    languages = list(map(_by_script, texts))
    if listed:
        beginnings = pa.array([whole_characters(text[:LANGUAGE_SAMPLE]) for text in texts], pa.string())
        scores = counting.clue_counts(counting.count(Analyzer(clean=True), beginnings), [_lists()[c] for c in listed])
        is_clear = ((scores == scores.max(1, keepdims=True)).sum(1) == 1) & scores.any(1)
        for place in np.flatnonzero(is_clear):
            languages[place] = languages[place] or listed[scores[place].argmax()]
    return languages


def _by_script(text: str) -> str | None:
    return _BY_SCRIPT.get(segmenting.script_of(text) or "", "ko" if _is_korean(text) else None)


def sharing_a_script(codes: Sequence[str]) -> list[str]:
    """Return those of some languages whose stop words could be words of another one."""
    scripts = {code: _script(code) for code in codes if code in _lists()}
    sizes = Counter(scripts.values())
    return [code for code, script in scripts.items() if sizes[script] > 1]


def _script(code: str) -> str:
    return Counter(unicodedata.name(word[0], "").partition(" ")[0] for word in _lists()[code]).most_common(1)[0][0]


def language_lists(texts: Sequence[str], lists: Mapping[str, frozenset[str]]) -> tuple[Language, ...]:
    """Learn from a sample how to tell some languages apart. ``lists`` has their stop words.

    "war" is a stop word in German, but it is no evidence against English in a corpus whose English documents use it.
    """
    if not lists:
        return ()
    beginnings = pa.array([whole_characters(text[:LANGUAGE_SAMPLE]) for text in texts], pa.string())
    bag = counting.count(Analyzer(clean=True, mends=True), beginnings)
    listed = [_lists()[code] for code in lists]
    scores = counting.clue_counts(bag, listed)
    is_clear = np.diff(np.sort(scores)[:, -2:])[:, 0] >= _CLEAR_LEAD
    members = (scores.argmax(1) == np.arange(len(lists))[:, None]) & is_clear
    sizes = members.sum(1)
    uses = members.astype(float) @ bag.counts.sign()
    rates = uses / np.maximum(sizes, 1)[:, None]
    occurs = (uses > 1) & (rates >= _LEAST_RATE * rates.max(0))
    terms = np.array(bag.terms.to_pylist() if bag.terms else [], object)
    everywhere = frozenset().union(*listed)
    are_rare = sizes < _RARE_LANGUAGE * sizes.max()
    languages = [
        Language(code, lists[code], common_words | everywhere.intersection(terms[used]), int(is_rare))
        for code, common_words, used, is_rare in zip(lists, listed, occurs, are_rare, strict=True)
    ]
    # A tie goes to the first, which is the language with the most documents that are clearly its own.
    return tuple(languages[place] for place in np.argsort(-sizes, kind="stable"))


def _is_korean(text: str) -> bool:
    return not text.isascii() and 4 * len(_HANGUL.findall(text)) > len(text)


@cache
def _lists() -> dict[str, frozenset[str]]:
    """English is first, so that it wins a tie. A lone ASCII letter is no evidence."""
    codes = sorted(set(stop_words.NAMES) - {*_BY_SCRIPT.values(), "ko"}, key=lambda code: code != "en")
    lists = {code: map(str.lower, stop_words.common_words(code)) for code in codes}
    return {code: frozenset(w for w in words if len(w) > 1 or not w.isascii()) for code, words in lists.items()}


def _counted_prose(texts: list[str]) -> tuple[csr_matrix, list[str]]:
    """Return the counts of the texts that are neither code nor lists of names, and their words."""
    cutter = Analyzer(clean=True)
    prepared = map(cutter.prepare, texts)
    texts = [text for text in prepared if len(_CODE_MARKS.findall(text)) <= _MAX_SHARE_OF_CODE_MARKS * len(text)]
    counts, vocabulary = counting.count(cutter, pa.array(list(map(whole_characters, texts)), pa.string()))
    terms = vocabulary.to_pylist() if vocabulary else []
    lengths = counts @ np.ones(len(terms))
    with_digits = counts @ np.array([not term.isalpha() and bool(re.search(r"\d", term)) for term in terms], float)
    return counts[(with_digits <= np.maximum(1, _MAX_SHARE_OF_WORDS_WITH_DIGITS * lengths)) & (lengths > 0)], terms


def _by_stop_words(texts: list[str]) -> dict[str, int]:
    """Return the number of texts in each language. Each round takes the language that explains most of what is left."""
    counts, terms = _counted_prose(texts)
    codes = list(_lists())
    everywhere = frozenset().union(*_lists().values())
    listed = np.zeros((len(terms), len(codes)), bool)
    for place in (place for place, term in enumerate(terms) if term in everywhere):
        listed[place] = [terms[place] in words for words in _lists().values()]
    # A word that many languages list says less about each.
    weights = listed / np.sqrt(np.maximum(listed.sum(1, keepdims=True), 1))

    sizes: dict[str, int] = {}
    is_new = np.ones(len(terms), bool)
    while counts.shape[0]:
        evidence = counts @ weights
        best = int(evidence.sum(0).argmax())
        is_its = (evidence[:, best] >= evidence.max(1) - 1e-9) & ((evidence[:, best] > 0) | (not sizes))
        share = _MIN_STOP_WORD_SHARE_OF_A_FURTHER_LANGUAGE if sizes else _MIN_STOP_WORD_SHARE
        if not _is_prose(counts[is_its], listed[:, best] & is_new, share):
            break
        sizes[codes[best]] = int(is_its.sum())
        is_new &= ~listed[:, best]
        counts = counts[~is_its]
    # Tags, queries and a few words are too little to tell by, and are taken for English on less evidence.
    totals = np.ones(counts.shape[0]) @ counts
    has_stop_words = totals[listed[:, codes.index("en")]].sum() > _MIN_STOP_WORD_SHARE_OF_ENGLISH * totals.sum()
    if not sizes and (has_stop_words or _has_english_words(totals, terms)):
        return {"en": counts.shape[0]}
    return sizes


def _has_english_words(totals: np.ndarray, terms: list[str]) -> bool:
    """Titles and cleaned text have no function words, but many of their other words are common ones."""
    is_common = np.array([term in _common_english_words() for term in terms], bool) & (totals > 0)
    return bool(
        is_common.sum() >= _DISTINCT_STOP_WORDS_OF_A_CORPUS
        and totals[is_common].sum() >= _MIN_COMMON_WORD_SHARE * totals.sum()
    )


@cache
def _common_english_words() -> frozenset[str]:
    lines = files(__package__).joinpath("english_words.txt").read_text("utf-8").splitlines()
    return frozenset(word for line in lines if not line.startswith("#") for word in line.split())


def _is_prose(counts: csr_matrix, is_stop_word: np.ndarray, least_share: float) -> bool:
    """Return whether stop words are a fair share of the words, and are not a few names that happen to be listed."""
    totals = np.ones(counts.shape[0]) @ counts
    hits = totals[is_stop_word]
    least_distinct = max(
        _DISTINCT_STOP_WORDS_OF_A_SENTENCE, min(_DISTINCT_STOP_WORDS_OF_A_CORPUS, int(np.count_nonzero(totals)) // 15)
    )
    return bool(np.count_nonzero(hits) >= least_distinct and hits.sum() >= least_share * totals.sum())


def words_by_language(texts: Sequence[str], codes: Sequence[str], counts: csr_matrix) -> dict[str, np.ndarray]:
    """Return the columns of each language's words, given the texts' ``(M, V)`` counts. A name may be in several."""
    members = np.array(language_of_each(texts, codes), object) == np.array(codes, object)[:, None]
    rates = members.astype(float) @ counts.sign() / np.maximum(members.sum(1, keepdims=True), 1)
    is_own = (rates > 0) & (rates >= _OWN_RATE * rates.max(0))
    return {
        code: np.flatnonzero(is_its_word) for code, is_its_word in zip(codes, is_own, strict=True) if is_its_word.any()
    }
