"""``.txt`` files: a document a line, a table, or the tagged records of a bibliography."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers import grids
from ldta_lightning.data.readers.base import Options, Table, plain
from ldta_lightning.data.readers.decoding import detect_encoding, open_text
from ldta_lightning.data.readers.headers import HEAD
from ldta_lightning.data.readers.records import of_records

_REGULAR = 0.9
"""The share of lines with as many fields, from which a file may be a table."""


class Tagged(NamedTuple):
    """A format whose records have a line for each field, which begins with its tag."""

    field: re.Pattern[str]
    first_tag: str
    ids: tuple[str, ...]


TAGGED = {
    "medline": Tagged(re.compile(r"(?=.{4}[-–—])([A-Z][A-Z0-9]{1,3})\s*[-–—](?:\s(.*)|$)"), "PMID", ("PMID",)),
    "ris": Tagged(re.compile(r"([A-Z][A-Z0-9])\s\s?[-–—](?:\s(.*)|$)"), "TY", ("ID", "AN", "DO")),
    "wos": Tagged(re.compile(r"([A-Z][A-Z0-9])(?:\s(.*)|$)"), "PT", ("UT",)),
}
_BEGINNINGS = {"medline": r"PMID- \d+", "ris": r"TY  ?- [A-Z]+", "wos": r"PT [A-Z]"}
_TITLES, _ABSTRACTS = ("TI", "T1"), ("AB", "N2")


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with open_text(path, encoding) as file:
        yield from (line.rstrip("\n") for line in file)


def read_text(path: Path, options: Options) -> Table:
    """A document a line, blank ones too; unless the settings or the first lines say otherwise."""
    encoding = detect_encoding(path, options.encoding)
    if options.separator is not None or options.header_row is not None:
        return grids.read_delimited(path, options, encoding)
    if options.format is None:
        head = [line for line in islice(_lines(path, encoding), HEAD) if line.strip()]
        for name, beginning in _BEGINNINGS.items():
            if any(re.fullmatch(beginning, line.strip()) for line in head[:10]):
                return read_tagged(path, options._replace(format=name))
        if _is_table(path, encoding, options):
            return grids.read_delimited(path, options, encoding)

    def rows() -> Iterator[list[str]]:
        return ([line] for line in islice(_lines(path, encoding), options.skip_rows, None))

    return Table.of_rows(str(path), ["text"], rows)


def _is_table(path: Path, encoding: str, options: Options) -> bool:
    """Yes if its header has a known name. If its lines only have as many fields each, the user must say."""
    if grids.is_written_by_r(path, encoding):
        return True
    for separator in "\t,;|":
        rows = [cells for _, cells in islice(grids.records(path, encoding, separator, strict=False), HEAD) if cells]
        widths = Counter(len(cells) for cells in rows)
        width, times = widths.most_common(1)[0] if rows else (0, 0)
        is_regular = width > 1 and times >= _REGULAR * len(rows) - 1
        for place, cells in enumerate(rows[:10]):
            has_name = len(cells) > 1 and options.known_names & set(map(plain, cells))
            if has_name and ((separator == "\t" and not place) or (is_regular and len(cells) >= width - 1)):
                return True
        # Prose has a space after its commas, and tabs only to indent.
        are_fields = sum(len(cells) == width > 1 and _are_fields(cells, separator) for cells in rows)
        if width > 1 and len(rows) > 1 and are_fields >= max(2, _REGULAR * (len(rows) - 1)):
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
            fields = line.split("\t", 2) if line.count("\t") >= 2 else line.split(None, 2)
            if len(fields) == 1:
                raise LDTAError(f"{path}, line {number}: a MALLET line has an id, a label and a text.")
            if fields:
                yield [*fields, ""][:3]

    return Table.of_rows(str(path), ["id", "label", "text"], rows, untyped=True)


def read_tagged(path: Path, options: Options) -> Table:
    """Each tag is a column, whose repeats are joined by semicolons. The text is the title and the abstract."""
    encoding = detect_encoding(path, options.encoding)
    form = TAGGED[str(options.format)]

    def records() -> Iterator[dict[str, str]]:
        record: dict[str, str] = {}
        tag = None
        for line in _lines(path, encoding):
            if not (field := form.field.match(line)):
                if tag is not None and tag in record and line.strip():
                    record[tag] += " " + line.strip()
                continue
            tag, value = field[1], (field[2] or "").strip()
            if tag == form.first_tag:
                yield from [record] if record else []
                record = {tag: value}
            elif record and tag not in ("ER", "EF"):
                record[tag] = f"{record[tag]}; {value}" if tag in record else value
        yield from [record] if record else []

    table = of_records(str(path), [records])
    text = [next((tag for tag in tags if tag in table.columns), None) for tags in (_TITLES, _ABSTRACTS)]
    index = next((tag for tag in form.ids if tag in table.columns), None)
    return replace(table, text=tuple(filter(None, text)), index=index, untyped=True)
