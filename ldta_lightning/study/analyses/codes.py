"""The shares of people's codes, how well they are predicted, and the topics that the codebook misses."""

import numpy as np
import pandas as pd

from ldta_lightning.analysis.coding.sample import CODE, ROW, SHEET_TO_CODE, TEXT
from ldta_lightning.study.analyses.base import Analysis, Finding, Section, Tables
from ldta_lightning.study.analyses.code_inputs import CodeInputs
from ldta_lightning.study.analyses.inputs import Inputs, Parts
from ldta_lightning.study.analyses.sentences import percent, ranking_chart
from ldta_lightning.study.coding.coding import LISTED, Coding

_CHARTED_CODES = 12
_SEPARATOR = "; "
# A code with such a name only says that the coder found nothing that fits.
_CATCH_ALLS = {"other", "others", "misc", "miscellaneous", "unknown", "unclear", "not assigned", "sonstiges", "autre"}
_LIKELY = 0.5
# A topic is missed if this share of the usual one of its documents have a likely code, or less.
_COVERAGE_OF_A_GAP = 0.55
# It is also missed if the coders left its rows blank: they coded this part of the number that is to be expected.
_SHARE_NOT_SKIPPED = 0.2
_FEWEST_EXPECTED = 10
_FEWEST_DOCUMENTS = 20
_MOST_GAPS_TOLD = 3


class CodeShares(Analysis):
    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        if inputs.coding is None:
            return Section()
        coding = inputs.coding
        codes = CodeInputs.of(inputs)
        table = codes.table
        coverage = _coverage_of_topics(inputs, coding)
        return Section(
            findings=[_commonest(codes, coding), _gaps(inputs, coding, coverage)],
            sheets={"Codes": table.sort_values("share", ascending=False).drop(columns="node")} | _to_code(coding),
            topic_columns={"share with a code": coverage["covered"].to_numpy()},
            row_columns=_row_columns(coding),
            figures=[(f"{len(coding.names):,}", "codes")],
            page_data={"codes": table.round(4).astype(object).where(table.notna(), None).to_dict("records")},
        )


def _commonest(codes: CodeInputs, coding: Coding) -> Finding:
    rows = codes.table.sort_values("share", ascending=False, kind="stable").head(_CHARTED_CODES)
    first, *others = rows.itertuples()
    interval = f"{percent(first.share_low)} to {percent(first.share_high)}"
    parts: Parts = ["The commonest code is ", first.node, f", in {percent(first.share)} of {codes.whole} ({interval})"]
    for joint, row in zip((", followed by ", " and "), others, strict=False):
        parts += [joint, row.node, f" ({percent(row.share)})"]

    codebook = coding.codebook
    agreement = f"the classifier agrees with them at an F1 of {codebook.f1:.2f}"
    if coding.is_corrected:
        parts.append(f". The shares are corrected by {codebook.num_coded:,} that people coded; {agreement}.")
    else:
        parts.append(f". People coded {codebook.num_coded:,} of an earlier file, and there {agreement}.")

    caveat = codes.caveat(first.node)
    if not coding.is_corrected:
        caveat = [
            "No random sample of this file is coded. The shares assume that the classifier errs as it did before."
        ]
    charted = (100 * rows[["node", "share", "share_low", "share_high"]]).assign(node=rows["node"])
    return Finding(
        "Codes", parts, ranking_chart("The commonest codes", f"share of {codes.whole}", charted, unit="%"), caveat
    )


def _coverage_of_topics(inputs: Inputs, coding: Coding) -> pd.DataFrame:
    """For each topic: how many documents it leads, the share of them with a likely code, and how many are coded."""
    is_specific = np.array([name.casefold() not in _CATCH_ALLS for name in coding.names])
    chances = np.where(coding.is_coded[:, None], coding.marks, coding.probabilities)
    is_covered = (chances[:, is_specific] >= _LIKELY).any(1)
    is_sampled = np.isin(np.arange(len(coding.cases)), coding.sample)
    of_documents = pd.DataFrame({"covered": is_covered, "sampled": is_sampled}).iloc[coding.cases.of_documents]
    by_topic = of_documents.groupby(inputs.documents.leading)
    table = by_topic.agg(documents=("covered", "size"), covered=("covered", "mean"), sampled=("sampled", "sum"))
    return table.reindex(range(inputs.model.num_topics)).rename_axis("node").reset_index()


def _gaps(inputs: Inputs, coding: Coding, coverage: pd.DataFrame) -> Finding:
    usual = (coverage["covered"] * coverage["documents"]).sum() / coverage["documents"].sum()
    expected = coverage["documents"] * len(coding.sample) / len(coding.cases)
    is_skipped = (expected >= _FEWEST_EXPECTED) & (coverage["sampled"] <= _SHARE_NOT_SKIPPED * expected)
    is_uncovered = (coverage["covered"] <= _COVERAGE_OF_A_GAP * usual) & (coverage["documents"] >= _FEWEST_DOCUMENTS)
    gaps = inputs.subjects(coverage.assign(is_uncovered=is_uncovered)[is_skipped | is_uncovered])
    if gaps.empty:
        return Finding.of_nothing("Missed", "No topic stands out as one that the codebook misses.")

    parts: Parts = []
    for row in gaps.nlargest(_MOST_GAPS_TOLD, "documents").itertuples():
        parts += ["The codebook may also miss " if parts else "The codebook may miss the topic ", row.node]
        documents = f"{row.documents:,.0f} {inputs.documents.provenance.unit}"
        if row.is_uncovered:
            parts.append(f": {row.covered:.0%} of its {documents} have a likely code, against {usual:.0%} of all. ")
        else:
            parts.append(f": people coded {row.sampled:,.0f} of its {documents}, far fewer than of the others. ")
    return Finding("Missed", parts)


def _row_columns(coding: Coding) -> dict[str, np.ndarray]:
    """A row whose passages or answers were coded one by one has the codes of them all."""
    documents = coding.cases.documents
    rows = documents.row_numbers[coding.cases.firsts]
    marks = np.zeros((len(documents.left_out), len(coding.names)), bool)
    np.logical_or.at(marks, rows, coding.marks)
    is_coded = np.zeros(len(marks), bool)
    is_coded[rows[coding.is_coded]] = True
    return {"predicted codes": _joined(coding.names, marks), "coded by people": is_coded}


def _to_code(coding: Coding) -> dict[str, pd.DataFrame]:
    cases = coding.cases
    listed = np.flatnonzero(coding.status == LISTED)
    if not len(listed):
        return {}
    table = {
        ROW: cases.documents.batch.rows.numpy()[cases.firsts[listed]],
        TEXT: [cases.texts[case] for case in listed],
        CODE: None,
        "predicted codes": _joined(coding.names, coding.marks[listed]),
    }
    return {SHEET_TO_CODE: pd.DataFrame(table)}


def _joined(names: list[str], marks: np.ndarray) -> np.ndarray:
    return np.array([_SEPARATOR.join(names[code] for code in np.flatnonzero(row)) or None for row in marks], object)
