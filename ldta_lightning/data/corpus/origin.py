"""Where a model's source was: the arguments of a data module that find it and read it again."""

import os
from collections.abc import Mapping
from typing import Any

from ldta_lightning.common.files import is_url

FILE_SETTINGS = ("source", "metadata", "vocabulary", "embeddings")
_SETTINGS = (
    *("format", "encoding", "separator", "header_row", "sheet", "layer", "genome", "subset", "skip_rows", "records"),
    *("transpose", "split", "streaming", "passages", "date_format"),
    *("questions", "where", "skip_stock_replies", "strip_boilerplate", "skip_copies", "ignore_order"),
    *("text_column", "id_column", "image_column", "word_column", "count_column"),
)
"""How the text is cut into words is the model's to say."""


def origin_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the plain reading settings, and the absolute paths of local files. Without a local source it is empty.

    The arguments may come from a checkpoint, so nothing is kept that could fetch or call anything.
    """
    paths = {name: arguments[name] for name in FILE_SETTINGS if name in arguments}
    local = {name: os.path.abspath(os.path.expanduser(path)) for name, path in paths.items() if _is_local(path)}
    if "source" not in local:
        return {}
    names = [*_SETTINGS, *(["metadata_key"] if "metadata" in local else [])]
    # A count matrix cannot be read without the names of its columns.
    names += ["vocabulary"] if isinstance(arguments.get("vocabulary"), list) else []
    return local | {name: arguments[name] for name in names if _is_plain(arguments.get(name))}


def _is_local(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and not is_url(path) and os.path.exists(os.path.expanduser(path))


def _is_plain(value: object) -> bool:
    return type(value) in (str, int, bool) or (type(value) is list and all(type(item) is str for item in value))
