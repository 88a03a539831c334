"""A later file under an earlier model: which shares have changed, and which themes are new."""

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from ldta_lightning.analysis.baseline import baseline_of
from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.analysis.effects.intervals import benjamini_hochberg
from ldta_lightning.study.analyses.base import FALSE_FINDINGS, LEVEL, Analysis, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.analyses.sentences import is_large, percent, ranking_chart
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.later import LaterFile
from ldta_lightning.topic_model import TopicModel

# The prior's mean of a topic is off its documents' mean by about this part of it.
_ERROR_OF_THE_PRIOR = 0.15
_MOST_CHANGES_TOLD = 2
_MOST_THEMES_TOLD = 4
_LONGEST_EXAMPLE = 160


class Drift(Analysis):
    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        later, documents = inputs.later, inputs.documents
        if later is None:
            return Section()
        changes = _changes(inputs)
        row_columns = {"novelty": documents.by_row(later.novelty).round(5)}
        if later.new_names:
            shares = np.nan_to_num(documents.by_row(later.new_shares))
            names = np.array([*later.new_names, None], object)
            row_columns["new theme"] = names[np.where(shares.any(1), shares.argmax(1), -1)]
        findings = [_tell_changes(inputs.subjects(changes), documents.whole), _tell_new_themes(later, documents)]
        return Section(findings, {"Since the fit": changes}, row_columns=row_columns)


def has_baseline(model: TopicModel) -> bool:
    return model.record.shares is not None and model.record.shares.shape == (2, model.num_topics)


def _baseline(model: TopicModel) -> np.ndarray:
    if model.record.shares is not None and has_baseline(model):
        return model.record.shares.numpy(force=True)
    means = model.prior.mean.cpu().double().numpy()
    variances = np.square(_ERROR_OF_THE_PRIOR * means) + means * (1 - means) / (model.record.documents or 1)
    return np.stack([means, variances])


def _changes(inputs: Inputs) -> pd.DataFrame:
    """Compare the mean shares with those of the documents that the model was fitted to."""
    model, documents = inputs.model, inputs.documents
    units = documents.independent_units(inputs.roles.one_of("cluster"))
    before, variance_before = _baseline(model)
    after, variance_after = baseline_of(documents.proportions, units).numpy()
    # A small file may lack a topic by chance, and then has no variance in it. So it has at least the fit's.
    variance_after = np.maximum(variance_after, model.prior.variance.cpu().double().numpy() / len(documents))

    change = after - before
    errors = np.sqrt(variance_before + variance_after + 1e-12)
    reach = ndtri((1 + LEVEL) / 2) * errors
    p_values = 2 * stdtr(max(1, units.max()), -np.abs(change) / errors)
    table = pd.DataFrame(
        {
            "node": range(model.num_topics),
            "before": before,
            "after": after,
            "change": change,
            "change_low": change - reach,
            "change_high": change + reach,
            "q_value": benjamini_hochberg(p_values),
        }
    )
    return table.sort_values("change", ascending=False)


def _tell_changes(table: pd.DataFrame, whole: str) -> Finding:
    clear = table[(table["q_value"] < FALSE_FINDINGS / 2) & is_large(table["before"], table["after"])]
    parts: list[str | int] = []
    for verb, rows in (("risen", clear[clear["change"] > 0]), ("fallen", clear[clear["change"] < 0][::-1])):
        for row in rows.head(_MOST_CHANGES_TOLD).itertuples():
            parts += [row.node, f" has {verb} from {percent(row.before)} of {whole} to {percent(row.after)}. "]
    if not parts:
        return Finding.of_nothing(
            "Changes", "No topic has clearly changed since the documents that the model was fitted to."
        )

    rows = (100 * table[["node", "change", "change_low", "change_high"]]).assign(node=table["node"])
    title = "Change since the fitted documents"
    chart = ranking_chart(title, "percentage points", rows, reference=0, referenceName="no change")
    return Finding("Changes", parts, chart)


def _tell_new_themes(later: LaterFile, documents: Documents) -> Finding:
    if not later.was_searched:
        return Finding.of_nothing("New", "No new themes were sought, since this model needs embeddings for that.")
    if not later.new_names:
        return Finding.of_nothing("New", "No theme of these documents is new.")

    rows = pd.DataFrame({"name": later.new_names, "documents": np.count_nonzero(later.new_shares, axis=0)})
    rows = rows.sort_values("documents", ascending=False)
    listed = ", ".join(f"“{row.name}” ({row.documents:,} documents)" for row in rows[:_MOST_THEMES_TOLD].itertuples())
    subject = "One theme is" if len(rows) == 1 else f"{len(rows)} themes are"
    sentence = f"{subject} new: {listed}."
    if example := excerpt(documents.text(int(later.new_shares[:, rows.index[0]].argmax()))):
        if len(example) > _LONGEST_EXAMPLE:
            example = example[:_LONGEST_EXAMPLE] + "…"
        sentence += f" For example: “{example}”"
    return Finding("New", [sentence], ranking_chart("New themes", "documents", rows))
