"""Text from users' files on its way to a terminal, which it must neither steer nor crash."""

import io
import re
import sys

_CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
"""Control characters, line separators, and the marks that change the direction of what follows."""
_HALF_CHARACTERS = re.compile("[\ud800-\udfff]")


def whole_characters(text: str) -> str:
    """Replace lone surrogates, such as half an emoji, which no encoding can write."""
    if text.isascii():
        return text
    return _HALF_CHARACTERS.sub("\ufffd", text)


def printable(line: str) -> str:
    """Return the text on one line, with each character that could control a terminal spelled out, as ``\x1b``."""
    return _CONTROL_CHARACTERS.sub(
        lambda match: match.group().encode("unicode_escape").decode(), whole_characters(line)
    )


def can_print(text: str) -> bool:
    """Return whether the standard output's encoding has all these characters."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True


def escape_what_cannot_be_printed() -> None:
    """From now on, a character that the console lacks is spelled out and raises no error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
