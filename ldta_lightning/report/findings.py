"""The main findings as sentences, each with its chart. A sentence that compares needs its test to pass."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ldta_lightning.analysis.effects.values import MOST_DISTINCT
from ldta_lightning.prior.tree import Tree
from ldta_lightning.report.columns import OTHERS
from ldta_lightning.report.effect_tables import spelled
from ldta_lightning.report.evidence import LEVEL, Evidence

FALSE_FINDINGS = 0.05
"""This is the chance of any false sentence in a report. The questions that are asked share it."""
_LEAST_GAP, _LEAST_RATIO = 0.01, 1.2
"""A difference is worth a sentence if it is this much of the text, and one share is this many times the other."""
_MOST_ROWS = 16


Told = tuple[list[str | int], dict[str, object]]
"""This is a sentence and its chart."""


class Finding(NamedTuple):
    """Among ``parts`` a number stands for a node's name. With no ``chart``, it says that nothing was found."""

    heading: str
    parts: Sequence[str | int]
    chart: dict[str, object] | None = None

    def sentence(self, name_of: Callable[[int], str]) -> str:
        return "".join(part if isinstance(part, str) else f"“{name_of(part)}”" for part in self.parts)


def percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.095 else f"{share:.1%}" if share >= 0.0005 else "under 0.1%"


def is_large(first: object, second: object) -> np.ndarray:
    high, low = np.maximum(first, second), np.minimum(first, second)  # type: ignore[call-overload]
    return np.asarray((high - low >= _LEAST_GAP) & (high >= _LEAST_RATIO * low))


def ranking(title: str, axis: str, rows: pd.DataFrame, **options: object) -> dict[str, object]:
    """Describe a chart whose rows are a node or a label, a value and perhaps an interval. It may lose its middle."""
    rows = pd.concat([rows[: _MOST_ROWS // 2], rows[-_MOST_ROWS // 2 :]]) if len(rows) > _MOST_ROWS else rows
    listed = [
        [label, *(float(f"{value:.4g}") for value in values)]
        for label, *values in rows.astype(object).to_numpy().tolist()
    ]
    return {"kind": "ranking", "title": title, "axis": axis, "rows": listed, **options}


def findings(tree: Tree, evidence: Evidence) -> list[Finding]:
    """Every column that could have been chosen counts as a question, since the choice has looked at the topics."""
    columns = evidence.columns
    threshold = FALSE_FINDINGS / max(1, 2 * bool(columns.time) + bool(columns.rating) + columns.considered)
    found = [_largest(evidence.shares, evidence.whole)]

    def add(heading: str, own: Iterator[Told], otherwise: str) -> None:
        found.extend([Finding(heading, *each) for each in own] or [Finding(heading, [otherwise])])

    def of_topics(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["node"] < tree.num_topics]

    if evidence.trend is not None and evidence.changes is not None:
        own = _over_time(of_topics(evidence.trend), of_topics(evidence.changes), threshold, evidence)
        add("Over time", own, f"No topic changes clearly over “{columns.time}”.")
    if evidence.ratings is not None:
        add(
            "Ratings",
            _ratings(of_topics(evidence.ratings), threshold),
            f"No topic goes clearly with “{columns.rating}”.",
        )
    if columns.considered:
        told = set[int]()
        own = (
            each
            for name, table in evidence.groups.items()
            for each in _groups(name, of_topics(table), threshold, evidence.whole, told)
        )
        add("Groups", own, "No topic differs clearly between the groups.")
    return found


def _largest(shares: np.ndarray, whole: str) -> Finding:
    order = np.argsort(-shares, kind="stable")[:12].tolist()
    parts: list[str | int] = ["The largest topic is ", order[0], f", with {percent(shares[order[0]])} of {whole}"]
    for joint, topic in zip((", followed by ", " and "), order[1:], strict=False):
        parts += [joint, topic, f" ({percent(shares[topic])})"]
    rows = pd.DataFrame({"node": order, "share": 100 * shares[order]})
    return Finding("Topics", [*parts, "."], ranking("The largest topics", f"share of {whole}", rows, unit="%"))


def when(value: object, span: object) -> str:
    """Return a time as precisely as the whole span calls for."""
    if not isinstance(span, pd.Timedelta):
        return f"{float(value):.6g}"  # type: ignore[arg-type]
    moment = pd.Timestamp(value)
    return (
        str(moment.year)
        if span.days > 7000
        else f"{moment:%B %Y}"
        if span.days > 200
        else f"{moment.day} {moment:%B %Y}"
    )


def _over_time(trend: pd.DataFrame, changes: pd.DataFrame, threshold: float, evidence: Evidence) -> Iterator[Told]:
    column, values, told = changes.attrs["time"], trend["value"].drop_duplicates(), []
    span, whole = values.max() - values.min(), evidence.whole
    unit = "" if isinstance(span, pd.Timedelta) or values.between(1000, 2100).all() else f"{column} "
    clear = changes[(changes["q_value"] < threshold) & is_large(changes["before"], changes["after"])]
    since = unit + when(changes.attrs["since"], span)
    for verb, own in (("risen", clear[clear["change"] > 0]), ("fallen", clear[clear["change"] < 0][::-1])):
        for node, before, after in own[["node", "before", "after"]][:1].itertuples(False, None):
            sentence = f" has {verb} most: from {percent(before)} of {whole} before {since} to {percent(after)} since."
            parts, others = [node, sentence], own["node"][1:3].tolist()
            for joint, other in zip((" Next come " if others[1:] else " Next comes ", " and "), others, strict=False):
                parts += [joint, other]
            yield [*parts, *["."] * bool(others)], {"kind": "column", "column": column, "node": node}
            told += [node, *others]

    # A topic may also vary without being higher or lower lately. Its peak is read off the curve, where that has data.
    solid = trend[(trend["documents"] >= trend["documents"].mean() / 2) & ~trend["node"].isin(told)]
    solid = solid[solid["node_q_value"] < threshold]
    peaks = solid.loc[solid.groupby("node")["share_low"].idxmax()].set_index("node")
    usual = pd.Series(evidence.shares)[peaks.index]
    gaps = (peaks["share_low"] - usual)[(peaks["share_low"] > usual) & is_large(peaks["share_low"], usual)]
    if len(gaps):
        node, near = int(gaps.idxmax()), "in" if len(values) <= MOST_DISTINCT else "around"
        peak = f"{near} {unit}{when(peaks['value'][node], span)}, at {percent(peaks['share'][node])} of {whole}"
        yield (
            [node, f" was highest {peak}, against {percent(usual[node])} overall."],
            {"kind": "column", "column": column, "node": node},
        )


def _groups(column: str, table: pd.DataFrame, threshold: float, whole: str, told: set[int]) -> Iterator[Told]:
    """Yield the topic and value whose interval lies furthest above those of the other values together.

    Columns often say much the same, so a topic that is not yet in ``told`` comes first. It is added there.
    """
    sums = table[["share", "share_high"]].mul(table["documents"], axis=0).assign(documents=table["documents"])
    others = sums.groupby(table["node"]).transform("sum") - sums
    rest, highest = others["share"] / others["documents"], others["share_high"] / others["documents"]
    is_clear = (table["node_q_value"] < threshold) & (table["share_low"] > highest) & is_large(table["share"], rest)
    gaps = ((table["share_low"] - highest) * table["documents"] ** 0.25)[
        is_clear & (table["value"].astype(str) != OTHERS)
    ]
    if (is_new := ~table["node"][gaps.index].isin(told)).any():
        gaps = gaps[is_new]
    if len(gaps):
        row = table.loc[gaps.idxmax()]
        values = [value for value in table["value"].drop_duplicates() if value != row["value"]]
        elsewhere = f"where it is {spelled(values[0])}" if len(values) == 1 else "elsewhere"
        sentence = f" takes {percent(row['share'])} of {whole} where “{column}” is {spelled(row['value'])}"
        told.add(node := int(row["node"]))
        yield (
            [node, f"{sentence}, against {percent(rest[gaps.idxmax()])} {elsewhere}."],
            {"kind": "column", "column": column, "node": node},
        )


def _ratings(table: pd.DataFrame, threshold: float) -> Iterator[Told]:
    """Each topic's interval is widened for the number of topics, and must then leave out the overall mean."""
    column, overall = table.attrs["column"], table.attrs["overall"]
    widening = ndtri(threshold / 2 / len(table)) / ndtri((1 - LEVEL) / 2)
    low, high = (table["mean"] + widening * (table[end] - table["mean"]) for end in ("mean_low", "mean_high"))
    rows = table.sort_values("mean")[["node", "mean", "mean_low", "mean_high"]]
    digits = 2 if np.ptp(table["mean"]) < 1 else 1
    parts: list[str | int] = []
    for node, mean, impact in (
        table[high < overall].nlargest(1, "impact")[["node", "mean", "impact"]].itertuples(False, None)
    ):
        parts += ["Text about ", node, f" lowers the mean “{column}” most: it averages {mean:.{digits}f}, against "]
        parts += [f"{overall:.{digits}f} overall, and without it the mean would be {impact:.2f} higher. "]
    for node, mean in table[low > overall].nlargest(1, "mean")[["node", "mean"]].itertuples(False, None):
        parts += [
            "The highest mean" + ("" if parts else f" “{column}”") + " goes with ",
            node,
            f", at {mean:.{digits}f}.",
        ]
    if parts:
        yield (
            parts,
            ranking(f"Mean {column} by topic", f"mean {column}", rows, reference=overall, referenceName="overall mean"),
        )
