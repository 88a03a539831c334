"""Which topics differ between groups of documents."""

import pandas as pd
import pyarrow as pa

from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.values import spelled
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.study.analyses.base import Analysis, Evidence, Finding, Inputs, Section, Tables
from ldta_lightning.study.analyses.sentences import (
    column_chart,
    is_large,
    of_topics,
    percent,
    shares_chart,
    sheet_of_shares,
)
from ldta_lightning.study.roles.groups import OTHERS, factor_of_group
from ldta_lightning.study.roles.record import Roles

_HEADING = "Groups"


class Groups(Analysis):
    role = "groups"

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
            topics = of_topics(table, inputs.model.num_topics)
            if finding := _largest_difference(column, topics, threshold, inputs.documents.whole, mentioned):
                section.findings.append(finding)
            section.charts.append(shares_chart(column, "groups", table["value"][table["node"] == 0].tolist(), table))
            sheet = sheet_of_shares(table, table["sampled"].sum() < table["documents"].sum())
            sheet.insert(1, "column", column)
            sheets.append(sheet)

        if sheets:
            section.sheets["Groups"] = pd.concat(sheets)
        if inputs.roles.candidate_groups and not section.findings:
            section.findings.append(Finding(_HEADING, ["No topic differs clearly between the groups."]))
        return section


def _largest_difference(
    column: str, table: pd.DataFrame, threshold: float, whole: str, mentioned: set[int]
) -> Finding | None:
    """Find the topic and value whose interval lies furthest above those of the other values together.

    Columns often say much the same, so a topic that is not yet ``mentioned`` comes first. It is added there.
    """
    sums = table[["share", "share_high"]].mul(table["documents"], axis=0).assign(documents=table["documents"])
    others = sums.groupby(table["node"]).transform("sum") - sums
    rest = others["share"] / others["documents"]
    rest_high = others["share_high"] / others["documents"]
    is_clear = (table["node_q_value"] < threshold) & (table["share_low"] > rest_high) & is_large(table["share"], rest)
    gaps = ((table["share_low"] - rest_high) * table["documents"] ** 0.25)[is_clear & (table["value"] != OTHERS)]
    is_new = ~table["node"][gaps.index].isin(mentioned)
    if is_new.any():
        gaps = gaps[is_new]
    if gaps.empty:
        return None

    row = table.loc[gaps.idxmax()]
    node = int(row["node"])
    mentioned.add(node)
    other_values = [value for value in table["value"].drop_duplicates() if value != row["value"]]
    elsewhere = f"where it is {other_values[0]}" if len(other_values) == 1 else "elsewhere"
    sentence = (
        f" takes {percent(row['share'])} of {whole} where “{column}” is {row['value']}, "
        f"against {percent(rest[gaps.idxmax()])} {elsewhere}."
    )
    return Finding(_HEADING, [node, sentence], column_chart(column, node))
