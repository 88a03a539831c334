"""The Markdown of a model's card, in which users' text stays text."""

import hashlib
import html
import re
from collections.abc import Iterable, Mapping, Sequence

from ldta_lightning.common.terminal import printable

_MARKUP = re.compile(r"[\\`*_\[\]()|~!$:@{}]|(?<!&)#|(?<=www)\.")
_LONGEST_CELL = 200
_SEAL = re.compile(r"(.*)<!-- unedited (\w+) -->\s*", re.DOTALL)
# These may hold people's documents, or be very long.
_SETTINGS_THAT_ARE_NOT_SHOWN = ("themes", "keywords", "class_descriptions", "concentration")


def as_text(value: object) -> str:
    """Return one line in which nothing is read as Markdown, HTML or a link."""
    line = printable(" ".join(str(value).split()))[:_LONGEST_CELL]
    return _MARKUP.sub(lambda match: "\\" + match[0], html.escape(line, quote=False))


def table(heading: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a section with a table, or nothing if it has no rows."""
    lines = ["| " + " | ".join(map(as_text, row)) + " |" for row in rows]
    if not lines:
        return ""
    head = ["| " + " | ".join(columns) + " |", "|" + " --- |" * len(columns)]
    return "\n".join([f"## {heading}", "", *head, *lines, "", ""])


def scores_table(scores: Mapping[str, float]) -> str:
    return table("Scores", ["Score", "Value"], ((name, f"{value:.4g}") for name, value in scores.items()))


def settings_table(settings: Mapping[str, object]) -> str:
    rows = []
    for name, value in settings.items():
        is_hidden = name in _SETTINGS_THAT_ARE_NOT_SHOWN or (name == "tree" and not isinstance(value, str))
        if value is not None:
            rows.append((name, "given" if is_hidden else value))
    return table("Settings", ["Setting", "Value"], rows)


def sealed(card: str) -> str:
    """Add a comment by which a card can later be told from one that somebody has edited."""
    return f"{card}<!-- unedited {_digest(card)} -->\n"


def is_unedited(card: str) -> bool:
    match = _SEAL.fullmatch(card)
    return match is not None and _digest(match[1]) == match[2]


def _digest(card: str) -> str:
    return hashlib.sha256(card.encode()).hexdigest()[:16]
