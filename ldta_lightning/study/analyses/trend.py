"""What has risen, fallen and peaked over time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.effects.prevalence import read_numbers
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.values import MOST_DISTINCT, read_one
from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.covariates.terms import CURVE, Factor
from ldta_lightning.study.analyses.base import Analysis, Evidence, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs, Parts
from ldta_lightning.study.analyses.objections import Objection
from ldta_lightning.study.analyses.periods import Calendar, round_cut
from ldta_lightning.study.analyses.sentences import (
    column_chart,
    is_large,
    percent,
    shares_chart,
    sheet_of_shares,
    where,
)
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.study.roles.times import without_strays

_HEADING = "Over time"
_CHECKED_CHANGES = 5
_NAMED_CHANGES = 3
# A peak is checked in this share of the documents, which are the nearest to it in time.
_SHARE_NEAR_A_PEAK = 0.15
# A group begins or ends within the period if it has this share of the documents, and is absent from that of the time.
_SHARE_OF_A_GROUP = 0.1
_SHARE_OF_AN_ABSENCE = 0.1
_CHANCE_OF_AN_ABSENCE = 1e-5
_MOST_ABSENCES_TOLD = 2


class Trend(Analysis):
    role = "time"
    applies_to_codes = True

    def prepare(self, table: pa.Table, column: str) -> pa.Table:
        table, remarks = without_strays(table, column)
        for remark in remarks:
            warn(remark)
        try:
            kind, times = read_numbers(table, column)
        except LDTAError:  # Its question is refused for the same cause.
            return table
        if not isinstance(kind, Dates):
            return table
        # The dates are read many times from here on, which is quicker when they are no longer text.
        moments = pa.array(kind.moments(kind.local_days(times)))
        return table.set_column(table.column_names.index(column), column, moments)

    def question(self, table: pa.Table, column: str, cluster: str | None) -> Question:
        return Question((Factor(column, CURVE),), [], table, cluster)

    def estimate(self, evidence: Evidence) -> Tables:
        since = round_cut(*read_numbers(evidence.columns, evidence.column))
        return {"curve": evidence.effects(), "changes": evidence.changes(since)}

    def count_tests(self, roles: Roles) -> int:
        return 2 * len(roles.all_of("time"))

    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        if not estimates or inputs.time is None:
            return Section()
        ((column, tables),) = estimates.items()
        curve = tables["curve"]
        changes = tables["changes"]
        calendar = Calendar(column, *inputs.time)

        findings = list(_Changes(inputs, calendar, changes, threshold).findings())
        mentioned = [part for finding in findings for part in finding.parts if isinstance(part, int)]
        findings += _peak(inputs.subjects(curve[~curve["node"].isin(mentioned)]), calendar, threshold, inputs)
        if not findings:
            findings = [Finding.of_nothing(_HEADING, f"No {inputs.noun} changes clearly over “{column}”.")]
        findings += _absences(inputs, calendar)

        is_sampled = curve["sampled"].sum() < curve["documents"].sum()
        sheets = {
            "Trends": sheet_of_shares(curve[curve["documents"] > 0], is_sampled),
            "Changes": changes.assign(since=changes.attrs["since"].removesuffix(" 00:00:00")),
        }
        positions = list(map(calendar.position, curve["value"].drop_duplicates()))
        chart = shares_chart(column, "dates" if calendar.are_dates else "numbers", positions, curve)
        return Section(findings, sheets, figures=[(calendar.period(), column)], charts=[chart])


class _Changes:
    """Tells the largest rise and fall that no other column explains, and the largest change that one does."""

    def __init__(self, inputs: Inputs, calendar: Calendar, changes: pd.DataFrame, threshold: float) -> None:
        self._inputs = inputs
        self._calendar = calendar
        self._cut = read_one(calendar.kind, changes.attrs["since"], "since")
        self._since = calendar.exactly(self._cut)
        self._is_recent = np.where(np.isnan(calendar.times), np.nan, calendar.times >= self._cut - 1e-6)
        changes = inputs.subjects(changes)
        self._clear = changes[(changes["q_value"] < threshold) & is_large(changes["before"], changes["after"])]

    def findings(self) -> Iterator[Finding]:
        clear = self._clear  # It is sorted from the largest rise to the largest fall.
        rises = self._checked(clear[clear["change"] > 0])
        falls = self._checked(clear[clear["change"] < 0][::-1])
        of_the_mix = [(row, objection) for row, objection in rises[:1] + falls[:1] if _is_the_mix(objection)]
        if of_the_mix:
            yield self._mix(*max(of_the_mix, key=lambda pair: abs(pair[0].change)))
        for verb, checked in (("risen", rises), ("fallen", falls)):
            standing = [(row, objection) for row, objection in checked if not _is_the_mix(objection)]
            if standing:
                yield self._change(verb, standing, is_largest=standing[0][0] is checked[0][0])

    def _checked(self, rows: pd.DataFrame) -> list[tuple[Any, Any]]:
        return [
            (row, self._inputs.objection(self._is_recent, self._inputs.shares_of(row.node), self._calendar.column))
            for row in rows.head(_CHECKED_CHANGES).itertuples()
        ]

    def _change(self, verb: str, standing: list[tuple[Any, Objection | None]], is_largest: bool) -> Finding:
        inputs = self._inputs
        (row, objection), *others = standing
        counts = [inputs.count(row.node, self._is_recent == side) for side in (0, 1)]
        parts: Parts = [] if is_largest else [f"Of the other {inputs.noun}s, "]
        parts += [
            row.node,
            f" has {verb} most: from {percent(row.before)} of {inputs.whole} before {self._since} to "
            f"{percent(row.after)} since. {inputs.leads} {counts[0]} documents before, and {counts[1]} since.",
        ]
        nodes = [other.node for other, doubt in others if doubt is None][: _NAMED_CHANGES - 1]
        if len(nodes) == 1:
            parts += [" Next comes ", nodes[0], "."]
        elif nodes:
            parts += [" Next come ", nodes[0], " and ", nodes[1], "."]
        return Finding(_HEADING, parts, self._chart(row), inputs.caveat(row.node, objection), among=self._side(row))

    def _mix(self, row: Any, objection: Objection) -> Finding:
        before, after = map(percent, objection.shares)
        documents = where(objection.column, objection.label, self._inputs.strata[objection.column].labels)
        parts: Parts = [
            f"The mix has changed: the documents {documents} went from {before} before {self._since} to {after} ",
            "since. That is why ",
            row.node,
            f" went from {percent(row.before)} of {self._inputs.whole} to {percent(row.after)}.",
        ]
        caveat = f"Within each value of “{objection.column}”, this {self._inputs.noun} has not clearly changed."
        return Finding(_HEADING, parts, self._chart(row), [caveat], among=self._side(row))

    def _side(self, row: Any) -> dict[str, object]:
        """Return the filter for the period in which the node is commoner."""
        return {"since" if row.change > 0 else "before": self._calendar.position(self._calendar.shown(self._cut))}

    def _chart(self, row: Any) -> dict[str, object]:
        cut = {
            "at": self._calendar.position(self._calendar.shown(self._cut)),
            "name": self._since,
            "before": 100 * float(row.before),
            "after": 100 * float(row.after),
        }
        return column_chart(self._calendar.column, row.node) | {"cut": cut}


def _is_the_mix(objection: Objection | None) -> bool:
    return objection is not None and objection.remaining == 0


def _peak(curve: pd.DataFrame, calendar: Calendar, threshold: float, inputs: Inputs) -> list[Finding]:
    """A topic may vary without being higher or lower lately. Its peak is read off the curve, where that has data."""
    solid = curve[(curve["documents"] >= curve["documents"].mean() / 2) & (curve["node_q_value"] < threshold)]
    peaks = solid.loc[solid.groupby("node")["share_low"].idxmax()].set_index("node")
    usual = inputs.mean_shares()[peaks.index]
    gaps = (peaks["share_low"] - usual)[(peaks["share_low"] > usual) & is_large(peaks["share_low"], usual)]

    for node in gaps.nlargest(_CHECKED_CHANGES).index.tolist():
        value = peaks["value"][node]
        distances = np.abs(calendar.times - read_one(calendar.kind, value, "the peak"))
        is_near = np.where(np.isnan(distances), np.nan, distances <= np.nanquantile(distances, _SHARE_NEAR_A_PEAK))
        objection = inputs.objection(is_near, inputs.shares_of(node), calendar.column)
        if _is_the_mix(objection):
            continue
        if curve["value"].nunique() <= MOST_DISTINCT:
            near = "in"
        else:
            near = "around"
        sentence = (
            f" was highest {near} {calendar.roughly(value)}, at {percent(peaks['share'][node])} of "
            f"{inputs.whole}, against {percent(usual[node])} overall."
        )
        return [
            Finding(_HEADING, [node, sentence], column_chart(calendar.column, node), inputs.caveat(node, objection))
        ]
    return []


def _absences(inputs: Inputs, calendar: Calendar) -> list[Finding]:
    """Say when a large group begins or ends within the period, since every trend is then partly one of the mix."""
    is_dated = ~np.isnan(calendar.times)
    times = calendar.times[is_dated]
    units = inputs.units[is_dated]
    absences = []
    for column in inputs.roles.all_of("groups"):
        if column not in inputs.strata:
            continue
        labels, places = inputs.strata[column]
        places = places[is_dated]
        for place in np.flatnonzero(np.bincount(places + 1)[1:] >= _SHARE_OF_A_GROUP * len(times)):
            group_times = times[places == place]
            num_units = len(np.unique(units[places == place]))
            ends = [
                ("before", group_times.min(), times < group_times.min()),
                ("after", group_times.max(), times > group_times.max()),
            ]
            for side, time, is_outside in ends:
                share = is_outside.mean()
                if share >= _SHARE_OF_AN_ABSENCE and (1 - share) ** num_units < _CHANCE_OF_AN_ABSENCE:
                    documents = where(column, labels[place], labels)
                    when = calendar.roughly(calendar.shown(time))
                    absences.append((len(group_times) * share, f"There are no documents {documents} {side} {when}."))
    sentences = [sentence for _, sentence in sorted(absences, reverse=True)[:_MOST_ABSENCES_TOLD]]
    if not sentences:
        return []
    return [Finding(_HEADING, [" ".join(sentences)])]
