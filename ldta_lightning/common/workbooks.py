"""Writing Excel workbooks, in which text stays text."""

import datetime
import math
import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.files import PathLike, atomic
from ldta_lightning.common.terminal import whole_characters

# Excel's limits. The rows are those below the headings, and a cell's length is in UTF-16 code units.
MOST_ROWS = 1_048_575
MOST_COLUMNS = 16_384
LONGEST_CELL = 32_767

HEADING_COLOUR = "#E8EDF3"
_EXACT_INTEGERS = 10**15
_NARROWEST_COLUMN = 9
_WIDEST_COLUMN = 70
_LONGEST_HEADING = 18
_ROWS_FOR_WIDTHS = 200
_CELLS_AT_ONCE = 100_000
_STANDARD_ERROR = 2
_redirecting = threading.Lock()

Column: TypeAlias = Sequence[Any] | pa.Array | pa.ChunkedArray


@dataclass
class Sheet:
    """A table with frozen headings and filters.

    Attributes:
        formats: The number formats of some columns.
        wrapped: The columns whose text is wrapped.
    """

    name: str
    columns: Mapping[str, Column]
    formats: Mapping[str, str] = field(default_factory=dict)
    wrapped: Sequence[str] = ()


def write_sheets(path: PathLike, sheets: Sequence[Sheet]) -> None:
    import rustpy_xlsxwriter as excel

    def column_format(sheet: Sheet, heading: str) -> excel.Format | None:
        number_format = sheet.formats.get(heading) or _date_format(sheet.columns[heading])
        if heading in sheet.wrapped:
            return excel.Format().set_text_wrap().set_align("top")
        if number_format is not None:
            return excel.Format().set_num_format(number_format)
        return None

    heading_format = excel.Format().set_bold().set_background_color(HEADING_COLOUR).set_text_wrap().set_align("top")
    formats: dict[str, Any] = {}
    widths: dict[str, Any] = {}
    for sheet in sheets:
        headings = dict(zip(sheet.columns, _distinct_headings(sheet), strict=True))
        given = {shown: column_format(sheet, heading) for heading, shown in headings.items()}
        formats[sheet.name] = {shown: style for shown, style in given.items() if style is not None}
        widths[sheet.name] = {shown: width_of(shown, sheet.columns[heading]) for heading, shown in headings.items()}

    with atomic(path) as partial, _as_os_errors():
        excel.write_worksheets(
            [(sheet.name, _records(sheet)) for sheet in sheets],
            str(partial),
            freeze_panes={"general": {"row": 1}},
            datetime_format="yyyy-mm-dd",
            column_widths=widths,
            column_formats=formats,
            header_format={"general": heading_format},
            autofilter={"general": True},
        )


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """The writer is in Rust. On a full disk it panics, and prints that past Python, so its output is discarded."""
    with _redirecting, open(os.devnull, "wb") as nowhere:
        standard_error = os.dup(_STANDARD_ERROR)
        os.dup2(nowhere.fileno(), _STANDARD_ERROR)
        try:
            yield
        except BaseException as error:  # A panic is not an Exception.
            code = re.search(r"(?:Os \{ code:|os error) (\d+)", str(error))
            if code is None:
                raise
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from error
        finally:
            os.dup2(standard_error, _STANDARD_ERROR)
            os.close(standard_error)


def is_too_long(text: str) -> bool:
    return 2 * len(text) > LONGEST_CELL and len(text.encode("utf-16-le", "surrogatepass")) > 2 * LONGEST_CELL


def cell_value(value: object) -> object:
    """Whatever Excel would change, such as a long id or a date before 1900, becomes text."""
    if isinstance(value, str):
        return _fitting_text(value)
    if value is None or value != value:
        return None
    if isinstance(value, bool):
        return value
    if isinstance(value, int) and abs(value) < _EXACT_INTEGERS:
        return value
    if isinstance(value, Real | Decimal) and not isinstance(value, int) and math.isfinite(value):
        return float(value)
    if isinstance(value, datetime.datetime) and value.year > 1900:
        return datetime.datetime.combine(value.date(), value.time())  # It keeps its own clock, and loses its zone.
    if isinstance(value, datetime.date) and value.year > 1900:
        return value
    if isinstance(value, list | tuple):
        return _fitting_text("; ".join(map(str, value)))
    return _fitting_text(str(value))


def width_of(heading: str, column: Column) -> float:
    lengths = [len(value) for value in _values(column, 0, _ROWS_FOR_WIDTHS) if isinstance(value, str)]
    date_format = _date_format(column)
    if date_format:
        lengths.append(len(date_format))
    return min(_WIDEST_COLUMN, 2 + max(_NARROWEST_COLUMN, min(len(heading), _LONGEST_HEADING), *lengths))


def _fitting_text(text: str) -> str:
    text = whole_characters(text)
    if not is_too_long(text):
        return text
    return text.encode("utf-16-le")[: 2 * (LONGEST_CELL - 1)].decode("utf-16-le", "ignore") + "…"


def _distinct_headings(sheet: Sheet) -> list[str]:
    headings: dict[str, None] = {}
    for heading in map(_fitting_text, sheet.columns):
        while heading in headings:
            heading += " "
        headings[heading] = None
    return list(headings)


def _date_format(column: Column) -> str | None:
    dates = [value for value in _values(column, 0, _ROWS_FOR_WIDTHS) if isinstance(value, datetime.date)]
    if any(isinstance(date, datetime.datetime) and date.time() != datetime.time() for date in dates):
        return "yyyy-mm-dd hh:mm"
    if dates:
        return "yyyy-mm-dd"
    return None


def _values(column: Column, start: int, stop: int) -> list[Any]:
    """Return some rows as values of cells."""
    part = column[start:stop]
    if not isinstance(part, pa.Array | pa.ChunkedArray):
        return list(map(cell_value, part))
    if pa.types.is_float64(part.type) and not pc.any(pc.is_inf(part)).as_py():
        return list(part.to_numpy(zero_copy_only=False).tolist())  # Most cells are these. NaN is written as a blank.
    return list(map(cell_value, part.to_pylist()))


def _records(sheet: Sheet) -> Iterator[dict[str, object]]:
    """Yield the rows, converting a few at a time. The headings come from the first, so there is always one."""
    headings = _distinct_headings(sheet)
    columns = list(sheet.columns.values())
    if not len(columns[0]):
        yield dict.fromkeys(headings)
    step = max(1, _CELLS_AT_ONCE // len(columns))
    for start in range(0, len(columns[0]), step):
        for row in zip(*(_values(column, start, start + step) for column in columns), strict=True):
            yield dict(zip(headings, row, strict=True))
