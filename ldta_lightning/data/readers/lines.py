"""``.txt`` files: a document a line, unless they hold a table or a bibliography."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers import bibliographies, grids
from ldta_lightning.data.readers.base import Options, Table
from ldta_lightning.data.readers.decoding import detect_encoding, open_text
from ldta_lightning.data.readers.headers import HEAD_RECORDS

_MIN_SHARE_OF_REGULAR_LINES = 0.9
"""The share of lines with as many fields, from which a file may be a table."""


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with open_text(path, encoding) as file:
        yield from (line.rstrip("\n") for line in file)


def read_text(path: Path, options: Options) -> Table:
    """Read a document from each line, blank ones too, unless the settings or the first lines say otherwise."""
    encoding = detect_encoding(path, options.encoding)
    if options.separator is not None or options.header_row is not None:
        return grids.read_delimited(path, options, encoding)
    if options.format is None:
        head = [line for line in islice(_lines(path, encoding), HEAD_RECORDS) if line.strip()]
        name = bibliographies.format_of(head)
        if name:
            return bibliographies.READERS[name](path, options._replace(format=name))
        if head and bibliographies.export_of(head[0].split("\t")):
            return grids.read_delimited(path, options._replace(header_row=1), encoding)
        if _is_table(path, encoding, options):
            return grids.read_delimited(path, options, encoding)

    def rows() -> Iterator[list[str]]:
        return ([line] for line in islice(_lines(path, encoding), options.skip_rows, None))

    return Table.of_rows(str(path), ["text"], rows)


def _is_table(path: Path, encoding: str, options: Options) -> bool:
    """It is a table if its header has a known name. If its lines only have as many fields each, the user must say."""
    if grids.is_written_by_r(path, encoding):
        return True
    for separator in "\t,;|":
        rows = [
            cells for _, cells in islice(grids.records(path, encoding, separator, strict=False), HEAD_RECORDS) if cells
        ]
        widths = Counter(len(cells) for cells in rows)
        width, times = widths.most_common(1)[0] if rows else (0, 0)
        is_regular = width > 1 and times >= _MIN_SHARE_OF_REGULAR_LINES * len(rows) - 1
        for place, cells in enumerate(rows[:10]):
            has_name = len(cells) > 1 and options.names_a_column(cells)
            if has_name and ((separator == "\t" and not place) or (is_regular and len(cells) >= width - 1)):
                return True
        # Prose has a space after its commas, and tabs only to indent.
        are_fields = sum(len(cells) == width > 1 and _are_fields(cells, separator) for cells in rows)
        if width > 1 and len(rows) > 1 and are_fields >= max(2, _MIN_SHARE_OF_REGULAR_LINES * (len(rows) - 1)):
            mark = "tabs" if separator == "\t" else repr(separator)
            raise LDTAError(
                f"the lines of {path} have {width} fields between {mark}, so it may be a table. If so, set header_row "
                "(1, or 0 if it has no header) and text_column, or format='mallet' for an id, a label and a text. "
                "If each line is a document, set format='text'."
            )
    return False


def _are_fields(cells: list[str], separator: str) -> bool:
    if separator == "\t":
        return sum(bool(cell.strip()) for cell in cells) > 1
    return not cells[1].startswith(" ") and sum(any(map(str.isalnum, cell)) for cell in cells) > 1


def read_mallet(path: Path, options: Options) -> Table:
    """A line has an id, a label and the text, with tabs or spaces between them."""
    encoding = detect_encoding(path, options.encoding)

    def rows() -> Iterator[list[str]]:
        for number, line in enumerate(_lines(path, encoding), 1):
            if line.count("\t") >= 2:
                fields = line.split("\t", 2)
            else:
                fields = line.split(None, 2)
            if len(fields) == 1:
                raise LDTAError(f"{path}, line {number}: a MALLET line has an id, a label and a text.")
            if fields:
                yield [*fields, ""][:3]

    return Table.of_rows(str(path), ["id", "label", "text"], rows, untyped=True)
