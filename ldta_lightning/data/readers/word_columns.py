"""A table with a column for each word, or with ``transpose`` a row for each."""

import re

import numpy as np
import pyarrow as pa
import scipy.sparse

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.readers.base import FEATURE_HEADINGS, Counts, Options, Table, make_unique, plain
from ldta_lightning.data.sparse import as_counts

_GROUPED = re.compile(r"\s*[1-9]\d{0,2}([.,]\d{3})+\s*")
_BARCODE = re.compile("[ACGT]{12}")
_GENE = re.compile(r"ENS[A-Z]*G\d{6}|(ACTB|GAPDH|MALAT1|B2M|MT-CO1|RP[LS]\d+)$", re.IGNORECASE)
_TAXON = re.compile(r"[0-9a-f]{32}$|[ACGT]{40}|(?i:z?otu|asv|denovo)[ _.-]?\d+$|[dkpcofgs]__")
_ROWS_TO_SHOW_A_CONSTANT = 8
"""In fewer rows, a word may well have the same count throughout."""


def _count(cell: object) -> float:
    """An empty cell counts nothing."""
    if cell is None or str(cell).strip() == "":
        return 0.0
    if isinstance(cell, str) and _GROUPED.fullmatch(cell):
        raise ValueError("the mark may group thousands or begin decimals; write 1234 or 1.2340")
    count = float(cell)  # type: ignore[arg-type]
    if not 0 <= count < np.inf:
        raise ValueError("it is negative or non-finite")
    return count


def _matrix(table: Table, block: pa.Table, start: int) -> scipy.sparse.csr_matrix:
    """Each distinct cell is parsed once."""
    columns = [arrow.whole(column) for column in block.columns]
    if all(arrow.is_number(column.type) for column in columns):
        cells = pa.concat_arrays([column.cast(pa.float64(), safe=False) for column in columns])
    elif len({column.type for column in columns}) == 1 and arrow.is_string(columns[0].type):
        cells = pa.concat_arrays(columns)
    else:
        cells = arrow.to_arrow(
            [None if cell is None else str(cell) for column in columns for cell in column.to_pylist()]
        )
    distinct = cells.dictionary_encode(null_encoding="encode")
    codes = distinct.indices.to_numpy()
    values = []
    for code, cell in enumerate(distinct.dictionary.to_pylist()):
        try:
            values.append(_count(cell))
        except ValueError as error:
            column, row = divmod(int((codes == code).argmax()), len(block))
            where = f"{table.name}, {table.locate(start + row)}, column {block.column_names[column]!r}"
            raise LDTAError(f"{where}: {cell!r} is not a count ({error}).") from error
    return scipy.sparse.csr_matrix(np.array(values)[codes].reshape(len(columns), len(block))).T.tocsr()


def from_word_columns(table: Table, words: list[str], id_column: str | None, options: Options) -> Counts:
    """Only a transposed table comes with other columns: it has no use for those of its rows."""
    repeated = [word for word in words if word in table.repeated]
    if repeated:
        raise LDTAError(
            f"{table.name} has more than one column named {first_few(repeated)}. Give each word one column."
        )
    blocks = []
    names = list[str]()
    start = 0
    id_columns = [] if id_column is None else [id_column]
    for block in table.blocks(words + id_columns):
        blocks.append(_matrix(table, block.select(range(len(words))), start))
        if id_column is not None:
            names += map(str, block.columns[-1].to_pylist())
        start += len(block)
    matrix = scipy.sparse.vstack(blocks, "csr")

    if options.transpose or (options.transpose is None and FEATURE_HEADINGS.fullmatch(plain(id_column))):
        ids = Table.of_columns(table.name, {"id": words}, index="id")
        return Counts(
            table.name,
            as_counts(matrix.T, table.name),
            make_unique(names) or None,
            ids,
            is_assay=_are_cells(words, names),
        )
    are_taxa = 2 * sum(bool(_TAXON.match(name)) for name in names) > len(names) > 0
    if options.transpose is None and (are_taxa or _are_cells(words, names)):
        if are_taxa:
            rows = "taxa"
            columns = "samples"
        else:
            rows = "genes"
            columns = "cells"
        raise LDTAError(
            f"{table.name} seems to have {rows} as rows and {columns} as columns ({first_few(words, 2)}). "
            "If so, set transpose=True; if its rows are the documents, transpose=False."
        )
    if start > 3 and matrix[-1].nnz > 1 and np.array_equal(2 * matrix[-1].toarray(), matrix.sum(0)):
        warn(f"the last row of {table.name} is the total of the others, but is read as a document.")
    counts = Counts(table.name, as_counts(matrix, table.name), words, is_assay=_are_cells(names, words))
    constant = _constant_columns(matrix)
    if not len(constant):
        return counts
    shown = first_few([repr(words[place]) for place in constant], 5)
    return counts._replace(left_out=(f"columns with one value in every row ({shown})", constant))


def _are_cells(documents: list[str], words: list[str]) -> bool:
    are_barcodes = 2 * sum(bool(_BARCODE.search(name)) for name in documents) > len(documents)
    return are_barcodes or sum(bool(_GENE.match(name)) for name in words) > 2


def _constant_columns(matrix: scipy.sparse.csr_matrix) -> np.ndarray:
    """Return the columns, such as a year or a batch, that are the same in every row. A word that none has is kept."""
    lowest, highest = (extreme(0).toarray().ravel() for extreme in (matrix.min, matrix.max))
    is_constant = (lowest == highest) & (lowest > 0)
    if matrix.shape[0] < _ROWS_TO_SHOW_A_CONSTANT:
        is_constant &= lowest > 10 * highest[~is_constant].max(initial=0)
    return np.flatnonzero(is_constant & ~is_constant.all())
