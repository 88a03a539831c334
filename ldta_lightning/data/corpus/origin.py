"""Where a model's source was: the arguments of a data module that find it and read it again."""

import os
from collections.abc import Mapping
from typing import Any

from ldta_lightning.common.files import is_url
from ldta_lightning.data.corpus.screening import Screen
from ldta_lightning.data.readers.base import USER_OPTIONS, Remembered, remembered_options

FILE_SETTINGS = ("source", "metadata", "vocabulary", "embeddings")
_READER_OPTIONS = [name for name in remembered_options(Remembered.FOR_ITS_SOURCE) if name in USER_OPTIONS]
_ROW_SETTINGS = ["passages", "date_format", "questions", *Screen._fields, "ignore_order"]
_COLUMN_SETTINGS = ["text_column", "id_column", "image_column", "word_column", "count_column"]


def origin_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the plain reading settings, and the absolute paths of local files. Without a local source it is empty.

    The arguments may come from a checkpoint, so nothing is kept that could fetch or call anything.
    """
    paths = {name: arguments[name] for name in FILE_SETTINGS if name in arguments}
    local = {name: os.path.abspath(os.path.expanduser(path)) for name, path in paths.items() if _is_local(path)}
    if "source" not in local:
        return {}
    # The text settings are left out, since the model has its own.
    names = [*_READER_OPTIONS, *_ROW_SETTINGS, *_COLUMN_SETTINGS]
    if "metadata" in local:
        names.append("metadata_key")
    if isinstance(arguments.get("vocabulary"), list):
        names.append("vocabulary")  # A count matrix cannot be read without the names of its columns.)]
    # A count matrix cannot be read without the names of its columns.
    names += ["vocabulary"] if isinstance(arguments.get("vocabulary"), list) else []
    return local | {name: arguments[name] for name in names if _is_plain(arguments.get(name))}


def _is_local(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and not is_url(path) and os.path.exists(os.path.expanduser(path))


def _is_plain(value: object) -> bool:
    return type(value) in (str, int, bool) or (type(value) is list and all(type(item) is str for item in value))
