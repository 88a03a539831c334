"""The workbook: the topics, every original row with its shares, each analysis's tables, and the findings."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.analysis.nodes import Node
from ldta_lightning.common import workbooks
from ldta_lightning.common.errors import warn
from ldta_lightning.common.files import PathLike, atomic
from ldta_lightning.common.workbooks import Column, Sheet
from ldta_lightning.data import arrow
from ldta_lightning.study.analyses.code_inputs import first_code
from ldta_lightning.study.results import Results
from ldta_lightning.study.sheets import document_columns, findings_frame

_KINDS = ("code", "topic", "group")
_EXAMPLES = [f"example {number}" for number in (1, 2, 3)]
_SHARES = "share", "share_low", "share_high", "observed", "before", "after", "change", "change_low", "change_high"
_FORMATS = {
    **dict.fromkeys(_SHARES, "0.0%"),
    **dict.fromkeys(["mean", "mean_low", "mean_high", "impact", "precision", "recall"], "0.00"),
    **dict.fromkeys(["q_value", "node_q_value"], "0.000"),
}


def write_workbook(results: Results, path: PathLike, nodes: Sequence[Node] | None = None) -> None:
    """``nodes`` are those whose shares the documents get. By default they are all the topics."""
    columns, shares = document_columns(results, nodes)
    findings = findings_frame(results)
    sheets = [_topics_sheet(results)]

    problem = None
    num_rows = len(results.documents.left_out)
    if num_rows > workbooks.MOST_ROWS or len(columns) > workbooks.MOST_COLUMNS:
        problem = f"{num_rows:,} rows of {len(columns):,} columns are more than a sheet holds"
    else:
        sheets.append(Sheet("Documents", columns, dict.fromkeys(shares, "0%")))
        if any(map(_has_too_long_text, columns.values())):
            problem = f"a cell holds {workbooks.LONGEST_CELL:,} characters, so some texts are cut short in the sheet"
    if problem is not None:
        note = f"{problem}. The rows are whole in {_write_whole_rows(columns, path)}."
        warn(note)
        findings.loc[len(findings), ["about", "finding"]] = "Documents", note[0].upper() + note[1:]

    for section in results.sections:
        sheets += [_sheet_of(name, table, results) for name, table in section.sheets.items()]
    sheets.append(Sheet("Findings", _columns_of(findings), wrapped=["finding", "caveat"]))
    workbooks.write_sheets(path, sheets)


def _has_too_long_text(column: Column) -> bool:
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        return any(isinstance(cell, str) and workbooks.is_too_long(cell) for cell in column)
    if arrow.is_list(column.type):
        return any(workbooks.is_too_long("; ".join(map(str, cell or ()))) for cell in column.to_pylist())
    if not arrow.is_string(column.type):
        return False
    suspects = column.filter(pc.greater(pc.binary_length(column), workbooks.LONGEST_CELL))
    return any(map(workbooks.is_too_long, suspects.to_pylist()))


def _write_whole_rows(columns: Mapping[str, Column], workbook: PathLike) -> str:
    """Write the rows as a Parquet file beside the workbook, and return its name."""
    path = os.path.splitext(os.fspath(workbook))[0] + ".documents.parquet"
    arrays = {name: arrow.to_arrow(cells) if isinstance(cells, list) else cells for name, cells in columns.items()}
    with atomic(path) as partial:
        pq.write_table(pa.table(arrays), partial)
    return os.path.basename(path)


def _columns_of(table: pd.DataFrame) -> dict[str, Column]:
    return {str(heading): values.tolist() for heading, values in table.items()}


def _sheet_of(name: str, table: pd.DataFrame, results: Results) -> Sheet:
    """A row that is of a node gets its name and kind. Codes come first, then topics, and then groups."""
    if "node" not in table:
        return Sheet(name, _columns_of(table), _FORMATS, ["text"])
    numbers = table["node"].to_numpy()
    kinds = np.select([numbers >= first_code(results.model), numbers < results.model.num_topics], [0, 1], 2)
    order = np.argsort(kinds, kind="stable")
    nodes = {
        "name": list(map(results.name_of, numbers[order].tolist())),
        "kind": [_KINDS[kind] for kind in kinds[order]],
    }
    return Sheet(name, nodes | _columns_of(table.iloc[order].drop(columns="node")), _FORMATS)


def _topics_sheet(results: Results) -> Sheet:
    documents = results.documents
    overview = results.model.overview()
    tree = overview.tree
    topics = np.argsort(-documents.shares, kind="stable").tolist()

    columns: dict[str, Column] = {"name": list(map(tree.name, topics)), "share": documents.shares[topics].tolist()}
    formats = dict(_FORMATS)
    for section in results.sections:
        for heading, values in section.topic_columns.items():
            columns[heading] = values[topics].tolist()
            formats[heading] = "0.00"
    if tree.groups:
        parents = [tree.parents[topic] for topic in topics]
        columns["group"] = [tree.name(parent) if parent in tree.groups else None for parent in parents]
    columns["words"] = [
        ", ".join(overview.words[word] for word in overview.label_columns(topic, 10)) for topic in topics
    ]

    examples = []
    for topic in topics:
        places = results.typical[topic].examples[: len(_EXAMPLES)]
        examples.append([excerpt(documents.text(place)) or documents.ids[place].as_py() for place in places])
    for rank, heading in enumerate(_EXAMPLES):
        columns[heading] = [of_topic[rank] if rank < len(of_topic) else None for of_topic in examples]

    if overview.written:
        columns["name is model-written"] = [topic in overview.written for topic in topics]
    columns["number"] = topics
    columns["documents"] = np.bincount(documents.leading + 1, minlength=tree.num_topics + 1)[1:][topics].tolist()
    columns["quote"] = [results.typical[topic].quote for topic in topics]
    columns["set aside"] = [topic in results.set_aside for topic in topics]
    return Sheet("Topics", columns, formats, ["words", "quote", *_EXAMPLES])
