"""Excel and ODS workbooks, with every cell kept as text."""

import re
from pathlib import Path

import pandas as pd

from ldta_lightning.common.errors import LDTAError, first_few, require, warn
from ldta_lightning.data.readers import headers
from ldta_lightning.data.readers.base import Options, Table
from ldta_lightning.data.readers.decoding import suffix
from ldta_lightning.data.readers.headers import HEAD_RECORDS, Line

_NOTES = re.compile(
    r"notes?|read ?_?me|about|info(rmation)?|cover( ?(sheet|page))?|contents|instructions?|description|documentation"
    r"|code ?book|legend|key|variables|(data ?)?dictionary",
    re.IGNORECASE,
)
"""Sheets with these titles describe the data."""
# A workbook stores a carriage return as _x000D_, which openpyxl leaves so.
_ESCAPED_CONTROL = re.compile("_x(00[01][0-9A-Fa-f])_")
_MUCH_LARGER = 10
"""A sheet with this many times the cells of every other one, and with at least this many rows, is the data."""


def read_workbook(path: Path, options: Options) -> Table:
    sheets = _filled_sheets(path, options)
    header_of = {
        title: headers.find_header(lines[: HEAD_RECORDS + (options.header_row or 0)], options)
        for title, lines in sheets.items()
    }
    titles = [title for title in sheets if not _NOTES.fullmatch(title.strip())] or list(sheets)
    titles = [title for title in titles if header_of[title].has_known_name] or titles
    if len(titles) > 1:
        cells = {title: sum(headers.filled(row) for _, row in sheets[title]) for title in titles}
        largest, *others = sorted(titles, key=cells.__getitem__, reverse=True)
        are_unlike = all(header_of[title].line[1] != header_of[largest].line[1] for title in others)
        if len(sheets[largest]) < _MUCH_LARGER or cells[largest] < _MUCH_LARGER * cells[others[0]] or not are_unlike:
            raise LDTAError(f"{len(titles)} sheets of {path} could be meant; it has: {first_few(sheets)}. Set sheet.")
        warn(
            f"{path}: the sheet {largest!r} is read, as by far the largest of {first_few(sheets)}. "
            "To say so, set sheet."
        )
        titles = [largest]
    (title,) = titles
    if len(sheets) > 1:
        name = f"{path} (sheet {title!r})"
    else:
        name = str(path)
    return headers.table(name, lambda: sheets[title], header_of[title], options)


def _unescaped(match: re.Match[str]) -> str:
    return chr(int(match[1], 16))


def _filled_sheets(path: Path, options: Options) -> dict[str, list[Line]]:
    """Return the rows of each sheet that has any, without its empty columns."""
    is_xlsx = (options.format or suffix(path)).lstrip(".") in ("xlsx", "xlsm")
    require("openpyxl" if is_xlsx else "python_calamine", "excel")
    try:
        with pd.ExcelFile(path, engine="openpyxl" if is_xlsx else "calamine") as book:
            titles = book.sheet_names
            wanted = [title for title in titles if options.sheet in (None, title)]
            frames = {title: book.parse(title, header=None, dtype=object, na_filter=False) for title in wanted}
    except Exception as error:
        raise LDTAError(
            f"{path} is not a readable Excel or ODS workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    sheets: dict[str, list[Line]] = {}
    for title, frame in frames.items():
        cells = frame.astype(str).mask(frame.isna(), "")
        if is_xlsx:
            cells = cells.apply(lambda column: column.str.replace(_ESCAPED_CONTROL, _unescaped, regex=True))
        lines = list(enumerate(cells.loc[:, (cells != "").any()].to_numpy().tolist(), 1))
        while lines and not any(lines[-1][1]):
            lines.pop()
        if lines:
            sheets[title] = lines
    if not sheets:
        raise LDTAError(f"{path} has no such sheet with any cells; it has: {first_few(titles)}. Set sheet.")
    return sheets
