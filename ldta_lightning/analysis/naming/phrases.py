"""Short phrases that a node's documents use, from which its name is chosen."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.text import cleaning

_MOST_TOKENS = 4
_LONGEST_PHRASE = 40
CHARACTERS_READ = 1200
_TOKEN = re.compile(r"[^\s.,;:!?()\[\]{}<>\"“”„«»|/\\*=_~…—–。，、：；！？（）《》،؛؟]+(?:[./][^\W_]+)*|\S")
_MENTION = re.compile(r"(?<!\w)[@#]\w+")
_UNSPACED = re.compile("[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]")
# Several words make a phrase if this many texts have it, and this share of those with the rarest of its words.
_FEWEST_USES = 3
_SHARE_TOGETHER = 0.05
# "Not working" says the opposite of "working", so these may begin a phrase though they are stop words.
_NEGATIONS = {"not", "no"}
_LOOKED_AT_FOR_CAPITALS = 30
_RUN_OF_CAPITALS = re.compile(r"\b[A-ZÀ-Þ]\S* [A-ZÀ-Þ]")

Key = tuple[str, ...]
"""The vocabulary's words in a phrase, after any negation."""


class Phrase(NamedTuple):
    """A phrase in its usual spelling. ``texts`` has the places of those that use it."""

    words: Key
    text: str
    texts: frozenset[int]
    is_proper_name: bool = False


class Phrases:
    """Finds the phrases of texts: runs of tokens within a clause that begin and end with a word of the vocabulary."""

    def __init__(self, vectorizer: Vectorizer) -> None:
        self._analyzer = vectorizer.analyzer.without_joins
        self.index = vectorizer.index
        self.num_languages = max(1, len(self._analyzer.languages))
        self._word_of = cache(self._word_of_token)
        self._in_text = cache(self._phrases_of_text)

    def _word_of_token(self, token: str) -> str | None:
        """Return "" for a stop word, which may stand inside a phrase, and None for what ends one."""
        words = self._analyzer.words(token)
        if not words:
            if token.isalpha():
                return ""
            return None
        return next((word for word in words if word in self.index), None)

    def _clauses(self, text: str) -> Iterator[tuple[list[str], str]]:
        """Yield runs of tokens, each with what stands between them."""
        tokens = [token.strip("'‘’`#@-") or "." for token in _TOKEN.findall(_MENTION.sub(r". \g<0> .", text))]
        yield ["." if _UNSPACED.search(token) else token for token in tokens], " "
        for token in filter(_UNSPACED.search, tokens):
            yield self._analyzer.verbatim.words(token), ""

    def _phrases_of_text(self, text: str) -> dict[Key, str]:
        if len(text) > CHARACTERS_READ:
            text = text[:CHARACTERS_READ].rpartition(" ")[0] or text[:CHARACTERS_READ]
        text = cleaning.without_markup(text)
        spellings: dict[Key, str] = {}
        for tokens, gap in self._clauses(text):
            words = list(map(self._word_of, tokens))
            # Words in alphabetical order are a bag of words, whose neighbours make no phrases.
            if len(tokens) > 10 and tokens == sorted(tokens):
                most = 1
            else:
                most = _MOST_TOKENS
            for first, word in enumerate(words):
                if word:
                    spellings.setdefault((word,), tokens[first])
                    key: Key = (word,)
                elif tokens[first].lower() in _NEGATIONS:
                    key = (tokens[first].lower(),)
                else:
                    continue
                for last in range(first + 1, min(first + most, len(words))):
                    following = words[last]
                    if following is None or following in key:
                        break
                    if following:
                        key += (following,)
                        spellings.setdefault(key, gap.join(tokens[first : last + 1]))
        return spellings

    def commonest(self, texts: Sequence[str], count: int) -> list[Phrase]:
        """Return the phrases that most of some texts use."""
        by_text = list(map(self._in_text, texts))
        uses = Counter(chain.from_iterable(by_text))

        def is_used(key: Key) -> bool:
            rarest = min(uses.get((word,), len(texts)) for word in key)
            return len(key) == 1 or uses[key] >= max(_FEWEST_USES, _SHARE_TOGETHER * rarest)

        phrases = []
        for key in islice(filter(is_used, (key for key, _ in uses.most_common())), count):
            places = [place for place, of_text in enumerate(by_text) if key in of_text]
            spelling = whole_characters(_usual([by_text[place][key] for place in places]))
            if len(spelling) <= _LONGEST_PHRASE:
                phrases.append(Phrase(key, spelling, frozenset(places)))
        return _with_proper_names(phrases)


def _with_proper_names(phrases: list[Phrase]) -> list[Phrase]:
    """Capitals mark a name, but where most words have them, as in German, only two in a row do."""
    have_capitals = [phrase.text != phrase.text.lower() for phrase in phrases]
    first = have_capitals[:_LOOKED_AT_FOR_CAPITALS]
    if 2 * sum(first) > len(first):
        have_capitals = [bool(_RUN_OF_CAPITALS.search(phrase.text)) for phrase in phrases]
    return [phrase._replace(is_proper_name=has) for phrase, has in zip(phrases, have_capitals, strict=True)]


def _usual(spellings: list[str]) -> str:
    """Capitals may be those of a headline or of a sentence's beginning, so they need a clear majority."""
    counts = Counter(spellings)

    def votes(spelling: str) -> int:
        if spelling.islower():
            return 4 * counts[spelling]
        if spelling.isupper():
            return counts[spelling]
        return 2 * counts[spelling]

    usual = max(counts, key=votes)
    if usual.isupper() and " " in usual:
        return usual.lower()
    return usual
