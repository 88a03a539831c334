"""Count formats: LDA-C, UCI docword, Matrix Market, SVMlight and scipy's ``.npz``."""

import io
import re
import zipfile
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.limits import MAX_WORDS, check_shape
from ldta_lightning.data.readers.base import Counts, Options, Table
from ldta_lightning.data.readers.decoding import COMPRESSED, open_bytes, read_lines
from ldta_lightning.data.sparse import as_counts
from ldta_lightning.data.text.vocabulary import read_vocabulary

Lines = Iterator[tuple[int, list[str]]]


def vocabulary_file(path: Path) -> Path | None:
    """Return the vocabulary that lies beside a count file under one of its usual names."""
    if path.suffix in COMPRESSED:
        whole = path.with_suffix("")
    else:
        whole = path
    names = [f"{whole.name}.vocab", f"{whole.stem}.vocab", f"{whole.stem}.vocab.txt", "vocab.txt", "vocabulary.txt"]
    names += [f"{re.sub('_(bow|tfidf)$', '', whole.stem)}_wordids.txt", "wordids.txt"]  # gensim's
    if "docword" in whole.name:
        names.insert(0, whole.name.replace("docword", "vocab"))
    candidates = (path.with_name(name + ending) for name in names for ending in ("", ".gz", ".bz2"))
    return next(filter(Path.is_file, candidates), None)


def _words(path: Path, options: Options) -> list[str] | None:
    beside = vocabulary_file(path)
    return options.vocabulary or (read_vocabulary(beside, options.encoding) if beside else None)


def _split_lines(path: Path, options: Options) -> Lines:
    return ((number, line.split()) for number, line in enumerate(read_lines(path, options.encoding), 1))


def _count(text: Any) -> float:
    count = float(text)
    if not 0 <= count < np.inf:
        raise ValueError(f"{text} is a negative or non-finite count")
    return count


def _index(text: str, what: str, first: int, size: int) -> int:
    index = int(text)
    if not first <= index < first + size:
        raise ValueError(f"{what} {text} is not between {first} and {first + size - 1:,}")
    return index - first


def named(name: Any, matrix: Any, words: list[str] | None, options: Options) -> Counts:
    matrix = as_counts(matrix, str(name))
    if options.transpose:
        matrix = matrix.T.tocsr()
    if words is not None and len(words) != matrix.shape[1]:
        raise LDTAError(
            f"{name} has the wrong width for its vocabulary: {matrix.shape[1]:,} columns, but {len(words):,} words. "
            "Set vocabulary to one word for each column."
        )
    return Counts(str(name), matrix, words)


def read_ldac(path: Path, options: Options) -> Counts:
    """Read a document from each line: its number of distinct words, then ``word:count`` for each. Words start at 0."""
    words = _words(path, options)
    offsets = [0]
    columns = array("q")
    counts = array("d")
    blank = None
    for number, fields in _split_lines(path, options):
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
    return named(path, scipy.sparse.csr_matrix((counts, columns, offsets), shape), words, options)


def _read_triples(path: Path, lines: Lines, shape: list[int]) -> scipy.sparse.coo_matrix:
    """Read ``row column count`` from each line, numbered from 1, after a header that gave rows, columns and entries."""
    rows = array("q")
    columns = array("q")
    counts = array("d")
    number = 0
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
    lines = (line for line in _split_lines(path, options) if line[1])
    matrix = _read_triples(path, lines, _read_shape(path, lines))
    words = _words(path, options)
    if words and len(words) == matrix.shape[1] + 1:
        # Copies of the UCI vocabularies go round with a stray last line.
        warn(f"the vocabulary has one word more than {path} declares; its last, {words[-1]!r}, is left out.")
        words = words[:-1]
    return named(path, matrix, words, options)


def market_matrix(path: Path, options: Options) -> Any:
    """scipy reads a clean file. It takes 1.5 for 1 in a file of integers, so the lines are looked over first."""
    with open_bytes(path) as file:
        content = file.read()
    lines = (line for line in _split_lines(path, options) if line[1] and not line[1][0].startswith("%"))
    banner = next(_split_lines(path, options), (1, []))[1]
    kind = [word.lower() for word in banner[2:]]
    if not banner or banner[0].lower() != "%%matrixmarket" or len(kind) != 3:
        raise LDTAError(f"{path}, line 1: not a Matrix Market file, which starts with %%MatrixMarket.")
    entries = None
    if kind[0] == "coordinate":
        entries = _read_shape(path, lines)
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
    """Read documents by words, or the other way round where only that fits the vocabulary."""
    matrix = market_matrix(path, options)
    words = _words(path, options)
    if options.transpose is None and words and matrix.shape[0] == len(words) != matrix.shape[1]:
        matrix = matrix.T
    return named(path, matrix, words, options)


def read_npz(path: Path, options: Options) -> Counts:
    try:
        matrix = scipy.sparse.load_npz(path)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
        raise LDTAError(f"{path} is not a sparse matrix from scipy.sparse.save_npz: {error}") from error
    return named(path, matrix, _words(path, options), options)


def read_svmlight(path: Path, options: Options) -> Counts:
    """Read a document from each line: its label, then ``word:count``. Programs number the words from 0 or from 1."""
    from sklearn.datasets import load_svmlight_file

    words = _words(path, options)
    content = "\n".join(read_lines(path, options.encoding)).encode()
    try:
        matrix, labels = load_svmlight_file(io.BytesIO(content), zero_based=True, multilabel=True)
    except (ValueError, OverflowError) as error:
        raise LDTAError(f"{path} is not SVMlight ('label word:count ...'): {error}.") from error
    first = {"svmlight0": 0, "svmlight1": 1}.get(options.format or "", int(0 not in matrix.indices))
    is_given = options.format in ("svmlight0", "svmlight1")
    if first and 0 in matrix.indices:
        raise LDTAError(f"{path} has a word 0, so it does not number them from 1. Set format='svmlight0'.")
    if words and first and not is_given and matrix.shape[1] <= len(words):
        raise LDTAError(
            f"{path} has neither the first word nor the last, so it may number them from 0 or from 1. "
            "Set format='svmlight0' or format='svmlight1'."
        )
    width = max(matrix.shape[1] - first, len(words or ()), 1)
    matrix = scipy.sparse.csr_matrix((matrix.data, matrix.indices - first, matrix.indptr), (matrix.shape[0], width))
    if {*map(len, labels)} == {1}:
        column = [label[0] for label in labels]
    else:
        column = [list(label) for label in labels]
    return named(path, matrix, words, options)._replace(metadata=Table.of_columns(str(path), {"label": column}))
