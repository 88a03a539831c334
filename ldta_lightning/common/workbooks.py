"""Writing Excel workbooks, in which text stays text."""

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from ldta_lightning.common.files import PathLike, atomic
from ldta_lightning.common.tables import Columns
from ldta_lightning.common.terminal import whole_characters

MOST_ROWS, MOST_COLUMNS, LONGEST_CELL = 1_048_575, 16_384, 32_767
"""These are Excel's limits, below a row of headings."""
_EXACT_INTEGERS = 10**15
_NARROWEST, _WIDEST, _ROWS_FOR_WIDTHS = 9, 70, 200


class Workbook:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._heading = book.add_format({"bold": True, "bg_color": "#E8EDF3", "text_wrap": True, "valign": "top"})
        self._day, self._moment = (book.add_format({"num_format": form}) for form in ("yyyy-mm-dd", "yyyy-mm-dd hh:mm"))

    def add(
        self, name: str, columns: Columns, formats: Mapping[str, str] | None = None, wrapped: Sequence[str] = ()
    ) -> Any:
        """Add and return a sheet with frozen headings and filters. ``formats`` has some columns' number formats."""
        sheet = self._book.add_worksheet(name)
        cells = [values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values()]
        for place, (heading, values) in enumerate(zip(columns, cells, strict=True)):
            texts = [len(value) for value in values[:_ROWS_FOR_WIDTHS] if isinstance(value, str)]
            has_dates = any(isinstance(value, datetime.date) for value in values[:_ROWS_FOR_WIDTHS])
            width = min(_WIDEST, max(_NARROWEST, min(len(heading), 18), 15 * has_dates, *texts) + 2)
            style = {"num_format": (formats or {}).get(heading, "General"), "text_wrap": heading in wrapped}
            sheet.set_column(place, place, width, self._book.add_format(style | {"valign": "top"}))
            sheet.write_string(0, place, whole_characters(heading), self._heading)
        for row, values in enumerate(zip(*cells, strict=True), 1):
            for place, value in enumerate(values):
                self._write(sheet, row, place, value)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(cells[0]), len(cells) - 1)
        return sheet

    def _write(self, sheet: Any, row: int, place: int, value: object) -> None:
        """Whatever Excel would change, such as a long id or a date before 1900, is written as text."""
        if value is None or value != value:
            return
        if type(value) is float and math.isfinite(value):
            sheet.write_number(row, place, value)
        elif isinstance(value, bool):
            sheet.write_boolean(row, place, value)
        elif isinstance(value, Real) and abs(float(value)) < (_EXACT_INTEGERS if isinstance(value, int) else math.inf):
            sheet.write_number(row, place, value)
        elif isinstance(value, datetime.date) and value.year > 1900:
            has_time = isinstance(value, datetime.datetime) and value.time() != datetime.time()
            sheet.write_datetime(row, place, value, self._moment if has_time else self._day)
        else:
            text = whole_characters("; ".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
            text = text if len(text) <= LONGEST_CELL else text[: LONGEST_CELL - 1] + "…"
            if text.startswith("<r>") and text.endswith("</r>"):
                text += " "  # XlsxWriter would take it for the markup of rich text.
            sheet.write_string(row, place, text)


@contextmanager
def workbook(path: PathLike) -> Iterator[Workbook]:
    """Yield a workbook to add sheets to. The file appears when the block ends well."""
    import xlsxwriter

    options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
    with atomic(path) as partial, open(partial, "wb") as file, xlsxwriter.Workbook(file, options) as book:
        yield Workbook(book)
