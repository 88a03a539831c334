"""Parquet, JSON, JSON Lines, and text with a document a line."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers.base import CHUNK, Columns, Options, Table, plain
from ldta_lightning.data.readers.decoding import detect_encoding, open_text
from ldta_lightning.data.readers.grids import read_delimited
from ldta_lightning.data.readers.hub import with_class_names


def read_parquet(path: Path, options: Options) -> Table:
    def opened(read: Callable[[pq.ParquetFile], Iterable[Any]]) -> Iterator[Any]:
        try:
            with pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False) as file:
                yield from read(file)
        except (OSError, pa.ArrowException) as error:
            raise LDTAError(f"{path} is not a readable Parquet file: {error}") from error

    def chunks(wanted: list[str]) -> Iterator[Columns]:
        return opened(
            lambda file: (part.to_pydict() for part in file.iter_batches(CHUNK, columns=wanted, use_threads=False))
        )

    schema, size = opened(lambda file: (file.schema_arrow, file.metadata.num_rows))
    table = Table(str(path), schema.names, chunks, size)
    if b"ClassLabel" not in (schema.metadata or {}).get(b"huggingface", b""):
        return table
    from datasets import Features

    return with_class_names(table, Features.from_arrow_schema(schema))


def _from_records(name: str, records: Callable[[], Iterable[tuple[str, Any]]]) -> Table:
    """From ``(place, record)``. A record that is a string, a list or null is a document by itself."""

    def objects() -> Iterator[dict[str, Any]]:
        for place, record in records():
            if not isinstance(record, dict | str | list | None):
                raise LDTAError(f"{name}, {place}: {record!r} is neither an object nor a document.")
            yield record if isinstance(record, dict) else {} if record is None else {"text": record}

    columns = list({column: None for record in objects() for column in record})
    return Table.of_rows(name, columns, lambda: ([record.get(column) for column in columns] for record in objects()))


def from_iterable(source: Iterable[Any]) -> Table:
    """Something that gives the same records or documents each time it is iterated. The first tells the columns."""
    first = next(iter(source), None)
    if not isinstance(first, dict):
        return Table.of_rows("the stream", ["text"], lambda: ([document] for document in source))
    return Table.of_rows("the stream", list(first), lambda: ([record.get(name) for name in first] for record in source))


def read_json_lines(path: Path, options: Options) -> Table:
    encoding = detect_encoding(path, options.encoding)

    def records() -> Iterator[tuple[str, Any]]:
        with open_text(path, encoding) as file:
            for number, line in enumerate(file, 1):
                try:
                    if line.strip():
                        yield f"line {number}", json.loads(line)
                except (ValueError, RecursionError) as error:
                    raise LDTAError(
                        f"{path}, line {number}: not valid JSON ({getattr(error, 'msg', error)})."
                    ) from error

    return _from_records(str(path), records)


def read_json(path: Path, options: Options) -> Table:
    """A list of records, alone or under one key; an object of columns; or JSON Lines under another name."""
    with open_text(path, detect_encoding(path, options.encoding)) as file:
        try:
            content = json.load(file)
        except json.JSONDecodeError as error:
            if error.msg == "Extra data":
                return read_json_lines(path, options)
            raise LDTAError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from error
        except RecursionError as error:
            raise LDTAError(f"{path} is nested too deeply to be a table.") from error
    if isinstance(content, dict):
        values = list(content.values())
        nested = [value for value in values if isinstance(value, list) and value and isinstance(value[0], dict)]
        if len(nested) == 1:
            content = nested[0]
        elif {"columns", "data"} <= set(content):
            content = [dict(zip(content["columns"], row, strict=False)) for row in content["data"]]
        elif not nested and all(isinstance(value, list) for value in values):
            return Table.of_columns(str(path), content)
        elif all(isinstance(value, dict) for value in values):
            by_column = all(key.isdigit() for key in values[0]) or "text" in content
            keys = dict.fromkeys(key for value in values for key in value)
            content = (
                [{column: cells.get(key) for column, cells in content.items()} for key in keys]
                if by_column
                else [{"id": key} | record for key, record in content.items()]
            )
        elif not nested and ({"text", *options.named_columns} & set(content)):
            content = [content]
    if not isinstance(content, list):
        raise LDTAError(f"{path} must hold one list of records or documents, or an object of columns.")
    return _from_records(str(path), lambda: ((f"record {place}", record) for place, record in enumerate(content)))


def read_text(path: Path, options: Options) -> Table:
    """A document a line, blank ones too. Excel's tab-separated ``.txt`` is told by its header."""
    encoding = detect_encoding(path, options.encoding)

    def rows() -> Iterator[list[str]]:
        with open_text(path, encoding) as file:
            yield from ([line.rstrip("\n")] for line in file)

    cells = next(rows(), [""])[0].replace('"', "").split("\t")
    if not options.format and len(cells) > 1 and {*map(plain, cells)} & {*map(plain, options.named_columns), "text"}:
        return read_delimited(path, options)
    return Table.of_rows(str(path), ["text"], rows)
