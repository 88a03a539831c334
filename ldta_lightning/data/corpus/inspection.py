"""What a fit would see of a source, as lines for a terminal."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import check_number
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.source import Source
from ldta_lightning.data.corpus.summary import advice_on_length, one_line

_WORDS_SHOWN = 20
_COLUMNS_SHOWN = 40
_WIDTH = 110
_INDENT = 12


def inspection(data: Pipeline, examples: int) -> Iterator[str]:
    check_number("documents", examples, 0, whole=True)
    counts = data.encode().counts.to_scipy()
    yield from textwrap.wrap(one_line(data), _WIDTH)
    yield ""
    yield from _entry("Columns", _columns(data.open(), data.id_column()))
    yield from _entry("Lengths", _lengths(counts))
    advice = advice_on_length(data)
    if advice:
        yield from _entry("Advice", advice)
    yield from _entry("Empty", _share(int((counts.getnnz(axis=1) == 0).sum()), counts.shape[0], "with no word left"))
    yield from _entry(
        "Duplicates", _share(_duplicates(counts), counts.shape[0], "with the same words as an earlier one")
    )
    totals = np.ones(counts.shape[0]) @ counts
    commonest = np.argsort(-totals, kind="stable")[:_WORDS_SHOWN]
    yield from _entry("Kept", ", ".join(f"{data.learn().words[word]} ({totals[word]:,.0f})" for word in commonest))
    if data.has_text():
        yield from _dropped(data)
        yield from _examples(data, examples)


def _entry(title: str, text: str) -> list[str]:
    return textwrap.wrap(text or "none", _WIDTH, initial_indent=title.ljust(_INDENT), subsequent_indent=" " * _INDENT)


def _columns(source: Source, id_column: str | None) -> str:
    mapping = source.mapping
    named = {
        mapping.image: "image",
        id_column: "id",
        mapping.label: "label",
        mapping.split: "split",
        mapping.embedding: "embedding",
    }
    named |= dict.fromkeys(mapping.text, "text")
    columns = list(dict.fromkeys([*mapping.content(), *source.columns]))
    shown = [f"{name!r} ({named[name]})" if name in named else repr(name) for name in columns[:_COLUMNS_SHOWN]]
    return ", ".join(shown) + (f" and {len(columns) - len(shown):,} more" if len(columns) > len(shown) else "")


def _lengths(counts: csr_matrix) -> str:
    least, low, middle, high, most = np.quantile(counts @ np.ones(counts.shape[1]), [0, 0.1, 0.5, 0.9, 1])
    return (
        f"a typical document has {middle:,.0f} words that are kept; four in five have {low:,.0f} to {high:,.0f}, "
        f"and all {least:,.0f} to {most:,.0f}"
    )


def _share(rows: int, size: int, what: str) -> str:
    if not rows:
        return ""
    return f"{rows:,} {'row' if rows == 1 else 'rows'} ({rows / size:.1%}) {what}"


def _duplicates(counts: csr_matrix) -> int:
    """Rows that differ are all but sure to differ in a random weighted sum."""
    sums = (counts @ np.random.default_rng(0).random(counts.shape[1]))[counts.getnnz(axis=1) > 0]
    return len(sums) - len(np.unique(sums))


def _dropped(data: Pipeline) -> Iterator[str]:
    """Return the commonest words of a sample that are not kept, by the reason."""
    vectorizer = data.learn()
    sample = data.sample()
    analyzer = vectorizer.analyzer.without_joins
    keeping_all = replace(analyzer.verbatim, keep_numbers=analyzer.keep_numbers)
    stop_words = analyzer.all_stop_words
    all_words = Counter(word for document in sample for word in keeping_all.words(document))
    passing = Counter(word for document in sample for word in set(analyzer.words(document)))
    outside = [word for word, _ in passing.most_common() if word not in vectorizer.index]
    dropped = [word for word, _ in all_words.most_common() if word not in passing]
    yield from _entry("Stop words", _first(word for word in dropped if word.lower() in stop_words))
    yield from _entry(
        "Too short",
        _first(word for word in dropped if len(word) < analyzer.min_length and word not in stop_words),
    )
    if data.given is not None or data.recipe.words is not None:
        yield from _entry("Unknown", _first(outside))
        return
    most = max((passing[word] for word in passing if word in vectorizer.index), default=0)
    yield from _entry("Too common", _first(word for word in outside if passing[word] >= most))
    yield from _entry("Too rare", _first(word for word in outside if passing[word] < most))


def _first(words: Iterable[str]) -> str:
    return ", ".join(word[:40] for word, _ in zip(words, range(_WORDS_SHOWN), strict=False))


def _examples(data: Pipeline, count: int) -> Iterator[str]:
    vectorizer = data.learn()
    for document in [document for document in data.sample() if document][:count]:
        text = " ".join(document.split() if isinstance(document, str) else map(str, document))
        if len(text) <= 300:
            shown = text
        else:
            shown = textwrap.shorten(text, 300, placeholder="") or text[:300]
        if isinstance(document, str):
            source = shown
        else:
            source = document[: len(shown.split())]
        yield ""
        yield from _entry("Before", shown + " ..." * (shown != text))
        yield from _entry(
            "After", " ".join(word for word in vectorizer.analyzer.words(source) if word in vectorizer.index)
        )
