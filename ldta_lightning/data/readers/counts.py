"""Count formats: LDA-C, UCI docword, Matrix Market, scipy's ``.npz``, and a table with a column for each word."""

import io
import re
import zipfile
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ldta_lightning.common.errors import LDTAError, some, warn
from ldta_lightning.common.limits import MAX_WORDS, check_shape
from ldta_lightning.data.readers.base import Counts, Options, Table
from ldta_lightning.data.readers.decoding import COMPRESSED, open_bytes, read_lines
from ldta_lightning.data.sparse import as_counts
from ldta_lightning.data.vocabulary import read_vocabulary

Lines = Iterator[tuple[int, list[str]]]


def vocabulary_file(path: Path) -> Path | None:
    """The vocabulary that lies beside a count file under one of its usual names."""
    whole = path.with_suffix("") if path.suffix in COMPRESSED else path
    names = [f"{whole.name}.vocab", f"{whole.stem}.vocab", f"{whole.stem}.vocab.txt", "vocab.txt", "vocabulary.txt"]
    names = [whole.name.replace("docword", "vocab")] * ("docword" in whole.name) + names
    return next(
        (found for name in names for end in ("", ".gz") if (found := path.with_name(name + end)).is_file()), None
    )


def _words(path: Path, options: Options) -> list[str] | None:
    beside = vocabulary_file(path)
    return options.vocabulary or (read_vocabulary(beside, options.encoding) if beside else None)


def _fields(path: Path, options: Options) -> Lines:
    return ((number, line.split()) for number, line in enumerate(read_lines(path, options.encoding), 1))


def _count(text: Any) -> float:
    if not 0 <= (count := float(text)) < np.inf:
        raise ValueError(f"{text} is a negative or non-finite count")
    return count


def _index(text: str, what: str, first: int, size: int) -> int:
    if not first <= (index := int(text)) < first + size:
        raise ValueError(f"{what} {text} is not between {first} and {first + size - 1:,}")
    return index - first


def named(name: Any, matrix: Any, words: list[str] | None) -> Counts:
    if words is not None and len(words) != matrix.shape[1]:
        raise LDTAError(
            f"{name} has the wrong width for its vocabulary: {matrix.shape[1]:,} columns, but {len(words):,} words. "
            "Set vocabulary to one word for each column."
        )
    return Counts(str(name), as_counts(matrix, str(name)), words)


def read_ldac(path: Path, options: Options) -> Counts:
    """A document a line: the number of its distinct words, then ``word:count`` for each, words numbered from 0."""
    words = _words(path, options)
    offsets, columns, counts, blank = [0], array("q"), array("d"), None
    for number, fields in _fields(path, options):
        if not fields:
            blank = blank or number
            continue
        try:
            if blank:
                number = blank
                raise ValueError("it is blank; an empty document is written as 0")
            if int(fields[0]) != len(fields) - 1:
                raise ValueError(f"it announces {fields[0]} words and has {len(fields) - 1}")
            for word, _, count in (field.partition(":") for field in fields[1:]):
                columns.append(_index(word, "word", 0, len(words) if words else MAX_WORDS))
                counts.append(_count(count))
        except ValueError as error:
            raise LDTAError(f"{path}, line {number}: not LDA-C ('N word:count ...'): {error}.") from error
        offsets.append(len(columns))
    shape = len(offsets) - 1, len(words) if words else max(columns, default=0) + 1
    return named(path, scipy.sparse.csr_matrix((counts, columns, offsets), shape), words)


def _read_triples(path: Path, lines: Lines, shape: list[int]) -> scipy.sparse.coo_matrix:
    """``row column count`` a line, numbered from 1, after a header that gave rows, columns and entries."""
    rows, columns, counts, number = array("q"), array("q"), array("d"), 0
    for number, fields in lines:
        try:
            if len(fields) != 3:
                raise ValueError(f"it has {len(fields)} fields")
            rows.append(_index(fields[0], "row", 1, shape[0]))
            columns.append(_index(fields[1], "column", 1, shape[1]))
            counts.append(_count(fields[2]))
        except ValueError as error:
            raise LDTAError(f"{path}, line {number}: not 'row column count': {error}.") from error
    if len(counts) != shape[2]:
        raise LDTAError(f"{path}, line {number}: it ends after {len(counts):,} entries, but declares {shape[2]:,}.")
    return scipy.sparse.coo_matrix((counts, (rows, columns)), shape[:2])


def _read_shape(path: Path, lines: Lines) -> list[int]:
    shape: list[int] = []
    number = 1
    for number, fields in lines:  # noqa: B007
        shape += [int(field) if re.fullmatch(r"\d{1,30}", field) else -1 for field in fields]
        if len(shape) >= 3 or -1 in shape:
            break
    if len(shape) != 3 or -1 in shape:
        raise LDTAError(f"{path}, line {number}: the header must give the numbers of documents, words and entries.")
    check_shape(f"the header of {path}", *shape)
    return shape


def read_uci(path: Path, options: Options) -> Counts:
    lines = (line for line in _fields(path, options) if line[1])
    matrix, words = _read_triples(path, lines, _read_shape(path, lines)), _words(path, options)
    if words and len(words) == matrix.shape[1] + 1:
        # Copies of the UCI vocabularies go round with a stray last line.
        warn(f"the vocabulary has one word more than {path} declares; its last, {words[-1]!r}, is left out.")
        words = words[:-1]
    return named(path, matrix, words)


def market_matrix(path: Path, options: Options) -> Any:
    """scipy reads a clean file. It takes 1.5 for 1 in a file of integers, so the lines are looked over first."""
    with open_bytes(path) as file:
        content = file.read()
    lines = (line for line in _fields(path, options) if line[1] and not line[1][0].startswith("%"))
    banner = next(_fields(path, options), (1, []))[1]
    kind = [word.lower() for word in banner[2:]]
    if not banner or banner[0].lower() != "%%matrixmarket" or len(kind) != 3:
        raise LDTAError(f"{path}, line 1: not a Matrix Market file, which starts with %%MatrixMarket.")
    entries = _read_shape(path, lines) if kind[0] == "coordinate" else None
    start = re.match(rb"(%[^\n]*\n)*", content).end()  # type: ignore[union-attr]
    if entries and kind[1] != "pattern" and kind[2] == "general":
        body = content[start:]
        if (
            body.translate(None, b"0123456789 \n")
            or not body.count(b" ") == 2 * body.count(b"\n") == 2 * entries[2] + 2
        ):
            return _read_triples(path, lines, entries)
    try:
        if scipy.io.mminfo(io.BytesIO(content))[2] > len(content) * 2:
            raise ValueError("its header declares more entries than the file could hold")
        return scipy.io.mmread(io.BytesIO(content))
    except (ValueError, OverflowError) as error:
        raise LDTAError(f"{path} is malformed: {str(error).replace('Line', 'line')}") from error


def read_market(path: Path, options: Options) -> Counts:
    """Documents by words, or the other way round where only that fits the vocabulary."""
    matrix, words = market_matrix(path, options), _words(path, options)
    return named(path, matrix.T if words and matrix.shape[0] == len(words) != matrix.shape[1] else matrix, words)


def read_npz(path: Path, options: Options) -> Counts:
    try:
        matrix = scipy.sparse.load_npz(path)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise LDTAError(f"{path} is not a sparse matrix from scipy.sparse.save_npz: {error}") from error
    return named(path, matrix, _words(path, options))


def from_word_columns(table: Table, words: list[str], others: list[str]) -> Counts:
    """A table with a column for each word. An empty cell counts nothing."""
    if repeated := [word for word, times in Counter(words).items() if times > 1]:
        raise LDTAError(f"{table.name} has more than one column named {some(repeated)}. Give each word one column.")
    blocks, start = [], 0
    columns: dict[str, list[Any]] = {column: [] for column in others}
    for chunk in table.chunks(words + others):
        block = np.zeros((len(words), len(chunk[words[0]])))
        for place, word in enumerate(words):
            for row, cell in enumerate(chunk[word]):
                try:
                    if cell and (table.untyped and _GROUPED.fullmatch(cell)):
                        raise ValueError("the mark may group thousands or begin decimals; write 1234 or 1.2340")
                    block[place, row] = 0 if cell is None or str(cell).strip() == "" else _count(cell)
                except (TypeError, ValueError) as error:
                    where = f"{table.name}, {table.locate(start + row)}, column {word!r}"
                    raise LDTAError(f"{where}: {cell!r} is not a count ({error}).") from error
        blocks.append(scipy.sparse.csr_matrix(block.T))
        start += block.shape[1]
        for column in others:
            columns[column] += chunk[column]
    matrix = scipy.sparse.vstack(blocks, "csr")
    if start > 3 and matrix[-1].nnz > 1 and np.array_equal(2 * matrix[-1].toarray(), matrix.sum(0)):
        warn(f"the last row of {table.name} is the total of the others, but is read as a document.")
    return named(table.name, matrix, words)._replace(columns=columns)


_GROUPED = re.compile(r"\s*[1-9]\d{0,2}([.,]\d{3})+\s*")
