"""Which record of a grid of cells is its header, and which records below it are no documents."""

import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.data.readers.base import Options, Table, plain

Line = tuple[int, list[str]]
"""A record's first line number, and its cells."""
HEAD_RECORDS = 200
"""A header is recognised from this many records."""
_TITLE_LINES = 20
_NUMBER_OR_DATE = re.compile(r"\s*[-+]?\d[\d\s.,:/eET+-]*([AP]M)?( ?[A-Z]{1,4}([-+]\d+)?)?\s*")
_NO_VALUE = {"", "na", "n/a", "nan", "null", "none", "-", "."}
_QUESTION = re.compile(
    r"[?？؟:]\s*(\*|\(.*\)|\[.*\])?$"
    r"|^(Q?\d+[.):] )?(Please (tell|describe|explain|share|give|let us)|Tell us|Describe)\b"
)
# What it takes to tell a header from the cells below it.
_ROWS_TO_TELL = 20
_ROWS_A_LEVEL = 10
_FEW_QUESTIONS = 0.1
_WAY_OUT = "Set header_row to the header's line, or to 0 if there is none."


class Header(NamedTuple):
    """A candidate. Of two, the greater reads the table better."""

    has_known_name: bool
    agreement: float
    """The share of the records from here on that are as wide as it."""
    width: int
    line: Line


def filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def sentence_in(cells: list[str]) -> str | None:
    return next((cell for cell in cells if len(cell.split()) > 3), None)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER_OR_DATE.fullmatch(cell))


def _could_be_header(line: Line, head: list[Line]) -> bool:
    """A line under one as full, with a number or a repeated cell, may be a record that happens to say "text"."""
    above = [cells for number, cells in head if number < line[0] and filled(cells) >= filled(line[1])]
    if not above:
        return True
    if len(line[1]) == 1:
        return not any(cells[0].islower() and cells[0].isidentifier() for cells in above)
    names = set(line[1]) - {""}
    repeated = any(cells is not line[1] and names.intersection(cells) for _, cells in head)
    return not repeated and not any(cell.strip().isdigit() for cell in line[1])


def _lacks_name_of_rows(head: list[Line], usual: int, cells_are_whole: bool) -> bool:
    """R writes no name over its row names. But a line one cell short may also be a title, or stand over split text."""
    (_, first), *below = head
    if not below or filled(first) != len(first) or any(len(cells) != len(first) + 1 for _, cells in below):
        return False
    second = below[0][1]
    names = [cells[0] for _, cells in below]
    if len(set(names)) < len(names) or not any(cells[-1].strip() for _, cells in below):
        return False
    if usual > 2 and all(map(_is_number, second[1:])):
        return True
    return cells_are_whole and (_is_number(second[0]) or any(map(_is_number, second[1:])))


def find_header(head: list[Line], options: Options, cells_are_whole: bool = False) -> Header:
    """``cells_are_whole`` says that no cell can have been split, as it can by a comma in unquoted text."""
    head = [line for line in head if filled(line[1]) and line[0] >= (options.header_row or 0)] or [(1, [])]
    usual = Counter(len(cells) for _, cells in reversed(head)).most_common(1)[0][0]
    fullest = max(filled(cells) for _, cells in head if len(cells) == usual)
    named = [line for line in head[:_TITLE_LINES] if options.names_a_column(line[1]) and _could_be_header(line, head)]
    if options.header_row != 0 and named[:1] in ([], head[:1]) and _lacks_name_of_rows(head, usual, cells_are_whole):
        return Header(bool(named), 1.0, usual, (head[0][0], ["", *head[0][1]]))

    def is_wide(cells: list[str]) -> bool:
        has_index = len(cells) > 1 and not cells[0].strip() and filled(cells) == fullest - 1
        return len(cells) >= usual > 1 and (has_index or filled(cells) >= max(2, (fullest + 1) // 2))

    # A line just one cell short may be a header over an unnamed column. Taking it gives an error, not a lost row.
    short = [line for line in head[:1] if 1 < filled(line[1]) == usual - 1]
    if len(head) > 1 and _is_surveymonkeys(head[1][1]):
        survey = head[:1]
    else:
        survey = []
    wide = [line for line in head if is_wide(line[1])]
    if options.header_row is not None:
        line = head[0]
    else:
        line = (survey or named or short or wide or head)[0]
    below = [len(cells) == len(line[1]) for number, cells in head if number >= line[0]]
    return Header(line in named, sum(below) / len(below) if len(line[1]) > 1 else 0.0, len(line[1]), line)


def body(name: str, records: Iterable[Line], header: int, width: int) -> Iterator[Line]:
    """Yield the records below the header.

    Blank ones at the end are no rows, nor are blank lines in a table of columns.
    """
    blanks: list[Line] = []
    for number, cells in records:
        if number <= header or (width > 1 and len(cells) < 2 and not filled(cells)):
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


def _columns_of_numbers(rows: list[list[str]], width: int) -> list[int]:
    """Return the columns in which the rows have numbers or dates, and nothing else."""
    places = []
    for place in range(min(width, HEAD_RECORDS)):
        values = [cells[place] for cells in rows if cells[place].strip().lower() not in _NO_VALUE]
        if values and all(map(_is_number, values)):
            places.append(place)
    return places


def _without_questions(names: list[str], rows: list[list[str]]) -> list[str]:
    """Leave out the cells that are a survey's questions. Those ask what the cells below them seldom do, or stand
    beside a name that is plainly not one of the few values in its column.
    """
    columns = [
        [cells[place].strip() for cells in rows if cells[place].strip()] for place in range(len(names[:HEAD_RECORDS]))
    ]
    for name, values in zip(names, columns, strict=False):
        counts = Counter(values)
        has_few_values = len(values) >= max(_ROWS_TO_TELL, _ROWS_A_LEVEL * len(counts)) and min(counts.values()) > 1
        if name and name not in counts and has_few_values:
            return []

    def is_question(name: str, values: list[str]) -> bool:
        asking = sum(bool(_QUESTION.search(value)) for value in values)
        return bool(_QUESTION.search(name)) and len(values) >= _ROWS_TO_TELL and asking < _FEW_QUESTIONS * len(values)

    return [name for name, values in zip(names, columns, strict=False) if not is_question(name, values)]


def _doubt(names: list[str], rows: list[list[str]]) -> str | None:
    """Return why a line that has no known name may be a document or a title, and not the header."""
    numbers = _columns_of_numbers(rows, len(names))
    if any(names[place] and not _is_number(names[place]) for place in numbers):
        if "" in names[1:]:
            return "a column has no name"
        return None
    sentence = sentence_in(_without_questions(names, rows))
    if sentence:
        return f"{sentence[:60]!r} looks like text, not a column's name"
    if "" in names[1:]:
        return "a column has no name"
    given_names = [name for name in names if name]
    are_places = given_names in ([str(place + first) for place in range(len(given_names))] for first in (0, 1))
    if not (are_places and (len(given_names) > 1 or not names[0])) and any(names[place] for place in numbers):
        return f"{names[numbers[0]] or given_names[0]!r} is a number, like the cells below it"
    for place, name in enumerate(names[:HEAD_RECORDS] if len(names) > 1 else []):
        if name and place not in numbers and any(cells[place] == name for cells in rows):
            return f"{name!r} is also a value in its column"
    if len(names) == 1 and len(texts := [cells[0] for cells in rows if cells[0].strip()]) > 1:
        is_set_apart = " " in names[0] or not rows[0][0].strip()
        if is_set_apart and len(texts[0].split()) == 1 and all(len(text.split()) > 1 for text in texts[1:]):
            return f"{names[0]!r} may be a title over the column {texts[0][:60]!r}"
    return None


def _is_surveymonkeys(cells: list[str]) -> bool:
    """Its second row tells each question's kind, or the parts of one."""
    return len(cells) > 1 and not cells[0].strip() and bool({"Response", "Open-Ended Response"}.intersection(cells))


def _joined_with_parts(questions: list[str], parts: list[str]) -> list[str]:
    """Name SurveyMonkey's further columns of a question by their parts, and by the question too where parts repeat."""
    plain_names = [question or part.strip() for question, part in zip(questions, parts, strict=False)]
    times = Counter(plain_names)
    names = []
    last_question = ""
    for question, name in zip(questions, plain_names, strict=False):
        last_question = question or last_question
        names.append(f"{last_question} {name}" if name and not question and times[name] > 1 else name)
    return names


def _more_header_rows(name: str, names: list[str], rows: list[list[str]]) -> int:
    """Survey tools and QIIME 2 mark theirs. Any other first row that is unlike the rest is kept, with a warning."""
    for count, cells in enumerate(rows[:2], 1):
        if any(cell.startswith('{"ImportId"') for cell in cells):
            return count
    if not rows:
        return 0
    spelled_out = [plain(cell) for cell, column in zip(rows[0], names, strict=False) if plain(cell) == plain(column)]
    if (
        _is_surveymonkeys(rows[0])
        or rows[0][0].startswith("#q2:")
        or {"startdate", "responseid"}.intersection(spelled_out)
    ):
        return 1
    numbers = _columns_of_numbers(rows[1:], len(names))
    above = [rows[0][place] for place in numbers]
    if (
        len(rows) > 3
        and above
        and all(cell.strip().lower() not in _NO_VALUE and not _is_number(cell) for cell in above)
    ):
        warn(
            f"the first row of {name} has words where the others have numbers, but is read as a document. "
            "If it belongs to the header, set skip_rows=1; if not, skip_rows=0."
        )
    return 0


def table(name: str, records: Callable[[], Iterable[Line]], header: Header, options: Options) -> Table:
    number = header.line[0]
    names = [cell.strip() for cell in header.line[1]]
    if options.header_row == 0:
        number = 0
        names = [str(place + 1) for place in range(len(names))]
    head = [cells for line, cells in islice(records(), HEAD_RECORDS + number) if line > number]
    is_survey = bool(head) and _is_surveymonkeys(head[0])
    while len(names) > 1 and not names[-1] and not (is_survey and "".join(head[0][len(names) - 1 : len(names)])):
        names.pop()
    rows = [
        cells + [""] * (len(names) - len(cells)) for cells in head if len(names) == 1 or len(cells) > 1 or filled(cells)
    ]

    skipped = options.skip_rows
    if skipped is None and options.skipped_before is not None:
        skipped = next(
            (count for count in range(1, _TITLE_LINES) if _checksum(rows[:count]) == options.skipped_before), None
        )
    if skipped is None:
        if options.header_row != 0:
            skipped = _more_header_rows(name, names, rows)
        else:
            skipped = 0
    if is_survey and skipped:
        names = _joined_with_parts(names, rows[0])
    is_sure = options.header_row is not None or skipped or options.names_a_column(names)
    if not is_sure and (doubt := _doubt(names, rows)):
        raise LDTAError(f"{name}, line {number}: {doubt}, so this may not be the header. {_WAY_OUT}")
    names = [given or (f"column {place + 1}" if place else "") for place, given in enumerate(names)]

    def lines() -> Iterator[Line]:
        return islice(body(name, records(), number, len(names)), skipped, None)

    def locate(row: int) -> str:
        return f"line {next(islice(lines(), row, None))[0]}"

    index = None
    if len(names) > 1 and plain(names[0]) in ("", "unnamed:0"):
        index = names[0]
    about = {"locate": locate, "index": index, "skipped": _checksum(rows[:skipped]) if options.skip_rows else None}
    return Table.of_rows(name, names, lambda: (cells for _, cells in lines()), untyped=True, **about)


def _checksum(rows: list[list[str]]) -> int:
    return zlib.crc32(ascii(rows).encode())
