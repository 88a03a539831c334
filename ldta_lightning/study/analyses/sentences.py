"""What the analyses have in common in their sentences and charts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ldta_lightning.analysis.effects.values import has_data
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.study.analyses.base import Chart

# A difference is worth a sentence if it is this much of the text, and one share is this many times the other.
_LEAST_GAP = 0.01
_LEAST_RATIO = 1.2
_MOST_CHART_ROWS = 16
_LONGEST_EXAMPLE = 160
_YES_AND_NO = (("1", "0"), ("true", "false"), ("yes", "no"), ("y", "n"))
_SHEET_COLUMNS = ["value", "share", "share_low", "share_high", "documents", "observed", "node_q_value"]


def percent(share: float) -> str:
    if share >= 0.095:
        return f"{share:.0%}"
    if share >= 0.0005:
        return f"{share:.1%}"
    return "under 0.1%"


def for_example(text: str) -> str:
    """Return a sentence that quotes the beginning of a document."""
    line = " ".join(text.split())
    if len(line) > _LONGEST_EXAMPLE:
        line = line[:_LONGEST_EXAMPLE] + "…"
    return f" For example: “{line}”"


def is_large(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    high = np.maximum(first, second)
    low = np.minimum(first, second)
    return np.asarray((high - low >= _LEAST_GAP) & (high >= _LEAST_RATIO * low))


def where(column: str, value: str, values: Sequence[str]) -> str:
    """Tell which documents have a value, in words that can follow "the documents"."""
    answers = {level.casefold() for level in values}
    for yes, no in _YES_AND_NO:
        if answers == {yes, no}:
            return f"{'marked' if value.casefold() == yes else 'not marked'} “{column}”"
    return f"where “{column}” is {value}"


def sheet_of_shares(table: pd.DataFrame, is_sampled: bool) -> pd.DataFrame:
    columns = ["node", *_SHEET_COLUMNS]
    if is_sampled:
        columns.append("sampled")
    return table[columns]


def ranking_chart(title: str, axis: str, rows: pd.DataFrame, named: Sequence[int] = (), **options: object) -> Chart:
    """Describe a chart whose rows are a node or a label, a value and perhaps an interval.

    A long one loses its middle, except for the nodes that are ``named`` in the finding.
    """
    if len(rows) > _MOST_CHART_ROWS:
        places = np.arange(len(rows))
        is_near_an_end = np.minimum(places, places[::-1]) < _MOST_CHART_ROWS // 2
        rows = rows[is_near_an_end | rows.iloc[:, 0].isin(named)]
    listed = [
        [label, *(float(f"{value:.4g}") for value in values)]
        for label, *values in rows.astype(object).to_numpy().tolist()
    ]
    return {"kind": "ranking", "title": title, "axis": axis, "rows": listed, **options}


def column_chart(column: str, node: int) -> Chart:
    """Point to one node in the ``shares_chart`` of a column."""
    return {"kind": "column", "column": column, "node": node}


def shares_chart(column: str, kind: str, values: Sequence[object], table: pd.DataFrame) -> Chart:
    """Describe every node's shares at a column's values, in hundredths of a per cent."""
    shares = table[["share_low", "share", "share_high", "observed"]].fillna(0).to_numpy().reshape(-1, len(values), 4)
    sampled = table["sampled"].to_numpy()[: len(values)]
    return {
        "column": whole_characters(column),
        "kind": kind,
        "values": list(values),
        "hasData": has_data(sampled).tolist(),
        "documents": np.where(sampled > 0, table["documents"][: len(values)], 0).tolist(),
        "shares": (1e4 * shares).round().astype(int).tolist(),
    }
