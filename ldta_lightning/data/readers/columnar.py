"""Sources that are typed columns already: Parquet, Feather, Stata, Arrow tables and data frames."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.readers.base import Options, Table, distinct_names, is_row_numbers, rows_in_a_block

RawShard = Callable[[list[int]], Iterator[pa.Table]]
"""A raw shard reads the source's own columns at some places."""


def of_schema(name: str, schema: pa.Schema, shards: Sequence[RawShard], size: int | None, **more: Any) -> Table:
    """Make a table of a source's columns, with structs taken apart, and Hugging Face's class numbers as names."""
    tops, repeated = distinct_names(schema.names)
    leaves = {
        column: (place, path, kind)
        for place, (top, field) in enumerate(zip(tops, schema, strict=True))
        for column, path, kind in _leaves(top, (), field.type)
    }
    classes = _class_names(schema)
    described = {
        str(column_note.get("field_name")): column_note
        for column_note in _metadata(schema, b"pandas").get("columns", [])
    }
    pandas_types = {name: str(column_note.get("numpy_type")) for name, column_note in described.items()}
    periods = {name: kind for name, kind in pandas_types.items() if kind.startswith("period[")}

    def levels(column: str) -> list[str] | None:
        place, path, kind = leaves[column]
        if path or not pa.types.is_dictionary(kind):
            # Parquet keeps the levels of text only. A category of numbers is known by pandas' note.
            if described.get(column, {}).get("pandas_type") == "categorical":
                return []
            return None
        if not kind.ordered and any(key.startswith(b"_PL_") for key in schema.field(place).metadata or ()):
            return []  # The levels of a Polars Categorical are in the order of their first use.
        chunks = (chunk for shard in shards for block in shard([place]) for chunk in block.column(0).chunks)
        return list(dict.fromkeys(level for chunk in chunks for level in categories.labels(chunk.dictionary)[0]))

    def read(shard: RawShard, wanted: list[str]) -> Iterator[pa.Table]:
        places = sorted({leaves[column][0] for column in wanted})
        for block in shard(places):
            by_place = dict(zip(places, block.columns, strict=True))
            columns = {column: _part(by_place[leaves[column][0]], leaves[column][1]) for column in wanted}
            named = {column: _with_names(columns[column], classes[column]) for column in classes.keys() & columns}
            named |= {column: _period_names(columns[column], periods[column]) for column in periods.keys() & columns}
            yield pa.table(columns | named)

    return Table(
        name,
        list(leaves),
        [partial(read, shard) for shard in shards],
        size,
        index=_saved_index(schema),
        levels=levels,
        class_names=classes,
        nested=frozenset(column for column, (_, path, _) in leaves.items() if path),
        media=frozenset(column for column, (_, _, kind) in leaves.items() if arrow.is_media(kind)),
        repeated=repeated,
        **more,
    )


def _leaves(name: str, path: tuple[str, ...], kind: pa.DataType) -> Iterator[tuple[str, tuple[str, ...], pa.DataType]]:
    if pa.types.is_struct(kind) and kind.num_fields and not arrow.is_media(kind):
        for field in kind:
            yield from _leaves(f"{name}.{field.name}", (*path, field.name), field.type)
    else:
        yield name, path, kind


def _part(column: arrow.Column, path: tuple[str, ...]) -> pa.Array:
    values = arrow.whole(column)
    for step in path:
        values = values.flatten()[values.type.get_field_index(step)]
    return arrow.whole(values)


def _metadata(schema: pa.Schema, key: bytes) -> Mapping[str, Any]:
    try:
        stored = json.loads((schema.metadata or {}).get(key, b"{}"))
    except ValueError:
        return {}
    if isinstance(stored, dict):
        return stored
    return {}


def _saved_index(schema: pa.Schema) -> str | None:
    """pandas describes a plain range in the place of its name, and saves no column for it."""
    names = [name for name in _metadata(schema, b"pandas").get("index_columns", []) if name in schema.names]
    return next(iter(names), "__index_level_0__" if "__index_level_0__" in schema.names else None)


def _class_names(schema: pa.Schema) -> dict[str, list[str]]:
    features = _metadata(schema, b"huggingface").get("info", {}).get("features") or {}
    items = {name: kind[0] if isinstance(kind, list) else kind.get("feature", kind) for name, kind in features.items()}
    return {name: kind["names"] for name, kind in items.items() if kind.get("_type") == "ClassLabel"}


def _with_names(numbers: pa.Array, names: list[str]) -> pa.Array:
    """-1 stands for a missing label."""

    def name(value: Any) -> Any:
        if isinstance(value, list):
            return [name(item) for item in value]
        if not isinstance(value, int) or value >= len(names):
            return value
        if value < 0:
            return None
        return names[value]

    return arrow.to_arrow([name(value) for value in numbers.to_pylist()])


def _period_names(periods: pa.Array, kind: str) -> pa.Array:
    """pandas stores a period as its number. It is spelled out, as 2021Q3 or 2021-07."""
    numbers = getattr(periods, "storage", periods).fill_null(pd.NaT.value).to_numpy()
    return _of_series(pd.Series(pd.PeriodIndex.from_ordinals(numbers, freq=kind[len("period[") : -1])))


@contextmanager
def _reporting(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise LDTAError(f"{path} is not a readable {kind} file: {error}") from error


def read_parquet(path: Path, options: Options) -> Table:
    """Each row group is a shard."""
    with _reporting(path, "Parquet"), pq.ParquetFile(path) as file:
        schema = file.schema_arrow
        about = file.metadata

    def shard(group: int, places: list[int]) -> Iterator[pa.Table]:
        names = [schema.names[place] for place in places]
        stored = about.row_group(group)
        rows = rows_in_a_block(stored.total_byte_size, stored.num_rows, len(schema))
        with (
            _reporting(path, "Parquet"),
            pq.ParquetFile(path, metadata=about, buffer_size=1 << 20, pre_buffer=False) as file,
        ):
            for block in file.iter_batches(rows, [group], names, use_threads=False):
                yield pa.Table.from_batches([block]).select(names)

    return of_schema(
        str(path), schema, [partial(shard, group) for group in range(about.num_row_groups)], about.num_rows
    )


def read_feather(path: Path, options: Options) -> Table:
    """Read Arrow's file format, whose batches are shards, or its stream format."""
    with _reporting(path, "Feather"):
        content = pa.memory_map(str(path))
        if content.read_at(6, 0) != b"ARROW1":
            return of_arrow(str(path), pa.ipc.open_stream(content).read_all())
        file = pa.ipc.open_file(content)

    def shard(number: int, places: list[int]) -> Iterator[pa.Table]:
        with _reporting(path, "Feather"):
            yield from _slices(pa.Table.from_batches([file.get_batch(number)]), places)

    return of_schema(str(path), file.schema, [partial(shard, n) for n in range(file.num_record_batches)], None)


def _slices(table: pa.Table, places: list[int]) -> Iterator[pa.Table]:
    wanted = table.select(places)
    rows = rows_in_a_block(table.nbytes, len(table), table.num_columns)
    return (wanted.slice(start, rows) for start in range(0, len(table), rows))


def of_arrow(name: str, table: pa.Table) -> Table:
    return of_schema(name, table.schema, [partial(_slices, table)], len(table))


def of_frame(name: str, frame: pd.DataFrame) -> Table:
    """Its index is a column too, unless it only counts the rows."""
    columns = [_of_series(frame.iloc[:, place]) for place in range(frame.shape[1])]
    names = [str(column) for column in frame.columns]
    index = frame.index
    has_index = not is_row_numbers(index) and str(index.name) not in names
    if has_index and index.nlevels == 1:
        names.append("__index_level_0__" if index.name is None else str(index.name))
        columns.append(_of_series(index.to_series()))
    about = {"pandas": json.dumps({"index_columns": names[frame.shape[1] :]})}
    return replace(of_arrow(name, pa.Table.from_arrays(columns, names=names, metadata=about)), labels=index)


def _of_series(values: pd.Series) -> arrow.Column:
    if isinstance(values.dtype, pd.CategoricalDtype) and len(values.cat.categories):
        codes = values.cat.codes.to_numpy()
        return pa.DictionaryArray.from_arrays(codes, _of_series(values.cat.categories.to_series()), mask=codes < 0)
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        return pa.array(values.astype(str), pa.string(), mask=values.isna().to_numpy())
    is_numpys = isinstance(values.dtype, np.dtype) and values.dtype != object
    return arrow.to_arrow(values if is_numpys else values.tolist())


def read_stata(path: Path, options: Options) -> Table:
    try:
        frame = pd.read_stata(path)
    except Exception as error:
        raise LDTAError(f"{path} is not a readable Stata file: {error}") from error
    return of_frame(str(path), frame)
