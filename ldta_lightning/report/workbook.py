"""The workbook: the topics, every original row with its shares, and the trends, groups and ratings."""

import os
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ldta_lightning.analysis.documents import excerpt, proportion_table
from ldta_lightning.analysis.nodes import LEADING, Node
from ldta_lightning.common import workbooks
from ldta_lightning.common.errors import warn
from ldta_lightning.common.files import PathLike, atomic
from ldta_lightning.data import arrow
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.report.effect_tables import spelled
from ldta_lightning.report.evidence import Evidence
from ldta_lightning.report.findings import Finding
from ldta_lightning.topic_model import TopicModel

_EXAMPLES = 3
_SHARES = "share", "share_low", "share_high", "observed", "before", "after", "change", "change_low", "change_high"
_FORMATS = dict.fromkeys(_SHARES, "0.0%") | dict.fromkeys(["mean", "mean_low", "mean_high", "impact"], "0.00")
_FORMATS |= dict.fromkeys(["q_value", "node_q_value"], "0.000")


def rows_beside(path: PathLike) -> str:
    """Return the Parquet file that takes the rows where a sheet cannot."""
    return os.path.splitext(os.fspath(path))[0] + ".documents.parquet"


def scored_rows(
    model: TopicModel, documents: Input, nodes: Sequence[Node] | None, more: Mapping[str, np.ndarray]
) -> tuple[pa.Table, list[str]]:
    """Return the source's own rows and columns, with the leading topic and the shares; and the names of the shares.

    A text that was cut into passages has the mean of theirs. ``more`` has further numbers for the rows or passages.
    """
    pipeline = documents.pipeline
    is_cut = bool(pipeline.settings.passages)
    shares = proportion_table(model, documents, nodes, documents.cluster if is_cut else None)
    columns = pipeline.uncut().columns() if is_cut else documents.columns
    own = columns.read(columns.names) if columns.names else pa.table({"row": np.arange(len(shares))})
    if is_cut:
        owners = documents.columns.read([str(documents.cluster)])[0].to_numpy()
        more = {name: pd.Series(values).groupby(owners, sort=False).mean().to_numpy() for name, values in more.items()}
    added = {"leading topic": pa.array(shares.pop(LEADING), pa.string(), from_pandas=True), **more}
    for name, values in [*added.items(), *shares.items()]:
        while name in own.column_names:
            name += " (topic)"
        own = own.append_column(
            name, values if isinstance(values, pa.Array) else pa.array(np.asarray(values, float).round(5))
        )
    return own, own.column_names[-shares.shape[1] :]


def write_workbook(
    model: TopicModel,
    path: PathLike,
    rows: tuple[pa.Table, list[str]],
    evidence: Evidence,
    found: list[Finding],
    more: Mapping[str, pd.DataFrame],
) -> None:
    table, shares = rows
    has_room = len(table) <= workbooks.MOST_ROWS and table.num_columns <= workbooks.MOST_COLUMNS
    texts = (arrow.whole(column) for column in table.columns if arrow.is_string(column.type))
    problem = None if has_room else f"{len(table):,} rows of {table.num_columns:,} columns are more than a sheet holds"
    if has_room and any((pc.max(pc.utf8_length(column)).as_py() or 0) > workbooks.LONGEST_CELL for column in texts):
        problem = f"a cell holds {workbooks.LONGEST_CELL:,} characters, so some texts are cut short in the sheet"
    sentences = [(finding.heading, finding.sentence(model.tree.name).strip()) for finding in found]
    if problem:
        with atomic(rows_beside(path)) as partial:
            pq.write_table(table, partial)
        warn(note := f"{problem}. The rows are whole in {os.path.basename(rows_beside(path))}.")
        sentences.append(("Documents", note[0].upper() + note[1:]))

    with workbooks.workbook(path) as book:
        book.add(
            "Topics",
            _topics(model, evidence),
            _FORMATS | {f"mean {evidence.columns.rating}": "0.00"},
            ["words", *(f"example {n + 1}" for n in range(_EXAMPLES))],
        )
        if has_room:
            cells = {name: _cells(column) for name, column in zip(table.column_names, table.columns, strict=True)}
            book.add("Documents", cells, dict.fromkeys(shares, "0%"))
        for name, own in {**more, **_tables(evidence)}.items():
            own = own.assign(name=list(map(model.tree.name, own["node"])))
            own = own[["name", *own.columns.drop("name")]]
            own = own.assign(node=["topic" if node < model.num_topics else "group" for node in own["node"]])
            own = own.rename(columns={"node": "kind"}).sort_values("kind", ascending=False, kind="stable")
            book.add(name, {str(heading): values.tolist() for heading, values in own.items()}, _FORMATS)
        book.add(
            "Findings",
            dict(zip(("about", "finding"), map(list, zip(*sentences, strict=True)), strict=True)),
            wrapped=["finding"],
        )


def _cells(column: pa.ChunkedArray) -> Sequence[object] | np.ndarray:
    return column.to_numpy() if pa.types.is_float64(column.type) else column.to_pylist()


def _topics(model: TopicModel, evidence: Evidence) -> dict[str, list[object]]:
    overview, shares = model.overview(), evidence.shares
    tree, topics = overview.tree, np.argsort(-shares, kind="stable").tolist()
    columns: dict[str, list[object]] = {"name": list(map(tree.name, topics)), "share": shares[topics].tolist()}
    if evidence.ratings is not None:
        columns["mean"] = evidence.ratings["mean"].iloc[topics].tolist()
    if tree.groups:
        columns["group"] = [tree.name(tree.parents[k]) if tree.parents[k] in tree.groups else None for k in topics]
    columns["words"] = [", ".join(overview.words[column] for column in overview.label_columns(k, 10)) for k in topics]
    for rank in range(_EXAMPLES):
        leaders = (evidence.leaders.found.get(topic, [])[rank : rank + 1] for topic in topics)
        columns[f"example {rank + 1}"] = [
            excerpt(evidence.contents.get(own[0].row)) or own[0].id if own else None for own in leaders
        ]
    if overview.written:
        columns["name is model-written"] = [topic in overview.written for topic in topics]
    return {
        f"mean {evidence.columns.rating}" if name == "mean" else name: values for name, values in columns.items()
    } | {"number": topics}


def _tables(evidence: Evidence) -> dict[str, pd.DataFrame]:
    """Return the sheets that the columns allow."""
    kept = ["name", "node", "value", "share", "share_low", "share_high", "documents", "observed", "node_q_value"]
    tables = {}
    if evidence.trend is not None:
        tables["Trends"] = evidence.trend[evidence.trend["documents"] > 0][kept]
    if (changes := evidence.changes) is not None:
        tables["Changes"] = changes.assign(since=changes.attrs["since"].removesuffix(" 00:00:00"))
    if evidence.groups:
        parts = [
            table.assign(column=name, value=table["value"].map(spelled)) for name, table in evidence.groups.items()
        ]
        tables["Groups"] = pd.concat([part[[*kept[:2], "column", *kept[2:]]] for part in parts])
    if (ratings := evidence.ratings) is not None:
        tables["Ratings"] = ratings.sort_values("impact", ascending=False)
    return tables
