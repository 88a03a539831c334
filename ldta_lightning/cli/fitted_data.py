"""The data that a checkpoint was fitted to."""

import os
from pathlib import Path

import yaml

from ldta_lightning.common.errors import warn
from ldta_lightning.common.files import is_url
from ldta_lightning.data.data_source import DataSource

_READING = (
    *("source", "format", "encoding", "separator", "header_row", "sheet", "layer", "genome", "subset"),
    *("skip_rows", "records", "transpose", "split"),
    *("text_column", "id_column", "image_column", "streaming"),
)
"""The data's settings that locate and read a source. How its text is cut is the model's to say."""


def data_of_fit(checkpoint: str) -> DataSource | None:
    """The local source that the fit's saved config names, if it is still there.

    The config came with the checkpoint, so it is trusted no more: only plain values of ``_READING`` are taken.
    """
    config = Path(checkpoint).resolve().parent.parent / "config.yaml"
    if is_url(checkpoint) or not config.is_file():
        return None
    try:
        saved = yaml.safe_load(config.read_bytes())["data"]
        settings = {name: saved[name] for name in _READING if _is_plain(saved.get(name))}
        names, metadata = saved.get("vocabulary"), saved.get("metadata")
    except (yaml.YAMLError, KeyError, TypeError, AttributeError):
        warn(f"{config} is not the config of a fit, so it is not used.")
        return None
    if not isinstance(settings.get("source"), str) or not os.path.exists(settings["source"]):
        return None
    # A count matrix cannot be read without the names of its columns.
    if _is_plain(names) and (isinstance(names, list) or os.path.isfile(names)):
        settings["vocabulary"] = names
    if isinstance(metadata, str) and os.path.isfile(metadata):
        settings["metadata"] = metadata
    return DataSource(**settings)


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int) or (isinstance(value, list) and all(isinstance(item, str) for item in value))
