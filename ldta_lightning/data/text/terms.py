"""Terms that are more than a run of letters: il-6, c++, r&d and u.s., and keywords of several words."""

import re
from collections.abc import Iterable, Iterator, Sequence

MARKS = "-.&+#@_/"
"""These marks may belong to a term or an address. Any other punctuation has become a space by now."""

_ENDINGS = "com|org|edu|gov"
_ADDRESS = re.compile(
    r"(?<![a-z0-9_.+-])(?:[a-z0-9_.+-]++@[a-z0-9-]++\.[a-z][a-z0-9.-]*+"
    rf"|[a-z0-9][a-z0-9.-]*?\.(?:{_ENDINGS}|net|co|ly|io|me|be|gl|uk|de)/[!-~]*+)",
    re.IGNORECASE,
)
"""An e-mail address, or a link that has no scheme."""
_RUN = r"[^\s.&+#@_/-]++"
_DIGIT = re.compile(r"\d")
_LETTER = r"[^\W\d_]"
_TERM = re.compile(
    rf"""
    (?<!\w)[@#](?P<tag>{_RUN}(?:_{_RUN})++)
    | (?P<initials>(?:[pP]h|{_LETTER})(?:\.{_LETTER}(?![^\s.&+#@_/-]))++)
    | (?P<whole>{_LETTER}{{1,3}}+&{_LETTER}{{1,2}}+(?!\w) | {_LETTER}++\+\+ | {_LETTER}\#(?!\w)
        | {_RUN}\.(?i:net|js)(?!\w))
    | (?P<site>{_RUN})\.(?i:{_ENDINGS})(?!\w)
    | (?P<parts>{_RUN}(?:(?:-|(?<=\d)\.(?=\d)){_RUN})*+)
    """,
    re.VERBOSE,
)
_PREFIXES = {"non", "anti", "pre", "post", "multi", "semi", "sub", "mid", "quasi", "pseudo"}
"""These prefixes say nothing by themselves."""
_WORDS = "([a-zA-Z0-9]+|[a-zA-Z]{3,}(-[a-zA-Z]{3,})+)"
ONLY_JOINED = rf"^[-_/+.]*{_WORDS}(([_/+]|[-_/]{{2,}}){_WORDS})*([-_/.]*|\+)$"
WITH_PREFIX = rf"(?i)(^|[-_/+.])({'|'.join(sorted(_PREFIXES))})-"
NO_LETTERS = rf"^[{MARKS}0-9]*$"
"""Patterns for Arrow. In a token that is ``ONLY_JOINED`` and not ``WITH_PREFIX``, each run of letters and digits is a
term."""


WILDCARD = "*"


def terms_in(text: str, stop_words: frozenset[str]) -> Iterator[str]:
    if "@" in text or "/" in text:
        text = _ADDRESS.sub(" ", text)
    for match in _TERM.finditer(text):
        term = match[match.lastgroup or 0]
        if match.lastgroup == "initials":
            yield term + "."
        elif match.lastgroup == "parts" and "-" in term:
            parts = term.split("-")
            yield from [term] if _is_one_term(parts, stop_words) else parts
        else:
            yield term


def _is_one_term(parts: list[str], stop_words: frozenset[str]) -> bool:
    """x-ray and covid-19 are single terms, since their parts would lose their meaning. oil-price is two words."""
    is_one = min(map(len, parts)) <= 2 or parts[0].lower() in _PREFIXES or any(map(_DIGIT.search, parts))
    return is_one and not stop_words.issuperset(map(str.lower, parts))


def is_technical(term: str) -> bool:
    """Return whether it has a digit or a mark, and so no other form."""
    return any(character.isdigit() or character in MARKS for character in term)


class PhraseFinder:
    """Some phrases, each given with spaces between its words. A last word may end in ``*``."""

    def __init__(self, phrases: Iterable[str]) -> None:
        self._by_first_word: dict[str, list[list[str]]] = {}
        for phrase in sorted(phrases):
            self._by_first_word.setdefault(phrase.split(" ")[0], []).append(phrase.split(" "))

    def find(self, words: Sequence[str]) -> list[str]:
        """Return each occurrence as one word, with underscores in the place of the spaces."""
        occurrences = []
        for place, word in enumerate(words) if self._by_first_word.keys() & words else ():
            for *first, last in self._by_first_word.get(word, ()):
                *before, ending = words[place : place + len(first) + 1]
                if before == first and (ending.startswith(last[:-1]) if last.endswith(WILDCARD) else ending == last):
                    occurrences.append("_".join([*first, last]))
        return occurrences
