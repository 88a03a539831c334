"""Which columns hold the text and the id. A column is judged by its values first, and by its name second."""

import re
from collections import Counter
from statistics import median
from typing import NamedTuple

import pyarrow as pa

from ldta_lightning.data import arrow
from ldta_lightning.data.columns import ids
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.text.stock_replies import are_stock_replies
from ldta_lightning.study.roles import names
from ldta_lightning.study.roles.names import is_named_like
from ldta_lightning.study.roles.times import are_mostly_dates

# About a word: Thai, Japanese and Chinese have no spaces.
TOKEN = re.compile("[\u0e00-\u0e7f]{1,4}|[\u3040-\u30ff\u3400-\u9fff]{1,2}|\\S+")
_ROWS = 1000
_CHARACTERS = 1000
_DISCOUNT_OF_A_REPLY = 10
_VECTOR = re.compile(r"[\s\d\[\](){},;.eE+-]{20,}")
# A question is closed if this many options make up nearly all of its answers, and each is chosen a few times.
_MOST_OPTIONS = 30
_SHARE_OF_THE_OPTIONS = 0.9
_FEWEST_ROWS_AN_OPTION = 5
_SEPARATOR_OF_OPTIONS = re.compile("[;,|]")
# Free text has at least this many different runs of three words for each different cell. Names and places have fewer.
_LEAST_RUNS_A_TEXT = 0.5

FREE_TEXT = "is free text"


class Profile(NamedTuple):
    """What a column of strings holds.

    Attributes:
        kind: ``FREE_TEXT``, or what else it is, as the end of a sentence.
        variety: Its number of different runs of three words.
        length: The usual number of words in a cell.
    """

    kind: str
    variety: int = 0
    length: float = 0


def profile_of(column: arrow.Column) -> Profile:
    cells = arrow.whole(column).drop_null()
    if len(cells):
        cells = cells.take(list(range(0, len(cells), -(-len(cells) // _ROWS) or 1))).to_pylist()
    else:
        cells = []
    texts = [
        (" ".join(map(str, cell)) if isinstance(cell, list) else str(cell))[:_CHARACTERS].strip() for cell in cells
    ]
    are_stock = are_stock_replies(pa.array(texts, pa.string()))
    texts = [text for text, is_stock in zip(texts, are_stock, strict=True) if text and not is_stock]
    if not texts:
        return Profile("has no answers")
    if 2 * sum(bool(_VECTOR.fullmatch(text)) for text in texts) > len(texts) and not are_mostly_dates(texts):
        return Profile("holds lists of numbers")
    if are_mostly_dates([text[:100] for text in texts]):
        return Profile("holds dates")
    if _are_options(texts):
        return Profile("holds the options of a closed question")

    tokens = [TOKEN.findall(text) for text in set(texts)]
    variety = len({run for words in tokens for run in zip(words, words[1:], words[2:], strict=False)})
    if variety < _LEAST_RUNS_A_TEXT * len(tokens):
        return Profile("holds names or codes", variety)
    return Profile(FREE_TEXT, variety, median(map(len, tokens)))


def _are_options(texts: list[str]) -> bool:
    """An answer may tick several options, or be typed into a box for any other."""
    whole = Counter(texts)
    parts = Counter(part.strip() for text in texts for part in _SEPARATOR_OF_OPTIONS.split(text))
    for counts in (whole, parts):
        options = [count for _, count in counts.most_common(_MOST_OPTIONS) if count >= _FEWEST_ROWS_AN_OPTION]
        if sum(options) >= _SHARE_OF_THE_OPTIONS * counts.total():
            return True
    return False


def choose_text(profiles: dict[str, Profile]) -> list[str]:
    """Return the column with the most varied free text, with any title in front of it. There may be none."""
    free = {name: profile for name, profile in profiles.items() if profile.kind == FREE_TEXT}
    if not free:
        return []

    def merit(name: str) -> tuple[bool, bool, float]:
        if is_named_like(names.REPLY, name):
            discount = _DISCOUNT_OF_A_REPLY
        else:
            discount = 1
        return names.words_of(name) == "text", not _is_title(name, free), free[name].variety / discount

    body = max(free, key=merit)
    titles = [name for name in free if name != body and _is_title(name, {body: free[body], name: free[name]})]
    return [*titles[:1], body]


def _is_title(name: str, profiles: dict[str, Profile]) -> bool:
    """A title is named like one, and is no longer than the text that it stands over."""
    others = [profile.length for other, profile in profiles.items() if other != name]
    return is_named_like(names.TITLE, name) and profiles[name].length <= max(others, default=0)


def likeliest_id(data: Pipeline) -> str | None:
    candidates = [name for name in data.open().columns if is_named_like(names.ID, name)]
    return ids.choose(candidates, lambda name: data.columns().read([name])[name], "", False)
