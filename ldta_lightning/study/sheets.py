"""The sheets *Documents* and *Findings*, which are also a study's data frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.analysis.nodes import LEADING, Node, NodeColumns
from ldta_lightning.common.workbooks import Column
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import missing
from ldta_lightning.data.corpus.screening import REASONS
from ldta_lightning.study.results import Results

_DECIMALS_OF_A_SHARE = 5
# A number as Excel would show it again. A code such as 007 or 12E3, or one of over 15 digits, is not one.
_NUMBER = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]\d{1,2})?$"
_MOSTLY_NUMBERS = 0.8


def document_columns(results: Results, nodes: Sequence[Node] | None = None) -> tuple[dict[str, Column], list[str]]:
    """Return the source's own columns with the leading topic and the shares; and the headings of the shares.

    A text that was cut into passages has the mean of theirs.
    """
    documents = results.documents
    assert documents.rows is not None
    columns: dict[str, Column] = {}
    for name, column in zip(documents.rows.column_names, documents.rows.columns, strict=True):
        columns[name] = _as_written(column, name in documents.provenance.untyped_columns)
    if not columns:
        columns["row"] = pa.array(np.arange(len(documents.left_out)))

    def add(heading: str, values: Column) -> str:
        while heading in columns:
            heading += " (topic)"
        columns[heading] = values
        return heading

    has_words = np.bincount(documents.row_numbers, documents.lengths, len(documents.left_out)) > 0
    shares = NodeColumns.of(results.model, nodes).columns(
        documents.by_row(documents.proportions).astype(float), has_words
    )
    add("leading topic", pa.array(shares.pop(LEADING), pa.string()))
    add("left out", pa.array(REASONS, pa.string()).take(documents.left_out))
    for section in results.sections:
        for heading, values in section.row_columns.items():
            add(heading, pa.array(values, from_pandas=True))
    headings = [
        add(name, pa.array(np.round(np.asarray(values), _DECIMALS_OF_A_SHARE), from_pandas=True))
        for name, values in shares.items()
    ]
    return columns, headings


def documents_frame(results: Results) -> pd.DataFrame:
    columns, _ = document_columns(results)
    return pd.DataFrame(
        {
            name: column.to_pandas() if isinstance(column, pa.Array | pa.ChunkedArray) else pd.Series(column)
            for name, column in columns.items()
        }
    )


def findings_frame(results: Results) -> pd.DataFrame:
    rows = [
        (finding.heading, results.sentence_of(finding), results.spelled_out(finding.caveat) or None)
        for finding in results.findings
    ]
    sampled = results.estimates.sampled
    total = results.documents.provenance.total
    if results.estimates.tables and sampled < total:
        sentence = f"The comparisons rest on a random sample of {sampled:,} of the {total:,} documents."
        rows.append(("Sample", sentence, None))
    return pd.DataFrame(rows, columns=["about", "finding", "caveat"])


def _as_written(column: pa.ChunkedArray, is_untyped: bool) -> Column:
    """Return a column with numbers as the source shows them. Other cells among a text file's numbers stay text."""
    if pa.types.is_float32(column.type):
        return column.cast(pa.string()).cast(pa.float64())  # 4.7 would otherwise become 4.699999809265137.
    if not is_untyped or not arrow.is_string(column.type):
        return column

    cells = pc.if_else(pc.equal(column, ""), None, column)
    is_number = pc.match_substring_regex(cells, _NUMBER)
    numbers = cells.filter(is_number)
    if len(numbers):
        others = cells.filter(pc.invert(is_number)).to_pylist()
    else:
        others = []
    words = [cell for cell in others if not missing.is_missing_quantity(cell)]
    if len(numbers) <= _MOSTLY_NUMBERS * (len(numbers) + len(words)) or _has_codes(numbers, words):
        return cells

    are_whole = not pc.any(pc.match_substring_regex(numbers, "[.eE]")).as_py()
    values = pc.if_else(is_number, cells, None).cast(pa.int64() if are_whole else pa.float64())
    if not others:
        return values
    return [cell if value is None else value for value, cell in zip(values.to_pylist(), cells.to_pylist(), strict=True)]


def _has_codes(numbers: pa.ChunkedArray, words: list[str]) -> bool:
    """Return whether some cells only look like numbers, as 007 and the version 1.10 do. A price's 4.50 is a number."""
    if any(word.replace(".", "").isdecimal() for word in words):
        return True
    decimals = [number.partition(".")[2] for number in pc.unique(numbers).to_pylist() if "e" not in number.lower()]
    has_padding = any(len(digits) > 1 and digits.endswith("0") for digits in decimals)
    return has_padding and len({len(digits) for digits in decimals if digits}) > 1
