"""Which topics differ between groups of documents."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.values import spelled
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.columns.label_sets import label_sets
from ldta_lightning.study.analyses.base import Analysis, Evidence, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.analyses.sentences import (
    column_chart,
    is_large,
    percent,
    shares_chart,
    sheet_of_shares,
    where,
)
from ldta_lightning.study.roles.groups import OTHERS, factor_of_group
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.study.subjects import repeats_value

_HEADING = "Groups"
_CHECKED_DIFFERENCES = 3
_LEADING_WORDS = 10


class Groups(Analysis):
    role = "groups"
    applies_to_codes = True

    def prepare(self, table: pa.Table, column: str) -> pa.Table:
        if arrow.is_string(table[column].type):
            categories.warn_of_case(column, categories.labels(table[column])[0])
        return table

    def question(self, table: pa.Table, column: str, cluster: str | None) -> Question:
        return Question((factor_of_group(table, column),), [], table, cluster)

    def estimate(self, evidence: Evidence) -> Tables:
        table = evidence.effects()
        return {"shares": table.assign(value=[whole_characters(spelled(value)) for value in table["value"]])}

    def count_tests(self, roles: Roles) -> int:
        """Every column that could have been chosen counts, since the choice has looked at the topics."""
        return roles.candidate_groups

    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        section = Section()
        sheets = []
        mentioned: set[int] = set()
        for column, tables in estimates.items():
            table = tables["shares"]
            finding = _largest_difference(inputs, column, inputs.subjects(table), threshold, mentioned)
            if finding:
                section.findings.append(finding)
            section.charts.append(
                shares_chart(column, "groups", table["value"][table["node"] == inputs.first].tolist(), table)
            )
            sheet = sheet_of_shares(table, table["sampled"].sum() < table["documents"].sum())
            sheet.insert(1, "column", column)
            sheets.append(sheet)

        if sheets:
            section.sheets["Groups"] = pd.concat(sheets)
        if inputs.roles.candidate_groups and not section.findings:
            section.findings.append(
                Finding.of_nothing(_HEADING, f"No {inputs.noun} differs clearly between the groups.")
            )
        return section


def _largest_difference(
    inputs: Inputs, column: str, table: pd.DataFrame, threshold: float, mentioned: set[int]
) -> Finding | None:
    """Find the topic and value whose interval lies furthest above those of the other values together.

    Columns often say much the same, so a topic that is not yet ``mentioned`` comes first. It is added there. Of the
    largest few, one that no other column explains comes first.
    """
    sums = table[["share", "share_high"]].mul(table["documents"], axis=0).assign(documents=table["documents"])
    others = sums.groupby(table["node"]).transform("sum") - sums
    table = table.assign(rest=others["share"] / others["documents"])
    gaps = table["share_low"] - others["share_high"] / others["documents"]
    is_clear = (table["node_q_value"] < threshold) & (gaps > 0) & is_large(table["share"], table["rest"])
    table = table.assign(is_new=~table["node"].isin(mentioned), merit=gaps * table["documents"] ** 0.25)
    ranked = table[is_clear & (table["value"] != OTHERS)].sort_values(["is_new", "merit"], ascending=False)

    checked = []
    for row in ranked.itertuples():
        if repeats_value(inputs.leading_words(row.node, _LEADING_WORDS), row.value):
            continue  # That a topic is common where the column has the topic's own name is no finding.
        has_value = documents_with(inputs.documents.columns[column], row.value)
        objection = inputs.objection(has_value, inputs.shares_of(row.node), column)
        checked.append((row, has_value, objection))
        if objection is None or len(checked) == _CHECKED_DIFFERENCES:
            break
    if not checked:
        return None

    row, has_value, objection = checked[-1]
    if objection is not None:  # All were objected to, so the largest is told with its objection.
        row, has_value, objection = checked[0]
    mentioned.add(row.node)
    values = table["value"].drop_duplicates().tolist()
    here = where(column, row.value, values)
    elsewhere = "elsewhere"
    if not here.startswith("where"):
        here = f"in the documents {here}"
        elsewhere = "in the others"
    elif len(values) == 2:
        elsewhere = f"where it is {values[1 - values.index(row.value)]}"
    sentence = (
        f" {inputs.takes} {percent(row.share)} of {inputs.whole} {here}, against {percent(row.rest)} {elsewhere}. "
        f"{inputs.leads} {inputs.count(row.node, has_value == 1)} documents there."
    )
    caveat = inputs.caveat(row.node, objection)
    among: dict[str, object] = {"column": column, "value": row.value}
    return Finding(_HEADING, [row.node, sentence], column_chart(column, row.node), caveat, among=among)


def documents_with(column: pa.ChunkedArray, value: str) -> np.ndarray:
    """Return 1 for the documents that have a value or a label, NaN for those that have none, and else 0."""
    if arrow.is_list(column.type):
        sets, places = label_sets(column, ";")
        return np.array([*(value in labels for labels in sets), np.nan], float)[places]
    labels, places = categories.labels(column)
    if value in labels:
        is_it = [label == value for label in labels]
    elif arrow.is_number(column.type):
        is_it = [spelled(float(label)) == value for label in labels]
    else:
        is_it = [value in map(categories.spelled, re.split("[;,|]", label)) for label in labels]
    return np.array([*is_it, np.nan], float)[places]
