"""Writing tables as CSV or Parquet."""

import csv
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike, atomic, check_writable
from ldta_lightning.common.terminal import whole_characters

Column = Sequence[object] | np.ndarray
Columns = Mapping[str, Column]


def _suffix(path: PathLike) -> str:
    return os.path.splitext(path)[1].lower()


def check_table(path: PathLike) -> None:
    if _suffix(path) not in (".csv", ".parquet"):
        raise LDTAError(f"cannot tell what to write to {path}. End its name in .csv or .parquet.")
    check_writable(path)


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula. A missing number is left blank."""
    if not isinstance(cell, str):
        if isinstance(cell, float) and math.isnan(cell):
            return None
        return cell
    is_formula = re.match(r"[\t\r\n]|\s*[=+\-@＝＋－＠]", cell) and not re.fullmatch(r"-[0-9]+(\.[0-9]+)?", cell)
    if is_formula:
        return f"'{cell}"
    return cell


class _CsvTable:
    def __init__(self, file: IO[str]) -> None:
        self._writer = csv.writer(file)
        self._has_header = False

    def append(self, columns: Columns) -> None:
        if not self._has_header:
            self._writer.writerow(map(as_text, columns))
            self._has_header = True
        cells = [values if isinstance(values, np.ndarray) else map(as_text, values) for values in columns.values()]
        self._writer.writerows(zip(*cells, strict=True))


class _ParquetTable:
    """The first rows decide the columns' types."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path = path
        self._stack = stack
        self._writer: pq.ParquetWriter | None = None

    def append(self, columns: Columns) -> None:
        columns = {whole_characters(name): values for name, values in columns.items()}
        if self._writer is None:
            schema = pa.schema({name: _arrow_type(values) for name, values in columns.items()})
            self._writer = self._stack.enter_context(pq.ParquetWriter(self._path, schema))
        texts = {
            field.name: [None if value is None else whole_characters(str(value)) for value in columns[field.name]]
            for field in self._writer.schema
            if field.type == pa.string()
        }
        try:
            self._writer.write_table(pa.table(columns | texts, self._writer.schema))
        except (pa.ArrowException, OverflowError) as error:
            raise LDTAError(f"a column changes its type ({error}), which Parquet cannot hold. Write CSV.") from error


def _arrow_type(values: Column) -> pa.DataType:
    try:
        kind = pa.array(values).type
    except (pa.ArrowException, OverflowError, UnicodeError):
        return pa.string()
    return {pa.null(): pa.string(), pa.list_(pa.null()): pa.list_(pa.string())}.get(kind, kind)


Table = _CsvTable | _ParquetTable


@contextmanager
def table_writer(path: PathLike) -> Iterator[Table]:
    """Yield a table to ``append`` rows to. The file appears when the block ends well."""
    with atomic(path) as partial, ExitStack() as stack:
        if _suffix(path) == ".csv":
            yield _CsvTable(stack.enter_context(open(partial, "w", encoding="utf-8", errors="replace", newline="")))
        else:
            yield _ParquetTable(partial, stack)
