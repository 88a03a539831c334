"""The ``config.yaml`` of a study, with which ``ldta fit`` repeats its fit."""

import os
from contextlib import suppress
from typing import Any

import yaml

from ldta_lightning.common.errors import first_few, warn
from ldta_lightning.common.urls import without_secrets
from ldta_lightning.prior.tree import Tree
from ldta_lightning.study.fitting import MAX_EPOCHS
from ldta_lightning.study.folder import CONFIG

_SOURCES = ("source", "metadata")
_MAY_BE_PATHS = (*_SOURCES, "vocabulary", "embeddings", "cache_dir", "keywords", "themes")


def config_text(data: dict[str, Any], model: dict[str, Any]) -> str:
    """Paths are absolute, so that it runs from anywhere."""
    in_memory: list[str] = []
    with_secrets: list[str] = []

    def plain(name: str, value: Any) -> object:
        if isinstance(value, Tree):
            value = value.to_spec()
        elif isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(value, str) and name in _MAY_BE_PATHS:
            if os.path.exists(os.path.expanduser(value)):
                return os.path.abspath(os.path.expanduser(value))
            if without_secrets(value) != value:
                with_secrets.append(name)
            return without_secrets(value)
        if name not in _SOURCES:
            with suppress(yaml.YAMLError):
                return yaml.safe_load(yaml.safe_dump(value, sort_keys=False))
        in_memory.append(name)
        return None

    parts = {"model": model, "data": data, "trainer": {"max_epochs": MAX_EPOCHS}}
    config = {part: {name: plain(name, value) for name, value in settings.items()} for part, settings in parts.items()}
    notes = ""
    if in_memory:
        notes += f"# These were objects in memory, so give them again: {first_few(in_memory)}.\n"
    if with_secrets:
        notes += (
            f"# These URLs are without their passwords and tokens, so give them again: {first_few(with_secrets)}.\n"
        )
    if set(in_memory) - set(_SOURCES):
        warn(f"{CONFIG} cannot hold {first_few(in_memory)}, so it repeats the fit only if you give them again.")
    return notes + yaml.safe_dump(config, sort_keys=False)
