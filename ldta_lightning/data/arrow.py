"""Python values as Arrow columns, and columns of one source brought to one type."""

import json
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.readers import images

Column: TypeAlias = pa.Array | pa.ChunkedArray
_NOT_CONVERTED = (pa.ArrowException, OverflowError, UnicodeError, TypeError, ValueError)
_NO_NUMBER = ["", "NA", "NaN", "nan", "N/A", "NULL", "null"]
_NUMBERS = {
    pa.int64(): r"^(0|-?[1-9]\d{0,17})$",
    pa.float64(): r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,2})?$",
}
"""How a number is written. A code such as 007, or one too long for the type, is text."""


def is_missing(value: object) -> bool:
    """Return whether a value is None, NaN, or pandas' NA or NaT."""
    is_nan = isinstance(value, float) and value != value
    return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")


def is_string(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def is_number(kind: pa.DataType) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def is_media(kind: pa.DataType) -> bool:
    """Return whether a type is bytes, or the ``{"bytes", "path"}`` in which Hugging Face keeps an image or a sound."""
    if pa.types.is_struct(kind):
        return kind.get_field_index("bytes") >= 0
    return bool(pa.types.is_binary(kind) or pa.types.is_large_binary(kind))


def to_arrow(values: Sequence[Any]) -> pa.Array:
    """Convert any values. Mixed types become text, but text and token lists stay what they are, side by side."""
    with suppress(*_NOT_CONVERTED):
        return pa.array(values, from_pandas=True)
    plain = [_plain(value) for value in values]
    with suppress(*_NOT_CONVERTED):
        return pa.array(plain)
    in_lists = np.array([isinstance(value, list) for value in plain])
    texts = pa.array([None if isinstance(value, list) else _text(value) for value in plain], pa.string())
    if not in_lists.any():
        return texts
    lists = pa.array([_texts(value) if isinstance(value, list) else None for value in plain], pa.list_(pa.string()))
    if texts.null_count == len(texts):
        return lists
    return pa.UnionArray.from_sparse(pa.array(in_lists.astype(np.int8)), [texts, lists])


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return whole_characters(str(value))
    if is_missing(value):
        return None
    if isinstance(value, os.PathLike):
        return {"bytes": None, "path": os.fspath(value)}
    if hasattr(value, "getbands"):
        return {"bytes": images.as_bytes(value), "path": None}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if not isinstance(value, list | tuple | set):
        return value
    return [_plain(item) for item in value]


def _text(value: Any) -> str | None:
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if value is None:
        return None
    return str(value)


def _texts(value: Any) -> list[str | None] | None:
    if value is None:
        return None
    return [_text(item) for item in (value if isinstance(value, list) else [value])]


def whole(column: Column) -> pa.Array:
    """Return a column in one piece, with a category's values in the place of its codes."""
    if isinstance(column, pa.ChunkedArray):
        if column.num_chunks == 1:
            column = column.chunk(0)
        else:
            column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = whole(column.dictionary).take(column.indices)
    if not pa.types.is_string_view(column.type):
        return column
    return column.cast(pa.large_string())


def take(table: pa.Table, rows: np.ndarray) -> pa.Table:
    """Return some rows in the order given. Arrow's own ``take`` would first copy the whole table into one piece."""
    parts = table.to_batches()
    if len(parts) < 2 or not len(rows):
        if len(rows):
            return table.take(rows)
        return table.slice(0, 0)
    starts = np.cumsum([0, *map(len, parts)])
    order = np.argsort(rows, kind="stable")
    edges = np.searchsorted(rows[order], starts)
    taken = [
        parts[number].take(rows[order[edges[number] : edges[number + 1]]] - starts[number])
        for number in np.flatnonzero(np.diff(edges))
    ]
    return pa.Table.from_batches(taken).take(np.argsort(order))


def to_bytes(table: pa.Table) -> pa.Buffer:
    """A pickled slice of a table would hold all that it was cut from."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


class Types:
    """Finds one type for each column that holds all of a source's blocks.

    Args:
        untyped: the columns whose numbers come as text, as a CSV file's do.
    """

    def __init__(self, untyped: Iterable[str] = ()) -> None:
        self._untyped = set(untyped)
        self._types: dict[str, pa.DataType] = {}
        self._field_metadata: dict[str, dict[bytes, bytes] | None] = {}

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(
            pa.field(name, kind, metadata=self._field_metadata[name]) for name, kind in self._types.items()
        )

    def add(self, block: pa.Table) -> None:
        for field, column in zip(block.schema, block.columns, strict=True):
            name = field.name
            self._field_metadata.setdefault(name, field.metadata)
            known = self._types.get(name, pa.null())
            may_be_numbers = name in self._untyped and is_string(column.type) and not is_string(known)
            if may_be_numbers:
                kind = _written_type(column)
            else:
                kind = _storable(column.type)
            self._types[name] = _common(known, kind)

    def conform(self, block: pa.Table) -> pa.Table:
        """Return the block with these types. A column that it lacks is null."""
        present = dict(zip(block.column_names, block.columns, strict=True))
        columns = [cast(present.get(name, pa.nulls(len(block))), kind) for name, kind in self._types.items()]
        return pa.Table.from_arrays(columns, schema=self.schema)


def concatenate(blocks: Sequence[pa.Table], untyped: Iterable[str] = ()) -> pa.Table:
    """Join tables whose columns may differ in type. The ``untyped`` ones become numbers if all their values are."""
    types = Types(untyped)
    for block in blocks:
        types.add(block)
    return pa.concat_tables([types.conform(block) for block in blocks])


def _written_type(column: Column) -> pa.DataType:
    cells = pc.unique(_without_placeholders(column).drop_null())
    if not len(cells):
        if not pc.any(pc.not_equal(column, "")).as_py():
            return pa.null()
        return pa.int8()
    fitting = (kind for kind, pattern in _NUMBERS.items() if pc.all(pc.match_substring_regex(cells, pattern)).as_py())
    return next(fitting, pa.string())


def _without_placeholders(column: Column) -> Column:
    return pc.if_else(pc.is_in(column, pa.array(_NO_NUMBER, column.type)), None, column)


def _storable(kind: pa.DataType) -> pa.DataType:
    """Return the nearest type that a Hugging Face dataset can have."""
    if pa.types.is_union(kind):
        return pa.list_(pa.string())
    if is_list(kind):
        return pa.list_(_storable(kind.value_type))
    if pa.types.is_struct(kind) and kind.num_fields:
        return pa.struct({field.name: _storable(field.type) for field in kind})
    is_plain = is_number(kind) or is_media(kind) or pa.types.is_null(kind) or pa.types.is_temporal(kind)
    if is_plain and not pa.types.is_interval(kind):
        return kind
    return pa.string()


def _common(first: pa.DataType, second: pa.DataType) -> pa.DataType:
    with suppress(*_NOT_CONVERTED):
        schemas = [pa.schema({"column": kind}) for kind in (first, second)]
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    if is_list(first) or is_list(second):
        return pa.list_(pa.string())
    return pa.string()


def cast(column: Column, kind: pa.DataType) -> Column:
    if column.type == kind:
        return column
    if pa.types.is_null(kind):
        return pa.nulls(len(column))
    with suppress(*_NOT_CONVERTED):
        is_written_number = is_string(column.type) and is_number(kind)
        return (_without_placeholders(column) if is_written_number else column).cast(kind, safe=False)
    values = column.to_pylist()
    with suppress(*_NOT_CONVERTED):
        if not is_string(column.type):
            return pa.array(values, kind)
    return pa.array(map(_texts if is_list(kind) else _text, values), kind)
