"""The columns beside some documents in memory: their own, and those of ``metadata``."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.columns.metadata import Metadata
from ldta_lightning.data.readers import hub, objects, sources
from ldta_lightning.data.readers.base import Counts, Options, Table, find_columns
from ldta_lightning.data.readers.splits import codes_of_splits

_DOCUMENTS = "the input"


def open_metadata(given: Any) -> Metadata:
    """From a data frame, a dict of lists or a local file."""
    if isinstance(given, str | os.PathLike):
        given = Path(given).expanduser()
        if not given.is_file():
            raise LDTAError(f"metadata {given}: no such file.")
    return Metadata(sources.open_source(objects.settled(given), Options()))


def _own_tables(documents: Any) -> list[Table]:
    """In the order in which their rows are read."""
    are_records = isinstance(documents, list) and any(isinstance(item, dict) for item in documents)
    has_columns = hasattr(documents, "columns") or hasattr(documents, "var_names") or isinstance(documents, Mapping)
    if not (are_records or has_columns or hub.is_dataset(documents)):
        return []
    opened = sources.open_source(documents, Options())
    if isinstance(opened, Counts):
        return [] if opened.beside is None else [opened.beside]
    codes = codes_of_splits(opened)
    return [opened[name] for name in sorted(opened, key=codes.__getitem__)]


def own_columns(documents: Any) -> list[str]:
    tables = _own_tables(objects.settled(documents))
    return [name for name in tables[0].columns if name not in tables[0].media] if tables else []


def columns_beside(documents: Any, size: int, names: Sequence[str], metadata: Any) -> tuple[pa.Table, list[str]]:
    """Those of some columns that there are, under the names given; and the names of all that there are."""
    tables = _own_tables(documents) if names else []
    available = list(tables[0].columns) if tables else []
    added = None if metadata is None else open_metadata(metadata)
    if added is not None:
        added.check_size(size, _DOCUMENTS)
        available += [column for column in added.columns if column not in available]
    found = find_columns(Table(_DOCUMENTS, available, [], nested=tables[0].nested if tables else frozenset()), names)

    columns: dict[str, arrow.Column] = {}
    own = [column for column in dict.fromkeys(found.values()) if tables and all(column in t.columns for t in tables)]
    if own and (blocks := [block for table in tables for block in table.blocks(own)]):
        whole = arrow.concatenate(blocks, own if tables[0].untyped else [])
        columns = dict(zip(whole.column_names, whole.columns, strict=True))
    if added is not None and found:
        columns = added.add_to(columns, 0, size, _DOCUMENTS)
        for column in set(found.values()) & set(added.untyped):
            columns[column] = arrow.concatenate([pa.table({column: columns[column]})], [column])[column]
    return pa.table({name: columns.get(column, pa.nulls(size)) for name, column in found.items()}), available
