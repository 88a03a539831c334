"""CSV and TSV files, with every cell kept as the text that it is.

Python's csv module cuts the records. Arrow's parser takes an open quotation mark in silence, and tells no line numbers.
"""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.limits import MAX_CHARACTERS
from ldta_lightning.data.readers import headers
from ldta_lightning.data.readers.base import Options, Table
from ldta_lightning.data.readers.decoding import detect_encoding, open_text, suffix, too_long
from ldta_lightning.data.readers.headers import HEAD_RECORDS, Header, Line

_NO_SEPARATOR = "\x1f"
_NAMED_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def records(path: Path, encoding: str, separator: str, quoted: bool = True, strict: bool = True) -> Iterator[Line]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CHARACTERS))
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    with open_text(path, encoding, newline="") as file:
        reader = csv.reader(
            file, delimiter=separator, quoting=quoting, strict=strict, skipinitialspace=strict and separator != " "
        )
        line = 1
        try:
            for cells in reader:
                if line > 1 or not re.fullmatch("sep=.?", "".join(cells), re.IGNORECASE):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            if "field limit" in str(error):
                raise too_long(f"{path}, line {line}") from error
            raise LDTAError(
                f"{path}, line {line}: a quotation mark is not closed, or stands in mid-field ({error}). "
                'Quote the whole field, and double ("") the marks inside it.'
            ) from error


def _first_lines(path: Path, encoding: str) -> tuple[str, str]:
    with open_text(path, encoding) as file:
        return file.readline().rstrip("\n"), file.readline()


def is_written_by_r(path: Path, encoding: str) -> bool:
    """``write.table`` puts spaces between its cells, and quotes the names of rows and columns."""
    first, second = _first_lines(path, encoding)
    return bool(re.fullmatch(r'"[^"]*"( "[^"]*")*', first) and re.match(r'"[^"]*" ["\dN-]', second))


def read_delimited(path: Path, options: Options, encoding: str | None = None) -> Table:
    encoding = encoding or detect_encoding(path, options.encoding)
    given = _NAMED_SEPARATORS.get(options.separator or "", options.separator)
    if given is not None and len(given) != 1:
        raise LDTAError(f"separator must be one character, 'tab' or 'space', not {given!r}.")
    given = given or (" " if is_written_by_r(path, encoding) else None)
    has_quoted_names = all(line.startswith('"') for line in _first_lines(path, encoding))

    def header_under(separator: str) -> Header:
        head = list(islice(records(path, encoding, separator, strict=False), HEAD_RECORDS + (options.header_row or 0)))
        return headers.find_header(head, options, cells_are_whole=separator == "\t" or has_quoted_names)

    separators = given or (",;\t|" if suffix(path) == ".csv" else "\t,;|")
    readings = {separator: header_under(separator) for separator in separators}
    separator = max(readings, key=lambda separator: _merit(readings[separator]))
    header = readings[separator]
    if not header.width:
        raise LDTAError(f"{path} has no documents.")
    if not given and _is_one_column(header, separator, whole := header_under(_NO_SEPARATOR)):
        separator = _NO_SEPARATOR
        header = whole
    read = partial(records, path, encoding, separator)
    if separator == "\t" and _quotes_are_text(read, header.line):
        read = partial(read, quoted=False)
    return headers.table(str(path), read, header, options)


def _merit(header: Header) -> tuple[bool, float, int, int]:
    """Of two readings that suit all the rows, the better is the one that need not skip a line as a title."""
    return header.has_known_name, header.agreement, -header.line[0], header.width


def read_tab_separated(path: Path, options: Options) -> Table:
    return read_delimited(path, options._replace(separator=options.separator or "tab"))


def _is_one_column(header: Header, separator: str, whole: Header) -> bool:
    """Its text may have separators in it. The "header" that is found below a lone name is then only a document."""
    name = "".join(whole.line[1])
    cells = header.line[1]
    is_lone_name = not set(name) & set(",;\t|") and len(name.split()) == 1 and header.line[0] != whole.line[0]
    is_ragged = header.agreement < 0.8 and separator == ","
    is_document = is_ragged or any(cell.startswith(" ") for cell in cells) or bool(headers.sentence_in(cells))
    return header.width <= 1 or (not header.has_known_name and is_lone_name and is_document)


def _quotes_are_text(read: Callable[..., Iterator[Line]], header: Line) -> bool:
    """Many TSV files quote nothing. They show it by having one record a line where quoting would join or break some."""
    sizes = {}
    for quoted in (False, True):
        with suppress(LDTAError):
            sizes[quoted] = sum(1 for _ in headers.body("", read(quoted=quoted), header[0], len(header[1])))
    return False in sizes and sizes[False] != sizes.get(True)
