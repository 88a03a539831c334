"""Exports of bibliographic databases. A record's text is its title and its abstract."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.data import arrow
from ldta_lightning.data.readers.base import Options, Shard, Table
from ldta_lightning.data.readers.bibtex import read_bibtex
from ldta_lightning.data.readers.decoding import read_lines, read_whole
from ldta_lightning.data.readers.records import of_records


class Tagged(NamedTuple):
    """A format whose records have a line for each field, which begins with its tag."""

    field: re.Pattern[str]
    first_tag: str
    ids: tuple[str, ...]


_TAGGED = {
    "medline": Tagged(re.compile(r"(?=.{4}[-–—])([A-Z][A-Z0-9]{1,3})\s*[-–—](?:\s(.*)|$)"), "PMID", ("PMID",)),
    "ris": Tagged(re.compile(r"([A-Z][A-Z0-9])\s\s?[-–—](?:\s(.*)|$)"), "TY", ("ID", "AN", "DO")),
    "wos": Tagged(re.compile(r"([A-Z][A-Z0-9])(?:\s(.*)|$)"), "PT", ("UT",)),
}
_TITLES = ("TI", "T1")
_ABSTRACTS = ("AB", "N2")
_BEGINNINGS = {
    "medline": r"PMID- \d+",
    "ris": r"TY  ?- [A-Z]+",
    "wos": r"PT [A-Z]",
    "bibtex": r"@[A-Za-z]+\s*\{[^{}]*,",
    "scopus": r"EXPORT DATE: ?\S.*",
}
_EXPORTS = [
    ("UT", "TI", "AB"),  # Web of Science, tab-delimited
    ("UT (Unique WOS ID)", "Article Title", "Abstract"),  # Web of Science, Excel
    ("EID", "Title", "Abstract"),  # Scopus
]
"""Each export has these columns for its id, title and abstract."""
_NO_ABSTRACT = "[No abstract available]"
_SCOPUS_FIELD = re.compile(r"([A-Z][A-Z /&]+): ?(.*)")
_SCOPUS_YEAR = re.compile(r"\((\d{4})\) ?(.*)")


def format_of(lines: Sequence[str]) -> str | None:
    """Return the format that a text file's first lines show, if any."""
    formats = (
        name for name, start in _BEGINNINGS.items() if any(re.fullmatch(start, line.strip()) for line in lines[:10])
    )
    return next(formats, None)


def export_of(columns: Collection[str]) -> tuple[str, ...] | None:
    """Return the id and the text columns of a table that a known database has exported."""
    exports = (names for names in _EXPORTS if names[0] in columns and names[1] in columns)
    return next((tuple(name for name in names if name in columns) for names in exports), None)


def as_export(table: Table) -> Table:
    """Mark the id and the text of a known export, and blank the words that Scopus writes for a missing abstract."""
    names = export_of(table.columns)
    if names:
        table = replace(table, ids=names[:1], text=names[1:])
    elif not table.ids and {"Title", "Abstract", "Source title"} <= set(table.columns):
        table = replace(table, text=("Title", "Abstract"))
    if len(table.text) < 2:
        return table

    def read(shard: Shard, wanted: list[str]) -> Iterator[pa.Table]:
        for block in shard(wanted):
            place = block.schema.get_field_index(table.text[1])
            if place >= 0 and arrow.is_string(block[place].type):
                block = block.set_column(place, table.text[1], pc.replace_substring(block[place], _NO_ABSTRACT, ""))
            yield block

    return replace(table, shards=[partial(read, shard) for shard in table.shards])


def read_tagged(path: Path, options: Options) -> Table:
    """Each tag is a column, whose repeats are joined by semicolons. The text is the title and the abstract."""
    form = _TAGGED[str(options.format)]

    def records() -> Iterator[dict[str, str]]:
        record: dict[str, str] = {}
        tag = None
        for line in read_lines(path, options.encoding):
            field = form.field.match(line)
            if not field:
                if tag is not None and tag in record and line.strip():
                    record[tag] += " " + line.strip()
                continue
            tag = field[1]
            value = (field[2] or "").strip()
            if tag == form.first_tag:
                if record:
                    yield record
                record = {tag: value}
            elif record and tag not in ("ER", "EF"):
                if tag in record:
                    record[tag] = f"{record[tag]}; {value}"
                else:
                    record[tag] = value
        if record:
            yield record

    table = of_records(str(path), [records])
    text = [next((tag for tag in tags if tag in table.columns), None) for tags in (_TITLES, _ABSTRACTS)]
    ids = tuple(tag for tag in form.ids if tag in table.columns)
    return replace(table, text=tuple(filter(None, text)), ids=ids, untyped=True)


def read_scopus(path: Path, options: Options) -> Table:
    """Read Scopus's plain text. A record ends with its source, and its title stands above the line with its year."""
    text = re.sub(r"\A\s*Scopus\s+EXPORT DATE:.*", "", read_whole(path, options.encoding))
    records = []
    for part in re.split(r"(?m)(?<=^SOURCE: Scopus)\s*$(?!\s*EID:)", text):
        lines = [line.strip() for line in part.splitlines() if line.strip()]
        record = {field[1].capitalize(): field[2] for field in map(_SCOPUS_FIELD.fullmatch, lines) if field}
        for title, line in zip(lines, lines[1:], strict=False):
            year = _SCOPUS_YEAR.fullmatch(line)
            if year:
                record = {"Title": title, "Year": year[1], "Source title": year[2].partition(", ")[0]} | record
                break
        eid = re.search(r"2-s2\.0-\d+", part)
        if eid:
            record["EID"] = eid[0]
        if lines:
            records.append(record)
    return replace(of_records(str(path), [lambda: records]), untyped=True)


READERS: dict[str, Callable[[Path, Options], Table]] = {
    **dict.fromkeys(_TAGGED, read_tagged),
    "bibtex": read_bibtex,
    "scopus": read_scopus,
}
