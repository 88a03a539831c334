"""Cutting a long text into passages of about equal length, at the ends of paragraphs and sentences."""

import re
from typing import Any

from ldta_lightning.data.text.segmenting import UNSPACED_LETTER, word_count

DEFAULT_LENGTH = 150
"""This many words are about a paragraph of a speech or an abstract, which is long enough to mix a few topics."""
_MIN_RELATIVE_LENGTH = 0.5
_MAX_RELATIVE_LENGTH = 1.5

_CLOSING = "[\"'”’»«)\\]」』）]{0,3}"
_NOT_AN_ABBREVIATION = (
    r"(?<!\b\w)(?<!\b(?:Mr|Ms|Dr|St|No|Nr|Sr|Jr|vs|al))(?<!\b(?:Mrs|Fig|Gen|Sen|Rep|Gov|Art))(?<!\bProf)"
)
_SENTENCE_END = rf"(?:[!?…؟۔։።។]|{_NOT_AN_ABBREVIATION}\.){_CLOSING}(?=\s)|[。！？｡।॥။]{_CLOSING}"
_BOUNDARIES = [
    re.compile(pattern)
    for pattern in (
        r"\n[^\S\n]{0,80}\n|[\u2029\f]",
        rf"(?:{_SENTENCE_END})[^\S\n]{{0,80}}\n",
        rf"(?:{_SENTENCE_END})(?!\s{{1,3}}[a-z])",
        _SENTENCE_END,
        r"\n|[;:,،](?=\s)|[；，、]",
        r"\s",
        rf"(?={UNSPACED_LETTER})",
    )
]
"""Cuts are tried in this order: a blank line, a paragraph on one line, a sentence, a clause, a word."""


def cut(document: Any, length: int) -> list[Any]:
    """Return at least one passage of a text or a token list. Together they hold all of it."""
    if isinstance(document, list):
        count = max(1, round(len(document) / length))
        return [document[part * len(document) // count : (part + 1) * len(document) // count] for part in range(count)]
    if not isinstance(document, str) or (words := word_count(document)) <= _MAX_RELATIVE_LENGTH * length:
        return [document]
    size = length * len(document) / words
    start = 0
    passages = []
    while len(document) - start > _MAX_RELATIVE_LENGTH * size:
        stop = _best_boundary(document, start, size)
        passages.append(document[start:stop].strip())
        start = stop
    return list(filter(None, [*passages, document[start:].strip()]))


def _best_boundary(text: str, start: int, size: float) -> int:
    """Of the best kind of boundary that gives an acceptable length, return the one nearest to ``size`` characters."""
    low = start + max(1, round(_MIN_RELATIVE_LENGTH * size))
    high = round(min(start + _MAX_RELATIVE_LENGTH * size, len(text) - _MIN_RELATIVE_LENGTH * size))
    for boundary in _BOUNDARIES:
        # The search runs a little further, so that a pattern can see what follows.
        ends = [match.end() for match in boundary.finditer(text, low - 1, high + 5) if low <= match.end() <= high]
        if ends:
            return min(ends, key=lambda end: abs(end - start - size))
    # Only long words or runs of punctuation are here.
    space = _BOUNDARIES[-2].search(text, high)
    if space:
        return space.end()
    return len(text)
