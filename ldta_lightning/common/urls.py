"""Keeping the passwords and tokens of URLs out of whatever is stored or shown."""

import re

_URL = re.compile(r"(?P<scheme>://)(?P<rest>[^\s\"'<>]+)")
_CLOSING_PUNCTUATION = ".,:;)]"
# A token may stand under any name, so only parameters that are known to be harmless are kept.
_HARMLESS_PARAMETERS = {"dl", "download", "export", "format", "gid", "output", "raw", "ref", "sheet"}


def without_secrets(text: str) -> str:
    """Return the text with each URL in it stripped of its user, password, fragment and unknown parameters."""
    if "://" not in text:
        return text
    return _URL.sub(_stripped, text)


def _stripped(url: re.Match[str]) -> str:
    rest = url["rest"].rstrip(_CLOSING_PUNCTUATION)
    punctuation = url["rest"][len(rest) :]
    # A password may have any character, so it is taken to reach to the last @. An @ in a path has no colon before it.
    user, at, place = rest.rpartition("@")
    if at and ("/" not in user or re.match(r"[^/?]*:(?!\d+/)", user)):
        rest = place

    address, _, query = rest.partition("#")[0].partition("?")
    kept = [parameter for parameter in query.split("&") if parameter.partition("=")[0] in _HARMLESS_PARAMETERS]
    if kept:
        address += "?" + "&".join(kept)
    return url["scheme"] + address + punctuation
