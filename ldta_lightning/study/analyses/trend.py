"""What has risen, fallen and peaked over time."""

from collections.abc import Iterator

import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.effects.change import changes_in
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.values import MOST_DISTINCT
from ldta_lightning.common.errors import warn
from ldta_lightning.data.covariates.terms import CURVE, Factor
from ldta_lightning.study.analyses.base import Analysis, Chart, Evidence, Finding, Inputs, Section, Tables
from ldta_lightning.study.analyses.sentences import (
    column_chart,
    is_large,
    of_topics,
    percent,
    shares_chart,
    sheet_of_shares,
)
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.study.roles.times import without_strays

_HEADING = "Over time"
_DAYS_TOLD_BY_YEAR = 7000
_DAYS_TOLD_BY_MONTH = 200


class Trend(Analysis):
    role = "time"

    def prepare(self, table: pa.Table, column: str) -> pa.Table:
        table, remarks = without_strays(table, column)
        for remark in remarks:
            warn(remark)
        return table

    def question(self, table: pa.Table, column: str, cluster: str | None) -> Question:
        return Question((Factor(column, CURVE),), [], table, cluster)

    def estimate(self, evidence: Evidence) -> Tables:
        changes = changes_in(evidence.model, evidence.measurement, evidence.column, None, evidence.sampling)
        return {"curve": evidence.effects(), "changes": changes}

    def count_tests(self, roles: Roles) -> int:
        return 2 * len(roles.all_of("time"))

    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        if not estimates:
            return Section()
        ((column, tables),) = estimates.items()
        curve, changes = tables["curve"], tables["changes"]
        calendar = _Calendar(column, curve["value"].drop_duplicates())
        num_topics = inputs.model.num_topics

        findings = list(_changes(of_topics(changes, num_topics), calendar, threshold, inputs.documents.whole))
        mentioned = [part for finding in findings for part in finding.parts if isinstance(part, int)]
        findings += _peak(of_topics(curve[~curve["node"].isin(mentioned)], num_topics), calendar, threshold, inputs)
        if not findings:
            findings = [Finding(_HEADING, [f"No topic changes clearly over “{column}”."])]

        is_sampled = curve["sampled"].sum() < curve["documents"].sum()
        sheets = {
            "Trends": sheet_of_shares(curve[curve["documents"] > 0], is_sampled),
            "Changes": changes.assign(since=changes.attrs["since"].removesuffix(" 00:00:00")),
        }
        return Section(findings, sheets, figures=[(calendar.period(), column)], charts=[calendar.chart(curve)])


class _Calendar:
    """Tells a column's times as precisely as their whole span calls for."""

    def __init__(self, column: str, values: pd.Series) -> None:
        self.column = column
        self.values = values
        self._span = values.max() - values.min()
        self._are_dates = isinstance(self._span, pd.Timedelta)

    def _bare(self, value: object) -> str:
        if not self._are_dates:
            return f"{float(value):.6g}"  # type: ignore[arg-type]
        moment = pd.Timestamp(value)
        if self._span.days > _DAYS_TOLD_BY_YEAR:
            return str(moment.year)
        if self._span.days > _DAYS_TOLD_BY_MONTH:
            return f"{moment:%B %Y}"
        return f"{moment.day} {moment:%B %Y}"

    def when(self, value: object) -> str:
        """A number that is not a year needs its column's name, as in "wave 3"."""
        if self._are_dates or self.values.between(1000, 2100).all():
            return self._bare(value)
        return f"{self.column} {self._bare(value)}"

    def period(self) -> str:
        return f"{self._bare(self.values.min())} to {self._bare(self.values.max())}"

    def chart(self, curve: pd.DataFrame) -> Chart:
        if not self._are_dates:
            return shares_chart(self.column, "numbers", self.values.tolist(), curve)
        milliseconds = [1000 * value.tz_localize(None).timestamp() for value in self.values]
        return shares_chart(self.column, "dates", milliseconds, curve)


def _changes(changes: pd.DataFrame, calendar: _Calendar, threshold: float, whole: str) -> Iterator[Finding]:
    """Yield the largest rise and the largest fall. ``changes`` is sorted from the one to the other."""
    clear = changes[(changes["q_value"] < threshold) & is_large(changes["before"], changes["after"])]
    since = calendar.when(changes.attrs["since"])
    for verb, rows in (("risen", clear[clear["change"] > 0]), ("fallen", clear[clear["change"] < 0][::-1])):
        if rows.empty:
            continue
        node, *others = rows["node"].head(3).tolist()
        before, after = percent(rows["before"].iloc[0]), percent(rows["after"].iloc[0])
        parts: list[str | int] = [node, f" has {verb} most: from {before} of {whole} before {since} to {after} since."]
        if len(others) == 1:
            parts += [" Next comes ", others[0], "."]
        elif others:
            parts += [" Next come ", others[0], " and ", others[1], "."]
        yield Finding(_HEADING, parts, column_chart(calendar.column, node))


def _peak(curve: pd.DataFrame, calendar: _Calendar, threshold: float, inputs: Inputs) -> list[Finding]:
    """A topic may vary without being higher or lower lately. Its peak is read off the curve, where that has data."""
    solid = curve[(curve["documents"] >= curve["documents"].mean() / 2) & (curve["node_q_value"] < threshold)]
    peaks = solid.loc[solid.groupby("node")["share_low"].idxmax()].set_index("node")
    usual = pd.Series(inputs.documents.shares)[peaks.index]
    gaps = (peaks["share_low"] - usual)[(peaks["share_low"] > usual) & is_large(peaks["share_low"], usual)]
    if gaps.empty:
        return []

    node = int(gaps.idxmax())
    near = "in" if len(calendar.values) <= MOST_DISTINCT else "around"
    sentence = (
        f" was highest {near} {calendar.when(peaks['value'][node])}, at {percent(peaks['share'][node])} of "
        f"{inputs.documents.whole}, against {percent(usual[node])} overall."
    )
    return [Finding(_HEADING, [node, sentence], column_chart(calendar.column, node))]
