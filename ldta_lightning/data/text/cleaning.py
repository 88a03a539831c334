"""Taking markup out of a text. Every pattern takes time linear in the text's length."""

import html
import re
import unicodedata

_COMMON_ENTITIES = "quot|amp|nbsp|lt|gt|apos|hellip|[mn]dash|[lr][sd]quo"
_ENTITY = re.compile(rf"&(?:amp;)*+(?:(#?\w{{1,31}});|(#\d{{2,5}}|{_COMMON_ENTITIES})\b)|&(?:amp;)++")
_BROKEN_ENTITY = re.compile(rf"(?: |(?<![\w&]))(#\d{{2,5}}|{_COMMON_ENTITIES});")
"""An entity that has lost its ampersand, mostly to a space."""
_END_OF_AN_ENTITY = re.compile(r";(?<=(?:\d\d|ot|mp|sp|lt|gt|os|ip|sh|uo);)")
"""Far quicker to search for, as it begins with a fixed character."""

_TAG = re.compile(r"<(/?)([A-Za-z][\w:-]*+)([^<>]*+)>|<[!?][^<>]*+>")
_ELEMENTS = """
    a abbr article aside b big blockquote body br button center cite code dd del div dl dt em figcaption figure font
    footer form h1 h2 h3 h4 h5 h6 head header hr html i iframe img input ins li main nav ol option p pre s section
    small span strike strong sub sup table tbody td tfoot th thead title tr tt u ul
""".split()  # noqa: SIM905
_UNSEEN = {"</script>": "<script\\b", "</style>": "<style\\b", "-->": "<!--"}
"""The ends and the beginnings of stretches that no reader sees."""

_LINK = re.compile(r"(?:(?i:https?|ftp)://|\b(?:www|WWW)\.)[!#-;=?-\[\]-~]*+")
_COLOUR = re.compile(r"\x1b\[[\d;]*+m")
_RETWEET = re.compile(r"\bRT\b(?=:? ?@)|\ART[ :]")

_SURELY_LATEX = re.compile(
    r"\\(?:[a-zA-Z]++[{_^}]|(?:alpha|beta|[gG]amma|[dD]elta|epsilon|[tT]heta|[lL]ambda|mu|nu|[pP]i|rho|[sS]igma|tau|"
    r"[pP][hs]i|chi|[oO]mega|math[a-z]++|emph|em|rm|bf|cal|frac|sqrt|cdot|[lg]eq|sim|approx|pm|infty|ldots)(?![a-zA-Z]))"
)
_COMMAND_IN_MATHS = re.compile(r"\$(?<!\\\$)[^$\\]{0,40}+\\[a-zA-Z][^$]{0,200}+\$")
_COMMAND = re.compile(r"\\(?:(?:begin|end|cite[a-z]*+|(?:eq)?ref|label|usepackage)\{[^{}]{0,200}+\}|[a-zA-Z]++)")
_ACCENT = re.compile(r"""\{\\(["'`^~])([a-zA-Z])\}|\\(["'`^~])(?:\{([a-zA-Z])\}|(?<=[a-zA-Z]..)([aeiounAEIOU]))""")
_ACCENT_COMMAND = re.compile(r"""\\["'`^~]""")
_COMBINING = {'"': "\u0308", "'": "\u0301", "`": "\u0300", "^": "\u0302", "~": "\u0303"}
_NAMED_ACCENTS = {"c": "\u0327", "v": "\u030c", "u": "\u0306", "H": "\u030b", "k": "\u0328", "r": "\u030a"}
_NAMED_ACCENT = re.compile(rf"\\([{''.join(_NAMED_ACCENTS)}])[{{ ]([a-zA-Z])(?![a-zA-Z])")
_DOTLESS = re.compile(r"\\([ij])(?![a-zA-Z]) ?")
_LETTERS = {"ss": "ß", "o": "ø", "O": "Ø", "l": "ł", "L": "Ł", "aa": "å", "AA": "Å", "ae": "æ", "oe": "œ"}
_LETTER_COMMAND = re.compile(rf"\\({'|'.join(_LETTERS)})(?![a-zA-Z]) ?")

SIGNS_OF_MARKUP = rf"\x1b|&[#\w]|<[a-zA-Z/!?]|\\|://|[wW]{{3}}\.|\bRT\b|(#\d+|{_COMMON_ENTITIES});"
"""This pattern is for Arrow. A text without a match comes out of ``without_markup`` as it went in."""


def without_markup(text: str) -> str:
    """Unescape entities, and drop tags, links, colour codes, retweet marks and LaTeX commands."""
    if "&" in text:
        text = _ENTITY.sub(_unescaped, text)
    if "<" in text:
        text = _TAG.sub(_without_tag, _without_unseen(text))
    if _END_OF_AN_ENTITY.search(text):
        text = _BROKEN_ENTITY.sub(_unescaped, text)
    if "://" in text or "www." in text or "WWW." in text:
        text = _LINK.sub(" ", text)
    if "\x1b" in text:
        text = _COLOUR.sub("", text)
    if "RT" in text:
        text = _RETWEET.sub(" ", text)
    if "\\" in text:
        if _ACCENT_COMMAND.search(text):
            text = _ACCENT.sub(_accented, text)
        # A backslash before a word may also be a broken line end, or part of a path.
        if _SURELY_LATEX.search(text) or _COMMAND_IN_MATHS.search(text):
            text = _COMMAND.sub(" ", text)
    return text


def without_latex(text: str) -> str:
    """Return the plain text of what is known to be LaTeX, as a BibTeX field is."""
    text = _ACCENT.sub(_accented, _DOTLESS.sub(r"\1", text))
    text = _NAMED_ACCENT.sub(lambda match: unicodedata.normalize("NFC", match[2] + _NAMED_ACCENTS[match[1]]), text)
    text = _LETTER_COMMAND.sub(lambda match: _LETTERS[match[1]], text)
    return re.sub(r"\\([&%$#_])|[{}]", r"\1", _COMMAND.sub(" ", text)).strip()


def _unescaped(entity: re.Match[str]) -> str:
    if not entity.lastindex:
        return "&"
    return html.unescape(f"&{entity[entity.lastindex]};")


def _without_unseen(text: str) -> str:
    for ending, beginning in _UNSEEN.items():
        # Past the last ending, each beginning would search to the end of the text in vain.
        head, separator, tail = text.rpartition(ending)
        if separator:
            text = re.sub(f"{beginning}.*?{ending}", " ", head + separator, flags=re.DOTALL) + tail
    return text


def _without_tag(tag: re.Match[str]) -> str:
    """What has neither a known name nor an attribute is prose, such as a ticker symbol or an inequality."""
    closing, name, rest = tag.groups()
    if name is None:
        return " "
    is_bare = rest.strip() in ("", "/")
    has_attribute = re.match(r"\s++(?:[\w:-]++\s++)?[\w:-]++\s?=(?:\s?[\"']|[^\s=])", rest)
    if not has_attribute and not (is_bare and (closing or rest or name.lower() in _ELEMENTS)):
        return tag[0]
    if name.lower() in ("sub", "sup"):
        return ""
    return " "


def _accented(command: re.Match[str]) -> str:
    mark, letter = filter(None, command.groups())
    return unicodedata.normalize("NFC", letter + _COMBINING[mark])
