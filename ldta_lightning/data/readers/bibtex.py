"""BibTeX files.

The usual libraries skip an entry that they cannot parse, or refuse a repeated key, which databases' exports often have.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.readers.base import Options, Table
from ldta_lightning.data.readers.decoding import read_whole
from ldta_lightning.data.readers.records import of_records
from ldta_lightning.data.text.cleaning import without_latex

_ENTRY = re.compile(r"^[ \t]*@([A-Za-z]+)\s*[{(]", re.MULTILINE)
_FIELD = re.compile(r"(?:[\s,]|%.*)*+([^\s=,{}%][^=,{}\n]*?)\s*=")
_BARE_VALUE = re.compile(r'[^\s,#{})"]+')
_MARKS = re.compile(r'\\.|[{}"]', re.DOTALL)
_SPACE = re.compile(r"\s*")
_END = re.compile(r"(?:[\s,]|%.*)*+[})]")
_VERBATIM = ("url", "doi", "file")


def read_bibtex(path: Path, options: Options) -> Table:
    """Each field is a column, beside ``key`` and ``entry_type``."""
    records = list(_entries(read_whole(path, options.encoding), path))
    table = of_records(str(path), [lambda: records])
    text, ids = (tuple(filter(table.columns.__contains__, names)) for names in (("title", "abstract"), ("key", "doi")))
    return replace(table, text=text, ids=ids, untyped=True)


def _entries(text: str, path: Path) -> Iterator[dict[str, str]]:
    starts = list(_ENTRY.finditer(text))
    macros = dict[str, str]()
    for start, stop in zip(starts, [*(start.start() for start in starts[1:]), len(text)], strict=False):
        kind = start[1].lower()
        body = text[start.end() : stop]
        try:
            if kind == "string":
                macros |= _parse_fields(body, macros)
            elif kind not in ("comment", "preamble"):
                key, comma, rest = body.partition(",")
                fields = _parse_fields(rest, macros) if comma else {}
                plain = {name: value if name in _VERBATIM else without_latex(value) for name, value in fields.items()}
                yield plain | {"key": key.strip("}) \n"), "entry_type": kind}
        except ValueError as error:
            line = text.count("\n", 0, start.start()) + 1
            raise LDTAError(f"{path}, line {line}: this BibTeX entry cannot be read: {error}.") from error


def _parse_fields(body: str, macros: dict[str, str]) -> dict[str, str]:
    fields = dict[str, str]()
    place = 0
    while not _END.match(body, place):
        field = _FIELD.match(body, place)
        if not field:
            raise ValueError(f"a field or a closing brace is expected at {body[place : place + 30].strip()!r}")
        value, place = _value(body, field.end(), macros)
        while body[place : place + 1] == "#":
            more, place = _value(body, place + 1, macros)
            value += more
        fields[field[1].lower()] = " ".join(value.split())
    return fields


def _value(body: str, place: int, macros: dict[str, str]) -> tuple[str, int]:
    """Return a value in braces, in quotation marks or bare, and the place of what follows it."""
    start = _past_spaces(body, place)
    bare = _BARE_VALUE.match(body, start)
    if bare:
        return macros.get(bare[0].lower(), bare[0]), _past_spaces(body, bare.end())
    closing = {"{": "}", '"': '"'}.get(body[start : start + 1])
    depth = 0
    for mark in _MARKS.finditer(body, start + 1) if closing else ():
        if mark[0] == closing and not depth:
            return body[start + 1 : mark.start()], _past_spaces(body, mark.end())
        depth += {"{": 1, "}": -1}.get(mark[0], 0)
    raise ValueError("a value is missing, or its braces or quotation marks are not closed")


def _past_spaces(body: str, place: int) -> int:
    return _SPACE.match(body, place).end()  # type: ignore[union-attr]
