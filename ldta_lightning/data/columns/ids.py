"""Which column identifies the documents."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import warn
from ldta_lightning.data import arrow
from ldta_lightning.data.readers.base import Table, plain

_USUAL_NAMES = ("id", "barcode", "docid", "documentid")


def candidates(table: Table) -> list[str]:
    """Return the columns that may be the id, the best first: the format's own, the usual names, and a saved index."""
    usual = (column for name in _USUAL_NAMES for column in table.columns if plain(column) == name)
    names = [*table.ids, *usual]
    if table.index is not None:
        names.append(table.index)
    return [column for column in dict.fromkeys(names) if column in table.columns]


def is_unnamed(column: str) -> bool:
    """Return whether a column is a saved index that had no name."""
    return plain(column) in ("", "unnamed:0") or column.startswith("__index_level_")


def keys(column: arrow.Column) -> pa.Array:
    """Return a column as text under which equal ids are equal, whatever their type. An empty cell is null."""
    values = arrow.whole(column)
    if pa.types.is_nested(values.type) or arrow.is_media(values.type):
        values = arrow.to_arrow([None if value is None else str(value) for value in values.to_pylist()])
    if pa.types.is_floating(values.type) and pc.all(pc.equal(values, pc.round(values))).as_py():
        values = values.cast(pa.int64(), safe=False)
    texts = pc.utf8_normalize(pc.utf8_trim_whitespace(values.cast(pa.large_string())), "NFD")
    return pc.if_else(pc.equal(texts, ""), None, texts)


def as_index(column: arrow.Column) -> pd.Index | None:
    """Return a column as a pandas index, if it holds whole numbers."""
    with suppress(pa.ArrowException):
        return pd.Index(np.asarray(keys(column).cast(pa.int64())))
    return None


def choose(names: Sequence[str], read: Callable[[str], arrow.Column], source: str, is_given: bool) -> str | None:
    """Return the first of some columns that identifies the rows. One that the user has named is kept in any case."""
    faults = {}
    for name in names:
        values = keys(read(name))
        counts = pc.value_counts(values.drop_null())
        repeated = counts.filter(pc.greater(counts.field("counts"), 1))[:1].to_pylist()
        if repeated:
            faults[name] = "has {values!r} in {counts:,} rows".format(**repeated[0])
        elif 2 * values.null_count > len(values):
            faults[name] = "is mostly empty"
        else:
            return name
    if names and not is_unnamed(names[0]):
        if is_given:
            outcome = "it is carried along, but does not tell the rows apart"
        else:
            outcome = "it is not used as the id"
        warn(f"column {names[0]!r} of {source} {faults[names[0]]}, so {outcome}.")
    if is_given:
        return names[0]
    return None
