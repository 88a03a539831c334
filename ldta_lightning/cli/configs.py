"""Config files in any encoding. The parser would read them in the system's."""

import os
from collections.abc import Collection
from pathlib import Path

import yaml

from ldta_lightning.common import plain_yaml
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers.decoding import read_whole

_TAKING_FILES = ("--config", "-c", "--data", "--model", "--trainer")


def with_decoded_configs(args: list[str]) -> list[str]:
    """Return the arguments, with a config's text in the place of its name wherever the file is not plain ASCII."""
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
    path = Path(os.path.expanduser(name))
    if not os.path.isfile(path):
        return name
    content = path.read_bytes()
    text = read_whole(path)
    try:
        plain_yaml.check_limits(text)
    except yaml.YAMLError as error:
        raise LDTAError(f"the config {name} cannot be read: {' '.join(str(error).split())}.") from error
    if content.isascii() and b"\0" not in content:
        return name
    return text + "\n"


def as_ascii(config: str) -> str:
    """Escape all other characters in some YAML, so that it reads the same in every system's default encoding."""
    return str(yaml.emit(yaml.parse(config, yaml.SafeLoader), allow_unicode=False, width=2**30))


def command_of_configs(args: list[str], commands: Collection[str]) -> str | None:
    """Return the command that a config names, or has a section for."""
    for path in filter(os.path.isfile, (argument.rpartition("=")[2] for argument in reversed(args))):
        try:
            content = plain_yaml.load(read_whole(path))
        except yaml.YAMLError:
            continue
        if not isinstance(content, dict):
            continue
        for name in [content.get("subcommand"), *content]:
            if isinstance(name, str) and name in commands:
                return name
    return None
