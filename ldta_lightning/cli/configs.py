"""Config files in any encoding. The parser would read them in the system's."""

import os
from pathlib import Path

from ldta_lightning.data.readers.decoding import read_whole

_TAKING_FILES = ("--config", "-c", "--data", "--model", "--trainer")


def with_decoded_configs(args: list[str]) -> list[str]:
    """The arguments, with a config's text in the place of its name wherever the file is not plain ASCII."""
    decoded = []
    for before, argument in zip(["", *args], args, strict=False):
        flag, _, value = argument.partition("=")
        if before in _TAKING_FILES:
            argument = _text_if_not_ascii(argument)
        elif flag in _TAKING_FILES and value:
            argument = f"{flag}={_text_if_not_ascii(value)}"
        decoded.append(argument)
    return decoded


def _text_if_not_ascii(name: str) -> str:
    if not os.path.isfile(name):
        return name
    content = Path(name).read_bytes()
    return name if content.isascii() and b"\0" not in content else read_whole(name) + "\n"
