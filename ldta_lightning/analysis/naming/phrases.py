"""Short phrases that a node's documents use, ranked as names for it."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.text import cleaning

_MOST_TOKENS, _LONGEST, _READ = 3, 40, 1200
"""A phrase has at most this many tokens and characters, and is sought in this many characters of a document."""
_TOKEN = re.compile(r"[^\s.,;:!?()\[\]{}<>\"“”„«»|/\\*=_~…—–。，、：；！？（）《》]+(?:[./][^\W_]+)*|\S")
_MENTION = re.compile(r"(?<!\w)[@#]\w+")
_UNSPACED = re.compile("[\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff]")
_FEWEST_USES, _TOGETHER = 3, 0.05
"""Several words make a phrase if this many documents have it, and this share of those with the rarest of them."""
_USES, _RANK = 0.4, 0.35
"""A phrase scores its uses to the first power, times a sum over its words: each one's rank to minus the second."""
_ALONE = 2
"""A word alone is a good name only if it is the node's own, so its score has that share of its uses to this power."""

Key = tuple[str, ...]
"""These are the vocabulary's words in a phrase."""


class Phrases:
    """Finds the phrases of texts: runs of tokens within a clause that begin and end with a word of the vocabulary."""

    def __init__(self, vectorizer: Vectorizer) -> None:
        self._analyzer, self._index = vectorizer.analyzer.without_joins, vectorizer.index
        self._word_of, self._in_text = cache(self._word_of_token), cache(self._phrases_of_text)

    def _word_of_token(self, token: str) -> str | None:
        """Return "" for a stop word, which may stand inside a phrase, and None for what ends one."""
        words = self._analyzer.words(token)
        if not words:
            return "" if token.isalpha() else None
        return next((word for word in words if word in self._index), None)

    def _clauses(self, text: str) -> Iterator[tuple[list[str], str]]:
        """Yield runs of tokens, each with what stands between them."""
        tokens = [token.strip("'‘’`#@-") or "." for token in _TOKEN.findall(_MENTION.sub(r". \g<0> .", text))]
        yield ["." if _UNSPACED.search(token) else token for token in tokens], " "
        for token in filter(_UNSPACED.search, tokens):
            yield self._analyzer.verbatim.words(token), ""

    def _phrases_of_text(self, text: str) -> dict[Key, str]:
        text, found = cleaning.without_markup(text), dict[Key, str]()
        for tokens, gap in self._clauses(text):
            words = list(map(self._word_of, tokens))
            # Words in alphabetical order are a bag of words, whose neighbours make no phrases.
            most = 1 if len(tokens) > 10 and tokens == sorted(tokens) else _MOST_TOKENS
            for first in (place for place, word in enumerate(words) if word):
                key: Key = ()
                for last, word in enumerate(words[first : first + most], first):
                    if word is None or word in key:
                        break
                    if word and len(phrase := gap.join(tokens[first : last + 1])) <= _LONGEST:
                        key += (word,)
                        if gap or phrase in text:
                            found.setdefault(key, phrase)
        return found

    def ranked(self, texts: Sequence[str], label: Mapping[str, float]) -> list[tuple[Key, str]]:
        """Return phrases with their usual spellings, the best first.

        ``label`` has the words that set a node apart, in order, each with the share of its uses that is the node's.
        """
        weights = {word: rank**-_RANK for rank, word in enumerate(label, 1)}
        found = [
            self._in_text(text[:_READ].rpartition(" ")[0] or text[:_READ] if text[_READ:] else text) for text in texts
        ]
        uses = Counter(key for own in found for key in own)

        def is_used(key: Key) -> bool:
            return len(key) == 1 or uses[key] >= max(_FEWEST_USES, _TOGETHER * min(uses[word,] for word in key))

        def score(key: Key) -> float:
            alone = 0.8 * label[key[0]] ** _ALONE if len(key) == 1 else 1
            return float(uses[key] ** _USES * sum(weights.get(word, 0.05) for word in key) * alone)

        keys = [key for key in uses if not weights.keys().isdisjoint(key) and is_used(key)]
        best = sorted(keys, key=score, reverse=True)[:12]
        return [(key, _usual([own[key] for own in found if key in own])) for key in best]


def _usual(spellings: list[str]) -> str:
    """Capitals may be those of a headline or of a sentence's beginning, so they need a clear majority."""
    counts = Counter(spellings)
    usual = max(counts, key=lambda each: counts[each] * (4 if each.islower() else 1 if each.isupper() else 2))
    return usual.lower() if usual.isupper() and " " in usual else usual
