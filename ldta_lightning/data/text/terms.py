"""Cutting at punctuation, but for the marks that belong to a term: il-6, c++, r&d, u.s."""

import re
from collections.abc import Iterator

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
"""These are for Arrow. Where the first matches and the second does not, the terms are the runs of letters and
digits."""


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
    """x-ray and covid-19 are single terms, since their parts would be lost or lose their meaning. oil-price is two
    words.
    """
    is_one = min(map(len, parts)) <= 2 or parts[0].lower() in _PREFIXES or any(map(_DIGIT.search, parts))
    return is_one and not stop_words.issuperset(map(str.lower, parts))


def is_technical(term: str) -> bool:
    """Return whether it has a digit or a mark, and so no other form."""
    return any(character.isdigit() or character in MARKS for character in term)
