"""CSV, TSV and Excel: finding the separator and the header, and keeping every cell as the text that it is."""

import csv
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ldta_lightning.common.errors import LDTAError, require, some
from ldta_lightning.common.limits import MAX_CHARACTERS
from ldta_lightning.data.readers.base import Options, Table, plain
from ldta_lightning.data.readers.decoding import detect_encoding, open_text, suffix

Line = tuple[int, list[str]]
"""A record's first line number, and its cells."""
_NO_SEPARATOR = "\x1f"
_HEAD = 200


def _records(path: Path, encoding: str, separator: str, quoted: bool = True, strict: bool = True) -> Iterator[Line]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CHARACTERS))
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    with open_text(path, encoding, newline="") as file:
        reader = csv.reader(
            file, delimiter=separator, quoting=quoting, strict=strict, skipinitialspace=strict and separator != " "
        )
        line = 1
        try:
            for cells in reader:
                if line > 1 or not "".join(cells).lower().startswith("sep=") or len("".join(cells)) > 5:
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise LDTAError(
                f"{path}, line {line}: a quotation mark is not closed, or stands in mid-field ({error}). "
                'Quote the whole field, and double ("") the marks inside it.'
            ) from error


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _has_sentence(cells: list[str]) -> str | None:
    return next((cell for cell in cells if len(cell.split()) > 3), None)


def _could_be_header(line: Line, head: list[Line]) -> bool:
    """Not if it may be a record that happens to say "text": under a line as full, with a number or a repeated cell."""
    above = [cells for number, cells in head if number < line[0] and _filled(cells) >= _filled(line[1])]
    if len(line[1]) == 1:
        return not any(cells[0].islower() and cells[0].isidentifier() for cells in above)
    repeated = any(cells is not line[1] and set(cells) & set(line[1]) - {""} for _, cells in head)
    return not above or not (repeated or any(cell.strip().isdigit() for cell in line[1]))


def _find_header(head: list[Line], options: Options) -> tuple[tuple[bool, float, int], Line]:
    """The header among a table's first records, and how well they then read: is a known name in it, how many
    records are as wide as it, how wide is it."""
    head = [line for line in head if _filled(line[1])] or [(1, [])]
    names = {plain(name) for name in (*options.named_columns, "text")}
    usual = Counter(len(cells) for _, cells in reversed(head)).most_common(1)[0][0]
    fullest = max(_filled(cells) for _, cells in head if len(cells) == usual)
    named = [line for line in head[:20] if names & set(map(plain, line[1])) and _could_be_header(line, head)]
    wide = [line for line in head if len(line[1]) >= usual > 1 and _filled(line[1]) >= max(2, (fullest + 1) // 2)]
    if options.header_row is not None:
        header = next((line for line in head if line[0] >= options.header_row), head[-1])
    else:
        # A line just one cell short may be a header over an unnamed column. Taking it gives an error, not a lost row.
        short = [line for line in head[:1] if 1 < _filled(line[1]) == usual - 1]
        header = (named or short or wide or head)[0]
    below = [len(cells) == len(header[1]) for number, cells in head if number >= header[0]]
    agreement = sum(below) / len(below) if len(header[1]) > 1 else 0.0
    return (header in named, agreement, len(header[1])), header


def _body(name: str, records: Iterable[Line], header: int, width: int) -> Iterator[Line]:
    """The records below the header. Blank ones at the end are no rows, nor are blank lines in a table of columns."""
    blanks: list[Line] = []
    for number, cells in records:
        if number <= header or (width > 1 and len(cells) < 2 and not _filled(cells)):
            continue
        if not cells or (width > 1 and not any(cells)):
            blanks.append((number, [""] * width))
            continue
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise LDTAError(
                f"{name}, line {number}: {len(cells)} fields, but the header has {width}. "
                "Quote text that holds the separator, or set separator or header_row."
            )
        yield from blanks
        blanks.clear()
        yield number, cells


def _table(name: str, records: Callable[[], Iterable[Line]], header: Line, options: Options) -> Table:
    number, columns = header[0], [cell.strip() for cell in header[1]]
    while len(columns) > 1 and not columns[-1] and options.header_row != 0:
        columns.pop()
    if options.header_row == 0:
        number, columns = 0, [str(place + 1) for place in range(len(columns))]
    has_known_name = {*map(plain, columns)} & {*map(plain, options.named_columns), "text"}
    if options.header_row is None and not has_known_name:
        way_out = "Set header_row to the header's line, or to 0 if there is none."
        if sentence := _has_sentence(columns):
            raise LDTAError(f"{name}, line {number}: {sentence[:60]!r} looks like text, not a column's name. {way_out}")
        if "" in columns[1:]:
            raise LDTAError(f"{name}, line {number}: a column has no name, so this may not be the header. {way_out}")

    def body() -> Iterator[Line]:
        return _body(name, records(), number, len(columns))

    def locate(row: int) -> str:
        return f"line {next(islice(body(), row, None))[0]}"

    return Table.of_rows(name, columns, lambda: (cells for _, cells in body()), untyped=True, locate=locate)


def read_delimited(path: Path, options: Options) -> Table:
    encoding = detect_encoding(path, options.encoding)
    given = {"tab": "\t", "\\t": "\t"}.get(options.separator or "", options.separator)
    if given is not None and len(given) != 1:
        raise LDTAError(f"separator must be one character, or 'tab', not {given!r}.")
    separators = given or ("\t,;|" if suffix(path) != ".csv" else ",;\t|")
    readings = {
        separator: _find_header(list(islice(_records(path, encoding, separator, strict=False), _HEAD)), options)
        for separator in separators
    }
    separator = max(readings, key=lambda separator: readings[separator][0])
    (named, agreement, width), header = readings[separator]
    if not width:
        raise LDTAError(f"{path} has no documents.")
    if not given:
        first = _find_header(list(islice(_records(path, encoding, _NO_SEPARATOR, strict=False), _HEAD)), options)[1]
        # One column, whose text has separators in it: the "header" found below a lone name is only a document.
        lone_name = not set("".join(first[1])) & set(separators) and len("".join(first[1]).split()) == 1
        is_document = (
            (agreement < 0.8 and separator == ",")
            or any(cell.startswith(" ") for cell in header[1])
            or _has_sentence(header[1])
        )
        if width <= 1 or (not named and lone_name and is_document):
            separator, header = _NO_SEPARATOR, first
    records = partial(_records, path, encoding, separator)
    if separator == "\t" and _quotes_are_text(records, header):
        records = partial(records, quoted=False)
    return _table(str(path), records, header, options)


def _quotes_are_text(records: Callable[..., Iterator[Line]], header: Line) -> bool:
    """Many TSV files quote nothing. They show it by having one record a line where quoting would join or break some."""
    sizes = {}
    for quoted in (False, True):
        with suppress(LDTAError):
            sizes[quoted] = sum(1 for _ in _body("", records(quoted=quoted), header[0], len(header[1])))
    return False in sizes and sizes[False] != sizes.get(True)


def read_excel(path: Path, options: Options) -> Table:
    try:
        book = require("openpyxl", "excel").load_workbook(path, read_only=True, data_only=True)
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise LDTAError(f"{path} is not a readable Excel workbook ({error}). Save it as .xlsx or CSV.") from error
    sheets = {}
    for sheet in book.worksheets:
        if options.sheet in (None, sheet.title):
            sheet.reset_dimensions()
            rows = [["" if value is None else str(value) for value in row] for row in sheet.iter_rows(values_only=True)]
            sheets[sheet.title] = rows
    book.close()
    filled = [rows for rows in sheets.values() if any(map(_filled, rows))]
    if len(filled) != 1:
        raise LDTAError(f"{len(filled)} sheets of {path} could be meant; it has: {some(book.sheetnames)}. Set sheet.")
    used = sorted({place for row in filled[0] for place, cell in enumerate(row) if cell})
    lines = [(n, [row[place] if place < len(row) else "" for place in used]) for n, row in enumerate(filled[0], 1)]
    while not any(lines[-1][1]):
        lines.pop()
    return _table(str(path), lambda: lines, _find_header(lines[:_HEAD], options)[1], options)
