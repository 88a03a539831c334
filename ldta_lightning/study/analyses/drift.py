"""A later file under an earlier model: which shares have changed."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from ldta_lightning.analysis.baseline import baseline_of
from ldta_lightning.analysis.effects.intervals import benjamini_hochberg
from ldta_lightning.study.analyses.base import FALSE_FINDINGS, LEVEL, Analysis, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.analyses.sentences import is_large, percent, ranking_chart

_MOST_CHANGES_TOLD = 2


class Drift(Analysis):
    applies_to_codes = True

    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        # Codes that were learned from this very file have nothing earlier to be compared with.
        if inputs.later is None or not inputs.has_earlier_shares:
            return Section()
        changes = _changes(inputs)
        return Section([_tell_changes(inputs.subjects(changes), inputs)], {"Since the fit": changes})


def _changes(inputs: Inputs) -> pd.DataFrame:
    """Compare the mean shares with those of the documents that the model was fitted to."""
    documents = inputs.documents
    units = inputs.units
    before, variance_before = inputs.baseline()
    after, variance_after = baseline_of(documents.proportions, units).numpy()
    # A small file may lack a topic by chance, and then has no variance in it. So it has at least the fit's.
    variance_after = np.maximum(variance_after, inputs.variance_of_a_document() / len(documents))

    change = after - before
    errors = np.sqrt(variance_before + variance_after + 1e-12)
    reach = ndtri((1 + LEVEL) / 2) * errors
    p_values = 2 * stdtr(max(1, units.max()), -np.abs(change) / errors)
    table = pd.DataFrame(
        {
            "node": inputs.first + np.arange(len(change)),
            "before": before,
            "after": after,
            "change": change,
            "change_low": change - reach,
            "change_high": change + reach,
            "q_value": benjamini_hochberg(p_values),
        }
    )
    return table.sort_values("change", ascending=False)


def _tell_changes(table: pd.DataFrame, inputs: Inputs) -> Finding:
    whole = inputs.whole
    clear = table[(table["q_value"] < FALSE_FINDINGS / 2) & is_large(table["before"], table["after"])]
    parts: list[str | int] = []
    for verb, rows in (("risen", clear[clear["change"] > 0]), ("fallen", clear[clear["change"] < 0][::-1])):
        for row in rows.head(_MOST_CHANGES_TOLD).itertuples():
            parts += [row.node, f" has {verb} from {percent(row.before)} of {whole} to {percent(row.after)}. "]
    if not parts:
        return Finding.of_nothing(
            "Changes", f"No {inputs.noun} has clearly changed since the documents that the model was fitted to."
        )

    rows = (100 * table[["node", "change", "change_low", "change_high"]]).assign(node=table["node"])
    title = "Change since the fitted documents"
    chart = ranking_chart(title, "percentage points", rows, reference=0, referenceName="no change")
    return Finding("Changes", parts, chart, inputs.caveat_of_all)
